"""The space-time bound, carried through a run and across its meshes."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

from firedrake import Function
from ufl.core.expr import Expr

from estimators import SpaceTimeBound, Union
from estimators.estimate import INDICATOR

from ..diagnostics.true_errors import SpaceTimeError, TrueErrors
from ..fields.evolving import Arrays
from ..mesh.grid import Grid
from ..mesh.transfer import Transfer
from ..model.claims import uncounted_errors
from ..model.discrete_model import DiscreteModel
from .guarantees import with_reasons


class RunningBound:
    """`error` is the true error that it bounds, if there is an exact solution."""

    def __init__(self, solution: DiscreteModel, initial: Expr | None = None) -> None:
        """Begin at the present state, which stands for `initial` or else the model's own start."""
        self.bound = SpaceTimeBound(solution.time, solution.model.time.scheme)
        self._grid = solution.grid
        self.error = SpaceTimeError()
        self._uncounted = uncounted_errors(solution.model)
        initial = (
            solution.symbols(solution.model.temperature.initial) if initial is None else initial
        )
        self.bound.start(solution.problem, solution.temperature, initial, solution.fitting)

    def add_error(self, errors: TrueErrors, step: float) -> None:
        if "l2_error" in (squares := errors.squares()):
            self.error.add(squares, step)

    def add_step(self, solution: DiscreteModel) -> float:
        """Add the solution's latest step; return its temporal error."""

        def set_time(time: float) -> None:
            solution.symbols.set_time(time)
            solution.flow.predict(time)
            solution.heat.refresh_problem()

        union = None if solution.grid is self._grid else _union(self._grid, solution.grid)
        with solution.flow.keeping_prediction():
            self.bound.add_step(
                solution.problem,
                solution.temperature,
                solution.energy.functions()["previous"],
                solution.clock.step,
                set_time,
                solution.fitting,
                union,
                solution.energy.rate if solution.clock.order == 2 else None,
            )
        solution.symbols.set_time(solution.clock.time)
        solution.heat.refresh_problem()
        self._grid = solution.grid
        return self.bound.temporal

    def statistics(self) -> dict[str, float]:
        bound = self.bound
        row = {f"bound_{name}": square**0.5 for name, square in bound.squares.items()}
        return row | {
            "bound_total": bound.total,
            "log_gronwall": bound.log_gronwall,
            "log_bound": bound.log_bound,
        }

    def verdict(self) -> dict[str, Any]:
        """Return what the summary says of the bound."""
        return {
            "bound_guarantee": INDICATOR if self._uncounted else self.bound.guarantee,
            "bound_remark": with_reasons(self.bound.remark, self._uncounted),
        }

    def save(self) -> Arrays:
        numbers, values = self.bound.state()
        arrays = {f"bound/{name}": float(number) for name, number in numbers.items()}
        return arrays | {"bound/level": self._grid.read(values)}

    def load(self, arrays: Arrays, totals: Mapping[str, float]) -> Self:
        self.error = SpaceTimeError(*(totals.get(name, 0.0) for name in asdict(self.error)))
        names, template = self.bound.state()
        values = Function(template.function_space())
        self._grid.write(values, arrays["bound/level"])
        numbers = {name: float(arrays[key]) for name in names if (key := f"bound/{name}") in arrays}
        self.bound.restore(numbers, values)
        return self


def _union(old: Grid, new: Grid) -> Union:
    forest = old.forest.union(new.forest)
    grid = next((grid for grid in (new, old) if grid.forest.same_mesh(forest)), None)
    grid = new.with_forest(forest) if grid is None else grid
    return Union(grid.mesh, Transfer(old, grid), Transfer(new, grid))
