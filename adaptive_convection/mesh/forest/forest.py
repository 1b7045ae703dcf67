"""The refinement history of a conforming mesh of triangles or tetrahedra.

Root r owns the integers from r·2^depth up to (r + 1)·2^depth, and a bisection gives each child
half of its parent's range. A leaf's key is the start of its range: its root, then its path of bits.
The sorted keys therefore determine the mesh, and the union of two meshes is that of their keys.

Every rank holds the whole forest and computes the same result without communication.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, count
from math import factorial

import numpy as np

from ...runtime.arrays import Floats, Integers, Mask
from . import bisection

# Forty bisections shrink a triangle a millionfold; much further, round-off distorts the cells.
MAX_LEVEL = 40
MAX_ROOTS = 2 ** (63 - MAX_LEVEL) - 1


@dataclass(frozen=True, eq=False)
class Forest:
    """An immutable mesh; refining and coarsening return a new one."""

    points: Floats  # vertex coordinates
    cells: Integers  # the vertices of each leaf, in bisection order
    labels: Integers  # the boundary label of the facet opposite each vertex, or 0
    keys: Integers
    levels: Integers  # bisections between each leaf and its root

    @classmethod
    def from_roots(cls, points: Floats, cells: Integers, labels: Integers) -> Forest:
        """Start from cells whose vertex order is valid for bisection (see `roots.plant`)."""
        keys = np.arange(len(cells), dtype=np.int64) << MAX_LEVEL
        return cls(points, cells, labels, keys, np.zeros_like(keys))._renumbered()

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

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
        return np.array_equal(self.keys, other.keys)

    def distance(self, other: Forest) -> int:
        """Return the number of bisections and mergers that lead to the other mesh."""
        return len(np.setxor1d(self.keys, other.keys, assume_unique=True))

    def containing(self, keys: Integers) -> Integers:
        """Return the index of the leaf whose range holds each key."""
        return np.searchsorted(self.keys, keys, side="right") - 1

    def refined(self, marked: Mask) -> Forest:
        """Bisect the marked leaves once, and as many others as conformity needs."""
        marked = marked & (self.levels < MAX_LEVEL - self.dimension)
        if not marked.any():
            return self
        forest, midpoints = self, _Midpoints(len(self.points))
        while marked.any():
            forest = forest._bisected(marked, midpoints)
            marked = midpoints.hanging(forest.cells)
        return forest._renumbered()

    def coarsened(self, marked: Mask) -> Forest:
        """Remove each vertex whose cells are all marked and were all made by inserting it."""
        parent_tag = bisection.tags(self.levels - 1, self.dimension)
        newest = self.cells[np.arange(len(self)), parent_tag]
        willing = marked & (self.levels > 0)
        votes = np.bincount(newest[willing], minlength=len(self.points))
        merging = willing & (votes == np.bincount(self.cells.ravel()))[newest]
        if not merging.any():
            return self

        first, second = np.flatnonzero(merging).reshape(-1, 2).T  # siblings are adjacent
        tag = parent_tag[first]
        cells, labels, levels = self.cells.copy(), self.labels.copy(), self.levels - merging
        cells[first] = bisection.parent_vertices(cells[first], cells[second], tag)
        labels[first] = bisection.parent_labels(labels[first], labels[second], tag)
        kept = np.delete(np.arange(len(self)), second)
        arrays = (rows.take(kept, axis=0) for rows in (cells, labels, self.keys, levels))
        return Forest(self.points, *arrays)._renumbered()

    def union(self, other: Forest) -> Forest:
        """Return the coarsest mesh that refines both."""
        return self.with_keys(other.keys)

    def with_keys(self, keys: Integers) -> Forest:
        """Return the coarsest refinement in which a leaf starts at each of the keys."""
        forest, midpoints = self, _Midpoints(len(self.points))
        while True:
            holders = forest.containing(keys)
            missing = forest.keys[holders] != keys
            keys = keys[missing]
            marked = np.zeros(len(forest), dtype=bool)
            marked[holders[missing]] = True
            if not marked.any():
                marked = midpoints.hanging(forest.cells)
            if not marked.any():
                return self if forest is self else forest._renumbered()
            forest = forest._bisected(marked, midpoints)

    def adapted(self, change: Integers, thorough: bool = False) -> Forest:
        """Move each leaf `change` levels down (positive) or up, as far as conformity allows.

        Where refinement and coarsening conflict, refinement wins. One merger can free the way
        for another on the same level, which only a `thorough` call follows up.
        """
        wanted = self.levels + change
        forest = self
        for _ in count() if thorough else range(-change.min(initial=0)):
            finest = np.maximum.reduceat(wanted, self.containing(forest.keys))
            before, forest = forest, forest.coarsened(forest.levels > finest)
            if forest is before:
                break
        for _ in range(change.max(initial=0)):
            forest = forest.refined(forest.levels < wanted[self.containing(forest.keys)])
        return forest

    def _bisected(self, marked: Mask, midpoints: _Midpoints) -> Forest:
        """Bisect the marked leaves and no others, which may leave hanging vertices."""
        parents = np.flatnonzero(marked)
        tag = bisection.tags(self.levels[parents], self.dimension)
        newest, new_edges = midpoints.insert(self.cells[parents, 0], self.cells[parents, tag])
        points = np.concatenate([self.points, self.points[new_edges].mean(axis=1)])

        origin = np.repeat(np.arange(len(self)), 1 + marked)
        children = (parents + np.arange(len(parents)))[:, None] + [0, 1]
        cells, labels, keys, levels = (
            rows.take(origin, axis=0)
            for rows in (self.cells, self.labels, self.keys, self.levels + marked)
        )
        cells[children] = bisection.child_vertices(self.cells[parents], tag, newest)
        labels[children] = bisection.child_labels(self.labels[parents], tag)
        keys[children[:, 1]] += 1 << (MAX_LEVEL - levels[children[:, 1]])
        return Forest(points, cells, labels, keys, levels)

    def _renumbered(self) -> Forest:
        """Number the vertices as the leaves first use them, so that history leaves no trace."""
        flat = self.cells.ravel()
        first_use = np.full(len(self.points), len(flat))
        np.minimum.at(first_use, flat, np.arange(len(flat)))
        used = flat[np.sort(first_use[first_use < len(flat)])]
        number = np.empty(len(self.points), dtype=np.int64)
        number[used] = np.arange(len(used))
        return replace(self, points=self.points.take(used, axis=0), cells=number.take(self.cells))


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
