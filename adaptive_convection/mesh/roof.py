"""Where vertical lines leave a domain on their way up."""

import numpy as np

from ..runtime.arrays import Floats, Integers
from .domain import Domain
from .surface import side_surface

FINE = 4096  # pieces that stand for a curved side
LEAST_SLOPE = 1e-6  # the upward part of a unit normal; a side with less is a wall
SLACK = 1e-6  # of a piece's width, so that a line along a wall meets the roof's rim


def roof_above(domain: Domain, feet: Floats, ups: Floats) -> tuple[Floats, Integers]:
    """Return the height at which each line foot + height × up last leaves, and the side there.

    A line that meets no side that faces upwards ends at the domain's highest point, with the side 0.
    """
    low, high = domain.vertical_range()
    tops = np.full(len(feet), -np.inf)
    sides = np.zeros(len(feet), int)
    for side in sorted({*domain.sides.values()}):
        corners = _facing_up(domain, side)
        if not len(corners):
            continue
        heights = domain.heights(corners)
        is_level = np.ptp(heights) <= 1e-9 * (high - low)
        centres = corners.mean(axis=1)
        reaches = 1.01 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        for index, (foot, up) in enumerate(zip(feet, ups, strict=True)):
            offsets = centres - foot
            is_near = np.linalg.norm(offsets - np.outer(offsets @ up, up), axis=1) <= reaches
            height = _crossing(corners[is_near], foot, up)
            if height > max(tops[index], 0.0 if domain.radial else -np.inf):
                # Flat pieces sag below a sphere that they stand for.
                tops[index] = heights.max() if is_level else height
                sides[index] = side
    return np.where(sides > 0, tops, high), sides


def _facing_up(domain: Domain, side: int) -> Floats:
    """Return the corners of the pieces of a side that have the domain below them."""
    surface = side_surface(domain, side)
    while surface.curve is not None and len(surface) < FINE:
        surface = surface.divided()
    count = domain.dimension
    middles, areas = surface.at(np.full((1, count), 1 / count))
    rising = np.vecdot(areas, domain.ups(middles)) / np.linalg.norm(areas, axis=2)
    return surface.at(np.eye(count))[0][rising[:, 0] > LEAST_SLOPE]


def _crossing(corners: Floats, foot: Floats, up: Floats) -> float:
    """Return the greatest height at which a line meets any of some pieces, or −∞."""
    edges = corners[:, 1:] - corners[:, :1]
    frames = np.concatenate([edges, np.broadcast_to(-up, (len(edges), 1, len(up)))], axis=1)
    is_met = np.linalg.det(frames) != 0
    gaps = foot - corners[is_met, 0]
    found = np.linalg.solve(frames[is_met].swapaxes(1, 2), gaps[..., None])[..., 0]
    shares = found[:, :-1]
    is_within = (shares.min(axis=1) >= -SLACK) & (shares.sum(axis=1) <= 1 + SLACK)
    return float(found[is_within, -1].max(initial=-np.inf))
