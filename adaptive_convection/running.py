"""Run a case into a folder, or take a run up again."""

import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from . import timing
from .cases.loading import Overrides, load_case
from .cases.setup import Setup
from .errors import InputError, RunError
from .indicators import check_indicator
from .output import files
from .output.checkpoints import Checkpoint, newest_sound, read_checkpoint
from .output.recorder import Recorder
from .output.statistics import Row
from .parallel import on_first_rank
from .simulation import simulate
from .state import State

Watcher = Callable[[Setup, Row], None]


def run(
    case: str | Path | Setup,
    output: str | Path | None = None,
    overrides: Overrides | None = None,
    *,
    overwrite: bool = False,
    watch: Watcher | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Run a built-in case or a case file, and return what `summary.json` holds, with `folder`.

    `overrides` maps dotted keys to values. `watch` is called with each row of the statistics.
    """
    setup = case if isinstance(case, Setup) else load_case(case, overrides)
    check_indicator(setup)
    wanted = None if output is None else Path(output)
    folder = on_first_rank(
        comm,
        lambda: files.claim_folder(wanted, setup.name, files.RUN_FILES, overwrite, setup.inputs),
    )
    return _carry_out(State(setup, comm), folder, None, watch)


def resume(
    folder: str | Path,
    overrides: Overrides | None = None,
    *,
    watch: Watcher | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Continue a run from its newest sound checkpoint, on any number of ranks."""
    folder = Path(folder)
    if not (folder / files.CASE).is_file():
        raise InputError(f"{folder} is not the folder of a run: it has no {files.CASE}")
    path, damaged = on_first_rank(comm, lambda: newest_sound(folder / files.CHECKPOINTS))
    checkpoint = None if path is None else read_checkpoint(path)
    setup = load_case(folder / files.CASE, overrides)
    if checkpoint is not None:
        _check_compatible(setup, checkpoint)
        setup = replace(
            setup, name=checkpoint.header["name"], modules=Path(checkpoint.header["modules"])
        )
    check_indicator(setup)
    for broken in damaged:
        warnings.warn(f"the checkpoint {broken} is damaged; falling back to {path}", stacklevel=1)
    if checkpoint is None:
        warnings.warn(f"{folder} has no checkpoint yet; starting from the beginning", stacklevel=1)
    return _carry_out(State(setup, comm), folder, checkpoint, watch)


def _carry_out(
    state: State, folder: Path, checkpoint: Checkpoint | None, watch: Watcher | None
) -> dict[str, Any]:
    timing.seconds.clear()
    recorder, status = Recorder(state, folder, time.perf_counter()), "finished"
    with _catching_signals() as caught:
        if checkpoint is not None:
            state.load(checkpoint.header["progress"], checkpoint.arrays)
        recorder.begin(checkpoint and checkpoint.header)
        try:
            for _ in simulate(state, is_resumed=checkpoint is not None):
                row = recorder.record()
                if watch is not None:
                    watch(state.setup, row)
                if state.comm.allreduce(bool(caught), MPI.LOR):
                    status = "interrupted"
                    break
            return recorder.finish(status) | {"folder": str(folder)}
        except RunError as error:
            clock = state.clock
            where = (
                f"cycle {clock.index}"
                if state.setup.case.time.steady
                else f"step {clock.index} (t = {clock.time:.6g})"
            )
            recorder.record_failure(f"{where}: {error}")
            raise type(error)(f"{where}: {error}; the output so far is in {folder}") from None
        except Exception as error:
            recorder.record_failure(str(error))
            raise


def _check_compatible(setup: Setup, checkpoint: Checkpoint) -> None:
    for key, saved in checkpoint.header["structure"].items():
        if setup.structure.get(key) != saved:
            raise InputError(
                f"{key} cannot change when a run is resumed; the checkpoint has {saved}"
            )
    reached, end = checkpoint.header["row"]["time"], setup.case.time.end
    if end is not None and end < reached:
        raise InputError(f"time.end is {end:g}, but the run has already reached {reached:g}")
    cells = checkpoint.header["row"]["cells"]
    if setup.adapt.indicator != "none" and cells > setup.adapt.max_cells:
        raise InputError(
            f"adapt.max_cells is {setup.adapt.max_cells}, but the checkpoint has {cells} cells"
        )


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
