"""Running the measured programs, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent.resolve()
_DEFAULT = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "adaptive-convection")
CACHE = Path(os.environ.get("ADAPTIVE_CONVECTION_CACHE", _DEFAULT))

Ratios = dict[str, float]


class Finished(NamedTuple):
    line: str  # the last that it printed
    seconds: float
    megabytes: float  # the peak of its resident memory


def python(
    *arguments: Any, ranks: int = 1, home: Path | None = None, **environment: str
) -> Finished:
    """`home` is a copy of the project to import in place of this one."""
    environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an editable install has no bytecode until it runs
    launcher = ["mpiexec", *["--oversubscribe"] * (ranks > 2), "-n", str(ranks)] * (ranks > 1)
    line = [*launcher, sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            line, env=os.environ | environment, cwd=home, stdout=output, stderr=errors
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0), errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(line)} failed:\n{errors.read()[-3000:]}")
        printed = output.read().replace("\x1b[0m", "")  # Colour resets appear under mpiexec.
    return Finished(printed.strip().rpartition("\n")[2], seconds, usage.ru_maxrss / 1024)


def ours(name: str, ranks: int = 1, environment: Any = None, **arguments: Any) -> Any:
    call = HERE / "ours.py", name, json.dumps(arguments)
    return json.loads(python(*call, ranks=ranks, **environment or {}).line)


def ceiling(alone: float, name: str, **arguments: Any) -> None:
    """Two separate runs at once show what the second core is worth on this machine."""
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(ours, name, **arguments) for _ in range(2)]
    speed = sum(alone / run.result()["seconds"] for run in runs)
    note(f"two separate runs side by side do {speed:.2f} times the work of one")


def command(case: str | Path, *options: str, **settings: Any) -> dict[str, float]:
    """Return the summary of a run, with the time and the memory of its whole process."""
    with tempfile.TemporaryDirectory() as folder:
        run = python("-m", "adaptive_convection", "run", case, "-o", folder, *options, **settings)
        summary = json.loads(Path(folder, "summary.json").read_text())
    return summary | {"seconds": run.seconds, "megabytes": run.megabytes}


def note(text: str) -> None:
    print(f"  {text}", flush=True)


def require(condition: bool, what: str) -> None:
    if not condition:
        sys.exit(f"the benchmark is void: {what}")
