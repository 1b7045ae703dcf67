"""One case over lists of values. Each run is a process of its own, with a folder of its own."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from ..cases.case import Case
from ..cases.loading import BUILTIN, find, load_case, parse_overrides
from ..cases.saved import write_case
from ..cases.unused_settings import idle_keys
from ..data.sharing import sharing
from ..output import files
from ..output.locks import FolderLock, check_unused, is_in_use
from ..runtime.errors import InputError, quoted
from ..runtime.keys import within
from ..runtime.processes import SIZES, apart, cores, start_child, stop_signals

PLAN, TABLE, PLOT, RUNS, LOG = "sweep.json", "sweep.csv", "sweep.png", "runs", "log.txt"
MOST_RUNS = 1000
Say = Callable[[str], None]


@dataclass(frozen=True)
class Sweep:
    case: str
    values: dict[str, list[str]]  # of each key, as the user typed them
    settings: list[str]
    plot: list[str]

    @classmethod
    def of(cls, case: str, vary: list[str], settings: list[str], plot: str | None) -> "Sweep":
        values: dict[str, list[str]] = {}
        for entry in vary:
            key, _, text = (part.strip() for part in entry.partition("="))
            if not key or not all(found := _split(text)):
                raise InputError(
                    f"--vary needs KEY=A,B,..., such as physics.rayleigh=1e4,1e5, not {quoted(entry)}"
                )
            if key in values or key in parse_overrides(settings):
                raise InputError(f"{key} is given twice")
            values[key] = list(dict.fromkeys(found))
        if (count := prod(map(len, values.values()))) > MOST_RUNS:
            raise InputError(f"the sweep has {count:,} runs; the limit is {MOST_RUNS:,}")
        path = find(case)
        name = path.stem if path.parent == BUILTIN else str(path.resolve())
        return cls(name, values, settings, _split(plot) if plot else [])

    @classmethod
    def load(cls, folder: Path) -> "Sweep":
        try:
            return cls(**json.loads((folder / PLAN).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            raise InputError(f"{folder / PLAN} is damaged") from None

    @property
    def runs(self) -> dict[str, dict[str, str]]:
        """The values of each run, by the name of its folder."""
        points = [
            dict(zip(self.values, each, strict=True)) for each in product(*self.values.values())
        ]
        return {f"{index:0{len(str(len(points)))}d}": each for index, each in enumerate(points, 1)}

    def checked(self, point: dict[str, str]) -> Case:
        try:
            return load_case(self.case, parse_overrides([*self.settings, *_settings(point)]))
        except InputError as error:
            raise InputError(f"with {', '.join(_settings(point))}: {error}") from None


def begin(sweep: Sweep, output: Path | None, overwrite: bool, jobs: int | None, say: Say) -> str:
    """Check every run and save its case, before any starts."""
    with sharing():
        cases = {name: sweep.checked(point) for name, point in sweep.runs.items()}
    idle = [idle_keys(case) for case in cases.values()]
    for key in sweep.values:
        if all(within(each, key) for each in idle):
            raise InputError(f"{key} has no effect: {idle[0][within(idle[0], key)[0]]}")
    for key, reason in idle[0].items():
        if all(key in each for each in idle) and key not in cases[min(cases)].origin.excused:
            warnings.warn(f"{key} has no effect: {reason}", stacklevel=1)

    def prepare() -> Path:
        first = next(iter(cases.values()))
        if output and not overwrite and (output / PLAN).is_file():
            check_unused(output)
            raise InputError(
                f"{output} already holds a sweep; continue it with resume, or replace it with --overwrite"
            )
        name, products = f"{first.name}-sweep", (PLAN, TABLE, PLOT, RUNS)
        folder = files.claim_folder(lock, output, name, products, overwrite, first.inputs)
        with sharing():
            for run, case in cases.items():
                (folder / RUNS / run).mkdir(parents=True)
                write_case(folder / RUNS / run, case)
        files.write_atomically(folder / PLAN, json.dumps(asdict(sweep), indent=2) + "\n")
        return folder

    with FolderLock() as lock:
        return carry_out(sweep, _Team().first(prepare), jobs, say)


def resume(folder: Path, say: Say) -> str:
    with FolderLock() as lock:
        _Team().first(lambda: lock.take(folder))
        return carry_out(Sweep.load(folder), folder, None, say)


def carry_out(sweep: Sweep, folder: Path, jobs: int | None, say: Say) -> str:
    """Finish the runs that are owed, and write the table and the plot. Return what failed, or ""."""
    from .sweep_report import write_report

    team, runs = _Team(), sweep.runs
    owed = team.first(lambda: [n for n in runs if _summary(folder, n).get("status") != "finished"])
    jobs = jobs or (_free_cores() if team.size == 1 else 1)
    say(
        f"{len(owed)} of {len(runs)} runs to do, {min(jobs * team.size, len(owed))} at once, in {folder}"
    )
    waiting, running = owed[team.rank :: team.size], dict[str, subprocess.Popen]()
    requests, asked = list[int](), set[str]()
    for number in (signal.SIGINT, *stop_signals()):
        signal.signal(number, lambda number, _: requests.append(number))
    while running or (waiting and not requests):
        while waiting and len(running) < jobs and not requests:
            name = waiting.pop(0)
            try:
                running[name] = _start(sweep, folder / RUNS / name)
            except OSError as error:  # to end here would kill the other runs
                warnings.warn(f"run {name} cannot start: {error}", stacklevel=1)
        time.sleep(0.1)
        for name, process in list(running.items()):
            if requests and name not in asked:
                process.terminate()  # it ends its step, and writes a checkpoint
                asked.add(name)
            if process.poll() is not None:
                del running[name]
                outcome = (
                    "finished" if process.returncode == 0 else _last_words(folder / RUNS / name)
                )
                try:
                    print(f"run {name} ({', '.join(_settings(runs[name]))}): {outcome}", flush=True)
                except OSError:  # a closed pipe or a full log stops the sweep, as it does a run
                    requests.append(signal.SIGPIPE)

    def conclude() -> str:
        summaries = {name: _summary(folder, name) for name in runs}
        for name, each in summaries.items():
            if each.get("status") == "running" and not is_in_use(folder / RUNS / name):
                each["status"] = "killed"
        say(write_report(folder / TABLE, folder / PLOT, runs, summaries, sweep.plot))
        unfinished = [name for name, each in summaries.items() if each.get("status") != "finished"]
        return bool(unfinished) * (
            f"{len(unfinished)} of {len(runs)} runs did not finish; each has a {LOG}. Continue with: "
            f"adaptive-convection resume {folder}"
        )

    return team.first(conclude)


def _summary(folder: Path, run: str) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return json.loads((folder / RUNS / run / files.SUMMARY).read_text(encoding="utf-8"))
    return {}


class _Team:
    """The ranks of a launcher, which share out the runs. A lone process does not start MPI."""

    def __init__(self) -> None:
        self._comm, self.rank, self.size = None, 0, 1
        if any(os.environ.get(name, "1") != "1" for name in SIZES):
            from mpi4py import MPI

            self._comm, self.rank, self.size = (
                MPI.COMM_WORLD,
                MPI.COMM_WORLD.rank,
                MPI.COMM_WORLD.size,
            )

    def first(self, action: Callable[[], Any]) -> Any:
        """Wait for all, without keeping a core busy, and then let the first act."""
        if self._comm is None:
            return action()
        from ..runtime.parallel import on_first_rank

        arrival = self._comm.Ibarrier()
        while not arrival.Test():
            time.sleep(0.05)
        return on_first_rank(self._comm, action)


def _start(sweep: Sweep, folder: Path) -> subprocess.Popen:
    """A user's classes are found beside the case file, as in a single run."""
    environment = apart()
    if Path(sweep.case).is_absolute():
        places = [environment.get("PYTHONPATH"), str(Path(sweep.case).parent)]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, places))
    with (folder / LOG).open("a") as log:
        arguments = [sys.executable, "-m", "adaptive_convection", "resume", "--", str(folder)]
        return start_child(arguments, environment, log)  # Ctrl-C reaches it once, through us


def _last_words(folder: Path) -> str:
    lines = (folder / LOG).read_text(errors="replace").splitlines()
    return next((line for line in reversed(lines) if line.startswith("error: ")), "it was killed")


def _free_cores() -> int:
    """Take from the cores what other programs are using now."""
    with suppress(OSError, IndexError, ValueError):
        counts = []
        for _ in range(5):
            counts.append(int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0]) - 1)
            time.sleep(0.02)
        return max(min(cores(), (os.cpu_count() or 1) - min(counts)), 1)
    return cores()


def _settings(point: dict[str, str]) -> list[str]:
    return [f"{key}={value}" for key, value in point.items()]


def _split(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
