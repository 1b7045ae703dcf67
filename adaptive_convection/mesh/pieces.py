"""Simplices inside the cells of a mesh, which make up a region, a side or a level."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations
from math import factorial
from typing import Any

import numpy as np

from ..runtime.arrays import Floats, Integers
from .forest.roots import Layout
from .lattices import lattice

# Of leaves and their reference points, as (piece, point, axis).
Sampler = Callable[[Integers, Floats], Floats]


@dataclass(frozen=True)
class Pieces:
    leaves: Integers
    corners: Floats  # in reference coordinates, as (piece, corner, axis)

    @classmethod
    def of_cells(cls, layout: Layout) -> list["Pieces"]:
        """The pieces of each group share their corners, which are given once."""
        leaves = np.arange(len(layout))
        return [cls(leaves, each[None]) for each in _simplices(layout.reference_corners)]

    @classmethod
    def of_side(cls, layout: Layout, label: int) -> list["Pieces"]:
        return [
            cls(np.flatnonzero(layout.labels[:, facet] == label), each[None])
            for facet, vertices in enumerate(layout.reference_facets)
            for each in _simplices(layout.reference_corners[vertices])
        ]

    @classmethod
    def joined(cls, groups: list["Pieces"]) -> "Pieces":
        groups = [each[:] for each in groups]
        return cls(np.hstack([g.leaves for g in groups]), np.vstack([g.corners for g in groups]))

    def __len__(self) -> int:
        return len(self.leaves)

    def __getitem__(self, chosen: Any) -> "Pieces":
        corners = np.broadcast_to(self.corners, (len(self), *self.corners.shape[1:]))
        return Pieces(self.leaves[chosen], corners[chosen])

    @property
    def dimension(self) -> int:
        return self.corners.shape[1] - 1

    def batches(self, size: int) -> list["Pieces"]:
        runs = [slice(start, start + size) for start in range(0, len(self), size)]
        is_shared = len(self.corners) == 1
        return [Pieces(self.leaves[run], self.corners) if is_shared else self[run] for run in runs]

    def nodes(self, degree: int) -> Floats:
        """Return the reference points of a lattice on each piece."""
        return self._placed(lattice(np.eye(self.dimension + 1)[:, 1:], degree))

    def rule(self, degree: int, slopes: Sampler) -> tuple[Floats, Floats]:
        """Return reference points and weights. `slopes` gives the Jacobians of the cells' maps."""
        points, weights = gauss_rule(self.dimension, degree)
        reference, edges = self._placed(points), self.corners[:, 1:] - self.corners[:, :1]
        frame = slopes(self.leaves, reference) @ edges.swapaxes(1, 2)[:, None]
        return reference, weights * spanned(frame)

    def reference_sizes(self) -> Floats:
        edges = self.corners[:, 1:] - self.corners[:, :1]
        return spanned(edges.swapaxes(1, 2)) / factorial(self.dimension)

    def halved(self) -> "Pieces":
        """Bisect each along its longest edge."""
        pieces, pairs = self[:], np.array(list(combinations(range(self.dimension + 1), 2)))
        ends = pieces.corners[:, pairs]
        longest = np.square(ends[:, :, 0] - ends[:, :, 1]).sum(axis=2).argmax(axis=1)
        rows, halves = np.arange(len(self)), np.stack([pieces.corners] * 2)
        for half, end in zip(halves, pairs[longest].T, strict=True):
            half[rows, end] = ends[rows, longest].mean(axis=1)
        return Pieces(np.tile(self.leaves, 2), np.concatenate(halves))

    def level(self, height: Sampler, halvings: int) -> "Pieces":
        """Return the surface on which a function is zero. A facet there counts for its lower cell."""
        pieces = self
        for _ in range(halvings):
            values = height(pieces.leaves, pieces.nodes(3))
            pieces = pieces[values.min(axis=1) * values.max(axis=1) <= 0].halved()
        return pieces.zero_facets(height(pieces.leaves, pieces.corners))

    def zero_facets(self, values: Floats) -> "Pieces":
        """Return the surface on which the linear function with these values at the corners is zero."""
        pieces, values = self.split(values)
        is_below = ((values == 0).sum(axis=1) == self.dimension) & (values.min(axis=1) < 0)
        corners = pieces.corners[is_below][values[is_below] == 0]
        return Pieces(
            pieces.leaves[is_below], corners.reshape(-1, self.dimension, corners.shape[1])
        )

    def split(self, values: Floats) -> tuple["Pieces", Floats]:
        """Cut each edge where values at the corners change sign, and return the new values too."""
        leaves, table = self.leaves, np.concatenate([self[:].corners, values[..., None]], axis=2)
        for i, j in combinations(range(self.dimension + 1), 2):
            is_cut = table[:, i, -1] * table[:, j, -1] < 0
            first, second = table[is_cut], table[is_cut]
            share = first[:, i, -1:] / (first[:, i, -1:] - first[:, j, -1:])
            root = first[:, i] + share * (first[:, j] - first[:, i])
            root[:, -1] = 0
            first[:, i] = second[:, j] = root
            leaves = np.hstack([leaves[~is_cut], leaves[is_cut], leaves[is_cut]])
            table = np.vstack([table[~is_cut], first, second])
        return Pieces(leaves, table[..., :-1]), table[..., -1]

    def _placed(self, points: Floats) -> Floats:
        return self.corners[:, :1] + points @ (self.corners[:, 1:] - self.corners[:, :1])


def spanned(frames: Floats) -> Floats:
    """Return the size of what the columns of each matrix span. Squaring them would lose a sliver."""
    first = frames[..., 0]
    last = frames[..., -1]
    match frames.shape[-2:]:
        case (_, 1):
            return np.linalg.norm(first, axis=-1)
        case (2, 2):
            return abs(first[..., 0] * last[..., 1] - first[..., 1] * last[..., 0])
        case (3, 2):
            return np.linalg.norm(np.cross(first, last), axis=-1)
    return abs(np.vecdot(np.cross(first, last), frames[..., 1]))


def _simplices(corners: Floats) -> list[Floats]:
    """Cut a reference cell or facet into simplices."""
    axes = np.flatnonzero(np.ptp(corners, axis=0))
    if len(corners) <= len(axes) + 1:
        return [corners]
    steps, start = np.eye(corners.shape[1]), corners.min(axis=0)
    return [np.cumsum([start, *steps[list(way)]], axis=0) for way in permutations(axes)]


@cache
def gauss_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Return a rule on the reference simplex."""
    from FIAT import create_quadrature, ufc_simplex

    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    rule = create_quadrature(ufc_simplex(dimension), degree)
    weights = np.array(rule.get_weights())
    return np.array(rule.get_points()), weights / weights.sum() / factorial(dimension)
