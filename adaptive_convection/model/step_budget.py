"""How much error each step may leave in a field, so that all steps together leave little.

The nth step gets the share 1/(2(n + 10)) of the tolerance. A thousand steps then use it 2.3 times,
and no step needs to know how many will follow. Steps whose errors have faded are not counted.
Where most have, the sum would stay at half the tolerance, so the share is up to 2.5 times as large.
"""

import math
from dataclasses import dataclass, field

from .step_scales import ErrorScales

THRIFT = 2.0
HEAD_START = 10.0
RELIEF = 1.5
DISTORTION = 2.0  # the error that upwinding leaves, over its loss of the spread
FIRST_SHARE = 0.1  # of the tolerance, for each of the steps that start the scheme
FINEST = 1e-6  # the least tolerance, as a share of the field's spread
COARSEST = 1e-2  # the largest
TIGHTEST = 1e-8  # the least that one step is allowed, likewise
LOOSEST = 1e-3  # the most
EXACT = 1e-6  # the error of a mesh that is all but exact, likewise
EASING = 170  # steps
MOST_EASED = 300
FADED = 1e-2  # the share of its largest spread below which a field is not followed more closely
OUTWEIGHING = 2.0  # the multiple of the mesh's error from which that of the steps matters
LOST = 1e3  # the multiple of the largest spread beyond which an error is not followed
LARGE = 0.05  # the share of the spread from which it matters on any mesh


@dataclass
class StepBudget:
    """Plain numbers for one field, in its own units. They pass into checkpoints."""

    scales: ErrorScales = field(default_factory=ErrorScales)
    peak: float = 0.0  # the largest spread that the field has had, or that its data promise
    peak_time: float = 0.0  # at which a surface had that, perhaps in a rejected step
    spread: float = 0.0
    first_mean: float | None = None
    shift: float = 0.0  # the farthest that the mean has moved
    share: float = 1.0  # of the usual tolerance
    steps: int = 0
    count: float = 0.0  # of the steps whose errors remain
    error: float = 0.0  # their sum
    smeared: float = 0.0  # the sum of what the mesh has lost of the field on its way
    tolerance: float = 0.0  # at the latest step
    widest: float = 0.0  # the largest spread after a step that was kept
    worst: float = 0.0  # the largest `error` that has mattered
    worst_time: float = 0.0
    regrowth: float = 1.0  # in the latest step, of a quantity that had all but vanished
    has_regrown: bool = False

    def outweighs_mesh(self, times: float = OUTWEIGHING) -> bool:
        return self.error > times * (self.scales.mesh_error + self.smeared)

    @property
    def matters(self) -> bool:
        return self.outweighs_mesh() or self.error > LARGE * self.spread

    def look_at(self, spread: float, mean: float) -> None:
        """A step that is rejected counts too, since it tells the size of a field that starts at 0."""
        if self.first_mean is None:
            self.first_mean = mean
        self.shift = max(self.shift, abs(mean - self.first_mean))
        spread = max(spread, self.shift)
        self.peak = max(self.peak, spread)
        self.spread = max(spread, FADED * self.peak)

    def allowed(self, step: float, stated: float | None, is_first: bool) -> float:
        """Return the error that a step may leave. `stated` is the user's relative tolerance."""
        tolerance = self._tolerance(stated)
        if is_first:
            return FIRST_SHARE * tolerance
        count = self._count(tolerance)
        faded = 1 - (count + HEAD_START) / (self.steps + HEAD_START)
        share = (1 + RELIEF * faded) * tolerance / (THRIFT * (count + HEAD_START))
        if stated:
            return share
        share = max(share + self.share * self._smearing(step), self.share * self._tightest())
        return min(share, LOOSEST * self.spread)

    def spend(self, error: float, step: float, time: float, stated: float | None) -> None:
        tolerance = self._tolerance(stated)
        kept = math.exp(-self.scales.damping * step)
        self.count = kept * self._count(tolerance) + 1
        self.error = min(kept * self.regrowth * self.error, LOST * self.peak) + error
        self.smeared = kept * self.smeared + self._smearing(step)
        self.tolerance = tolerance
        self.has_regrown |= bool(self.regrowth > 1)
        self.steps += 1
        self.widest = max(self.widest, self.spread)
        if self.matters and self.error > self.worst:
            self.worst = self.error
            self.worst_time = time

    def _tolerance(self, stated: float | None) -> float:
        if stated:
            return self.share * stated * self.spread
        least = max(self.scales.mesh_error, FINEST * self.spread)
        return self.share * min(least, COARSEST * self.spread)

    def _tightest(self) -> float:
        """A mesh that is all but exact sets no standard, so a long run eases off there."""
        if self.scales.mesh_error > EXACT * self.spread:
            return TIGHTEST * self.spread
        return TIGHTEST * self.spread * min(1 + (self.steps / EASING) ** 2, MOST_EASED)

    def _count(self, tolerance: float) -> float:
        """Against a tolerance that falls, the earlier errors weigh more."""
        return min(self.count * self.tolerance / (tolerance or 1.0), self.steps)

    def _smearing(self, step: float) -> float:
        return DISTORTION * step * self.scales.smearing / self.spread if self.spread else 0.0
