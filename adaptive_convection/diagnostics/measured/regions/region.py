"""Find a region by halving the pieces on its edge, until its size is known well enough."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....mesh.pieces import Pieces
from ..probe import BATCH
from .edge import Edge, Rule
from .sorting import Sorter

# By the dimension: the doubt that is aimed at, over the size, and the pieces that an edge may have.
TOLERANCES = {1: 1e-9, 2: 1e-5, 3: 1e-3}
BUDGETS = {1: 2_000, 2: 3_000, 3: 8_000}
PIECES_PER_CELL = 4  # that the edge may have in any case, for each of the cells that it crosses
LARGE = {1: 1e-3, 2: 1e-3, 3: 1e-2}  # a relative doubt that is worth more work, and then a warning
MORE_WORK = 16  # times the budget
HALVINGS = 36  # at most, for each dimension


@dataclass(frozen=True)
class CutRegion:
    """This rank's share of a region: whole pieces, and those that its edge cuts."""

    whole: list[Pieces]
    edge: Edge

    @classmethod
    def found(cls, sorter: Sorter, side: str | None, wanted: float) -> "CutRegion":
        """Search the domain or a side. The doubt gets more work while it is over `wanted` of the size.

        All ranks make this call, and what they find does not depend on how many they are.
        """
        probe = sorter.probe
        groups = [sorter(group) for group in probe.groups(side)]
        whole = [inside for inside, _ in groups]
        edge = Edge.joined([cut for _, cut in groups])
        dimension = whole[0].dimension
        budget = max(BUDGETS[dimension], PIECES_PER_CELL * probe.comm.allreduce(len(edge)))
        size = sum(probe.sizes(pieces).sum() for pieces in whole)
        added = []
        for _ in range(HALVINGS * dimension):
            own = [size + edge.sizes.sum(), edge.doubts.sum(), np.count_nonzero(edge.doubts)]
            total, doubt, count = probe.comm.allreduce(np.array(own))
            limit = budget * (MORE_WORK if doubt > wanted * total else 1)
            if doubt <= min(TOLERANCES[dimension], wanted) * total or count > limit:
                break
            is_marked = edge.doubts > 0.51 * doubt / count  # even doubts must not tie with the mark
            inside, cut = sorter(edge[is_marked].pieces.halved())
            edge = Edge.joined([edge[~is_marked], cut])
            added.append(inside)
            size += probe.sizes(inside).sum()
        return cls(whole + ([Pieces.joined(added)] if added else []), edge)

    def rules(self, sorter: Sorter, extra: int = 0) -> Iterator[Rule]:
        """Yield quadrature rules that add up to the region. Some of their weights are negative."""
        probe = sorter.probe
        groups = [*self.whole, self.edge.inside(sorter.condition)[0]]
        yield from probe.rules([batch for group in groups for batch in group.batches(BATCH)], extra)
        for index in np.flatnonzero(self.edge.bends.any(axis=0)).tolist():
            level = sorter.level(index)
            yield self.edge.slivers(sorter.condition, index, level, probe.slopes)
