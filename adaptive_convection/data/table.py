"""Values on a grid with one or more axes, between which a formula interpolates linearly."""

import math
import zlib
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..formulas.gridded import Gridded, Heading
from ..formulas.language import Expression, Samples, apply
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, listed
from .contents import Axis, Contents, rising

SLACK = 1e-4  # of an axis' length, by which a file with rounded numbers may fall short
TOUCH = 1e-4  # likewise the share that a gap may have in a value
ROUNDING = 1e-9  # of a period, by which a place may pass the last node and not begin the next turn


class Table(Gridded):
    """Where a single axis repeats a number, the values jump."""

    def __init__(self, name: str, contents: Contents, reaches_on: bool) -> None:
        contents = rising(contents)
        self.name = name
        self.reaches_on = reaches_on
        self.axes = [axis.nodes for axis in contents.axes]
        self.periods = [axis.period for axis in contents.axes]
        self.headings = [_heading(axis) for axis in contents.axes]
        self._reaches = [axis.arc or axis.reach for axis in contents.axes]
        self._is_global = [bool(axis.period and not axis.arc) for axis in contents.axes]
        self._shape = contents.values.shape
        self._gap = contents.gap
        values = contents.values
        if np.isnan(values).all():
            raise ValueError(f"column {contents.label} has nothing but gaps")
        self.limits = float(np.nanmin(values)), float(np.nanmax(values))
        self.extent = "it spans " + " and ".join(f"{a:g} to {b:g}" for a, b in self._reaches)
        self.account = _account(name, contents)
        # Checkpoints hold this sum, so a period that the user did not give must not enter it.
        given = [np.array([axis.period]) for axis in contents.axes if axis.is_period_given]
        self.checksum = zlib.crc32(b"".join(p.tobytes() for p in (*self.axes, values, *given)))

        self._origins = []  # the file's index of each node
        for index, axis in enumerate(contents.axes):
            self.axes[index], origins = _one_turn(axis)
            self._origins.append(origins)
            values = values.take(origins, index) if axis.period else values
        self._is_gap = np.isnan(values)
        self.has_gaps = bool(self._is_gap.any())
        self.values = _filled(values) if self.has_gaps else values

    def __call__(self, *places: Any) -> Floats:
        if self.has_gaps and not self.are_gaps_excused and (is_gap := self.is_gap(*places)).any():
            raise InputError(self.gap_at(*(at[is_gap][0] for at in np.broadcast_arrays(*places))))
        return self.bridged(*places)

    def bridged(self, *places: Any) -> Floats:
        return self._interpolated(self.values, places)

    def is_gap(self, *places: Any) -> Any:
        return self._interpolated(self._is_gap, places) > TOUCH

    def gap_at(self, *place: float) -> str:
        node, _ = max(self._corners(place), key=lambda corner: self._is_gap[corner[0]] * corner[1])
        own = self._in_file(node)
        at = ", ".join(f"{each:g}" for each in place)
        return f"{self.name}: {self._gap(own)}, but a value is needed at ({at})"

    def first_gap(self) -> str:
        return self._gap(self._in_file(np.argwhere(self._is_gap)[0]))

    def lacks(self, *places: Any) -> Any:
        is_lacking = np.zeros(np.broadcast(*places).shape, bool)
        for index, ((low, high), place) in enumerate(zip(self._reaches, places, strict=True)):
            if not self._is_global[index]:
                at = self._turned(index, place)
                is_lacking |= abs(at - np.clip(at, low, high)) > SLACK * (high - low)
        return is_lacking

    def grid(self) -> tuple[Sequence[Floats], Floats]:
        return self.axes, self.values

    def first_turn(self, index: int, low: Any, high: Any) -> tuple[Any, Any]:
        with np.errstate(invalid="ignore"):
            shift = np.nan_to_num(self._turned(index, low) - low)
        return low + shift, high + shift

    def _in_file(self, node: Sequence[Any]) -> tuple[int, ...]:
        return tuple(int(origins[at]) for origins, at in zip(self._origins, node, strict=True))

    def _turned(self, index: int, places: Any) -> Any:
        axis = self.axes[index]
        period = self.periods[index]
        if not period:
            return places
        is_inside = abs(places - np.clip(places, axis[0], axis[-1])) <= ROUNDING * period
        return np.where(is_inside, places, axis[0] + (places - axis[0]) % period)

    def _corners(self, places: Sequence[Any]) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """Yield each node around the places, with its share."""
        spans = [
            _span(self.axes[index], self._turned(index, at))
            for index, at in enumerate(np.broadcast_arrays(*places))
        ]
        for corner in product(*spans):
            indices, shares = zip(*corner, strict=True)
            yield indices, np.prod(shares, axis=0)

    def _interpolated(self, values: Any, places: Sequence[Any]) -> Any:
        return sum(values[indices] * share for indices, share in self._corners(places))

    def closed_form(self, most_rows: int) -> Expression | None:
        """Return a search among the straight pieces."""
        if len(self.axes) > 1 or self._shape[0] > most_rows or self.has_gaps:
            return None
        (axis,) = self.axes
        values = self.values.tolist()
        place = Expression("place")
        if period := self.periods[0]:
            # Formulas have no remainder, but the angle of a sine and a cosine does the same.
            centre = float(axis[0]) + period / 2
            angle = apply(
                "*", Expression(math.tau / period), apply("+", place, Expression(-centre))
            )
            angle = apply("atan2", apply("sin", angle), apply("cos", angle))
            place = apply("+", Expression(centre), apply("*", Expression(period / math.tau), angle))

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


def _one_turn(axis: Axis) -> tuple[Floats, Any]:
    """Return the nodes, which span the period if there is one, and the file's index of each."""
    nodes = axis.nodes
    origins = np.arange(len(nodes))
    if axis.arc:
        # Each end holds its value up to the middle of what is not covered.
        start = (sum(axis.arc) - axis.period) / 2
        turned = nodes - axis.period * np.floor((nodes - start) / axis.period)
        origins = np.argsort(turned, kind="stable")
        origins = np.concatenate([origins[:1], origins, origins[-1:]])
        return np.array([start, *np.sort(turned), start + axis.period]), origins
    if np.ptp(nodes) < (1 - SLACK) * axis.period:  # the first node also ends the turn
        return np.append(nodes, nodes[0] + axis.period), np.append(origins, 0)
    return nodes, origins


def _span(axis: Floats, places: Floats) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """Return the nodes below and above each place, with their shares."""
    after = np.searchsorted(axis, places, side="right")
    low, high = np.maximum(after - 1, 0), np.minimum(after, len(axis) - 1)
    share = (places - axis[low]) / np.where(high > low, axis[high] - axis[low], np.inf)
    return (low, 1 - share), (high, share)


def _filled(values: Floats) -> Floats:
    """Give each gap the value of the nearest node that has one, so that it makes no new extreme."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def _heading(axis: Axis) -> Heading:
    """Some files count their depths upwards, from a negative number."""
    is_height = axis.heading.sense == "depth" and -axis.nodes[0] > axis.nodes[-1]
    return axis.heading._replace(sense="") if is_height else axis.heading


def _account(name: str, contents: Contents) -> str:
    def column(label: str, values: Floats, period: float = 0.0) -> str:
        start = f"column {label}" if label.isdigit() else label
        end = f", with the period {period:g}" if period else ""
        return f"{start} ({np.nanmin(values):g} to {np.nanmax(values):g}{end})"

    axes = listed(
        column(axis.heading.label, axis.nodes, 0.0 if axis.arc else axis.period)
        for axis in contents.axes
    )
    text = f"{name} gives {column(contents.label, contents.values)} by {axes}"
    gaps = np.isnan(contents.values)
    return f"{text}; gaps at {gaps.sum():,} of its {gaps.size:,} points" if gaps.any() else text


def account_of(samples: Samples) -> str:
    """Say what was taken from a file or an earlier run, and over which ranges."""
    if isinstance(samples, Table):
        return samples.account
    least, most = samples.limits
    return f"{samples.name} gives values from {least:g} to {most:g}; {samples.extent}"
