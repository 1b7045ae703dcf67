"""When the mesh of a run in time is due to be adapted."""

from ..fields.clock import Clock
from .combinations import why_steps_are_stated
from .resolved import ResolvedModel
from .settings import EVERY
from .step_limits import MAX_CHANGE, STATED_STEPS_AT_LEAST, StepLimits, rung

SLOWEST = 0.1  # the least that a step counts


class Cadence:
    """Steps that accuracy has made short count only in part, unless `adapt.every` is stated.

    A step counts fully if it reaches one of the limits that stated steps have by default. `pace` is
    what the latest one has counted.
    """

    def __init__(self, model: ResolvedModel, clock: Clock) -> None:
        self._clock = clock
        self._end = model.time.end
        self.every = model.adapt.every or EVERY
        self._is_weighed = not (why_steps_are_stated(model) or model.adapt.is_every_stated)
        self.pace = 1.0
        self.progress = float(clock.index % self.every)

    @property
    def is_due(self) -> bool:
        if self._is_weighed:
            return self.progress >= self.every
        return self._clock.index > 0 and self._clock.index % self.every == 0

    def count(self, limits: StepLimits, peak_speed: float) -> None:
        """Call after each step."""
        if not self._is_weighed:
            return
        step = self._clock.step
        shares = [
            step / limits.crossing_time(),
            step * STATED_STEPS_AT_LEAST / (self._end or step),
            limits.thermal_change(step) / MAX_CHANGE,
            limits.flow_change(peak_speed) / MAX_CHANGE,
        ]
        self.pace = min(rung(max(*shares, SLOWEST)), 1.0)
        self.progress = self.pace + (0.0 if self.is_due else self.progress)
