"""The error that a step leaves in one field, and how it compares with what is allowed."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake import Function

from estimators.fem import largest

from ..fields.scalar import LEAST_SPREAD
from ..runtime.arrays import Floats
from .discrete_model import DiscreteModel
from .step_budget import FADED, StepBudget
from .step_scales import NOISE, ErrorScales, ScaleMeter
from .tracks import STRIDE, Snapshot, Track, differences

SOLVED = 1e-9  # the share of a field's size by which the linear solvers make it jitter
WIDE_NOISE = 0.02  # the share of a new mesh's noise that the wide stencil feels


class Lag(NamedTuple):
    """How far the extrapolated flow, which carried the fields in a step, was from the true one."""

    size: float = 0.0
    rows: Floats | None = None


class Finding(NamedTuple):
    """`excess` is the error over what is allowed."""

    error: float
    excess: float
    rows: Floats  # what the track is to keep of the step


class Gauge:
    """For a field that BDF2 advances. A step adds Δt²(Δt + Δt′)/6 times its third derivative."""

    weight = 1.0  # of that term
    lag_weight = 1.0  # of the distance by which the flow's error has moved the field

    def __init__(
        self, solution: DiscreteModel, value: Function, budget: StepBudget, meter: ScaleMeter
    ) -> None:
        self._solution = solution
        self._grid = solution.grid
        self._value = value
        self._meter = meter
        self.budget = budget
        self.others: list[StepBudget] = []  # those of the model's fields
        self.track = Track(self._grid, self._grid.polynomials(value.function_space()))

    def read(self) -> Floats:
        return self._grid.read(self._value)

    def tracked(self, rows: Floats) -> Floats:
        """Return the quantity whose third derivative gives the error, for the present field."""
        return rows

    def first_finding(self, halved: Floats, tolerance: float | None) -> Finding:
        """Judge the latest step by the result of two half steps in its place."""
        rows = self.read()
        self._look_at(rows)
        error = 2 * self.track.norm(self._lasting(rows - halved))
        self._measure(rows - halved, None)
        allowed = self.budget.allowed(self._solution.clock.step, tolerance, is_first=True)
        return Finding(error, _over(error, max(allowed, SOLVED * self._size)), self.tracked(rows))

    def finding(
        self, lag: Lag, tolerance: float | None, is_due: Callable[[float], bool]
    ) -> Finding:
        """Judge the latest step by the earlier ones. `is_due` says when an excess needs new scales."""
        clock = self._solution.clock
        rows = self.read()
        self._look_at(rows)
        level = Snapshot(clock.index, clock.time, self.tracked(rows))
        thirds = [differences([*past, level], clock.step)[2] for past in self.track.stencils]
        factor = self.weight * (1 + clock.previous_step / clock.step)
        errors = [factor * self.track.norm(self._lasting(third)) for third in thirds]
        finding = self._weighed(errors, lag, tolerance, level.rows)
        if is_due(finding.excess):
            self._measure(thirds[int(np.argmin(errors))], lag.rows)
            finding = self._weighed(errors, lag, tolerance, level.rows)
        return finding

    def _lasting(self, error: Floats) -> Floats:
        """Return the part of a step's error that counts."""
        return error

    def _weighed(
        self, errors: list[float], lag: Lag, tolerance: float | None, rows: Floats
    ) -> Finding:
        """What the narrow stencil alone sees counts only if it is more than noise."""
        clock = self._solution.clock
        step = clock.step
        scales = self.budget.scales
        noise = max(scales.noise, SOLVED * self._size)
        allowed = max(self.budget.allowed(step, tolerance, False), 0.01 * SOLVED * self._size)
        carried = self.lag_weight * step * lag.size * scales.steepness
        least = min(errors)
        if clock.mesh_index and clock.index - clock.mesh_index <= 4 * STRIDE:
            least = max(least - WIDE_NOISE * noise, 0.0)
        error = float(np.hypot(max(least, errors[0] - noise), carried))
        return Finding(error, _over(error, allowed), rows)

    def _measure(self, error: Floats, lag: Floats | None) -> None:
        self.budget.scales = self._meter(error, lag)

    def _look_at(self, rows: Floats) -> None:
        mean = self.track.mean(rows)
        spread = self.track.norm(rows - mean)
        self._size = abs(mean) + spread
        self.budget.look_at(max(spread, LEAST_SPREAD * abs(mean)), mean)


class CompositionGauge(Gauge):
    """Its own sub-steps carry a composition accurately, in the flow that they are given.

    So its error comes from that flow, and from taking its source apart from the transport.
    """

    weight = 0.25
    lag_weight = 5 / 12

    def tracked(self, rows: Floats) -> Floats:
        """Return all that the source has made since the scheme started."""
        made = self._solution.parts["composition"].sources.made.get(self._value.name())
        if made is None:
            return np.zeros_like(rows)
        self._made.dat.data_wo[:] = made
        earlier = self.track.recent[-1].rows if self.track.recent else 0.0
        return earlier + self._grid.read(self._made)

    def first_finding(self, halved: Floats, tolerance: float | None) -> Finding:
        """Tracers differ by chance between two attempts, however short."""
        is_random = self._solution.model.composition.method == "tracers"
        return super().first_finding(self.read() if is_random else halved, tolerance)

    @cached_property
    def _made(self) -> Function:
        return Function(self._value.function_space())


class SurfaceGauge(Gauge):
    """For the height of a free surface, as it is extended into the mesh."""

    LEAST = 1e-5  # the share of the depth that stands in for the spread of a flat surface
    MEMORY = 30  # steps; a surface forgets its errors as it relaxes
    AT_VERTICES = 0.03  # their usual error, over that of the straight pieces between them
    ALONE = 0.005  # their least, which they reach only if no other field's error drives them
    # A flat surface over a lively flow has no error of its own to go by. It is then given the lesser
    # of these shares: of the least spread, and of the way that the flow goes in the run.
    OF_LEAST, OF_TRAVEL = 1e-3, 1e-7

    def _measure(self, error: Floats, lag: Floats | None) -> None:
        """A new vertex starts on a straight piece and then finds its height, which is the noise.

        If a rejected step has shown how high the surface will soon be, the error is taken there.
        """
        solution = self._solution
        budget = self.budget
        between = self._meter(error, None).mesh_error
        has_others = solution.model.temperature.is_solved or solution.carried
        share = self.AT_VERTICES if has_others else self.ALONE
        if self._size and solution.clock.time < budget.peak_time:
            share *= budget.peak / self._size
        damping = 1 / (self.MEMORY * solution.clock.step)
        travel = solution.flow.trend.size * (solution.model.time.end or 0.0)
        floor = min(self.OF_LEAST * self._least, self.OF_TRAVEL * travel)
        mesh_error = max(share * between, floor)
        budget.scales = ErrorScales(mesh_error=mesh_error, noise=between, damping=damping)

    @property
    def _least(self) -> float:
        return self.LEAST * float(np.ptp(self._grid.domain.vertical_range()))

    def _look_at(self, rows: Floats) -> None:
        self._size = self.track.norm(rows)
        if self._size > self.budget.peak:
            self.budget.peak_time = self._solution.clock.time
        self.budget.look_at(max(self._size, self._least), 0.0)


class StressGauge(Gauge):
    """For the stress of an elastic model. An error counts only as far as it does not soon relax."""

    SOON = 0.01  # the share of the run
    LEAST = 1e-6  # the share of the pressure that stands in for the size of a stress near zero
    IN_MEANS = 0.1  # the mesh's error in a mean over many cells, over its error at a point

    def _lasting(self, error: Floats) -> Floats:
        end = self._solution.model.time.end or 0.0
        duration = min(self.SOON * end, end - self._solution.clock.time)
        return error * self._solution.stress.retention(duration)[:, None, None]

    def _measure(self, error: Floats, lag: Floats | None) -> None:
        rows = self.read()
        rows = self._lasting(rows)
        remains = rows * self._solution.stress.retention(0.0)[:, None, None]
        kept = self.track.norm(remains) / (self.track.norm(rows) or 1.0)
        scales = self._meter(error, None)
        self.budget.scales = ErrorScales(
            mesh_error=self.IN_MEANS * scales.mesh_error,
            noise=scales.noise,
            damping=(1 / max(kept, 1e-3) - 1) / self._solution.clock.step,
        )

    def _look_at(self, rows: Floats) -> None:
        pressure = self._solution.fields["pressure"]
        least = self.LEAST * largest(self._grid.mesh, abs(pressure.dat.data_ro))
        spread = max(self.track.norm(rows), least)
        self._size = spread + least / self.LEAST**0.5
        self.budget.look_at(spread, 0.0)


class OwnGauge(Gauge):
    """For a field with any equation, which may decay and then grow again from what is left.

    The steps follow no field to below a share of its peak, so that regrowth multiplies their error.
    """

    def finding(
        self, lag: Lag, tolerance: float | None, is_due: Callable[[float], bool]
    ) -> Finding:
        finding = super().finding(lag, tolerance, is_due)
        before = self.track.norm(self.track.recent[-1].rows)
        budget = self.budget
        is_lost = before < FADED * budget.widest or (
            budget.has_regrown and FADED * before < budget.error
        )
        growth = self.track.norm(finding.rows) / before if before and is_lost else 1.0
        budget.regrowth = max(min(growth, self._fastest_growth()), 1.0)
        return finding

    def _fastest_growth(self) -> float:
        """A field that more than doubles in a step is driven, and does not grow by itself."""
        return 2.0


class ScalarGauge(OwnGauge):
    """The gauge of a scalar. It has no mesh of its own, so it is held to the error of the fields."""

    LOOSEST = 1e-4  # the share of its spread, since a scalar is a result in itself

    def _measure(self, error: Floats, lag: Floats | None) -> None:
        """A rate that observes the fields also jitters with them."""
        shares = [each.scales.mesh_error / each.spread for each in self.others if each.spread]
        share = max(shares, default=0.0)
        spread = self.budget.spread
        scalars = self._solution.parts["scalars"]
        self.budget.scales = ErrorScales(
            mesh_error=spread * min(share, self.LOOSEST),
            noise=spread * NOISE * share if scalars.equation.observed else 0.0,
            damping=max(float(scalars.damping), 0.0),
        )

    def _fastest_growth(self) -> float:
        exponent = -self._solution.parts["scalars"].damping * self._solution.clock.step
        return math.exp(min(exponent, 1.0))


GAUGES: dict[str, type[Gauge]] = {
    "stepped": Gauge,
    "own": OwnGauge,
    "composition": CompositionGauge,
    "surface": SurfaceGauge,
    "stress": StressGauge,
    "scalar": ScalarGauge,
}


def _over(error: float, allowed: float) -> float:
    return error / allowed if allowed else 0.0
