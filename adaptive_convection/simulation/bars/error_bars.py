"""The columns of a run's corrected values and bars, and the reasons for those that are missing."""

import math
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

from ...adapt.plan import Plan
from ...diagnostics.column_names import BAR_SUFFIXES
from ...diagnostics.walls import shape_error
from ...equations.features import Feature
from ...fields.evolving import Arrays
from ...mesh.grid import Grid
from ...model.discrete_model import DiscreteModel
from ...runtime.errors import RunError, listed
from .companion import Companion
from .companions import Companions
from .extremes import Peak, is_extreme, peaks_of
from .hidden import hidden_share, unresolved_data, unresolved_measures
from .widths import RUN, Widths

# A steady run's own cycles show the rate once there are so many, or the mesh has grown so much.
ENOUGH_CYCLES = 6
ENOUGH_GROWTH = 2
MOST_HIDDEN = 0.25  # the relative error from unmet layers beyond which no bar is given
LAYER = "a thin layer of the conductivity, the viscosity or the surface's diffusivity"
UNSOLVED = 10.0  # a slow iteration may be so many of its last steps from its limit


class ErrorBars:
    """The bars of a run.

    Attributes:
        remark: Why some or all columns have no bar at present.
        parts: For each column that has one, its shares in space and in time.
        is_confirmed: Whether the present bars rest on at least three levels and two meshes.
    """

    def __init__(self, plan: Plan, order: int) -> None:
        self._model = plan.model
        self._measures = plan.measures
        self._order = order
        self.companions = Companions(plan, order)
        self.parts: dict[str, list[float]] = {}
        self.remark = ""
        self.is_confirmed = False
        self._widths: dict[str, Widths] = {}
        self._meshes: list[int] = []  # the cells of each cycle of a steady run that had bars
        self._unseen = 0.0  # the relative error that all companions share
        self._unresolved: list[str] = []  # the measures that the mesh is too coarse for
        self._searched: tuple[Grid | None, list[str]] = None, []  # a mesh, and what it cannot hold

    def forget_cycles(self) -> None:
        """Call when a steady run turns to other equations, or maybe to another of their solutions."""
        self._widths = {}
        self._meshes = []

    def columns(
        self,
        solution: DiscreteModel,
        row: Mapping[str, float],
        measured: Mapping[str, list[str]],
        doubt: str,
        step_errors: Mapping[str, float],
        misfit: float,
    ) -> dict[str, float]:
        """Call once for each step or cycle.

        `measured` has the columns of each measure. `doubt` is a reason to give no bars, and
        `step_errors` has the least share in time of some. `misfit` is what the nonlinear flow lacks.
        """
        names = self._model.barred_columns
        names += [column for columns in measured.values() for column in columns]
        columns = {f"{name}_{end}": math.nan for name in names for end in BAR_SUFFIXES}
        self.parts = {}
        companions = self._usable(solution, doubt)
        if not companions:
            if not self._model.time.steady:
                warnings.warn(f"there are no error bars while {self.remark}", stacklevel=1)
            return columns

        measures = [name for name in measured if measured[name]]
        rows = {kind: each.statistics(measures) for kind, each in companions.items()}
        peaks = {kind: each.peaks() for kind, each in companions.items()}
        rows[RUN] = dict(row)
        peaks[RUN] = peaks_of(self._measures, solution)
        unsettled = []
        for name in names:
            values = {kind: each.get(name, math.nan) for kind, each in rows.items()}
            if name in self._unresolved or not all(map(math.isfinite, values.values())):
                continue
            own = {kind: each[name] for kind, each in peaks.items() if name in each}
            # All solutions find a region's edge alike, so their differences do not show its error.
            edge = max(each.integration_error(name) for each in companions.values())
            shared = edge + UNSOLVED * misfit * abs(values[RUN])
            if found := self._bar(
                name, solution, values, own, (shared, step_errors.get(name, 0.0))
            ):
                columns |= {f"{name}_{end}": number for end, number in found.items()}
            else:
                unsettled.append(name)
        reasons = {
            "the values of {} do not settle as the mesh is refined": unsettled,
            "the mesh does not resolve the formula of {}": self._unresolved,
        }
        self.remark = " and ".join(text.format(listed(who)) for text, who in reasons.items() if who)
        is_observed = "third" in companions or len(self._meshes) > 1
        self.is_confirmed = is_observed and Feature.BLOCKS not in self._model.features
        if self._model.time.steady:
            self._meshes.append(len(solution.grid))
        return columns

    def save(self) -> tuple[dict[str, Any], Arrays]:
        numbers, arrays = self.companions.save()
        numbers |= {"remark": self.remark, "parts": self.parts, "meshes": self._meshes}
        numbers["is_confirmed"] = self.is_confirmed
        numbers["widths"] = {name: each.save() for name, each in self._widths.items()}
        return numbers, arrays

    def load(self, numbers: dict[str, Any], arrays: Arrays, solution: DiscreteModel) -> None:
        self.companions.load(numbers, arrays, solution)
        self.remark = numbers["remark"]
        self.parts = numbers["parts"]
        # The second release saved none of these but the peaks of two differences.
        self._meshes = numbers.get("meshes", [])
        self.is_confirmed = numbers.get("is_confirmed", False)
        for name, saved in numbers.get("widths", {}).items():
            self._widths_of(name).load(saved)
        for name, (space, time) in numbers.get("peaks", {}).items():
            widths = self._widths_of(name)
            widths.peaks = {f"{RUN} to space": space, f"{RUN} to time": time / widths.gain}

    def _usable(self, solution: DiscreteModel, doubt: str) -> dict[str, Companion]:
        """Return the companions at the run's present state, or else none and leave a remark."""
        self.remark = self.companions.loss or doubt or self._search(solution)
        self.is_confirmed = False
        if self.remark:
            return {}
        companions = self.companions.running
        if self._model.time.steady:
            if self.companions.changed_constants():
                self.forget_cycles()
            try:
                companions = self.companions.solved(solution, self._needs_third(solution))
            except RunError as error:
                self.remark = f"the finer solution behind them fails on this mesh: {error}"
                return {}
        self.remark = self.companions.doubt(solution, companions)
        return {} if self.remark else companions

    def _search(self, solution: DiscreteModel) -> str:
        """Look once on each mesh for what the companions share. Return any reason to give no bars."""
        if self._searched[0] is not solution.grid:
            hidden = hidden_share(solution, self.companions.has_cut_cells(solution))
            layers = [LAYER] * (hidden > MOST_HIDDEN)
            self._searched = solution.grid, layers + unresolved_data(solution)
            self._unseen = shape_error(solution) + hidden
            self._unresolved = unresolved_measures(solution, self._measures)
        names = self._searched[1]
        return f"the mesh does not resolve {listed(names)}" * bool(names)

    def _needs_third(self, solution: DiscreteModel) -> bool:
        meshes = self._meshes
        has_grown = len(meshes) > 1 and len(solution.grid) >= ENOUGH_GROWTH * meshes[0]
        return not (has_grown or len(meshes) >= ENOUGH_CYCLES)

    def _bar(
        self,
        name: str,
        solution: DiscreteModel,
        values: Mapping[str, float],
        peaks: Mapping[str, Peak],
        shared: tuple[float, float],
    ) -> dict[str, float]:
        """Return the numbers of one quantity by their suffixes, or none if it does not settle.

        `shared` has errors in space and in time that the companions have too.
        """
        model = self._model
        widths = self._widths_of(name)
        distance = partial(_distance, values, peaks)
        if model.time.steady:
            rate = 2 * (model.temperature.degree + 1) / solution.grid.domain.dimension
            bar = widths.steady(values, distance, len(solution.grid), rate)
        else:
            bar = widths.in_time(values, distance)
            if not solution.clock.index:  # a flux may be infinite at the start, and only then
                widths.peaks.clear()
        if not bar.is_settled:
            return {}
        value = values[RUN]
        unseen = (model.solver.nonlinear_tolerance + self._unseen) * abs(value) + shared[0]
        self.parts[name] = [bar.space + unseen, max(bar.time, shared[1])]
        space = values["space"] - value
        time = widths.gain * (values.get("time", value) - value)
        numbers = value + space + time, sum(self.parts[name]), space, time
        return dict(zip(BAR_SUFFIXES, numbers, strict=True))

    def _widths_of(self, name: str) -> Widths:
        if name not in self._widths:
            extreme = is_extreme(self._measures.get(name))
            self._widths[name] = Widths(self.companions.levels, self._order, extreme)
        return self._widths[name]


def _distance(
    values: Mapping[str, float], peaks: Mapping[str, Peak], first: str, second: str
) -> float:
    gap = peaks[first].gap(peaks[second]) if peaks else 0.0
    return max(abs(values[first] - values[second]), gap)
