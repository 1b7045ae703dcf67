"""The callbacks that write files. Together they make the folder of a run."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from mpi4py import MPI

from ..runtime.errors import RunError
from ..runtime.parallel import on_first_rank, write_failure
from ..simulation.callbacks import Callback, Schedule
from ..simulation.simulation import BaseSimulation
from . import files, frames, table
from .archive import Checkpoint, write_checkpoint
from .checkpoints import checkpoint_of
from .progress import moment_of
from .scales import scales_of

FRAMES = 20  # over a run, by default
CHECKPOINT_STEPS = 100


class Writer(Callback):
    """Writes `products` into a folder, and goes on with them after a checkpoint."""

    products: ClassVar[tuple[str, ...]]

    def __init__(self, folder: str | Path, *, overwrite: bool = False) -> None:
        self.folder, self._overwrite = Path(folder), overwrite

    def save(self) -> dict[str, Any]:
        return {"folder": str(self.folder.resolve())}

    def claim(self, simulation: BaseSimulation, saved: Any) -> bool:
        """Make the folder ready. Tell whether its files are this run's own, from before a checkpoint."""
        folder, checkpoint = self.folder, simulation.resumed_from and simulation.resumed_from[0]
        homes = [
            (saved or {}).get("folder"),
            checkpoint and str(checkpoint.resolve().parent.parent),
        ]
        is_own = str(folder.resolve()) in homes
        earlier = () if is_own else self.products
        on_first_rank(simulation.comm, lambda: files.make_folder(folder))
        on_first_rank(simulation.comm, lambda: files.clear_folder(folder, earlier, self._overwrite))
        return is_own

    def begin(self, simulation: BaseSimulation, saved: Any) -> None:
        self.claim(simulation, saved)


class Statistics(Writer):
    """Writes `statistics.csv`, by default with a row for each step or cycle.

    Args:
        folder: Where to write. It is made if need be.
        overwrite: Whether to replace the file of an earlier run, which is otherwise an error.

    Example:
        >>> import adaptive_convection as ac
        >>> simulation = ac.Simulation.from_case("plume", {"adapt.max_cells": 400})
        >>> statistics = simulation.add(ac.Statistics("plume"))
        >>> simulation.step() and len(open("plume/statistics.csv").readlines())
        3
    """

    products = (files.STATISTICS,)

    def begin(self, simulation: BaseSimulation, saved: Any) -> None:
        self.claim(simulation, saved)
        if not simulation.resumed_from:
            return
        checkpoint, row = simulation.resumed_from
        if not on_first_rank(simulation.comm, lambda: table.leads_to(self._path, row)):
            warnings.warn(
                f"{self._path} does not lead up to {checkpoint}: either it was cut short, or that "
                "checkpoint is from another run",
                stacklevel=1,
            )
        on_first_rank(simulation.comm, lambda: table.cut_back(self._path, row))

    def __call__(self, simulation: BaseSimulation) -> None:
        row = simulation.statistics()
        on_first_rank(simulation.comm, lambda: table.append_row(self._path, row))

    @property
    def _path(self) -> Path:
        return self.folder / files.STATISTICS


class ParaView(Writer):
    """Writes `solution.pvd`, by default with 20 frames over the run, and always with the last state.

    Args:
        folder: Where to write. It is made if need be.
        overwrite: Whether to replace the frames of an earlier run, which is otherwise an error.

    Example:
        >>> import os, adaptive_convection as ac
        >>> simulation = ac.Simulation.from_case("plume", {"adapt.max_cells": 400})
        >>> frames = simulation.add(ac.ParaView("plume"), ac.Schedule(steps=10))
        >>> simulation.step() and sorted(os.listdir("plume/solution"))
        ['legend.json', 'solution_0.vtu']
    """

    products = (files.PARAVIEW, f"{files.PARAVIEW}.pvd")
    order = -1  # a frame needs a fresh estimate, which the statistics then show

    def schedule(self, simulation: BaseSimulation) -> Schedule | None:
        end = simulation.state.model.time.end
        return None if end is None else Schedule(interval=end / FRAMES)

    def begin(self, simulation: BaseSimulation, saved: Any) -> None:
        self._count, self._step = 0, -1
        if self.claim(simulation, saved) and saved:
            self._count = saved["frames"]
            if on_first_rank(simulation.comm, lambda: frames.keep_frames(self.folder, self._count)):
                self._step = saved["framed_step"]

    def __call__(self, simulation: BaseSimulation) -> None:
        solution, clock, extra = simulation.solution, simulation.state.clock, dict[str, Any]()
        for name, measure in simulation.state.plan.measures.items():
            pictures = measure.pictures(solution).items()
            extra |= {f"{name}.{key}" if key else name: value for key, value in pictures}
        is_driven = not solution.model.velocity.prescribed
        for result in simulation.state.plan.smooth_results if is_driven else ():
            density = simulation.viscosity_sensitivity(result)
            extra[density.name()] = density
        moment = clock.index if simulation.state.model.time.steady else clock.time
        try:
            frames.write_frame(
                self.folder, solution, simulation.estimate(), extra, self._count, moment
            )
        except (OSError, RunError) as error:
            if simulation.comm.rank == 0:
                with suppress(OSError):
                    frames.keep_frames(self.folder, self._count)
            raise (write_failure(error) if isinstance(error, OSError) else error) from None
        self._count, self._step = self._count + 1, clock.index

    def finish(self, simulation: BaseSimulation) -> None:
        if self._step != simulation.state.clock.index:
            self(simulation)

    def save(self) -> dict[str, Any]:
        return super().save() | {"frames": self._count, "framed_step": self._step}


class Plots(Writer):
    """Draws the fields, the mesh, the indicator and the history as PNG files, by default at the end.

    Args:
        folder: Where to write. It is made if need be.
        overwrite: Whether to replace the pictures of an earlier run, which is otherwise an error.

    Example:
        >>> import os, adaptive_convection as ac
        >>> simulation = ac.Simulation.from_case("plume", {"adapt.max_cells": 400})
        >>> plots = simulation.add(ac.Plots("plume"))
        >>> row = simulation.run(until=1e-6)
        >>> sorted(os.listdir("plume"))
        ['history.png', 'indicator.png', 'mesh.png', 'temperature.png']
    """

    products = tuple(f"{name}.png" for name in files.PLOTS)

    def schedule(self, simulation: BaseSimulation) -> None:
        return None

    def __call__(self, simulation: BaseSimulation) -> None:
        from .pictures import Scene, plot_state  # Matplotlib is slow to import

        solution, squares = simulation.solution, simulation.estimate().cells.dat.data_ro
        fields = {name: part.value for name, part in solution.carried.items()}
        scene = Scene(
            solution.grid,
            {"T": solution.temperature} | fields,
            squares,
            scales_of(solution.model).length,
        )
        simulation.statistics()

        def draw() -> None:
            plot_state(
                self.folder,
                scene,
                moment_of(simulation.state.plan, simulation.time),
                simulation.state.assessment.name,
            )
            self.draw_history(simulation)

        on_first_rank(simulation.comm, draw)

    def finish(self, simulation: BaseSimulation) -> None:
        self(simulation)

    def draw_history(self, simulation: BaseSimulation) -> None:
        """Draw the statistics so far. One rank alone may call this."""
        from .history import plot_history

        rows = simulation.history
        if simulation.resumed_from:
            saved = table.read_rows(self.folder / files.STATISTICS)
            rows = [row for row in saved if row["step"] < rows[0]["step"]] + rows
        plot_history(self.folder, rows, simulation.state.plan)


class Checkpoints(Writer):
    """Keeps the three latest checkpoints, by default every 100 steps, and always at the end.

    `Simulation.load(folder)` goes on from the newest one that is sound.

    Args:
        folder: They go into its subfolder `checkpoints`. It is made if need be.
        overwrite: Whether to replace those of an earlier run, which is otherwise an error.

    Example:
        >>> import adaptive_convection as ac
        >>> simulation = ac.Simulation.from_case("plume", {"adapt.max_cells": 400})
        >>> checkpoints = simulation.add(ac.Checkpoints("plume"), ac.Schedule(steps=10))
        >>> row = simulation.run(until=1e-6)
        >>> ac.Simulation.load("plume").time
        1e-06
    """

    products = (files.CHECKPOINTS,)
    order = 1  # it saves what the others have done

    def schedule(self, simulation: BaseSimulation) -> Schedule:
        return Schedule(steps=CHECKPOINT_STEPS)

    def begin(self, simulation: BaseSimulation, saved: Any) -> None:
        is_own, resumed = self.claim(simulation, saved), simulation.resumed_from
        self._row = resumed[1] if is_own and resumed else None

    def __call__(self, simulation: BaseSimulation) -> None:
        self._write(checkpoint_of(simulation), simulation.comm)
        self._row = simulation.history[-1]

    def _write(self, checkpoint: Checkpoint, comm: MPI.Comm) -> None:
        on_first_rank(comm, lambda: table.synchronise(self.folder / files.STATISTICS))
        step = checkpoint.header["row"]["step"]
        write_checkpoint(self.folder / files.CHECKPOINTS, step, checkpoint, comm)

    def finish(self, simulation: BaseSimulation) -> None:
        simulation.statistics()
        if self._row is not simulation.history[-1]:
            self(simulation)


class LastGoodStep(Callback):
    """Holds a checkpoint of the latest step in memory, for a run that then fails."""

    order = 2  # once the step's row and frame are written

    def __init__(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints
        self._latest: Checkpoint | None = None

    def __call__(self, simulation: BaseSimulation) -> None:
        self._latest = checkpoint_of(simulation)

    def rescue(self, comm: MPI.Comm) -> int | None:
        """Write it, and return its step. All ranks must make the call."""
        if self._latest is None:
            return None
        self._checkpoints._write(self._latest, comm)
        return self._latest.header["row"]["step"]
