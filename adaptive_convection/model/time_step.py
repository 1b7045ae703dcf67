"""The choice of the time step."""

from functools import cached_property

import numpy as np

from estimators.fem import Sampler, cell_diameters, cell_nodes, domain_extent, largest, magnitude

from ..fields.clock import Clock
from ..runtime.errors import SolverError
from .discretisation import Discretisation
from .model import Model

GROWTH = 1.5  # per step; BDF2 is stable up to 1 + √2
SHRINKAGE = 0.5
FIRST_STEP = 0.02  # as a share of the other limits, since nothing is known of the rates yet
STEPS_AT_LEAST = 100
IMMOBILE = 1e-4  # the share of the domain that a negligible flow crosses in the whole run
FADED = 0.1, 1e-3  # the shares of its peak below which a flow's change, and its swing, count less
SETTLING = 5  # steps
SHORTEST = 1e-13  # as a share of the time reached


class StepControl:
    """Chooses the steps of a run. `peak_speed` is the fastest that its flow has been."""

    def __init__(self, model: Model, clock: Clock, peak_speed: float = 0.0) -> None:
        self._model, self._time, self._clock, self.peak_speed = model, model.time, clock, peak_speed
        self._tolerance = model.adapt.tolerance if model.estimator.bound else None

    def use(self, solution: Discretisation) -> None:
        """Look at this solution from now on."""
        self._solution, self._courant = solution, _CourantLimit(solution)

    def restart(self) -> None:
        """Shorten the next step if fields that were just set are about to change fast."""
        clock = self._clock
        if change := self._thermal_change(clock.proposal):
            clock.proposal *= float(np.clip(self._time.max_change / change, FIRST_STEP, 1))

    def next_step(self, end: float) -> float:
        clock = self._clock
        step, left = self.unclipped_step(), end - clock.time
        if not step > SHORTEST * clock.time:
            raise SolverError(f"the time step has collapsed to {step:.3g}")
        if left <= step * (1 + 1e-6):
            return left
        # Two equal steps are better than a full one and a sliver.
        return left / 2 if left < 2 * step and self._time.step is None else step

    def unclipped_step(self) -> float:
        model, time = self._model, self._time
        if time.step is not None:
            return time.step
        assert time.end is not None
        limit = time.max_step or (time.end if self._tolerance else time.end / STEPS_AT_LEAST)
        if self._tolerance is None or model.composition.fields or self._clock.index == 0:
            limit = min(limit, self._courant())
        if self._clock.index > 0:
            return min(limit, self._clock.proposal)
        if model.temperature.is_solved:
            diffusion_time = self._length**2 / model.physics.diffusivity
            limit = min(limit, diffusion_time / STEPS_AT_LEAST)
        return FIRST_STEP * limit

    def review(self, temporal_error: float | None) -> None:
        """Propose the next step from the one just taken.

        On a new mesh the temporal terms also measure how the field settles into that mesh, which
        shorter steps would not reduce. So they cannot shorten its first few steps.
        """
        clock = self._clock
        if self._tolerance is None or temporal_error is None:
            measured, allowed = (
                max(self._thermal_change(clock.step), self._flow_change()),
                self._time.max_change,
            )
        else:
            measured, allowed = temporal_error, 0.9 * self._tolerance
            if clock.index - clock.mesh_index <= min(self._model.adapt.every // 2, SETTLING):
                measured = min(measured, allowed)
        clock.proposal = clock.step * float(
            np.clip(allowed / max(measured, 1e-300), SHRINKAGE, GROWTH)
        )

    def longest_step(self) -> float:
        """Return a bound on the coming steps, if the flow keeps its speed."""
        time = self._time
        return time.step or min(self._courant(), time.max_step or (time.end or 0) / STEPS_AT_LEAST)

    def _thermal_change(self, step: float) -> float:
        """Return the change of the temperature in a step at its latest rate, over its spread."""
        solution, grid = self._solution, self._solution.grid
        if not self._model.temperature.is_solved:
            return 0.0
        values = solution.temperature.dat.data_ro
        weights = np.repeat(
            grid.layout.volumes[grid.leaves], cell_nodes(solution.temperature).shape[1]
        )
        weights /= grid.comm.allreduce(weights.sum())
        mean = grid.comm.allreduce(weights @ values)
        change = step * solution.energy.rate.dat.data_ro
        moved, spread = (
            grid.comm.allreduce(weights @ v**2) ** 0.5 for v in (change, values - mean)
        )
        scale = max(spread, 1e-3 * abs(mean))
        return moved / scale if scale else 0.0

    def _flow_change(self) -> float:
        """Return the latest relative change of the velocity, magnified if it zigzags.

        The velocity of a step is extrapolated, so where buoyancy restores strongly, too long a step
        makes it swing back and forth. A flow too slow to move anything may be only round-off.
        """
        trend = self._solution.flow.trend
        self.peak_speed = max(self.peak_speed, trend.size)
        slowest = IMMOBILE * self._length / (self._time.end or 1.0)
        change, swing = (
            trend.change / max(trend.size, share * self.peak_speed, slowest) for share in FADED
        )
        return max(change, 2 * swing**0.5 * trend.is_reversed)

    @property
    def _length(self) -> float:
        return self._courant.domain_width


class _CourantLimit:
    """Calling it gives the longest step that the Courant number allows on one mesh."""

    def __init__(self, solution: Discretisation) -> None:
        self._solution, self._model = solution, solution.model

    def __call__(self) -> float:
        crossings = largest(
            self._solution.mesh, self._speeds()["speed"].max(axis=1) / self._lengths
        )
        return self._model.time.courant / crossings if crossings else np.inf

    @cached_property
    def domain_width(self) -> float:
        return float(domain_extent(self._solution.mesh).min())

    @cached_property
    def _speeds(self) -> Sampler:
        return Sampler(self._solution.mesh, 2, speed=magnitude(self._solution.flow.velocity))

    @cached_property
    def _lengths(self) -> np.ndarray:
        temperature, composition = self._model.temperature, self._model.composition
        divisors: list[float] = [temperature.degree] * temperature.is_solved
        if composition.fields:  # an interface may cross half of a cell's least width
            divisors.append(4.0001 if composition.method == "vof" else composition.degree)
        return cell_diameters(self._solution.mesh) / max(divisors, default=1)
