"""Newest-vertex bisection of single simplices, on arrays (Maubach 1995).

A simplex (x₀, …, x_d) with tag k is cut at the midpoint z of the edge x₀x_k into

    (x₀, …, x_{k−1}, z, x_{k+1}, …, x_d)   and   (x₁, …, x_k, z, x_{k+1}, …, x_d),

both with tag k − 1, or d after 1. Facet i is the one opposite vertex i.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Integers


def tags(levels: Integers, dimension: int) -> Integers:
    """Return the tags of cells that lie `levels` bisections below a root, whose tag is d."""
    return dimension - levels % dimension


def facets(dimension: int) -> Integers:
    """Return the vertices of each facet of a simplex."""
    return np.array([np.delete(np.arange(dimension + 1), i) for i in range(dimension + 1)])


@cache
def _rotations(dimension: int) -> Integers:
    """Row k moves entry 0 to place k, which turns the first child's pattern into the second's."""
    return np.array(
        [[*range(1, k + 1), 0, *range(k + 1, dimension + 1)] for k in range(dimension + 1)]
    )


def child_vertices(cells: Integers, tag: Integers, midpoints: Integers) -> Integers:
    """Return the vertices of the children, with shape (cell, child, vertex)."""
    children = _both_orders(cells, tag)
    children[np.arange(len(cells)), :, tag] = midpoints[:, None]
    return children


def child_labels(labels: Integers, tag: Integers) -> Integers:
    """Return the facet labels of the children; the facet between the two gets 0."""
    children = _both_orders(labels, tag)
    children[:, 0, 0] = 0
    children[np.arange(len(labels)), 1, tag - 1] = 0
    return children


def parent_vertices(first: Integers, second: Integers, tag: Integers) -> Integers:
    """Undo `child_vertices`."""
    rows = np.arange(len(first))
    parents = first.copy()
    parents[rows, tag] = second[rows, tag - 1]
    return parents


def parent_labels(first: Integers, second: Integers, tag: Integers) -> Integers:
    """Undo `child_labels`."""
    parents = first.copy()
    parents[:, 0] = second[np.arange(len(first)), tag]
    return parents


def child_corners(dimension: int, tag: int, child: int) -> NDArray[np.float64]:
    """Return a child's vertices, one to a row, in the barycentric coordinates of its parent."""
    corners = np.eye(dimension + 1)
    midpoint = (corners[0] + corners[tag]) / 2
    if child:
        corners = corners[_rotations(dimension)[tag]]
    corners[tag] = midpoint
    return corners


def _both_orders(rows: Integers, tag: Integers) -> Integers:
    rotated = np.take_along_axis(rows, _rotations(rows.shape[1] - 1)[tag], axis=1)
    return np.stack([rows, rotated], axis=1)
