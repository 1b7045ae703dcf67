"""The choice of the time step."""

from functools import cached_property

import numpy as np

from estimators.fem import Sampler, cell_diameters, domain_extent, largest, magnitude

from ..fields.clock import Clock
from ..runtime.errors import SolverError
from .discretisation import Discretisation
from .model import Model
from .time_error import TimeError

COURANT, MAX_CHANGE = 1.0, 0.05  # the limits that a model does not state
FARTHEST = 8  # the Courant number that not even an accurate step exceeds
GROWTH = 1.5  # per step; BDF2 is stable up to 1 + √2
SHRINKAGE = 0.5
FIRST_STEP = 0.02  # as a share of the other limits, since nothing is known of the rates yet
STEPS_AT_LEAST = 100
IMMOBILE = 1e-4  # the share of the domain that a negligible flow crosses in the whole run
IMMOBILE_SURFACE = 1e-7  # likewise under a free surface, on which a few metres count
FADED = 0.1, 1e-3  # the shares of its peak below which a flow's change, and its swing, count less
SETTLING, NEW_MESH = 5, 2  # steps that the terms of the bound, and the time error, feel a new mesh
SHORTEST = 1e-13  # as a share of the time reached


def follows_error(model: Model) -> bool:
    """Tell whether steps may grow beyond the two usual limits, for as long as they are accurate."""
    time = model.time
    is_free = not (time.step or time.courant or time.max_change or model.composition.fields)
    is_free &= not (model.system.domain.moves or (model.estimator.bound and model.adapt.tolerance))
    return is_free and time.scheme == "bdf2" and model.temperature.method == "dg"


class StepControl:
    """Chooses the steps of a run. `peak_speed` is the fastest that its flow has been.

    Every limit is taken times `share`.
    """

    def __init__(
        self, model: Model, clock: Clock, peak_speed: float = 0.0, share: float = 1.0
    ) -> None:
        self._share = share
        self._model, self._time, self._clock, self.peak_speed = model, model.time, clock, peak_speed
        self._tolerance = model.adapt.tolerance if model.estimator.bound else None
        self._max_change, self._follows_error = (
            share * (model.time.max_change or MAX_CHANGE),
            follows_error(model),
        )

    def use(self, solution: Discretisation) -> None:
        """Look at this solution from now on."""
        self._solution, self._courant = solution, _CourantLimit(solution, self._share)
        self._error = TimeError(solution)

    def restart(self) -> None:
        """Shorten the next step if fields that were just set are about to change fast."""
        clock = self._clock
        clock.accurate_step = 0.0
        if change := self._thermal_change(clock.proposal):
            clock.proposal *= float(np.clip(self._max_change / change, FIRST_STEP, 1))

    def next_step(self, end: float) -> float:
        clock = self._clock
        step, left = self.unclipped_step(), end - clock.time
        if not step > SHORTEST * clock.time:
            raise SolverError(f"the time step has collapsed to {step:.3g}")
        if left <= step * (1 + 1e-6):
            step = left
        elif left < 2 * step and self._time.step is None:
            step = left / 2  # two equal steps are better than a full one and a sliver
        self._is_expected = self._follows_error and clock.is_past_first_step
        if self._is_expected:
            self._error.expect(step)
        return step

    def unclipped_step(self) -> float:
        model, time = self._model, self._time
        if time.step is not None:
            return self._share * time.step
        assert time.end is not None
        limit = time.max_step or (time.end if self._tolerance else time.end / STEPS_AT_LEAST)
        clock, courant, limit = self._clock, np.inf, self._share * limit
        if self._tolerance is None or model.composition.fields or clock.index == 0:
            courant = self._courant()
        if clock.index > 0:
            accurate = min(clock.accurate_step * self._follows_error, FARTHEST * courant)
            return min(limit, max(min(courant, clock.proposal), accurate))
        limit = min(limit, courant)
        if model.temperature.is_solved:
            diffusion_time = self._length**2 / model.system.diffusivity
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
                self._max_change,
            )
        else:
            measured, allowed = np.array([temporal_error, 0.9 * self._tolerance]) ** (
                1 / clock.order
            )
            if clock.index - clock.mesh_index <= min(self._model.adapt.every // 2, SETTLING):
                measured = min(measured, allowed)
        clock.proposal = clock.step * float(
            np.clip(allowed / max(measured, 1e-300), SHRINKAGE, GROWTH)
        )
        clock.accurate_step = 0.0
        if self._is_expected and not (self._solution.flow.trend.is_reversed and measured > allowed):
            least = 1.0 if clock.index - clock.mesh_index <= NEW_MESH else SHRINKAGE
            factor = np.clip(self._share * self._error.longest_step() / clock.step, least, GROWTH)
            clock.accurate_step = clock.step * float(factor)

    def longest_step(self) -> float:
        """Return a bound on the coming steps, if the flow keeps its speed."""
        time = self._time
        return time.step or min(self._courant(), time.max_step or (time.end or 0) / STEPS_AT_LEAST)

    def _thermal_change(self, step: float) -> float:
        """Return the change of the temperature in a step at its latest rate, over its spread."""
        if not self._model.temperature.is_solved or not (spread := self._error.spread()):
            return 0.0
        return step * self._error.norm(self._solution.energy.rate.dat.data_ro) / spread

    def _flow_change(self) -> float:
        """Return the latest relative change of the velocity, magnified if it zigzags.

        The velocity of a step is extrapolated, so where buoyancy restores strongly, too long a step
        makes it swing back and forth. A flow too slow to move anything may be only round-off.
        """
        trend = self._solution.flow.trend
        self.peak_speed = max(self.peak_speed, trend.size)
        least = IMMOBILE_SURFACE if self._model.system.domain.moves else IMMOBILE
        slowest = least * self._length / (self._time.end or 1.0)
        change, swing = (
            trend.change / max(trend.size, share * self.peak_speed, slowest) for share in FADED
        )
        return max(change, 2 * swing**0.5 * trend.is_reversed)

    @property
    def _length(self) -> float:
        return self._courant.domain_width


class _CourantLimit:
    """Calling it gives the longest step that the Courant number allows on one mesh."""

    def __init__(self, solution: Discretisation, share: float) -> None:
        self._solution, self._model = solution, solution.model
        self._number = share * (self._model.time.courant or COURANT)

    def __call__(self) -> float:
        crossings = largest(
            self._solution.mesh, self._speeds()["speed"].max(axis=1) / self._lengths
        )
        return self._number / crossings if crossings else np.inf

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
