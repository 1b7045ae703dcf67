"""Rectangles and cuboids."""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from ...runtime.arrays import Floats, Integers
from ..domain import Domain
from ..forest.blocks import CORNERS
from ..forest.roots import Layout, lay_blocks, plant
from .lines import Grading, graded, with_layers, with_split
from .periodic import joined_names

SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


def box(
    size: Sequence[float],
    cells: Sequence[int],
    origin: Sequence[float] | None = None,
    grading: Sequence[Grading] | None = None,
    simplices: bool = True,
    periodic: Sequence[int] = (),
) -> Domain:
    """Divide a box into blocks, and unless told otherwise each block into 2 or 6 simplices."""
    return ruled_box(box_lines(size, cells, origin, grading), simplices, periodic)


def box_lines(
    size: Sequence[float],
    cells: Sequence[int],
    origin: Sequence[float] | None = None,
    grading: Sequence[Grading] | None = None,
) -> list[Floats]:
    zeros = [0.0] * len(cells)
    return [
        graded(*axis) for axis in zip(origin or zeros, size, cells, grading or zeros, strict=True)
    ]


def ruled_box(
    lines: Sequence[Sequence[float] | Floats],
    simplices: bool = True,
    periodic: Sequence[int] = (),
    split_depth: float | None = None,
    layers: Mapping[int, Sequence[float]] | None = None,
) -> Domain:
    """Return the box with these grid lines, whose two sides across each periodic axis are joined.

    Above `split_depth`, each upright side that is not periodic is a side of its own. `layers` has,
    by the axis, places at which there must be a line.
    """
    lines = list(lines)
    last = len(lines) - 1
    splits = []
    if split_depth is not None:
        lines[last], height = with_split(lines[last], split_depth)
        splits = [height]
    for axis, places in (layers or {}).items():
        lines[axis] = with_layers(lines[axis], places, splits if axis == last else ())
    split_row = list(lines[last]).index(splits[0]) if splits else None
    dimension, counts = len(lines), np.array([len(each) - 1 for each in lines])
    index = np.indices(counts + 1).reshape(dimension, -1).T
    points = np.column_stack([np.take(each, index[:, axis]) for axis, each in enumerate(lines)])

    sides = {name: label for label, name in enumerate(SIDES[dimension], start=1)}
    walls = {name: label for name, label in sides.items() if name not in ("bottom", "top")}
    walls = {name: label for name, label in walls.items() if (label - 1) // 2 not in periodic}
    if split_row is not None:
        sides |= {f"upper_{name}": label + 2 * dimension for name, label in walls.items()}

    def labeller(facets: Integers) -> Integers:
        ends = np.stack([index[facets] == 0, index[facets] == counts], axis=-1).all(axis=1)
        labels = 1 + ends.reshape(len(facets), -1).argmax(axis=1)
        if split_row is None:
            return labels
        is_upper = index[facets][..., -1].min(axis=1) >= split_row
        return np.where(
            is_upper & np.isin(labels, [*walls.values()]), labels + 2 * dimension, labels
        )

    blocks = _vertices(_blocks(counts) + CORNERS[dimension], counts)
    images = [
        (np.flatnonzero(index[:, a] == 0), np.flatnonzero(index[:, a] == counts[a]))
        for a in periodic
    ]
    names = joined_names(points, blocks, images)
    roots: Layout
    if simplices:
        roots = plant(
            points, chessboard_simplices(counts), (index % 2).sum(axis=1), labeller, names
        )
    else:
        roots = lay_blocks(points, blocks, labeller, names)
    spans = np.diag(np.ptp(points, axis=0))
    seams = {2 * a + 1 + end: (1 - 2 * end) * spans[a] for a in periodic for end in (0, 1)}
    return Domain(
        roots,
        {name: label for name, label in sides.items() if label not in seams},
        may_have_corners=False,
        seams=seams,
        periodic_sides=tuple(name for name, label in sides.items() if label in seams),
    )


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
