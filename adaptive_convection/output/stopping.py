"""Requests to stop a run from outside: a signal, or a file in its folder."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..runtime.parallel import on_first_rank
from ..runtime.processes import keep_ignoring_signals, stop_signals
from ..simulation.callbacks import Callback
from ..simulation.simulation import BaseSimulation
from .files import STOP


class _StopFile(Callback):
    order = 100  # last, so that it sees a file that another callback has made

    def __init__(self, file: Path) -> None:
        self._file = file

    def __call__(self, simulation: BaseSimulation) -> None:
        if simulation.comm.rank == 0 and self._file.exists():
            simulation.stop(f"the file {STOP}")


@contextmanager
def stop_requests(simulation: BaseSimulation, folder: Path) -> Iterator[None]:
    """Let a signal, Ctrl-C and the stop file end the run after its step. A second Ctrl-C kills it."""
    file, comm = folder / STOP, simulation.comm

    def withdraw() -> None:
        on_first_rank(comm, lambda: file.unlink(missing_ok=True))

    withdraw()  # it was meant for an earlier run
    simulation.add(_StopFile(file))
    keep_ignoring_signals()
    with catching(lambda: simulation.stop("a signal"), signal.SIG_DFL, *stop_signals()):
        yield
    withdraw()


@contextmanager
def catching(react: Callable[[], None], then: Any, *others: int) -> Iterator[None]:
    """Call `react` on Ctrl-C and on other signals. `then` handles a second Ctrl-C."""

    def note(number: int, _: object) -> None:
        react()
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, then)

    is_main = threading.current_thread() is threading.main_thread()
    earlier = {n: signal.signal(n, note) for n in (signal.SIGINT, *others) if is_main}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
