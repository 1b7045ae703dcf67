"""One rank's run of the cells of a mesh, whatever their shape.

Cells are ordered by their keys, over all ranks. Each rank numbers its own vertices, and the ranks
recognise those that they share by a name: a hash of how the vertex arose from the coarsest mesh.
Names are compared only on one rank or among neighbours, so 58 bits are ample.

On periodic sides, a vertex and its images are separate vertices. Their names differ only in the
last bits, which say on which of those sides each lies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...runtime.arrays import Floats, Integers, Mask
from .ranks import ALONE, Ranks
from .sorting import facet_rows, mixed, row_classes

# Forty bisections shrink a triangle a millionfold; much further, round-off distorts the cells.
MAX_LEVEL = 40
MAX_ROOTS = 2 ** (63 - MAX_LEVEL) - 1
SEAMS = np.uint64(63)  # the bits of a name for up to three pairs of periodic sides


@dataclass(frozen=True, eq=False)
class Cells:
    """It is immutable. `len` counts this rank's cells, and `total` those of all ranks."""

    points: Floats  # vertex coordinates
    names: np.ndarray  # of the vertices
    is_shared: Mask  # true of every vertex that another rank has too, and perhaps of some more
    cells: Integers  # the vertices of each cell
    labels: Integers  # the boundary label of each of its `reference_facets`, or 0
    keys: Integers
    levels: Integers  # bisections between each cell and its root
    ranks: Ranks = ALONE

    @classmethod
    def from_roots(
        cls, points: Floats, cells: Integers, labels: Integers, names: np.ndarray | None = None
    ) -> Self:
        """Return a coarsest mesh, of which every rank may hold the whole."""
        keys = np.arange(len(cells), dtype=np.int64) << MAX_LEVEL
        names = root_names(np.arange(len(points))) if names is None else names
        return cls(points, names, np.zeros(len(points), bool), cells, labels, keys, 0 * keys)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def reference_facets(self) -> Integers:
        raise NotImplementedError

    @cached_property
    def offsets(self) -> Integers:
        """The number of each rank's first cell, and last the number of all cells."""
        return np.append(0, np.cumsum(self.ranks.listed(len(self))))

    @property
    def total(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def is_periodic(self) -> bool:
        return self.ranks.any(self.names & SEAMS)

    def take(self, chosen: np.ndarray | slice) -> Self:
        """Return some of this rank's cells, as a mesh of their own."""
        rows = {name: getattr(self, name)[chosen] for name in ("cells", "labels", "keys", "levels")}
        return replace(self, **rows, ranks=ALONE).renumbered()

    def rows(self) -> list[np.ndarray]:
        """Return arrays whose rows describe one cell each, without reference to the others."""
        corners, names = (each.take(self.cells, axis=0) for each in (self.points, self.names))
        return [self.keys, self.levels, self.labels, corners, names]

    @classmethod
    def from_rows(cls, rows: Sequence[np.ndarray]) -> Self:
        order = np.argsort(rows[0], kind="stable")
        keys, levels, labels, corners, names = (each.take(order, axis=0) for each in rows)
        distinct, first, cells = np.unique(names, return_index=True, return_inverse=True)
        points = corners.reshape(-1, corners.shape[2]).take(first, axis=0)
        is_shared, cells = np.zeros(len(points), dtype=bool), cells.reshape(names.shape)
        return cls(points, distinct, is_shared, cells, labels, keys, levels).renumbered()

    def spread(self, ranks: Ranks) -> Self:
        """Return this rank's equal share, of a mesh that is spread already or whole on each rank."""
        if self.ranks.size > 1 or ranks.size == 1:
            return self.balanced()
        start, stop = equal_shares(len(self), ranks.size)[ranks.rank : ranks.rank + 2]
        return self.take(slice(start, stop)).among(ranks)

    def among(self, ranks: Ranks) -> Self:
        """Return these cells as one rank's part of a larger mesh."""
        if ranks.size == 1:
            return self
        facets = facet_rows(self.cells, self.reference_facets)
        classes, ranks = row_classes(facets), ranks.around(self.points)
        rim = np.unique(facets[np.bincount(classes)[classes] == 1])
        is_shared = np.zeros(len(self.points), dtype=bool)
        is_shared[rim] = ranks.combine(np.add, self.points[rim], self.names[rim], 1 + 0 * rim) > 1
        return replace(self, is_shared=is_shared, ranks=ranks)

    def balanced(self) -> Self:
        shares = equal_shares(self.total, self.ranks.size)
        if np.array_equal(shares, self.offsets):
            return self
        numbers = self.offsets[self.ranks.rank] + np.arange(len(self))
        return self._moved(np.searchsorted(shares, numbers, side="right") - 1)

    def holders(self, keys: Integers) -> Integers:
        """Return the rank with the cell whose range holds each key."""
        return np.searchsorted(self._first_keys, keys, side="right") - 1

    def containing(self, keys: Integers) -> Integers:
        """Return the index of the cell whose range holds each key, for keys that this rank holds."""
        return np.searchsorted(self.keys, keys, side="right") - 1

    def look_up(self, keys: Integers, *arrays: np.ndarray) -> Sequence[np.ndarray]:
        """Return the rows that belong to the cells which hold any keys, from arrays over the cells."""

        def answer(keys: Integers) -> list[np.ndarray]:
            cells = self.containing(keys)
            return [array.take(cells, axis=0) for array in arrays]

        return self.ranks.ask(self.holders(keys), answer, keys)

    def collect(self, keys: Integers, *arrays: np.ndarray) -> Sequence[np.ndarray]:
        """Send keys and their rows to the ranks that hold them; return those that arrive, in order."""
        arrived = self.ranks.send(self.holders(keys), keys, *arrays)
        order = np.argsort(arrived[0], kind="stable")
        return [array.take(order, axis=0) for array in arrived]

    def combine(self, operation: np.ufunc, parts: Integers, values: Integers) -> Integers:
        """Reduce values over all ranks that have a part, such as an edge, given by its vertices."""
        if self.ranks.size == 1:
            return values
        chosen, values = np.flatnonzero(self.is_shared[parts].all(axis=1)), values.copy()
        places, names = (
            self.points[parts[chosen]].max(axis=1),
            self.names[parts[chosen]].sum(axis=1),
        )
        values[chosen] = self.ranks.combine(operation, places, names, values[chosen])
        return values

    def combine_with_images(
        self, operation: np.ufunc, parts: Integers, values: Integers
    ) -> Integers:
        """Like `combine`, but a part on a periodic side and its images count as one."""
        combined = self.combine(operation, parts, values)
        if not self.is_periodic:
            return combined
        names, combined = self.names[parts], combined.copy()
        chosen = np.flatnonzero(np.bitwise_and.reduce(names, axis=1) & SEAMS)
        families = (names[chosen] & ~SEAMS).sum(axis=1)
        combined[chosen] = self.ranks.combine(operation, None, families, values[chosen])
        return combined

    def numbers(self, parts: Integers) -> tuple[Integers, Integers]:
        """Number distinct parts through the ranks, each on the first that has it.

        Also return the first number of each rank, and last their count.
        """
        rank = self.ranks.rank
        is_own = self.combine_with_images(np.minimum, parts, np.full(len(parts), rank)) == rank
        starts = np.append(0, np.cumsum(self.ranks.listed(is_own.sum())))
        numbers = np.where(is_own, starts[rank] + np.cumsum(is_own) - 1, -1)
        return self.combine_with_images(np.maximum, parts, numbers), starts

    @cached_property
    def neighbours(self) -> Integers:
        """The number, over all ranks, of the cell behind each facet of each cell, or −1."""
        facets = facet_rows(self.cells, self.reference_facets)
        classes, start = row_classes(facets), self.offsets[self.ranks.rank]
        own = np.repeat(start + 1 + np.arange(len(self)), len(self.reference_facets))
        sums = np.bincount(classes, own).astype(np.int64)[classes]
        lone = np.flatnonzero(sums == own)
        sums[lone] = self.combine(np.add, facets[lone], own[lone])
        return (sums - own - 1).reshape(self.labels.shape)

    @cached_property
    def _first_keys(self) -> Integers:
        """A rank without cells begins where the next one does."""
        keys = self.ranks.listed(self.keys.min(initial=np.iinfo(np.int64).max))
        return np.minimum.accumulate(keys[::-1])[::-1]

    def _moved(self, ranks: Integers) -> Self:
        """Send each cell to a rank. They must stay in order."""
        return self.from_rows(self.ranks.send(ranks, *self.rows())).among(self.ranks)

    def renumbered(self) -> Self:
        """Number the vertices as the cells first use them, so that history leaves no trace."""
        flat = self.cells.ravel()
        first_use = np.full(len(self.points), len(flat))
        np.minimum.at(first_use, flat, np.arange(len(flat)))
        used = flat[np.sort(first_use[first_use < len(flat)])]
        number = np.empty(len(self.points), dtype=np.int64)
        number[used] = np.arange(len(used))
        return replace(
            self,
            points=self.points.take(used, axis=0),
            names=self.names[used],
            is_shared=self.is_shared[used],
            cells=number.take(self.cells),
        )


def root_names(numbers: Integers) -> np.ndarray:
    return mixed(numbers.astype(np.uint64)) & ~SEAMS


def equal_shares(count: int, ranks: int) -> Integers:
    """Return where each rank's share of some things begins, and last their count."""
    return np.arange(ranks + 1) * count // ranks
