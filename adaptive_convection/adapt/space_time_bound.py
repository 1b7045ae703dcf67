"""The space-time bound, carried through a run and across its meshes."""

from typing import Any, Self

import numpy as np
from firedrake import Function

from estimators import SpaceTimeBound, Union
from estimators.estimate import INDICATOR

from ..fields.evolving import Arrays
from ..mesh.grid import Grid
from ..mesh.transfer import Transfer
from ..model.discretisation import Model
from .guarantees import uncounted_errors, with_reasons


class RunningBound:
    def __init__(self, model: Model) -> None:
        """Begin at the model's present state; `load` replaces that by a saved one."""
        self.bound, self._grid = SpaceTimeBound(model.clock.time), model.grid
        self._uncounted = uncounted_errors(model.setup)
        initial = model.symbols(model.setup.case.temperature.initial)
        self.bound.start(model.problem, model.temperature, initial, model.fitting)

    def add_step(self, model: Model) -> float:
        """Add the model's latest step; return its temporal error."""

        def set_time(time: float) -> None:
            model.symbols.set_time(time)
            model.flow.predict(time)

        union = None if model.grid is self._grid else _union(self._grid, model.grid)
        with model.flow.keeping_transport():
            self.bound.add_step(
                model.problem,
                model.temperature,
                model.energy.functions()["previous"],
                model.clock.step,
                set_time,
                model.fitting,
                union,
            )
        model.symbols.set_time(model.clock.time)
        self._grid = model.grid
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
        arrays = {f"bound/{name}": np.array(number) for name, number in numbers.items()}
        return arrays | {"bound/level": self._grid.gather(self._grid.read(values))}

    def load(self, arrays: Arrays) -> Self:
        names, template = self.bound.state()
        values = Function(template.function_space())
        self._grid.write(values, arrays["bound/level"][self._grid.owned])
        numbers = {name: float(arrays[key]) for name in names if (key := f"bound/{name}") in arrays}
        self.bound.restore(numbers, values)
        return self


def _union(old: Grid, new: Grid) -> Union:
    forest = old.forest.union(new.forest)
    grid = next((grid for grid in (new, old) if grid.forest.same_mesh(forest)), None)
    grid = new.with_forest(forest) if grid is None else grid
    return Union(grid.mesh, Transfer(old, grid), Transfer(new, grid))
