"""Turn a conforming list of cells into the coarsest mesh of a domain."""

from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Floats, Integers
from . import bisection
from .blocks import FACETS, Blocks
from .forest import Forest

Layout = Forest | Blocks
# Takes facets as rows of sorted vertex numbers and returns their boundary labels.
Labeller = Callable[[Integers], Integers]


def plant(points: Floats, cells: Integers, colours: Integers, labeller: Labeller) -> Forest:
    """Make simplices the roots of a forest, by ordering each one's vertices by colour.

    If no edge joins two vertices of one colour, bisection terminates and keeps the cells
    shape-regular (Diening, Gehring and Storn 2025).
    """
    cells = np.take_along_axis(cells, np.argsort(colours[cells], axis=1), axis=1)
    facets = bisection.facets(points.shape[1])
    return Forest.from_roots(points, *_ordered_and_labelled(points, cells, facets, labeller))


def lay_blocks(points: Floats, cells: Integers, labeller: Labeller) -> Blocks:
    return Blocks(points, *_ordered_and_labelled(points, cells, FACETS[points.shape[1]], labeller))


def boundary_facets(layout: Layout) -> tuple[Integers, Integers]:
    """Return the vertices and the label of every facet on the boundary."""
    cell, facet = np.nonzero(layout.labels)
    return layout.cells[cell[:, None], layout.reference_facets[facet]], layout.labels[cell, facet]


def neighbours(layout: Layout) -> Integers:
    """Return the cell behind each facet of each cell, or −1 at the boundary."""
    classes = row_classes(_facet_rows(layout.cells, layout.reference_facets))
    cell = np.repeat(np.arange(len(layout)), len(layout.reference_facets))
    other = np.bincount(classes, cell).astype(np.int64)[classes] - cell
    return np.where(layout.labels > 0, -1, other.reshape(layout.labels.shape))


def greedy_colours(cells: Integers) -> Integers:
    """Colour the vertices so that those of any one cell differ (Jones and Plassmann 1993)."""
    count = cells.max() + 1
    pairs = np.stack([np.repeat(cells, cells.shape[1], axis=1), np.tile(cells, cells.shape[1])])
    start, end = pairs.reshape(2, -1)[:, pairs[0].ravel() != pairs[1].ravel()]
    # A fixed scramble, since a random generator's stream may change and checkpoints depend on this.
    priority = np.arange(count) * 2654435761 % 2**32
    colours, colour = np.full(count, -1), 0
    while (colours < 0).any():
        candidate = colours < 0
        while candidate.any():
            rivals = candidate[start] & candidate[end] & (priority[end] > priority[start])
            winner = candidate.copy()
            winner[start[rivals]] = False
            colours[winner] = colour
            candidate &= ~winner
            candidate[start[winner[end]]] = False
        colour += 1
    return colours


def row_classes(rows: Integers) -> Integers:
    """Number the rows so that equal rows, and only they, get equal numbers."""
    base = int(rows.max(initial=0)) + 1
    if rows.min(initial=0) >= 0 and base ** rows.shape[1] < 2**63:  # one key sorts much faster
        return np.unique(rows @ base ** np.arange(rows.shape[1]), return_inverse=True)[1]
    order = np.lexsort(rows.T)
    classes = np.empty(len(rows), dtype=np.int64)
    classes[order] = np.concatenate([[0], np.cumsum(np.diff(rows[order], axis=0).any(axis=1))])
    return classes


def _ordered_and_labelled(
    points: Floats, cells: Integers, reference_facets: Integers, labeller: Labeller
) -> tuple[Integers, Integers]:
    cells = cells[morton_order(points[cells].mean(axis=1))]
    facets = _facet_rows(cells, reference_facets)
    classes = row_classes(facets)
    sharing = np.bincount(classes)[classes]
    if sharing.max() > 2:
        raise ValueError("cells overlap: some facets belong to more than two of them")
    if sharing.min() > 1:
        raise ValueError("cells overlap: they leave no facet on the boundary")
    labels = np.zeros(len(facets), dtype=np.int64)
    labels[sharing == 1] = labeller(facets[sharing == 1])
    return cells, labels.reshape(len(cells), -1)


def _facet_rows(cells: Integers, reference_facets: Integers) -> Integers:
    rows = cells.take(reference_facets, axis=1).reshape(-1, reference_facets.shape[1])
    if rows.shape[1] == 2:  # NumPy sorts short rows slowly
        return np.column_stack([np.minimum(*rows.T), np.maximum(*rows.T)])
    return np.sort(rows, axis=1)


def morton_order(points: Floats) -> Integers:
    """Return the order of points along the Z curve, in which any run of them is compact."""
    dimension, bits = points.shape[1], 16
    shifted = points - points.min(axis=0)
    # The odd scale keeps regular grids off the bin edges, where round-off would decide the order.
    grid = (shifted / (shifted.max() or 1.0) * (2**bits - 1.2345) + 0.37).astype(np.int64)
    code = np.zeros(len(points), dtype=np.int64)
    for bit in reversed(range(bits)):
        for axis in range(dimension):
            code = code << 1 | grid[:, axis] >> bit & 1
    return np.argsort(code, kind="stable")
