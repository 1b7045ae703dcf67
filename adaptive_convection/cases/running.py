"""Run a case into a folder, or take a run up again."""

import shlex
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..model.model import Model
from ..output import files
from ..output.claims import claimed, held
from ..output.failure_note import FailureNote
from ..output.resuming import Resumption
from ..output.run_folder import RunFolder
from ..output.scales import scales_of
from ..output.stopping import stop_requests
from ..runtime import timing
from ..runtime.errors import InputError, PrintError, RunError, WriteError
from ..runtime.keys import Overrides
from ..runtime.parallel import on_first_rank
from ..simulation.accuracy import Effort, next_effort
from ..simulation.simulation import BaseSimulation
from ..simulation.statistics import Row
from .case import Case
from .loading import as_case
from .resuming import provenance, reopen
from .saved import write_case
from .unused_settings import warn_of_idle_keys

Watcher = Callable[[Case, Row], None]


def run(
    case: str | Path | Model | Case,
    output: str | Path | None = None,
    overrides: Overrides | None = None,
    *,
    overwrite: bool = False,
    watch: Watcher | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Run a model into a folder, as the command does. Return `summary.json`'s content, with `folder`.

    Args:
        case: The name of a built-in case, a case file, or a `Model`.
        output: The folder. By default, it is a new one in `results`.
        overrides: Values for dotted keys. None restores a default.
        overwrite: Whether to replace earlier results in the folder.
        watch: It is called with an opaque object and each row of the statistics.
        comm: The ranks to run on.

    Example:
        >>> import adaptive_convection as ac
        >>> summary = ac.run("plume", "first", {"adapt.max_cells": 400, "time.end": 2e-5, "time.step": 1e-5})
        >>> summary["status"], summary["step"]
        ('finished', 2)
    """
    case = as_case(case, overrides)
    warn_of_idle_keys(case)
    with claimed(comm, output, case.name, files.RUN_FILES, overwrite, case.inputs) as folder:
        return carry_out(case, folder, None, watch, comm)


def resume(
    folder: str | Path,
    overrides: Overrides | None = None,
    *,
    model: Model | None = None,
    watch: Watcher | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Continue a run from its newest sound checkpoint, on any number of ranks. Return its summary.

    Args:
        folder: The folder of the run.
        overrides: Values for dotted keys, which hold from the checkpoint on.
        model: The `Model`, if the run was of one and not of a case file.
        watch: As for `run`.
        comm: The ranks to run on.

    Example:
        >>> import adaptive_convection as ac
        >>> short = {"adapt.max_cells": 400, "time.end": 2e-5, "time.step": 1e-5, "output.plots": False}
        >>> summary = ac.run("plume", "first", short)
        >>> ac.resume("first", {"time.end": 3e-5})["step"]
        3
    """
    with held(comm, Path(folder)):
        case, resumption = reopened(Path(folder), overrides, model, comm)
        return carry_out(case, Path(folder), resumption, watch, comm)


def reopened(
    folder: Path,
    overrides: Overrides | None,
    model: Model | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> tuple[Case, Resumption | None]:
    if folder.is_file():
        raise InputError(f"{folder} is not the folder of a run: it is a file")
    case, resumption = reopen(folder, model, overrides, comm)
    warn_of_idle_keys(case)
    if resumption is None:
        warnings.warn(f"{folder} has no checkpoint yet; starting from the beginning", stacklevel=1)
    return case, resumption


def carry_out(
    case: Case,
    folder: Path,
    resumption: Resumption | None,
    watch: Watcher | None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """The caller holds the folder. Under `estimator.accuracy`, a run is repeated until fine enough."""
    timing.seconds.clear()
    effort = None
    with FailureNote(folder, case.name, comm) as note:
        while True:
            simulation = BaseSimulation(case.plan, comm, effort)
            outcome = _attempt(simulation, case, folder, resumption, watch, note)
            if not isinstance(outcome, Effort):
                return outcome
            effort = outcome
            resumption = None
            warnings.warn(
                f"estimator.accuracy is not reached yet; running again with up to {effort.cells} "
                f"cells, and {effort.step_share:.2g} times the usual steps",
                stacklevel=1,
            )


def _attempt(
    simulation: BaseSimulation,
    case: Case,
    folder: Path,
    resumption: Resumption | None,
    watch: Watcher | None,
    note: FailureNote,
) -> dict[str, Any] | Effort:
    """Return the summary, or else the effort with which the run is to be repeated."""
    comm = simulation.comm
    simulation.provenance = provenance(case)
    with stop_requests(simulation, folder):
        if resumption is None or resumption.restore_and_try(simulation):
            on_first_rank(comm, lambda: write_case(folder, case))  # first, since `resume` needs it
        note.prepare()
        writer = RunFolder(simulation, folder, case.output, case.name)
        if watch is not None:
            simulation.add(lambda _: _show(simulation, case, watch))
        try:
            simulation.run()
            effort = next_effort(case.plan, simulation.state.effort, simulation.state.excesses)
            if effort is not None and not simulation.stopped_by:
                return effort
            return writer.finish() | {"folder": str(folder)}
        except RunError as error:
            message = f"{_place_of_failure(simulation, case)}: {error}"
            note.use()
            writer.record_failure(message)
            advice = _way_on(case, folder, writer.rescue(), error)
            raise type(error)(f"{message}; {advice}") from None
        except Exception as error:
            note.use()
            writer.record_failure(str(error))
            if comm.size == 1:  # the other ranks may be anywhere
                writer.rescue()
            raise


def _show(simulation: BaseSimulation, case: Case, watch: Watcher) -> None:
    try:
        watch(case, simulation.statistics())
    except PrintError as error:
        simulation.stop("a closed pipe" if error.is_closed_pipe else "a log that cannot be written")


def _place_of_failure(simulation: BaseSimulation, case: Case) -> str:
    step, time = simulation.state.attempted
    if case.model.time.steady:
        return f"cycle {step}"
    return f"step {step} (t = {scales_of(case.model).time.text(time, 6)})"


def _way_on(case: Case, folder: Path, saved: int | None, error: RunError) -> str:
    if saved is None:
        return f"the output so far is in {folder}"
    change = "" if isinstance(error, WriteError) else " --set KEY=VALUE"
    call = f"`adaptive-convection resume {shlex.quote(str(folder))}{change}`"
    if case.source is None:
        call = f"`resume({str(folder)!r}, overrides, model=model)`"
    unit = "cycle" if case.model.time.steady else "step"
    return (
        f"the output so far is in {folder}, and {unit} {saved} is saved: go on from it with {call}"
    )
