"""A rank's leaves together with all that touch them."""

import numpy as np
import scipy.sparse

from ..runtime.arrays import Integers
from .grid import Grid


class Halo:
    """`layout` holds them in the order of their `numbers`, with the rank's `own` in one run."""

    def __init__(self, grid: Grid) -> None:
        self.layout, self.numbers = grid.layout, grid.start + np.arange(len(grid.layout))
        self.own, self._links = slice(0, len(grid.layout)), None
        if grid.comm.size > 1:
            others = _touching(grid)
            before = int(np.searchsorted(others, grid.start))
            self.own, self._links = slice(before, before + len(grid.layout)), grid.links(others)
            self.layout = grid.layout.from_rows(
                [self.extended(each) for each in grid.layout.rows()]
            )
            self.numbers = self.extended(self.numbers)

    def extended(self, own: np.ndarray) -> np.ndarray:
        """Return a row for each leaf, given on every rank those of its own."""
        if self._links is None:
            return own
        others = self._links.fetch(own)
        return np.concatenate([others[: self.own.start], own, others[self.own.start :]])


def _touching(grid: Grid) -> Integers:
    """Return the numbers of the other ranks' leaves that have a vertex of this rank's."""
    layout, ranks = grid.layout, grid.ranks
    leaves, corners = np.nonzero(layout.is_shared[layout.cells])
    vertices = layout.cells[leaves, corners]
    names, numbers = ranks.send(
        ranks.hosts(layout.points[vertices]), layout.names[vertices], grid.start + leaves
    )
    # The host of each vertex tells every rank at that vertex of every leaf there.
    (distinct, at), owners = np.unique(names, return_inverse=True), grid.owners(numbers)
    present = scipy.sparse.csr_array((1 + 0 * at, (at, owners)), (len(distinct), ranks.size))
    rows, wanting = present[at].nonzero()
    is_news = wanting != owners[rows]
    return np.unique(ranks.send(wanting[is_news], numbers[rows[is_news]])[0])
