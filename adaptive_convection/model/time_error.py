"""The error that a step leaves, held against the one that the mesh leaves."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from estimators.fem import cell_nodes

from ..runtime.arrays import Floats
from .discretisation import Discretisation

ERROR_CONSTANT = 2 / 11  # the error of a step of BDF2, over the gap to the extrapolated temperature
# The extrapolated flow moves heat wrongly on large scales, where errors add up and do not diffuse.
FLOW_WEIGHT = 6
COARSEST = 1e-2  # a mesh with a larger relative error does not loosen the steps any further


class TimeError:
    """For BDF2 on one mesh. Call `expect` before a step, and `longest_step` after it."""

    def __init__(self, solution: Discretisation) -> None:
        self._solution, self._grid = solution, solution.grid

    def expect(self, step: float) -> None:
        """Extend the parabola through the last three temperatures."""
        energy, latest = self._solution.energy, self._solution.clock.step
        now, before, rate = (
            energy.functions()[n].dat.data_ro for n in ("value", "previous", "rate")
        )
        bend = (before - now + latest * rate) * (step / latest) ** 2
        self._expected = now + step * rate + bend

    def longest_step(self) -> float:
        """Return the step whose error would equal the temperature's error in space."""
        solution, energy = self._solution, self._solution.energy
        now, spread = energy.value.dat.data_ro, self.spread()
        if not spread:
            return 0.0
        polynomials = self._grid.polynomials(energy.value.function_space())
        finest = self.norm(now[cell_nodes(energy.value)] @ _highest_terms(polynomials)) / spread
        spatial = min(finest ** (1 + 1 / energy.degree), COARSEST)
        step, surprise = solution.clock.step, solution.flow.trend.surprise
        thermal = ERROR_CONSTANT * self.norm(now - self._expected)
        carried = FLOW_WEIGHT * surprise * step * self.norm(energy.rate.dat.data_ro)
        error = max(thermal, carried) / spread
        return step * (spatial / error) ** (1 / 3) if error else np.inf

    def norm(self, values: Floats) -> float:
        """Return about the root mean square of a function in the temperature's space."""
        return self._grid.comm.allreduce(self._weights @ np.square(values.ravel())) ** 0.5

    def spread(self) -> float:
        """Return the temperature's standard deviation, or a small share of its mean if more."""
        values = self._solution.temperature.dat.data_ro
        mean = self._grid.comm.allreduce(self._weights @ values)
        return max(self.norm(values - mean), 1e-3 * abs(mean))

    @cached_property
    def _weights(self) -> Floats:
        grid, size = self._grid, cell_nodes(self._solution.temperature).shape[1]
        weights = np.repeat(grid.by_cell(grid.layout.volumes), size)
        return weights / grid.comm.allreduce(weights.sum())


@cache
def _highest_terms(polynomials: Any) -> Floats:
    """Return the matrix that removes a cell's projection onto the polynomials of one degree less."""
    points, weights = polynomials.quadrature(2 * polynomials.degree)
    powers = np.indices([polynomials.degree] * points.shape[1]).reshape(points.shape[1], -1).T
    lower = (points[:, None] ** powers[powers.sum(axis=1) < polynomials.degree]).prod(axis=2)
    shapes, roots = polynomials.basis(points), np.sqrt(weights)[:, None]
    rest = shapes - lower @ np.linalg.lstsq(roots * lower, roots * shapes)[0]
    return np.linalg.lstsq(shapes, rest)[0].T
