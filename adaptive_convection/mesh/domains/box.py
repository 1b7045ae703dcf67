"""Rectangles and cuboids."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from ...runtime.arrays import Integers
from ..domain import Domain
from ..forest.blocks import CORNERS
from ..forest.roots import Layout, lay_blocks, plant

SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


def box(
    size: Sequence[float],
    cells: Sequence[int],
    origin: Sequence[float] | None = None,
    grading: Sequence[float] | None = None,
    simplices: bool = True,
) -> Domain:
    """Divide a box into blocks, and unless told otherwise each block into 2 or 6 simplices.

    A grading g > 0 draws the grid lines of its axis towards both ends, by tanh(g s) on [−½, ½].
    """
    dimension, counts = len(size), np.array(cells)
    index = np.indices(counts + 1).reshape(dimension, -1).T
    unit = index / counts
    for axis, strength in enumerate(grading or ()):
        if strength:
            stretched = np.tanh(strength * (unit[:, axis] - 0.5)) / np.tanh(strength / 2)
            unit[:, axis] = (1 + stretched) / 2
    points = unit * size + (origin or 0.0)

    def labeller(facets: Integers) -> Integers:
        ends = np.stack([index[facets] == 0, index[facets] == counts], axis=-1).all(axis=1)
        return 1 + ends.reshape(len(facets), -1).argmax(axis=1)

    roots: Layout
    if simplices:
        roots = plant(points, chessboard_simplices(counts), (index % 2).sum(axis=1), labeller)
    else:
        roots = lay_blocks(
            points, _vertices(_blocks(counts) + CORNERS[dimension], counts), labeller
        )
    sides = {name: label for label, name in enumerate(SIDES[dimension], start=1)}
    return Domain(roots, sides, may_have_corners=False)


def chessboard_simplices(counts: Integers) -> Integers:
    """Split each block along the paths from its all-even corner to its all-odd one (Kuhn).

    Neighbouring blocks are mirror images, so the mesh favours no direction.
    """
    dimension, blocks = len(counts), _blocks(counts)
    steps = np.eye(dimension, dtype=np.int64)
    paths = [
        np.cumsum([0 * steps[0], *steps[list(order)]], axis=0)
        for order in permutations(range(dimension))
    ]
    return np.concatenate([_vertices(blocks + (blocks % 2 ^ path), counts) for path in paths])


def _blocks(counts: Integers) -> Integers:
    return np.indices(counts.tolist()).reshape(len(counts), -1).T[:, None, :]


def _vertices(index: Integers, counts: Integers) -> Integers:
    return np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), tuple(counts + 1))
