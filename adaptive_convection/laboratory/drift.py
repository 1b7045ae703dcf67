"""A check of a goal's bar against what the refinement itself has shown.

One degree more may see only a small share of an error, as it does at a strong singularity. The
corrected value then keeps moving as the bar shrinks, and the ratio of the two tells how far it has
still to go.
"""

from collections.abc import Sequence
from typing import NamedTuple

SHRINKAGE = 2.0  # of the bar, between the two meshes that are compared
SAFETY = 2.0
FAR_BELOW = 0.01  # of the tolerance, where an estimate may be round-off and so cannot shrink


class Quoted(NamedTuple):
    """A corrected value, with the bar that its own mesh gives it."""

    best: float
    bar: float


def measured_bar(values: Sequence[Quoted], tolerance: float) -> tuple[float, bool]:
    """Return the bar of the last value, and whether an earlier mesh has been there to check it."""
    *earlier, last = values
    for other in reversed(earlier):
        if other.bar >= SHRINKAGE * last.bar and other.bar > 0:
            drift = abs(last.best - other.best) / (other.bar - last.bar)
            return last.bar * max(1.0, SAFETY * drift), True
    if not earlier:
        return last.bar, False
    bar = max(last.bar, abs(last.best - earlier[-1].best))
    return bar, bar <= FAR_BELOW * tolerance
