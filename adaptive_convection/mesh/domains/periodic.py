"""Joining pairs of sides that are shifted copies of each other."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...runtime.arrays import Floats, Integers
from ..forest.cells import root_names
from ..forest.sorting import row_classes

Images = tuple[Integers, Integers]  # the vertices of one side, and their images on the other


def families(count: int, images: Sequence[Images]) -> Integers:
    """Return for each vertex the least number among itself and its images."""
    least = np.arange(count)
    for first, second in [*images] * len(images):
        least[first] = least[second] = np.minimum(least[first], least[second])
    return least


def joined_names(points: Floats, cells: Integers, images: Sequence[Images]) -> np.ndarray:
    """Return the names of the vertices, as `Cells` needs them."""
    family = families(len(points), images)
    names = root_names(family)
    for bit, vertices in enumerate(side for pair in images for side in pair):
        names[vertices] |= np.uint64(1 << bit)
    if images:
        _check_width(points, cells, family)
    return names


def _check_width(points: Floats, cells: Integers, family: Integers) -> None:
    """In a mesh that is too narrow, two different edges would join the same two vertices."""
    edges = cells[:, list(combinations(range(cells.shape[1]), 2))].reshape(-1, 2)
    edges = np.take_along_axis(edges, np.argsort(family[edges], axis=1), axis=1)
    classes, spans = row_classes(family[edges]), np.diff(points[edges], axis=1)[:, 0]
    typical = spans[np.unique(classes, return_index=True)[1]][classes]
    is_doubled = abs(spans - typical).max(axis=1) > 1e-3 * abs(spans).max(axis=1)
    if is_doubled.any() or not np.diff(family[edges]).all():
        raise ValueError("there must be at least 3 cells between a periodic side and its image")
