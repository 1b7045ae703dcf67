"""The choice of the time step."""

from functools import cached_property

import numpy as np

from estimators.fem import Sampler, cell_diameters, cell_nodes, domain_extent, largest, magnitude

from ..runtime.errors import SolverError
from .discretisation import Model

GROWTH = 1.5  # per step; BDF2 is stable up to 1 + √2
SHRINKAGE = 0.5
FIRST_STEP = 0.02  # as a share of the other limits, since nothing is known of the rates yet
STEPS_AT_LEAST = 100
IMMOBILE = 1e-4  # the share of the domain that a negligible flow crosses in the whole run
FADED = 0.1, 1e-3  # the shares of its peak below which a flow's change, and its swing, count less
SETTLING = 5  # steps
SHORTEST = 1e-13  # as a share of the time reached


class StepControl:
    """Chooses the steps on one mesh."""

    def __init__(self, model: Model) -> None:
        self._model, self._time = model, model.setup.case.time
        self._tolerance = model.setup.adapt.tolerance if model.setup.case.estimator.bound else None

    def next_step(self) -> float:
        clock, end = self._model.clock, self._time.end
        assert end is not None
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
        if self._tolerance is None or model.compositions or model.clock.index == 0:
            limit = min(limit, self._courant_step())
        if model.clock.index > 0:
            return min(limit, model.clock.proposal)
        if model.setup.case.temperature.method != "none":
            diffusion_time = self._length**2 / model.setup.case.physics.diffusivity
            limit = min(limit, diffusion_time / STEPS_AT_LEAST)
        return FIRST_STEP * limit

    def review(self, temporal_error: float | None) -> None:
        """Propose the next step from the one just taken.

        On a new mesh the temporal terms also measure how the field settles into that mesh, which
        shorter steps would not reduce. So they cannot shorten its first few steps.
        """
        clock = self._model.clock
        if self._tolerance is None or temporal_error is None:
            measured, allowed = (
                max(self._thermal_change(), self._flow_change()),
                self._time.max_change,
            )
        else:
            measured, allowed = temporal_error, 0.9 * self._tolerance
            if clock.index - clock.mesh_index <= min(self._model.setup.adapt.every // 2, SETTLING):
                measured = min(measured, allowed)
        clock.proposal = clock.step * float(
            np.clip(allowed / max(measured, 1e-300), SHRINKAGE, GROWTH)
        )

    def longest_step(self) -> float:
        """Return a bound on the coming steps, if the flow keeps its speed."""
        time = self._time
        return time.step or min(
            self._courant_step(), time.max_step or (time.end or 0) / STEPS_AT_LEAST
        )

    def _thermal_change(self) -> float:
        """Return the latest change of the temperature, over its spread."""
        model, grid = self._model, self._model.grid
        if model.setup.case.temperature.method == "none":
            return 0.0
        values = model.temperature.dat.data_ro
        weights = np.repeat(
            grid.layout.volumes[grid.leaves], cell_nodes(model.temperature).shape[1]
        )
        weights /= grid.comm.allreduce(weights.sum())
        mean = grid.comm.allreduce(weights @ values)
        change = model.clock.step * model.energy.rate.dat.data_ro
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
        trend, numbers = self._model.flow.trend, self._model.progress.numbers
        numbers["peak_speed"] = max(numbers.get("peak_speed", 0.0), trend.size)
        slowest = IMMOBILE * self._length / (self._time.end or 1.0)
        change, swing = (
            trend.change / max(trend.size, share * numbers["peak_speed"], slowest)
            for share in FADED
        )
        return max(change, 2 * swing**0.5 * trend.is_reversed)

    @cached_property
    def _length(self) -> float:
        return float(domain_extent(self._model.grid.mesh).min())

    def _courant_step(self) -> float:
        crossings = largest(
            self._model.grid.mesh, self._speeds()["speed"].max(axis=1) / self._lengths
        )
        return self._time.courant / crossings if crossings else np.inf

    @cached_property
    def _speeds(self) -> Sampler:
        return Sampler(self._model.grid.mesh, 2, speed=magnitude(self._model.flow.velocity))

    @cached_property
    def _lengths(self) -> np.ndarray:
        case = self._model.setup.case
        divisors: list[float] = [case.temperature.degree] * (case.temperature.method != "none")
        if case.composition.fields:  # an interface may cross half of a cell's least width
            divisors.append(4.0001 if case.composition.method == "vof" else case.composition.degree)
        return cell_diameters(self._model.grid.mesh) / max(divisors, default=1)
