"""The band of fine cells along the path of an interface."""

import numpy as np

from ....mesh.forest.forest import Forest
from ....mesh.forest.ranks import Ranks
from ....mesh.nearest import point_tree
from ....runtime.arrays import Floats, Mask


def refined_along(forest: Forest, trail: Floats, level: int, margin: float) -> Forest:
    """Refine to `level` within a margin of some points, of which each rank has its own."""
    near = _Trail(trail, forest.ranks)
    undecided = forest.levels < level
    while forest.ranks.any(undecided):
        corners = forest.points[forest.cells[undecided]]
        centres = corners.mean(axis=1)
        reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) + margin
        marked = np.zeros(len(forest), dtype=bool)
        marked[undecided] = near(centres, reach)
        finer = forest.refined(marked).balanced()
        undecided = (forest.look_up(finer.keys, 1 * marked)[0] > 0) & (finer.levels < level)
        forest = finer
    return forest


class _Trail:
    """Calling it tells which places have a point of any rank within their reach."""

    def __init__(self, points: Floats, ranks: Ranks) -> None:
        self._tree = point_tree(points)
        self._ranks = ranks
        self._boxes = ranks.listed(_box(points))

    def __call__(self, places: Floats, reach: Floats) -> Mask:
        lows = places - reach[:, None]
        highs = places + reach[:, None]
        (starts, ends), (low, high) = self._boxes.transpose(1, 0, 2), _box(np.vstack([lows, highs]))
        ranks = np.flatnonzero(((starts <= high) & (low <= ends)).all(axis=1))
        meets = (starts[ranks, None] <= highs) & (lows <= ends[ranks, None])
        which, asked = np.nonzero(meets.all(axis=2))
        (distances,) = self._ranks.ask(ranks[which], self._distances, places[asked], reach[asked])
        return np.bincount(asked, distances < reach[asked], len(places)) > 0

    def _distances(self, places: Floats, reach: Floats) -> list[Floats]:
        return [self._tree.query(places, distance_upper_bound=reach.max(initial=0.0))[0]]


def _box(points: Floats) -> list[Floats]:
    return [points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]
