"""The pieces through which the edge of a region may pass, with a plane for each comparison."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ....mesh.pieces import Pieces, Sampler, gauss_rule, spanned
from ....runtime.arrays import Floats, Integers
from .condition import Condition

WILDEST = 0.5  # from this bend on, a plane says nothing of the edge
Rule = tuple[Integers, Floats, Floats]  # leaves, with reference points and weights in them


@dataclass(frozen=True)
class Edge:
    """A comparison holds where its level is positive. The linear part of that cuts each piece."""

    leaves: Integers
    corners: Floats
    levels: Floats  # as (piece, corner, comparison)
    bends: Floats  # how far each level may be from linear, over its span; 1 if nothing is known
    sizes: Floats  # of what the planes leave inside, as if the cells were straight
    doubts: Floats  # the size of what the rules may count wrongly

    @classmethod
    def joined(cls, edges: list["Edge"]) -> "Edge":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(edge, name) for edge in edges]) for name in names))

    def __len__(self) -> int:
        return len(self.leaves)

    def __getitem__(self, chosen: Any) -> "Edge":
        return Edge(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def pieces(self) -> Pieces:
        return Pieces(self.leaves, self.corners)

    def inside(self, condition: Condition) -> tuple[Pieces, Integers]:
        """Return the parts that the planes leave in the region, and the piece that each comes from."""
        parts = self._cut(self._table())
        parts = parts[condition.holds(self._truths(parts)) == 1]
        return Pieces(self.leaves[parts.leaves], parts.corners[..., : self._axes]), parts.leaves

    def slivers(self, condition: Condition, index: int, level: Sampler, slopes: Sampler) -> Rule:
        """Return a rule for what lies between one comparison's planes and its curved edge.

        At a point of a plane, the sliver is as thick as the level there over the level's slope. That
        is the first term of the integral's expansion in the distance between the two.
        """
        dimension = self.corners.shape[1] - 1
        column = self._axes + index
        is_curved = (self.bends[:, index] > 0) & (self.bends[:, index] < WILDEST)
        parts = self._table()[is_curved]
        facets = self._cut(parts.zero_facets(parts.corners[..., column]), skipped=index)
        truths = self._truths(facets)
        truths[:, index] = 1
        signs = condition.holds(truths)
        truths[:, index] = 0
        signs -= condition.holds(truths)
        facets = facets[signs != 0]

        # Along this vector, the linear part of the level rises by 1.
        levels = self.levels[facets.leaves, :, index]
        highest = self.corners[facets.leaves, levels.argmax(axis=1)]
        lowest = self.corners[facets.leaves, levels.argmin(axis=1)]
        across = (highest - lowest) / np.ptp(levels, axis=1)[:, None]

        leaves = self.leaves[facets.leaves]
        corners = facets.corners[..., : self._axes]
        along = corners[:, 1:] - corners[:, :1]
        points, weights = gauss_rule(dimension - 1, 5)
        reference = corners[:, :1] + points @ along
        directions = np.concatenate([along, across[:, None]], axis=1)
        frame = slopes(leaves, reference) @ directions.swapaxes(1, 2)[:, None]
        weights = weights * spanned(frame)
        return leaves, reference, signs[signs != 0, None] * weights * level(leaves, reference)

    @property
    def _axes(self) -> int:
        return self.corners.shape[2]

    def _table(self) -> Pieces:
        """The levels ride along as further coordinates, and each piece's number stands for its leaf."""
        return Pieces(np.arange(len(self)), np.concatenate([self.corners, self.levels], axis=2))

    def _cut(self, parts: Pieces, skipped: int | None = None) -> Pieces:
        for index in range(self.levels.shape[2]):
            values = parts.corners[..., self._axes + index]
            if index != skipped and (values.min(axis=1) * values.max(axis=1) < 0).any():
                parts = parts.split(values)[0]
        return parts

    def _truths(self, parts: Pieces) -> Floats:
        return 1.0 * (parts.corners[..., self._axes :].sum(axis=1) > 0)
