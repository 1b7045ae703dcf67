"""Compare every test of an ASPECT checkout that we translate with its recorded output.

The exit status is 1 if a difference has no known cause.
"""

import argparse
import json
import os
import sys
from dataclasses import asdict
from pathlib import Path

from adaptive_convection.runtime.errors import InputError

from .comparison import Result, compare
from .problem import Problem, digest
from .report import Report
from .rule import Check

HERE = Path(__file__).parent


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.aspect_tests", description=__doc__)
    parser.add_argument("checkout", type=Path, help="ASPECT's folder, which holds tests/")
    parser.add_argument("--only", default="*", help="a pattern for the tests' names")
    parser.add_argument("--no-solver", action="store_true", help="do without Firedrake")
    parser.add_argument("--details", action="store_true", help="print every check")
    parser.add_argument(
        "--cache",
        type=Path,
        default=HERE.parent / "out" / "aspect",
        help="where results are kept; empty it after a change to the solver or to the checkout",
    )
    options = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for options of its own
    checkout = options.checkout.resolve()
    paths = sorted(checkout.glob(f"tests/{options.only}.prm"))
    if not paths:
        parser.error(f"{checkout} has no file tests/{options.only}.prm")
    os.environ["ASPECT_SOURCE_DIR"] = str(checkout)
    options.cache.mkdir(parents=True, exist_ok=True)

    report = Report(HERE / "causes.toml", options.details)
    for path in paths:
        try:
            problem = Problem(path)
        except InputError:
            continue
        report.add(path, _result(problem, checkout, options.cache, not options.no_solver))
    report.print_counts(len(paths))
    return 1 if report.unexplained else 0


def _result(problem: Problem, checkout: Path, cache: Path, solves: bool) -> Result:
    """Compare a test again only if its translation or the comparison has changed."""
    sources = [path.read_text() for path in sorted(HERE.glob("*.py"))]
    file = cache / f"{problem.path.stem}-{digest([problem.tables, sources, solves])}.json"
    if not file.exists():
        file.write_text(json.dumps(asdict(compare(problem, checkout, cache if solves else None))))
    saved = json.loads(file.read_text())
    return Result(**saved | {"checks": [Check(**each) for each in saved["checks"]]})


if __name__ == "__main__":
    sys.exit(main())
