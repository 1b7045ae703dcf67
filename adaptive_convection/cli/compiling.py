"""What the command does when it meets a kernel that it has not compiled before."""

import atexit
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module

from ..runtime.caches import has_no_kernels
from ..runtime.processes import SIZES, apart, cores, start_child
from .terminal import is_first_rank

MOST_HELPERS = 4


class Helpers:
    """Other processes that compile a case's later kernels, from the first that is missing on."""

    def __init__(self, case: str, settings: Sequence[str]) -> None:
        self._case, self._settings, self._compiled = case, settings, 0
        self._processes: list[subprocess.Popen] | None = None
        atexit.register(self._dismiss)
        if is_first_rank() and has_no_kernels():
            self._start()

    def watch(self, report: Callable[[int, int], None]) -> None:
        """`report` hears of each kernel that this process compiles, and of the helpers at work."""

        def note() -> None:
            self._compiled += 1
            if self._processes is None and is_first_rank():
                self._start()
            report(self._compiled, len(self._busy()))

        import_module("..runtime.internals", __package__).watch_compiler(note)

    def _start(self) -> None:
        """Ranks that wait for the compiler keep their cores busy."""
        idle = cores() - max(int(os.environ.get(name, "1")) for name in SIZES)
        self._processes = []
        with suppress(OSError):  # the run needs none of them
            for index in range(min(idle, MOST_HELPERS)):
                self._processes.append(_helper(self._case, self._settings, index))

    def _busy(self) -> list[subprocess.Popen]:
        return [process for process in self._processes or () if process.poll() is None]

    def _dismiss(self) -> None:
        for process in self._busy():
            os.killpg(process.pid, signal.SIGKILL)  # with its compiler
            process.wait()


def _helper(case: str, settings: Sequence[str], index: int) -> subprocess.Popen:
    arguments = [sys.executable, "-m", f"{__package__}.rehearsal", str(index), case, *settings]
    return start_child(arguments, apart(), subprocess.DEVNULL)
