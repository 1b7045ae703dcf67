"""The order of each root's vertices, which decides where bisection cuts and so the cells' shapes."""

from itertools import combinations

import numpy as np

from ...runtime.arrays import Floats, Integers
from ..forest.roots import greedy_colours


def bisection_order(points: Floats, cells: Integers, families: Integers) -> Integers:
    """Return for each cell the permutation of its vertices that makes it a good root.

    The numbers in each row of `cells` must increase. Periodic images share a number in `families`.
    """
    if cells.shape[1] == 3:
        return _triangle_order(points, cells)
    return _colour_order(points, cells, families)


def _triangle_order(points: Floats, cells: Integers) -> Integers:
    """Cut the longest edge first.

    All cells break ties alike, by the numbers of the edge's ends. So no ring of cells can wait for
    each other, and every bisection can be undone.
    """
    orders = np.array([[0, 2, 1], [0, 1, 2], [1, 0, 2]])  # the cut edge joins the first and last
    return orders[_squared_lengths(points, cells).argmax(axis=1)]


def _colour_order(points: Floats, cells: Integers, families: Integers) -> Integers:
    """Order by colour, as `roots.plant` does.

    Where a box is cut into cubes of six tetrahedra, the height along their diagonal is the best
    colour: every third bisection then gives cells of the first shape again.
    """
    edges = list(combinations(range(4), 2))
    lengths = _squared_lengths(points, cells)
    start, end = points[cells[0, list(edges[lengths[0].argmax()])]]
    order = np.argsort((points @ (end - start))[cells], axis=1, kind="stable")
    first_cut = _squared_lengths(points, np.take_along_axis(cells, order[:, [0, -1]], axis=1))
    if (first_cut >= lengths).all():
        return order
    return np.argsort(greedy_colours(families[cells])[families[cells]], axis=1)


def _squared_lengths(points: Floats, cells: Integers) -> Floats:
    starts, ends = np.transpose(list(combinations(range(cells.shape[1]), 2)))
    return np.square(points[cells[:, ends]] - points[cells[:, starts]]).sum(axis=2)
