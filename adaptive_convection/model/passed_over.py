"""Narrow features of the data, as functions of the temperature, that a step has jumped across.

The nodes of an uneven field sample such a feature, and it then shows in the step's error. In a nearly
even field they all miss it together.
"""

import numpy as np

from ..physics.coefficients import Coefficient, Formula, position_variables
from ..runtime.arrays import Floats
from .discretisation import Discretisation

EVEN = (
    0.1  # the least change of the mean in a step, over the standard deviation, that is looked into
)
SAMPLES = 1000  # between the temperatures before and after the step
PLACES = 12
PROMINENT = 0.1  # the share of a datum's size by which a feature stands out


class PassedOver:
    def __init__(self, solution: Discretisation) -> None:
        self._solution = solution
        model = solution.model
        data = dict(model.driving_data)
        for transition in model.system.transitions:
            data[f"the phase change {len(data)}"] = Formula("X * (1 - X)", X=transition.fraction)
        is_solved = model.temperature.is_solved
        self._data = {
            key: each for key, each in data.items() if is_solved and "T" in each.variables
        }
        self._before = 0.0

    def expect(self) -> None:
        """Call before a step."""
        if self._data:
            self._before = self._mean()

    def __call__(self) -> bool:
        """Tell whether the step since `expect` has passed over a feature."""
        if not self._data:
            return False
        energy = self._solution.energy
        after = self._mean()
        if abs(after - self._before) <= EVEN * energy.size(energy.value.dat.data_ro - after):
            return False
        roots = self._solution.grid.domain.roots
        cells = roots.cells[:: 1 + len(roots) // PLACES]
        points = self._solution.grid.domain.place(roots.points[cells].mean(axis=1))
        known = position_variables(points[:, None], self._solution.time)
        known["T"] = np.linspace(self._before, after, SAMPLES)
        for name, field in self._solution.compositions.items():
            known[name] = field.content(field.value) / field.mass
        return any(_has_feature(each, known) for each in self._data.values())

    def _mean(self) -> float:
        energy = self._solution.energy
        return energy.content(energy.value) / energy.mass


def _has_feature(coefficient: Coefficient, known: dict[str, Floats]) -> bool:
    """Tell whether it goes well beyond its values at the two ends."""
    if not coefficient.can_sample(known.keys()):
        return False
    with np.errstate(all="ignore"):
        values = np.nan_to_num(np.atleast_2d(coefficient.at(known) + 0 * known["T"]))
    ends = values[:, [0, -1]]
    beyond = np.maximum(
        values.max(axis=1) - ends.max(axis=1), ends.min(axis=1) - values.min(axis=1)
    )
    return bool((beyond > PROMINENT * abs(values).max(axis=1)).any())
