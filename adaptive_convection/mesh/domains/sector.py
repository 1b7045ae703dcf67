"""Sectors of an annulus and chunks of a shell: boxes in polar coordinates.

The angles are multiplied by the middle radius, so that the box has about the true size.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...runtime.arrays import Floats
from ..domain import Domain
from .box import ruled_box
from .lines import Grading, graded

COMPASS = {"west": "left", "east": "right", "south": "front", "north": "back"}


def sector(
    radii: Sequence[float],
    angles: Sequence[Sequence[float]],
    cells: Sequence[int],
    split_depth: float | None = None,
    grading: Grading = 0.0,
    layers: Sequence[float] = (),
) -> Domain:
    """`angles` has one range in degrees for a sector, and two for a chunk. `cells` has the layers first."""
    middle, is_flat = float(np.mean(radii)), len(angles) == 1
    # A sector's first axis runs clockwise, so that left is on the left for someone who stands on it.
    ranges = [*np.sort(np.radians(angles) * (-middle if is_flat else middle)), radii]
    counts = [*cells[1:], cells[0]]
    lines = [np.linspace(a, b, n + 1) for (a, b), n in zip(ranges, counts, strict=True)]
    if grading:
        lines[-1] = graded(radii[0], radii[1] - radii[0], cells[0], grading)
    domain = ruled_box(lines, split_depth=split_depth, layers={len(angles): layers})
    compass = dict(COMPASS)
    if split_depth is not None:
        compass |= {f"upper_{alias}": f"upper_{side}" for alias, side in COMPASS.items()}
    return replace(
        domain,
        aliases={"inner": "bottom", "outer": "top"} | ({} if is_flat else compass),
        curve=partial(_bent, middle),
        concentric=True,
        longitudes=(np.radians(angles[0][0]), np.radians(angles[0][1])),
        view=None if is_flat else partial(_unrolled, np.radians(np.mean(angles[0]))),
    )


def _bent(middle: float, points: Floats) -> Floats:
    first, radius = points[..., 0] / middle, points[..., -1:]
    if points.shape[-1] == 2:
        return radius * np.stack([np.cos(first), -np.sin(first)], axis=-1)
    latitude = points[..., 1] / middle
    ring = np.cos(latitude)
    return radius * np.stack([ring * np.cos(first), ring * np.sin(first), np.sin(latitude)], -1)


def _unrolled(longitude: float, points: Floats) -> Floats:
    """Show a section of one latitude as a sector, with the given longitude at the top."""
    angle = np.arctan2(points[..., 1], points[..., 0]) - longitude
    return np.linalg.norm(points, axis=-1)[..., None] * np.stack([np.sin(angle), np.cos(angle)], -1)
