"""Turn a conforming list of cells into the coarsest mesh of a domain."""

from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Floats, Integers
from . import bisection
from .blocks import FACETS, Blocks
from .forest import Forest
from .sorting import facet_rows, morton_order, row_classes

Layout = Forest | Blocks
# Takes facets as rows of sorted vertex numbers and returns their boundary labels.
Labeller = Callable[[Integers], Integers]


def plant(
    points: Floats,
    cells: Integers,
    colours: Integers,
    labeller: Labeller,
    names: np.ndarray | None = None,
) -> Forest:
    """Make simplices the roots of a forest, by ordering each one's vertices by colour.

    If no edge joins two vertices of one colour, bisection terminates and keeps the cells
    shape-regular (Diening, Gehring and Storn 2025).
    """
    cells = np.take_along_axis(cells, np.argsort(colours[cells], axis=1), axis=1)
    facets = bisection.facets(points.shape[1])
    cells, labels = _ordered_and_labelled(points, cells, facets, labeller)
    return Forest.from_roots(points, cells, labels, names).renumbered()


def lay_blocks(
    points: Floats, cells: Integers, labeller: Labeller, names: np.ndarray | None = None
) -> Blocks:
    return Blocks.from_roots(
        points, *_ordered_and_labelled(points, cells, FACETS[points.shape[1]], labeller), names
    )


def boundary_facets(layout: Layout) -> tuple[Integers, Integers]:
    """Return the vertices and the label of every facet on the boundary."""
    cell, facet = np.nonzero(layout.labels)
    return layout.cells[cell[:, None], layout.reference_facets[facet]], layout.labels[cell, facet]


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


def _ordered_and_labelled(
    points: Floats, cells: Integers, reference_facets: Integers, labeller: Labeller
) -> tuple[Integers, Integers]:
    cells = cells[morton_order(points[cells].mean(axis=1))]
    facets = facet_rows(cells, reference_facets)
    classes = row_classes(facets)
    sharing = np.bincount(classes)[classes]
    if sharing.max() > 2:
        raise ValueError("cells overlap: some facets belong to more than two of them")
    if sharing.min() > 1:
        raise ValueError("cells overlap: they leave no facet on the boundary")
    labels = np.zeros(len(facets), dtype=np.int64)
    labels[sharing == 1] = labeller(facets[sharing == 1])
    return cells, labels.reshape(len(cells), -1)
