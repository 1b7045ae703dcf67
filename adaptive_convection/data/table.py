"""Values on a grid with one or more axes, between which a formula interpolates linearly."""

import zlib
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ..physics.formulas import Expression, Samples, apply
from ..runtime.arrays import Floats

MOST_VALUES = 20_000_000
SLACK = 1e-4  # of an axis' length, by which a file with rounded numbers may fall short


class Table(Samples):
    """The axes rise or fall. Where a single axis repeats a number, the values jump."""

    def __init__(self, name: str, axes: Sequence[Floats], values: Floats, reaches_on: bool) -> None:
        self.name, self.reaches_on = name, reaches_on
        falling = tuple(index for index, axis in enumerate(axes) if axis[-1] < axis[0])
        # The sums turn −0 into 0, for the checksum's sake.
        self.axes, self.values = (
            [np.sort(axis) + 0.0 for axis in axes],
            np.flip(values, falling) + 0.0,
        )
        self.extent = "it spans " + " and ".join(f"{a[0]:g} to {a[-1]:g}" for a in self.axes)
        self.limits = float(values.min()), float(values.max())
        self.checksum = zlib.crc32(b"".join(part.tobytes() for part in (*self.axes, self.values)))

    def __call__(self, *places: Any) -> Floats:
        spans = [_span(*pair) for pair in zip(self.axes, np.broadcast_arrays(*places), strict=True)]
        total: Any = 0.0
        for corner in product(*spans):
            indices, shares = zip(*corner, strict=True)
            total = total + self.values[indices] * np.prod(shares, axis=0)
        return total

    def lacks(self, *places: Any) -> Any:
        pairs = zip(self.axes, np.broadcast_arrays(*places), strict=True)
        return np.any(
            [abs(at - at.clip(axis[0], axis[-1])) > SLACK * np.ptp(axis) for axis, at in pairs], 0
        )

    def grid(self) -> tuple[Sequence[Floats], Floats]:
        return self.axes, self.values

    def closed_form(self, most_rows: int) -> Expression | None:
        """Return a search among the straight pieces."""
        if len(self.axes) > 1 or len(self.values) > most_rows:
            return None
        (axis,), values, place = self.axes, self.values.tolist(), Expression("place")

        def between(first: int, last: int) -> Expression:
            """The pieces are numbered by their upper ends, from the flat one below the table."""
            if first < last:
                middle = (first + last) // 2
                is_below = apply("<", place, Expression(float(axis[middle])))
                return apply("where", is_below, between(first, middle), between(middle + 1, last))
            start = Expression(values[max(first - 1, 0)])
            if first in (0, len(axis)) or axis[first] == axis[first - 1]:
                return start
            slope = (values[first] - values[first - 1]) / float(axis[first] - axis[first - 1])
            way = apply("+", place, Expression(-float(axis[first - 1])))
            return apply("+", start, apply("*", Expression(slope), way)) if slope else start

        return between(0, len(axis))


def _span(axis: Floats, places: Floats) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """Return the nodes below and above each place, with their shares."""
    after = np.searchsorted(axis, places, side="right")
    low, high = np.maximum(after - 1, 0), np.minimum(after, len(axis) - 1)
    share = (places - axis[low]) / np.where(high > low, axis[high] - axis[low], np.inf)
    return (low, 1 - share), (high, share)
