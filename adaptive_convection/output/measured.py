"""The tables and the plots of profiles, topography, the geoid and paths."""

import csv
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..diagnostics.measured.worker import MeasuredTable
from ..diagnostics.measures import tabular
from ..fields.clock import Clock
from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from ..runtime.parallel import on_first_rank
from ..simulation.callbacks import Schedule
from ..simulation.simulation import BaseSimulation
from . import files
from .scales import scales_of
from .writers import FRAMES, Writer


class Tables(Writer):
    """`NAME.csv` holds the latest state, and `NAME.history.csv` that of each frame of a run in time.

    The table of paths is all history, with every step in it.
    """

    products = (files.MEASURED,)

    def __init__(self, folder: Path, frames: Schedule | None, plots: bool) -> None:
        super().__init__(folder, overwrite=True)
        self._home, self._frames, self._plots = folder / files.MEASURED, frames, plots

    def begin(self, simulation: BaseSimulation, saved: Any) -> None:
        self.claim(simulation, saved)
        end, resumed = simulation.state.model.time.end, simulation.resumed_from
        self._frames = self._frames or Schedule(interval=end / FRAMES) if end else None

        def prepare() -> None:
            self._home.mkdir(exist_ok=True)
            for path in self._home.glob("*.csv") if resumed else ():
                _cut_back(path, int(resumed[1]["step"] if resumed else 0))

        on_first_rank(simulation.comm, prepare)

    def __call__(self, simulation: BaseSimulation) -> None:
        simulation.statistics()  # which moves the tracers
        clock = simulation.state.clock
        is_frame = self._frames and self._frames.is_due(clock, False)
        for name, measure in tabular(simulation.state.plan.measures).items():
            if is_frame or measure.kind == "paths":
                table = measure.table(simulation.solution)
                on_first_rank(simulation.comm, partial(self._write, name, table, clock))

    def finish(self, simulation: BaseSimulation) -> None:
        for name, measure in tabular(simulation.state.plan.measures).items():
            table = measure.table(simulation.solution)
            on_first_rank(simulation.comm, partial(self._write, name, table, None))
            if self._plots:
                on_first_rank(simulation.comm, partial(self._draw, simulation, name, table))

    def _write(self, name: str, table: MeasuredTable, clock: Clock | None) -> None:
        """With a clock, add to the history too."""
        header = ",".join(table.columns)
        rows = zip(*(column.tolist() for column in table.columns.values()), strict=True)
        lines = [",".join(map(repr, row)) + "\n" for row in rows]
        if not table.is_path:
            files.write_atomically(self._home / f"{name}.csv", f"{header}\n{''.join(lines)}")
        if clock is None:
            return
        path, start = self._history(name, table), f"step,time,{header}\n"
        if path.exists() and _first_line(path) != start:
            raise InputError(f"measure.{name} has other columns than {path}; give it a new name")
        with path.open("a", encoding="utf-8") as file:
            file.write(start * (file.tell() == 0))
            file.writelines(f"{clock.index},{float(clock.time)!r},{line}" for line in lines)

    def _history(self, name: str, table: MeasuredTable) -> Path:
        return self._home / (f"{name}.csv" if table.is_path else f"{name}.history.csv")

    def _draw(self, simulation: BaseSimulation, name: str, table: MeasuredTable) -> None:
        from .charts import plot_table  # Matplotlib is slow to import

        history, scales = _read(self._history(name, table)), scales_of(simulation.state.model)
        plot_table(self._home / f"{name}.png", name, table, history, scales)


def _first_line(path: Path) -> str:
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.readline()


def _read(path: Path) -> dict[str, Floats]:
    if not path.exists():
        return {}
    names, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True))


def _cut_back(path: Path, step: int) -> None:
    """Drop the rows that a history has beyond a checkpoint, and any that a kill left unfinished."""
    if _first_line(path).startswith("step,"):
        header, *lines = path.read_text(encoding="utf-8", errors="replace").splitlines(True)
        steps = [line.partition(",")[0] if line.endswith("\n") else "" for line in lines]
        kept = [x for x, n in zip(lines, steps, strict=True) if n.isdigit() and int(n) <= step]
        files.write_atomically(path, header + "".join(kept))
