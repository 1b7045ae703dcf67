"""Running the measured programs, each in a process of its own."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent.resolve()
OUT = HERE / "out"
CASES = HERE / "cases"
_DEFAULT = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "adaptive-convection")
CACHE = Path(os.environ.get("ADAPTIVE_CONVECTION_CACHE", _DEFAULT))

FIRST_RELEASE = "e91f912"
SECOND_RELEASE = "0d1fded"
AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}

Ratios = dict[str, float]


class Finished(NamedTuple):
    line: str  # the last that it printed
    seconds: float
    cpu_seconds: float  # with those of its children
    megabytes: float  # the peak of its resident memory


class TimeLimitError(Exception):
    """A program has used up its CPU time."""


def execute(
    line: list[str], folder: Path | None, environment: dict[str, str], limit: int | None = None
) -> Finished:
    """Run a program to its end, or for at most `limit` CPU seconds."""
    environment = os.environ | AS_ROOT | {"OMP_NUM_THREADS": "1"} | environment
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(line, env=environment, cwd=folder, stdout=output, stderr=errors)
        if limit is not None:
            resource.prlimit(process.pid, resource.RLIMIT_CPU, (limit, limit))
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        cpu_seconds = usage.ru_utime + usage.ru_stime
        if process.returncode and limit is not None and cpu_seconds >= 0.99 * limit:
            raise TimeLimitError
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(line)} failed:\n{errors.read()[-3000:]}")
        printed = output.read().replace("\x1b[0m", "")  # Colour resets appear under mpiexec.
    last = printed.strip().rpartition("\n")[2]
    return Finished(last, seconds, cpu_seconds, usage.ru_maxrss / 1024)


def python(
    *arguments: Any, ranks: int = 1, home: Path | None = None, **environment: str
) -> Finished:
    """`home` is a copy of the project to import in place of this one."""
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an editable install has no bytecode until it runs
    line = [sys.executable, *map(str, arguments)]
    if ranks > 1:
        line = ["mpiexec", "--oversubscribe", "-n", str(ranks), *line]
    return execute(line, home, environment)


def released(commit: str) -> Path:
    """Return a copy of a release, from the repository's history."""
    if not (folder := CACHE / f"release-{commit}").exists():
        git = ["git", "archive", f"--prefix={folder.name}/", commit]
        archive = subprocess.run(git, cwd=HERE.parent, check=True, capture_output=True).stdout
        CACHE.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "x"], input=archive, cwd=CACHE, check=True)
    if commit == FIRST_RELEASE and not (folder / "numba").exists():  # which only that one needs
        python("-m", "pip", "install", "--no-deps", "--target", folder, "numba", "llvmlite")
    return folder


def options(overrides: dict[str, Any]) -> list[str]:
    """Return the command's flags for some keys of a case, without pictures and frames."""
    quiet = {"output.plots": False, "output.paraview": False}
    return [f"--set={key}={json.dumps(value)}" for key, value in (quiet | overrides).items()]


def ours(name: str, ranks: int = 1, environment: Any = None, **arguments: Any) -> Any:
    call = HERE / "ours.py", name, json.dumps(arguments)
    return json.loads(python(*call, ranks=ranks, **environment or {}).line)


def command(case: str | Path, *flags: str, **settings: Any) -> dict[str, float]:
    """Return the summary of a run, with the time and the memory of its whole process."""
    with tempfile.TemporaryDirectory() as folder:
        run = python("-m", "adaptive_convection", "run", case, "-o", folder, *flags, **settings)
        summary = json.loads(Path(folder, "summary.json").read_text())
    return summary | run._asdict()


def note(text: str) -> None:
    print(f"  {text}", flush=True)


def row(table: str, *cells: object) -> None:
    """Print a row of one of the manual's tables, and keep it for `make docs`."""
    texts = [str(cell) for cell in cells]
    note(" | ".join(texts))
    OUT.mkdir(exist_ok=True)
    with (OUT / "rows.jsonl").open("a", encoding="utf-8") as file:
        print(json.dumps([table, *texts]), file=file)


def require(condition: bool, what: str) -> None:
    if not condition:
        sys.exit(f"the benchmark is void: {what}")
