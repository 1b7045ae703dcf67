"""Another solution of the same model, which follows a run from mesh to mesh."""

from copy import deepcopy
from typing import Any

import numpy as np
from firedrake import Function

from ...diagnostics.measures import BuiltIn, measured, measures_of
from ...diagnostics.norms import FittedNorm
from ...diagnostics.observer import Observer
from ...diagnostics.summary import Diagnostics
from ...equations.features import Feature
from ...fields.clock import Clock
from ...fields.evolving import Arrays
from ...mesh.grid import Grid
from ...mesh.polynomials import transformed
from ...mesh.transfer import Transfer
from ...model.discrete_model import DiscreteModel
from ...model.resolved import ResolvedModel
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from .extremes import Peak, peaks_of
from .levels import Level


class Companion:
    """A second solution, which differs from the run as its `Level` says."""

    solution: DiscreteModel

    def __init__(self, model: ResolvedModel, level: Level, order: int) -> None:
        """The measures follow their regions as closely as the run's accuracy asks."""
        accuracies = model.estimator.accuracy
        self._model = model = level.of(model)
        self.level = level
        self.clock = Clock(order)
        self.is_started = False
        self._measures = {}
        for name, measure in measures_of(model, accuracies).items():
            try:  # one of the user's own may remember earlier steps
                self._measures[name] = (
                    measure if isinstance(measure, BuiltIn) else deepcopy(measure)
                )
            except (TypeError, ValueError) as error:
                reason = f"error bars need a copy of it, and that failed: {error}"
                raise InputError(f"measure.{name}: {reason}") from None
            self._measures[name].start()

    def build(self, grid: Grid) -> DiscreteModel:
        observer = Observer(self._model)
        self._use(DiscreteModel(self._model, self._own(grid), self.clock, 0.0, observer))
        return self.solution

    def start(self, grid: Grid) -> None:
        """Begin a run in time."""
        self.build(grid).start()
        self.solution.begin_steps()

    def move_to(self, grid: Grid) -> None:
        self.clock.mesh_index = self.clock.index
        self._use(self.solution.moved_to(self._own(grid)))

    def advance(self, step: float, end: float) -> None:
        for _ in range(self.level.substeps):
            self.solution.advance(step / self.level.substeps, end)

    def solve_near(self, other: DiscreteModel) -> None:
        """Find the steady state that goes with another solution's."""
        was_solved = self.is_started
        self.is_started = False  # a failed solve leaves no guess for the next
        if was_solved:
            self.move_to(other.grid)
        else:
            self.build(other.grid).start()
        if self._model.temperature.is_solved:
            grid = self.solution.grid
            own = self.solution.temperature
            points = grid.polynomials(own.function_space()).points
            grid.write(own, self._taken(other, other.temperature, points))
        self.solution.solve_steady(is_close=True)
        self.is_started = True

    def statistics(self, names: list[str]) -> dict[str, float]:
        """Return the built-in columns, and those of the named measures."""
        row = self._diagnostics.statistics()
        for name in names:
            row |= measured(name, self._measures[name], self.solution)
        return row

    def peaks(self) -> dict[str, Peak]:
        return peaks_of(self._measures, self.solution)

    def integration_error(self, column: str) -> float:
        """Return how far a column of the latest statistics may be from the integral of these fields."""
        measure = self._measures.get(column)
        return measure.worker.error if isinstance(measure, BuiltIn) else 0.0

    def distances(self, other: DiscreteModel) -> dict[str, float]:
        """Return how far each of another solution's scalars is from this one's, over its spread."""
        grid = self.solution.grid
        found = {}
        pairs = {"the temperature": (self.solution.temperature, other.temperature)}
        for name, field in self.solution.carried.items():
            kind = "composition" if name in other.compositions else "field"
            pairs[f"the {kind} '{name}'"] = field.value, other.values[name]
        for name, (own, theirs) in pairs.items():
            polynomials = grid.polynomials(own.function_space())
            points, shares = polynomials.quadrature(2 * polynomials.degree)
            weights = grid.layout.volumes[:, None, None] * shares[:, None]
            weights /= grid.comm.allreduce(weights.sum())
            values = transformed(polynomials.evaluate(points), grid.read(own))
            mean = grid.comm.allreduce((weights * values).sum())
            gaps = values - self._taken(other, theirs, points)
            gaps -= grid.comm.allreduce((weights * gaps).sum())  # an even shift is no sign of chaos
            gap, spread = (
                grid.comm.allreduce((weights * each**2).sum()) ** 0.5
                for each in (gaps, values - mean)
            )
            least = abs(mean) * (1e-3 if own is self.solution.temperature else 0.1)
            found[name] = gap / (max(spread, least) or 1.0)  # an even field has no spread
        return found

    def save(self) -> tuple[dict[str, Any], Arrays]:
        measures = {n: m.save() for n, m in self._measures.items() if not isinstance(m, BuiltIn)}
        return {"clock": vars(self.clock), "measures": measures}, self.solution.save()

    def load(self, numbers: dict[str, Any], arrays: Arrays, grid: Grid) -> None:
        self.clock = Clock(**numbers["clock"])
        self.build(grid).load(arrays)
        for name, saved in numbers["measures"].items():
            if saved is not None and name in self._measures:
                self._measures[name].load(saved)

    def _own(self, grid: Grid) -> Grid:
        """The run's own mesh serves if it can. A free surface would move it."""
        if self.level.bisections:
            forest = grid.forest
            sides = self._model.system.boundaries.free_surfaces
            if Feature.STRAIGHTENED in self._model.features:
                sides = tuple(grid.domain.sides.values())
            is_along = np.isin(forest.labels, sides).any(axis=1)
            change = np.where(is_along, self.level.along_sides, 0) + self.level.bisections
            own = grid.with_forest(forest.adapted(change, thorough=True))
            self._transfer = Transfer(grid, own)
            return own
        return Grid(grid.domain, grid.layout, grid.comm) if grid.domain.moves else grid

    def _taken(self, other: DiscreteModel, function: Function, points: Floats) -> Floats:
        """Return a DG function of the run at reference points of this mesh, as (leaf, point, 1)."""
        rows = other.grid.read(function)
        polynomials = other.grid.polynomials(function.function_space())
        if self.level.bisections:
            rows = self._transfer.carry(rows, polynomials.to_child, polynomials.to_parent)
        return transformed(polynomials.evaluate(points), rows)

    def _use(self, solution: DiscreteModel) -> None:
        self.solution, self._diagnostics = solution, Diagnostics(solution, FittedNorm(solution))
