"""The angle about the z axis, with its seam outside the domain wherever that is possible."""

import math

import numpy as np

from ..mesh.domain import Domain
from .coefficients import Formula

TURN = 2 * math.pi
SLACK = 1e-9  # radians, within which two directions are the same


def longitude_of(domain: Domain) -> Formula:
    """Return the angle that runs half a turn to each side of the domain's middle."""
    middle = middle_longitude(domain)
    return Formula(
        "middle + atan2(c * y - s * x, c * x + s * y)",
        middle=middle,
        c=math.cos(middle),
        s=math.sin(middle),
    )


def middle_longitude(domain: Domain) -> float:
    """Return the middle of the domain's range of longitudes."""
    ends = domain.longitudes or _covered(domain)
    if ends is None:
        # A point on the x axis has the longitude 0, even if round-off puts it just below.
        return math.pi - 1e-14
    return (ends[0] + ends[1]) / 2


def _covered(domain: Domain) -> tuple[float, float] | None:
    """Return the least range that holds all cells and starts in [−π, π), unless they go all round."""
    points = domain.place(domain.roots.points)
    corners = (points[:, 0] + 1j * points[:, 1])[domain.roots.cells]
    centres = corners.mean(axis=1)
    is_off_axis = abs(corners) > SLACK * abs(corners).max(axis=1, keepdims=True)
    offsets = np.angle(corners * centres.conj()[:, None]) * is_off_axis
    spans = np.ptp(offsets, axis=1)
    if not centres.all() or spans.max() > math.pi + SLACK:  # the axis goes through a cell
        return None
    starts = (np.angle(centres) + offsets.min(axis=1) + math.pi + SLACK) % TURN - math.pi - SLACK
    order = np.argsort(starts)
    starts = starts[order]
    stops = starts + spans[order]
    # How far the cells before each one reach, the first of which follows on the last turn.
    reached = np.maximum.accumulate(np.append(stops.max() - TURN, stops[:-1]))
    first = np.argmax(starts - reached)
    if starts[first] - reached[first] < SLACK:
        return None
    return float(starts[first]), float(reached[first] + TURN)
