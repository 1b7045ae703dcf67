"""Whether a run has done what it was for, before its last step or cycle."""

from typing import Any

import numpy as np
from mpi4py import MPI

from ..model.resolved import ResolvedModel
from .statistics import Row

# Each column that must settle, and the least size against which its change is held.
WATCHED = {"vrms": 0.0, "mean_temperature": 0.0, "nusselt_top": 1.0, "nusselt_bottom": 1.0}
DIFFUSION_TIMES = 0.1  # in which conduction alone comes e times nearer to its steady state


class Ending:
    """`cause` is the key that has ended the run, or ""."""

    def __init__(self, model: ResolvedModel, comm: MPI.Comm) -> None:
        self._model = model
        self._comm = comm
        self.cause = ""
        self.anchor: Any = None  # the row since which nothing has moved; a checkpoint keeps it

    def review(self, row: Row) -> None:
        time = self._model.time
        self.cause = ""
        if time.settled and not time.steady and self._has_settled(row, time.settled):
            self.cause = "time.settled"
        if time.stop_when and time.stop_when.holds(row, "time.stop_when"):
            self.cause = "time.stop_when"
        if time.stop_when:  # each rank has its own wall_seconds
            self.cause = self._comm.bcast(self.cause)

    def _has_settled(self, row: Row, tolerance: float) -> bool:
        """The columns must stay put while the flow crosses the depth, or else heat is conducted."""
        system = self._model.system
        depth = float(np.ptp(system.domain.vertical_range()))
        is_thermal = self._model.temperature.is_solved
        spans = [depth / row["vrms"]] if row["vrms"] else []
        spans += [DIFFUSION_TIMES * depth**2 / system.diffusivity] * is_thermal
        floors = (
            dict.fromkeys([*filter(_is_carried, row), *self._model.barred_columns], 0.0) | WATCHED
        )
        old = self.anchor or {}
        changes = {
            name: abs(row[name] - old.get(name, np.inf)) / (max(abs(row[name]), floor) or 1.0)
            for name, floor in floors.items()
        }
        # A flow that dies away never stays put in relation to itself.
        if (
            is_thermal
            and row["vrms"] <= old.get("vrms", 0) <= tolerance * system.diffusivity / depth
        ):
            del changes["vrms"]
        if max(changes.values()) > tolerance:
            self.anchor = {name: row[name] for name in ("time", *floors)}
        return row["time"] - self.anchor["time"] >= min(spans, default=np.inf)


def _is_carried(column: str) -> bool:
    return column.endswith("_entrainment")
