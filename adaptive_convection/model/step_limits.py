"""Limits on a step that do not look at its error: the Courant number, and the size of the changes."""

import math
from functools import cached_property

import numpy as np

from estimators.fem import Sampler, cell_diameters, domain_extent, largest, magnitude

from .discrete_model import DiscreteModel

COURANT = 1.0
MAX_CHANGE = 0.05
STATED_STEPS_AT_LEAST = 100
RUNGS = 8  # in each doubling of a step
UNFELT = 0.02  # of the speed that would build up an elastic stress within a step
IMMOBILE = 1e-4  # the share of the domain that a negligible flow crosses in the whole run
IMMOBILE_SURFACE = 1e-7  # likewise under a free surface, on which a few metres count
FADED = 0.1  # the share of its peak below which a flow's change counts less
FADED_SWING = 1e-3  # likewise for its swing


class StepLimits:
    """For one mesh. `peak` is always the fastest that the flow has been."""

    def __init__(self, solution: DiscreteModel) -> None:
        self._solution = solution
        self._model = solution.model

    def crossing_time(self) -> float:
        """Return the step whose Courant number is 1."""
        speeds = self._speeds()["speed"].max(axis=1)
        crossings = largest(self._solution.mesh, speeds / self._lengths)
        return 1 / crossings if crossings else np.inf

    def diffusion_time(self) -> float:
        if not self._model.temperature.is_solved:
            return np.inf
        return self.domain_width**2 / self._model.system.diffusivity

    def thermal_change(self, step: float) -> float:
        """Return the change of the temperature in a step at its latest rate, over its spread."""
        energy = self._solution.energy
        if not self._model.temperature.is_solved or not (spread := energy.spread()):
            return 0.0
        return step * energy.size(energy.rate.dat.data_ro) / spread

    def flow_change(self, peak: float) -> float:
        """Return the latest relative change of the velocity, or its swing if that is more."""
        trend = self._solution.flow.trend
        return max(trend.change / max(trend.size, FADED * peak, self.slowest), self.swing(peak))

    def swing(self, peak: float) -> float:
        """Return a magnified relative change of the velocity if that zigzags, and else 0.

        The velocity of a step is extrapolated, so where buoyancy restores strongly, too long a step
        makes it swing back and forth.
        """
        trend = self._solution.flow.trend
        if not trend.is_reversed:
            return 0.0
        return 2 * (trend.change / max(trend.size, FADED_SWING * peak, self.slowest)) ** 0.5

    @property
    def slowest(self) -> float:
        """A flow that is too slow to move anything, and so may be only round-off.

        An elastic rock answers any error of its stress with a speed that grows as the step shrinks.
        """
        if (stress := self._solution.stress) is not None:
            return max(self._immobile, UNFELT * stress.memory.stored_speed())
        return self._immobile

    @cached_property
    def _immobile(self) -> float:
        least = IMMOBILE_SURFACE if self._model.system.domain.moves else IMMOBILE
        return least * self.domain_width / (self._model.time.end or 1.0)

    @cached_property
    def domain_width(self) -> float:
        return float(domain_extent(self._solution.mesh).min())

    @cached_property
    def _speeds(self) -> Sampler:
        return Sampler(self._solution.mesh, 2, speed=magnitude(self._solution.flow.velocity))

    @cached_property
    def _lengths(self) -> np.ndarray:
        temperature = self._model.temperature
        composition = self._model.composition
        divisors: list[float] = [temperature.degree] if temperature.is_solved else []
        if composition.fields:  # an interface may cross half of a cell's least width
            divisors.append(4.0001 if composition.method == "vof" else composition.degree)
        if self._model.physics.is_elastic:
            divisors.append(self._model.flow_degree)
        return cell_diameters(self._solution.mesh) / max(divisors, default=1)


def rung(factor: float) -> float:
    """Return the nearest of some fixed factors, so that round-off does not alter a run's steps."""
    return 2 ** (round(RUNGS * math.log2(factor)) / RUNGS)
