"""Rectangles and cuboids."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from ...runtime.arrays import Floats, Integers
from ...runtime.errors import InputError
from ..domain import Domain
from ..forest.blocks import CORNERS
from ..forest.roots import Layout, lay_blocks, plant
from .periodic import joined_names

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
    periodic: Sequence[int] = (),
    split_depth: float | None = None,
) -> Domain:
    """Divide a box into blocks, and unless told otherwise each block into 2 or 6 simplices.

    A grading g > 0 draws the grid lines of its axis towards both ends, by tanh(g s) on [−½, ½].
    """
    lines = []
    for axis, count in enumerate(cells):
        unit = np.arange(count + 1) / count
        if grading and (strength := grading[axis]):
            unit = (1 + np.tanh(strength * (unit - 0.5)) / np.tanh(strength / 2)) / 2
        lines.append(unit * size[axis] + (origin[axis] if origin else 0.0))
    return ruled_box(lines, simplices, periodic, split_depth)


def ruled_box(
    lines: Sequence[Sequence[float] | Floats],
    simplices: bool = True,
    periodic: Sequence[int] = (),
    split_depth: float | None = None,
) -> Domain:
    """Return the box with these grid lines, whose two sides across each periodic axis are joined.

    Above `split_depth`, each upright side that is not periodic is a side of its own.
    """
    split_row = None
    if split_depth is not None:
        heights, split_row = _with_line(lines[-1], split_depth)
        lines = [*lines[:-1], heights]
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


def _with_line(lines: Sequence[float] | Floats, depth: float) -> tuple[Floats, int]:
    """Move the nearest inner grid line to a depth. Return the lines, and the number of that one."""
    heights = np.array(lines, dtype=float)
    wanted = heights[-1] - depth
    if len(heights) < 3 or wanted <= heights[0]:
        raise InputError("domain.split_depth needs a deeper domain, of two or more layers")
    row = 1 + int(abs(heights[1:-1] - wanted).argmin())
    heights[row] = wanted
    return heights, row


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
