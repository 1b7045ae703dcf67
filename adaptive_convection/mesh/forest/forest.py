"""The refinement history of a conforming mesh of triangles or tetrahedra.

Root r owns the integers from r·2^depth up to (r + 1)·2^depth, and a bisection gives each child
half of its parent's range. A leaf's key is the start of its range: its root, then its path of bits.
The sorted keys therefore determine the mesh, and the union of two meshes is that of their keys.

Each rank holds one run of the leaves. No result depends on where the runs begin.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import combinations, count
from math import factorial

import numpy as np

from ...runtime.arrays import Floats, Integers, Mask
from . import bisection
from .cells import MAX_LEVEL, SEAMS, Cells
from .ranks import Ranks
from .sorting import mixed


class Forest(Cells):
    """Its cells are the leaves, with their vertices in bisection order (see `roots.plant`).

    Refining and coarsening return a new forest, which may need to be `balanced`.
    """

    @property
    def reference_corners(self) -> Floats:
        return np.eye(self.dimension + 1)[:, 1:]

    @property
    def reference_facets(self) -> Integers:
        return bisection.facets(self.dimension)

    @cached_property
    def volumes(self) -> Floats:
        corners = self.points.take(self.cells, axis=0)
        return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / factorial(self.dimension)

    def same_mesh(self, other: Forest) -> bool:
        return self.total == other.total and self.distance(other) == 0

    def distance(self, other: Forest) -> int:
        """Return the number of bisections and mergers that lead to the other mesh."""
        (keys,) = self.collect(other.keys)
        return self.ranks.sum(len(np.setxor1d(self.keys, keys, assume_unique=True)))

    def refined(self, marked: Mask) -> Forest:
        """Bisect the marked leaves once, and as many others as conformity needs."""
        marked = marked & (self.levels < MAX_LEVEL - self.dimension)
        forest, midpoints = self, _Midpoints(len(self.points))
        while self.ranks.any(marked):
            forest = forest._bisected(marked, midpoints)
            while (marked := midpoints.hanging(forest.cells)).any():
                forest = forest._bisected(marked, midpoints)
            if self.ranks.size > 1:
                marked = forest._cut_elsewhere(len(self.points))
            if self.is_periodic:
                marked |= forest._cut_in_image(len(self.points))
        return self if forest is self else forest.renumbered()

    def coarsened(self, marked: Mask) -> Forest:
        """Remove each vertex whose cells are all marked and were all made by inserting it."""
        newest = self.cells[np.arange(len(self)), bisection.tags(self.levels - 1, self.dimension)]
        willing, vertices = marked & (self.levels > 0), np.arange(len(self.points))
        against = np.bincount(self.cells.ravel()) - np.bincount(
            newest[willing], None, len(vertices)
        )
        against = self.combine_with_images(np.add, vertices[:, None], against)
        merging = willing & (against[newest] == 0)
        if not self.ranks.any(merging):
            return self
        forest, merging = self._with_siblings_together(merging)
        first, second = np.flatnonzero(merging).reshape(-1, 2).T
        cells, labels, levels = forest.cells.copy(), forest.labels.copy(), forest.levels - merging
        tag = bisection.tags(levels[first], self.dimension)
        cells[first] = bisection.parent_vertices(cells[first], cells[second], tag)
        labels[first] = bisection.parent_labels(labels[first], labels[second], tag)
        kept = np.delete(np.arange(len(forest)), second)
        rows: dict = {"cells": cells, "labels": labels, "keys": forest.keys, "levels": levels}
        return replace(forest, **{n: a.take(kept, axis=0) for n, a in rows.items()}).renumbered()

    def union(self, other: Forest) -> Forest:
        """Return the coarsest mesh that refines both."""
        return self._with_keys(self.collect(other.keys)[0])

    def regrown(self, keys: Integers, ranks: Ranks) -> Forest:
        """Grow a mesh from these roots again, given a run of its keys on each rank."""
        following = ranks.listed(keys.min(initial=np.iinfo(np.int64).max))[ranks.rank + 1 :]
        beyond = len(self) << MAX_LEVEL
        ends = np.append(keys, following.min(initial=beyond))  # the last one ends this rank's run
        roots = self.take(slice(ends[0] >> MAX_LEVEL, (ends[-1] >> MAX_LEVEL) + 1))
        forest = roots._with_keys(ends[ends < beyond])
        return forest.take(forest.containing(keys)).among(ranks)

    def adapted(self, change: Integers, thorough: bool = False) -> Forest:
        """Move each leaf `change` levels down (positive) or up, as far as conformity allows.

        Where refinement and coarsening conflict, refinement wins. One merger can free the way
        for another on the same level, which only a `thorough` call follows up.
        """
        rises, falls = self.ranks.listed([-change.min(initial=0), change.max(initial=0)]).max(
            axis=0
        )
        forest, wanted = self, self.levels + change
        for _ in count() if thorough else range(rises):
            before, forest = forest, forest.coarsened(forest.levels > wanted)
            if forest is before:
                break
            keys, wanted = forest.collect(before.keys, wanted)
            wanted = np.maximum.reduceat(wanted, np.searchsorted(keys, forest.keys))
        coarsest = forest
        for _ in range(falls):
            forest = forest.refined(forest.levels < wanted[coarsest.containing(forest.keys)])
        return forest

    def _with_keys(self, keys: Integers) -> Forest:
        """Bisect until a leaf starts at each key, which conforms if the keys are a mesh's."""
        forest, midpoints = self, _Midpoints(len(self.points))
        while (is_missing := forest.keys[holders := forest.containing(keys)] != keys).any():
            keys, marked = keys[is_missing], np.zeros(len(forest), dtype=bool)
            marked[holders[is_missing]] = True
            forest = forest._bisected(marked, midpoints)
        return forest.renumbered()

    def _with_siblings_together(self, merging: Mask) -> tuple[Forest, Mask]:
        """Where a run begins with the second of two leaves that merge, hand that one back."""
        is_parted = merging[:1] & (self.keys[:1] >> (MAX_LEVEL - self.levels[:1]) & 1 == 1)
        if not self.ranks.any(is_parted):
            return self, merging
        ranks = np.full(len(self), self.ranks.rank)
        ranks[:1] = self.holders(self.keys[:1] - is_parted)
        forest = self._moved(ranks)
        return forest, forest.collect(self.keys, 1 * merging)[1] > 0

    def _cut_elsewhere(self, first_midpoint: int) -> Mask:
        """Tell which leaves have an edge that another rank has cut."""
        ends = np.array(list(combinations(range(self.dimension + 1), 2)))
        is_shared = self.is_shared.take(self.cells)
        leaves, edges = np.nonzero(is_shared[:, ends[:, 0]] & is_shared[:, ends[:, 1]])
        places, names = self._midpoints(self.cells[leaves[:, None], ends[edges]])
        cuts = first_midpoint + np.flatnonzero(self.is_shared[first_midpoint:])
        is_cut = self.ranks.combine(
            np.maximum,
            np.concatenate([places, self.points[cuts]]),
            np.concatenate([names, self.names[cuts]]),
            np.repeat([0, 1], [len(leaves), len(cuts)]),
        )
        return np.bincount(leaves, is_cut[: len(leaves)], len(self)) > 0

    def _cut_in_image(self, first_midpoint: int) -> Mask:
        """Tell which leaves have an edge on a periodic side whose image has been cut."""
        ends = np.array(list(combinations(range(self.dimension + 1), 2)))
        seams = (self.names & SEAMS).astype(np.uint8).take(self.cells)
        leaves, edges = np.nonzero(seams[:, ends[:, 0]] & seams[:, ends[:, 1]])
        names, cuts = (
            self._midpoints(self.cells[leaves[:, None], ends[edges]])[1],
            self.names[first_midpoint:],
        )
        cuts = cuts[cuts & SEAMS > 0]
        is_cut = self.ranks.combine(
            np.maximum,
            None,
            np.concatenate([names, cuts]) & ~SEAMS,
            np.repeat([0, 1], [len(leaves), len(cuts)]),
        )
        return np.bincount(leaves, is_cut[: len(leaves)], len(self)) > 0

    def _midpoints(self, edges: Integers) -> tuple[Floats, np.ndarray]:
        """Return their places and names, which are the same to the bit on every rank."""
        start, end = edges.T
        places = (self.points.take(start, axis=0) + self.points.take(end, axis=0)) / 2
        first, second = self.names[start], self.names[end]
        family = mixed((first & ~SEAMS) + (second & ~SEAMS)) & ~SEAMS
        return places, family | first & second & SEAMS

    def _bisected(self, marked: Mask, midpoints: _Midpoints) -> Forest:
        """Bisect the marked leaves and no others, which may leave hanging vertices."""
        parents = np.flatnonzero(marked)
        tag = bisection.tags(self.levels[parents], self.dimension)
        newest, edges = midpoints.insert(self.cells[parents, 0], self.cells[parents, tag])
        added = *self._midpoints(edges), self.is_shared[edges[:, 0]] & self.is_shared[edges[:, 1]]
        points, names, is_shared = map(
            np.concatenate, zip((self.points, self.names, self.is_shared), added, strict=True)
        )

        origin = np.repeat(np.arange(len(self)), 1 + marked)
        children = (parents + np.arange(len(parents)))[:, None] + [0, 1]
        cells, labels, keys, levels = (
            rows.take(origin, axis=0)
            for rows in (self.cells, self.labels, self.keys, self.levels + marked)
        )
        cells[children] = bisection.child_vertices(self.cells[parents], tag, newest)
        labels[children] = bisection.child_labels(self.labels[parents], tag)
        keys[children[:, 1]] += 1 << (MAX_LEVEL - levels[children[:, 1]])
        return Forest(points, names, is_shared, cells, labels, keys, levels, self.ranks)


class _Midpoints:
    """The edges cut during one refinement, and the vertices that cut them."""

    def __init__(self, vertex_count: int) -> None:
        self._vertex_count = vertex_count
        self._edges = np.empty(0, dtype=np.int64)  # sorted
        self._vertices = np.empty(0, dtype=np.int64)

    def insert(self, start: Integers, end: Integers) -> tuple[Integers, Integers]:
        """Return the midpoint of each edge, and the ends of the edges that had none before."""
        edges = _edge_keys(start, end)
        fresh = np.unique(edges[~self._is_cut(edges)])
        places = np.searchsorted(self._edges, fresh)
        self._edges = np.insert(self._edges, places, fresh)
        self._vertices = np.insert(
            self._vertices, places, self._vertex_count + np.arange(len(fresh))
        )
        self._vertex_count += len(fresh)
        return self._vertices[np.searchsorted(self._edges, edges)], _edge_ends(fresh)

    def hanging(self, cells: Integers) -> Mask:
        """Tell which cells have an edge that a neighbour has cut."""
        touched = np.zeros(self._vertex_count, dtype=bool)
        touched[_edge_ends(self._edges)] = True
        near = touched.take(cells)
        result = np.zeros(len(cells), dtype=bool)
        for i, j in combinations(range(cells.shape[1]), 2):
            suspects = np.flatnonzero(near[:, i] & near[:, j])
            result[suspects] |= self._is_cut(_edge_keys(cells[suspects, i], cells[suspects, j]))
        return result

    def _is_cut(self, edges: Integers) -> Mask:
        if len(self._edges) == 0:
            return np.zeros(len(edges), dtype=bool)
        return self._edges.take(np.searchsorted(self._edges, edges), mode="clip") == edges


def _edge_keys(start: Integers, end: Integers) -> Integers:
    return np.minimum(start, end) << 32 | np.maximum(start, end)


def _edge_ends(keys: Integers) -> Integers:
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1)
