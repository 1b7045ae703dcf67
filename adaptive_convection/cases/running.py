"""Run a case into a folder, or take a run up again."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..adapt.estimation import check_indicator
from ..output import files
from ..output.checkpoints import newest_sound, read_checkpoint
from ..output.recorder import Recorder
from ..output.resuming import Resumption
from ..output.statistics import Row
from ..output.stopping import stop_requests
from ..runtime import timing
from ..runtime.errors import InputError, RunError
from ..runtime.parallel import on_first_rank
from ..simulation.loop import simulate
from ..simulation.simulation import State
from .effects import warn_of_idle_keys
from .loading import Overrides, load_case
from .setup import Setup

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
    warn_of_idle_keys(setup)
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
    setup = load_case(folder / files.CASE, overrides)
    resumption = None if path is None else Resumption(setup, read_checkpoint(path))
    setup = setup if resumption is None else resumption.setup
    check_indicator(setup)
    warn_of_idle_keys(setup)
    for broken in damaged:
        warnings.warn(f"the checkpoint {broken} is damaged; falling back to {path}", stacklevel=1)
    if resumption is None:
        warnings.warn(f"{folder} has no checkpoint yet; starting from the beginning", stacklevel=1)
    return _carry_out(State(setup, comm), folder, resumption, watch)


def _carry_out(
    state: State, folder: Path, resumption: Resumption | None, watch: Watcher | None
) -> dict[str, Any]:
    timing.seconds.clear()
    recorder, limits = Recorder(state, folder, time.perf_counter()), state.setup.case.time
    with stop_requests(folder, limits.wall_limit, state.comm) as stop_request:
        if resumption is None:
            steps = simulate(state)
            recorder.begin()
        else:
            steps = resumption.steps(state)
            recorder.begin(resumption.header, keeps_case=not resumption.has_effect)
        try:
            stopped_by = ""
            for _ in steps:
                row = recorder.record()
                if watch is not None:
                    watch(state.setup, row)
                if state.clock.time != limits.end and (stopped_by := stop_request()):
                    break
            return recorder.finish(stopped_by) | {"folder": str(folder)}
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
