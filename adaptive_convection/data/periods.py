"""Axes that repeat, and those that span the globe."""

import math
from collections.abc import Set
from dataclasses import replace

import numpy as np

from .contents import Axis, Contents, cell_edges
from .headers import Uses, wanted_by

ROUNDED = 6e-4  # of a turn, which allows 6.28 for 2π
HOLE = 1 / 12  # of a turn: an even grid that skips more than this has no data there
FEWEST = 4  # nodes that show an axis to be global without a repeated one; 0 and 180 do not


def with_periods(contents: Contents, uses: Uses, periods: list[float] | None) -> Contents:
    """Give each axis the period that the user states, or else the one that a longitude has."""
    axes = []
    for index, (axis, names) in enumerate(zip(contents.axes, uses, strict=True)):
        own = _turn(axis, names)
        period = own if periods is None else periods[index]
        if period != own and period and np.ptp(axis.nodes) > (1 + ROUNDED) * period:
            raise ValueError(
                f"its axis {axis.heading.label} spans {np.ptp(axis.nodes):g}, which is more than the "
                f"period {period:g}"
            )
        edges = axis.edges or _poles(axis, names)
        axis = replace(axis, edges=edges, period=period, is_period_given=period != own)
        axes.append(_regional(axis, names) if periods is None else axis)
    return replace(contents, axes=axes)


def _turn(axis: Axis, names: Set[str]) -> float:
    """Return 360 or 2π if the axis is a longitude that goes round the globe, and otherwise 0."""
    is_headed = axis.heading.sense == "longitude"
    if len(axis.nodes) < 2 or not (is_headed or "longitude" in wanted_by(names)):
        return 0.0
    span = np.ptp(axis.nodes)
    spans = [span, np.ptp(axis.reach)]
    if len(axis.nodes) >= FEWEST:
        spans.append(np.ptp(cell_edges(axis.nodes)))
    for turn in (360.0,) if "deg" in names else (360.0, math.tau):
        if any(abs(each - turn) < ROUNDED * turn for each in spans):
            return turn
    is_padded = span > 360 and (is_headed or "deg" in names)
    return 360.0 if is_padded else 0.0


def _regional(axis: Axis, names: Set[str]) -> Axis:
    """Find the arc of a longitude that covers only a part of the globe, perhaps across its seam."""
    nodes = np.sort(axis.nodes)
    is_headed = axis.heading.sense == "longitude"
    is_in_degrees = "deg" in names or (is_headed and abs(nodes).max() > 1.01 * math.tau)
    is_longitude = is_headed or ("longitude" in wanted_by(names) and not axis.heading.sense)
    turn = axis.period or (360.0 if is_longitude and is_in_degrees else 0.0)
    steps = np.diff(nodes)
    if not turn or not len(steps) or np.ptp(nodes) > (1 + ROUNDED) * turn:
        return axis
    widest = int(steps.argmax())
    rest = np.delete(steps, widest)
    is_even = len(rest) >= FEWEST and np.ptp(rest) < 0.01 * rest.max()
    closing = turn - np.ptp(nodes)
    if is_even and steps[widest] > max(HOLE * turn, 3 * rest.max()) and closing < 1.01 * rest.max():
        return replace(axis, period=turn, arc=(nodes[widest + 1] - turn, nodes[widest]))
    if axis.period or (len(nodes) >= 3 * FEWEST and closing <= steps[widest]):
        return replace(axis, period=turn)
    is_angle = "longitude" in wanted_by(
        names
    )  # a length that runs past the data does not come round
    return replace(axis, period=turn, arc=axis.reach) if is_angle else axis


def _poles(axis: Axis, names: Set[str]) -> tuple[float, ...]:
    """Return the poles, if the nodes are the centres of cells that reach from one to the other."""
    senses = {axis.heading.sense} | wanted_by(names)
    if len(axis.nodes) < 2 or not senses & {"latitude", "colatitude"}:
        return ()
    edges = cell_edges(axis.nodes)
    for poles in ((-90, 90), (0, 180), (-math.pi / 2, math.pi / 2), (0, math.pi)):
        if np.allclose(sorted(edges), poles, rtol=0, atol=ROUNDED * np.ptp(poles)):
            return poles
    return ()
