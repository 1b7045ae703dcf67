"""The simulation that scripts and notebooks use: the core, with cases, files, plots and a bar."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mpi4py import MPI

from .cases.case import Case
from .cases.loading import as_case
from .cases.resuming import provenance, reopen
from .cases.saved import write_case
from .cases.unused_settings import warn_of_idle_keys
from .model.model import Model
from .output import progress as wording
from .output.archive import write_archive
from .output.checkpoints import checkpoint_of
from .output.claims import claimed, held
from .output.files import CASE, CHECKPOINTS, RUN_FILES, make_folder
from .output.resuming import Resumption
from .output.run_folder import RunFolder
from .output.settings import Output
from .output.stopping import catching
from .output.writers import Writer
from .runtime.errors import InputError, RunError, quoted
from .runtime.keys import Overrides
from .runtime.parallel import on_first_rank
from .simulation.accuracy import Effort
from .simulation.callbacks import Schedule
from .simulation.simulation import BaseSimulation, Watcher
from .simulation.statistics import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Simulation(BaseSimulation):
    """A model on its way through time, or through the cycles of a steady run. It writes no
    files until it is asked to.

    Making one sets up the initial fields and their mesh, and for a steady model solves on that mesh.
    All ranks must make each call.

    Args:
        model: What to simulate.
        comm: The ranks to run on.

    Attributes:
        model: The `Model`.
        history: The statistics of each step or cycle so far.
        stopped_by: What made the latest `run` stop early, or "".

    Example:
        >>> import adaptive_convection as ac
        >>> simulation = ac.Simulation.from_case("plume", {"adapt.max_cells": 400})
        >>> row = simulation.run(until=1e-6)
        >>> simulation.time, list(simulation.fields)
        (1e-06, ['temperature', 'velocity', 'pressure'])
    """

    _record: RunFolder | None

    def __init__(self, model: Model, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        if not isinstance(model, Model):
            raise InputError(f"{quoted(model)} is no Model; for a case, use Simulation.from_case")
        self._open(Case.of_model(model, {}), comm)

    @classmethod
    def from_case(
        cls, case: str | Path, overrides: Overrides | None = None, comm: MPI.Comm = MPI.COMM_WORLD
    ) -> Self:
        """Set up a built-in case or a case file. `overrides` maps dotted keys to values."""
        simulation = cls.__new__(cls)
        simulation._open(as_case(case, overrides), comm)
        return simulation

    @classmethod
    def load(
        cls,
        path: str | Path,
        model: Model | None = None,
        overrides: Overrides | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> Self:
        """Go on from a file that `save` wrote, or from the newest checkpoint in a run's folder.

        Give the `model` if it was built in Python. Any change to it holds from the checkpoint on.
        """
        case, resumption = reopen(Path(path), model, overrides, comm)
        if resumption is None:
            raise InputError(f"{path} has no checkpoint")
        simulation = cls.__new__(cls)
        simulation._open(case, comm, resumption)
        return simulation

    def save(self, path: str | Path) -> None:
        """Write a checkpoint to one file, which any number of ranks can `load`."""
        path = Path(path)
        folder = path.parent.parent
        is_in_a_run = path.parent.name == CHECKPOINTS and on_first_rank(
            self.comm, (folder / CASE).exists
        )
        with self._holding([folder] if is_in_a_run else []), self.working():
            write_archive(path, checkpoint_of(self), self.comm)

    def add(self, callback: Watcher, schedule: Schedule | None = None) -> Watcher:
        if not isinstance(callback, Writer):
            return super().add(callback, schedule)
        folder = callback.folder
        on_first_rank(self.comm, lambda: make_folder(folder))
        with self._holding([folder]):
            super().add(callback, schedule)
        self._folders.append(folder)
        return callback

    def write_to(self, folder: str | Path, overwrite: bool = False, **output: Any) -> None:
        """From now on, write the same folder as the command does. `output` are the keys of `[output]`.

        A simulation that was loaded from that folder goes on in it.
        """
        if self._record is not None:
            raise InputError("this simulation writes a folder already")
        folder = Path(folder)
        case = replace(
            self._case, output=Output.read(self._case.output.given() | output, key="output")
        )
        source = self.resumed_from and self.resumed_from[0].resolve().parent.parent
        products = () if source == folder.resolve() else RUN_FILES
        with claimed(self.comm, folder, case.name, products, overwrite, case.inputs):
            on_first_rank(self.comm, lambda: write_case(folder, case))
        self._record = RunFolder(self, folder, case.output, case.name)

    def step(self) -> bool:
        with self._holding(self._folders), self._recording():
            return super().step()

    def run(self, until: float | None = None, progress: bool | None = None) -> Row:
        """Go on to the end, or exactly to the time `until`. Return the last statistics.

        A progress bar is shown in a notebook or on a terminal, unless `progress` says otherwise.
        Ctrl-C lets the step end first, so that the simulation can go on later.
        """
        from tqdm import tqdm

        is_watched = (
            ("ipykernel" in sys.modules or sys.stderr.isatty()) if progress is None else progress
        )
        layout = "{percentage:3.0f}% |{bar:16}| {elapsed} {desc}"
        interrupt = "an interrupt"
        with (
            self._holding(self._folders),
            self._recording(),
            tqdm(
                total=1.0, bar_format=layout, disable=not is_watched or self.comm.rank > 0
            ) as self._bar,
            catching(lambda: self.stop(interrupt), signal.default_int_handler),
        ):
            row = super().run(until)
            if until is None and not self.stopped_by:
                self._bar.update(1.0 - self._bar.n)
        if self.stopped_by == interrupt:
            raise KeyboardInterrupt
        return row

    def plot(self, what: Any = "temperature", axes: "Axes | None" = None) -> "Figure":
        """Draw a field, "mesh", "indicator", or anything that `Solution.expression` takes.

        A vector shows as its length, and a 3D domain is cut through its middle. The figure shows by
        itself in a notebook; elsewhere, use its `savefig`. Give Matplotlib `axes` to draw into those.
        """
        from .output.pictures import picture_of  # Matplotlib is slow to import

        return picture_of(self, what, axes)

    def __repr__(self) -> str:
        step, cells = self.state.clock.index, len(self.solution.grid)
        return f"<Simulation at step {step}, t = {self.time:g}, on {cells} cells>"

    def _open(self, case: Case, comm: MPI.Comm, resumption: Resumption | None = None) -> None:
        warn_of_idle_keys(case, "simulation")
        super().__init__(case.plan, comm, Effort(case.plan.adapt.max_cells))
        self.provenance, self._bar = provenance(case), None
        self._folders: list[Path] = []  # of the callbacks that write files
        self._case = case
        self._record = None
        self._held: set[Path] = set()
        self.add(Simulation._show)
        if resumption is None:
            self.begin()
        else:
            resumption.restore(self)

    @contextmanager
    def _holding(self, folders: list[Path]) -> Iterator[None]:
        """Be the one writer of the folders. Between two calls in a notebook, they are free."""
        with ExitStack() as stack:
            for folder in folders:
                place = on_first_rank(self.comm, folder.resolve)
                if place not in self._held:
                    stack.enter_context(held(self.comm, folder))
                    self._held.add(place)
                    stack.callback(self._held.remove, place)
            yield

    @contextmanager
    def _recording(self) -> Iterator[None]:
        """Keep the summary true to how each call has ended."""
        try:
            yield
        except RunError as error:
            if self._record is not None:
                self._record.record_failure(str(error))
                self._record.rescue()
            raise
        if self._record is not None:
            is_over = self.has_ended or self.ended_by or self.time == self.state.model.time.end
            self._record.finish("" if is_over else "the script")

    def _show(self) -> None:
        if self._bar is not None and not self._bar.disable:
            plan, row = self.state.plan, self.statistics()
            self._bar.set_description_str(wording.describe(plan, row), refresh=False)
            self._bar.update(wording.share(plan, row) - self._bar.n)
