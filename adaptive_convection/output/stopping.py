"""Requests to stop a run: a signal, a file in its folder, or the limit on its wall time."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from ..runtime.parallel import on_first_rank
from .files import STOP

CAUSES = ("", "time.wall_limit", f"the file {STOP}", "a signal")


@contextmanager
def stop_requests(folder: Path, limit: float | None, comm: MPI.Comm) -> Iterator[Callable[[], str]]:
    """Yield a collective function that names what asks for a stop, or returns ""."""
    started, file = time.monotonic(), folder / STOP

    def cause() -> str:
        is_late = limit is not None and time.monotonic() - started >= limit
        requests = (True, is_late, comm.rank == 0 and file.exists(), bool(caught))
        return CAUSES[comm.allreduce(max(n for n, asks in enumerate(requests) if asks), MPI.MAX)]

    def withdraw() -> None:
        on_first_rank(comm, lambda: file.unlink(missing_ok=True))

    withdraw()  # it was meant for an earlier run
    with _catching_signals() as caught:
        yield cause
    withdraw()


@contextmanager
def _catching_signals() -> Iterator[list[int]]:
    """Note SIGTERM and Ctrl-C, so that the step can end first. A second Ctrl-C stops at once."""
    caught: list[int] = []

    def note(number: int, _: object) -> None:
        caught.append(number)
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.SIG_DFL)

    is_main = threading.current_thread() is threading.main_thread()
    earlier = {n: signal.signal(n, note) for n in (signal.SIGTERM, signal.SIGINT) if is_main}
    try:
        yield caught
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
