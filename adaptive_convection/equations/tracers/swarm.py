"""Tracers as arrays, each on the rank that owns its cell.

PETSc's DMSwarm locates points by a search. A walk from the last cell is much cheaper, and a leaf's
number already tells its rank, so migration is one exchange through a star forest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...mesh.forest.sorting import mixed
from ...mesh.grid import Grid
from ...runtime.arrays import Floats, Integers
from ...runtime.native import Native, doubles, indices, longs
from .locating import Locator


@dataclass(frozen=True)
class Swarm:
    points: Floats
    leaves: Integers
    values: Floats  # a row for each tracer

    def __len__(self) -> int:
        return len(self.leaves)

    def take(self, chosen: np.ndarray) -> Swarm:
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Swarm(self.points.take(index, 0), self.leaves[index], self.values.take(index, 0))

    def joined(self, other: Swarm) -> Swarm:
        return Swarm(
            np.concatenate([self.points, other.points]),
            np.concatenate([self.leaves, other.leaves]),
            np.concatenate([self.values, other.values]),
        )

    def migrated(self, locator: Locator) -> Swarm:
        """Send each tracer to the rank that owns its leaf."""
        leaves, points, values = locator.migrated(self.leaves, self.points, self.values)
        return Swarm(points, leaves, values)

    def thinned(self, grid: Grid, most: int) -> Swarm:
        """Sort by leaf, and drop from crowded cells the tracers that are closest to another."""
        return self.take(_survivors(self.points, self.leaves - grid.start, len(grid.leaves), most))

    def rows(self) -> Floats:
        return np.column_stack([self.leaves, self.points, self.values])

    @staticmethod
    def from_rows(rows: Floats, dimension: int) -> Swarm:
        points = rows[:, 1 : dimension + 1]
        values = rows[:, dimension + 1 :]
        return Swarm(points.copy(), rows[:, 0].astype(np.int64), values.copy())


def scatter(
    grid: Grid, locator: Locator, counts: Integers, seed: int, step: int
) -> tuple[Floats, Integers]:
    """Return `counts` uniformly random points in each owned leaf, and their leaves.

    Each is a hash of the seed, the step, the leaf and a counter, so the ranks make no difference.
    """
    corners = grid.domain.dimension + 1
    leaves = np.repeat(np.arange(len(counts)), counts)
    counter = np.arange(len(leaves)) - np.repeat(np.cumsum(counts) - counts, counts)
    state = np.zeros((len(leaves), corners), dtype=np.uint64)
    for word in (
        seed,
        step,
        grid.forest.keys[leaves, None],
        counter[:, None],
        np.arange(corners),
    ):
        state = mixed(state + np.asarray(word).astype(np.uint64))
    weights = -np.log(((state >> np.uint64(11)) + 0.5) / 2**53)
    reference = weights[:, 1:] / weights.sum(axis=1, keepdims=True)
    return locator.place(reference, grid.start + leaves), grid.start + leaves


def _survivors(points: Floats, cells: Integers, cell_count: int, most: int) -> Integers:
    """Return the tracers that stay, in the order of their cells."""
    counts = np.bincount(cells, minlength=cell_count)
    starts = longs(np.cumsum(counts) - counts)
    neighbours = np.empty((counts.max(initial=0), 3))  # room for the C code's `Neighbour`
    order = np.empty(len(cells), np.int64)
    tracers = len(cells), doubles(points), indices(cells, cell_count)
    loops = Native(__file__, D=points.shape[1])
    kept = loops.survivors(*tracers, cell_count, starts, most, neighbours, order)
    return order[:kept]
