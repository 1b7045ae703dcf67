"""What the command does when it meets a kernel that it has not compiled before."""

import atexit
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module

MOST_HELPERS = 4
_LAUNCHERS = ("OMPI_", "PMI", "SLURM_")  # their variables would make a helper join this run


def on_idle_cores(case: str, settings: Sequence[str], report: Callable[[int, int], None]) -> None:
    """Let other processes compile the case's later kernels, from the first that is missing on.

    `report` hears of each kernel that this process compiles, and of the number of helpers.
    """
    helpers: list[subprocess.Popen] = []
    count = 0

    def note() -> None:
        nonlocal count
        if (count := count + 1) == 1:
            with suppress(OSError):  # the run needs none of them
                helpers.extend(_helper(case, settings, index) for index in range(_idle_cores()))
        report(count, sum(helper.poll() is None for helper in helpers))

    def dismiss() -> None:
        for helper in helpers:
            if helper.poll() is None:
                os.killpg(helper.pid, signal.SIGTERM)

    atexit.register(dismiss)
    import_module("..runtime.internals", __package__).tune_compiler(note)


def _idle_cores() -> int:
    """Ranks that wait for the compiler keep their cores busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min((cores or 1) - sys.modules["mpi4py.MPI"].COMM_WORLD.size, MOST_HELPERS)


def _helper(case: str, settings: Sequence[str], index: int) -> subprocess.Popen:
    return subprocess.Popen(
        [sys.executable, "-m", f"{__package__}.rehearsal", str(index), case, *settings],
        env={name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHERS)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
