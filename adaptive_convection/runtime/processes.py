"""What is needed to start other processes beside this one."""

import fcntl
import os
import signal
import subprocess
import threading
import weakref
from collections.abc import Mapping, Sequence
from typing import IO

# Slurm's comes last: under mpiexec in a Slurm job, it numbers the nodes and not the ranks.
RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")  # set by launchers
LAUNCHERS = ("OMPI_", "PMI", "SLURM_")  # their variables would make a process join this run


def launched_rank() -> int:
    """Ask the launcher, so that commands which need no MPI need not start it."""
    return next((int(os.environ[name]) for name in RANKS if os.environ.get(name)), 0)


def launched_size() -> int:
    return next((int(os.environ[name]) for name in SIZES if os.environ.get(name)), 1)


def cores() -> int:
    """Return how many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stop_signals() -> list[signal.Signals]:
    """Return those that ask a run to stop, beside Ctrl-C. Under nohup, a hang-up does not."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGTERM]
    return [signal.SIGTERM, signal.SIGHUP]


def keep_ignoring_signals() -> None:
    """PETSc aborts on a closed pipe or a hang-up, even where Python or nohup had ignored it."""
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGPIPE, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_IGN:  # Python does not see PETSc's handler
                signal.signal(number, signal.SIG_IGN)


def apart() -> dict[str, str]:
    """Return the environment for a process that is no rank of this run."""
    return {name: value for name, value in os.environ.items() if not name.startswith(LAUNCHERS)}


def start_child(
    arguments: Sequence[str], environment: Mapping[str, str], output: IO | int
) -> subprocess.Popen:
    """Start a process in a session of its own, which is killed when this process ends in any way.

    Its input is a pipe whose other end only we hold, for as long as the result is kept. When that end
    closes, Linux signals the child's whole group, so a compiler that the child has started ends too.
    """
    theirs, ours = os.pipe()
    try:
        child = subprocess.Popen(
            arguments,
            env=environment,
            stdin=theirs,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        if hasattr(fcntl, "F_SETSIG"):
            fcntl.fcntl(theirs, fcntl.F_SETOWN, -child.pid)
            fcntl.fcntl(theirs, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(theirs, fcntl.F_SETFL, os.O_ASYNC | os.O_NONBLOCK)  # a read must not wait
    except OSError:
        os.close(ours)
        raise
    finally:
        os.close(theirs)
    weakref.finalize(child, os.close, ours)
    return child
