"""Exact L² projection of discontinuous fields between two meshes of one forest.

Each leaf of the union of the two meshes lies in one old and one new leaf, and equals one of them.
Its key spells the bisections that lead from the other to it, so no point is ever located.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from firedrake import Function
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..runtime.arrays import Floats, Integers
from .forest import bisection
from .forest.forest import MAX_LEVEL
from .grid import Grid
from .polynomials import transformed

# Takes the tag of a bisection and the number of a child, and returns a matrix.
Step = Callable[[int, int], Floats]


class Transfer:
    """Moves fields from `source` to `target`: without loss where it refines, and keeping every
    integral against a polynomial of the field's degree where it coarsens."""

    def __init__(self, source: Grid, target: Grid) -> None:
        self.source, self.target = source, target
        old, new = source.forest, target.forest
        keys = np.union1d(old.keys, new.keys)
        new_leaves = new.containing(keys)
        mine = slice(*np.searchsorted(new_leaves, [target.owned.start, target.owned.stop]))
        self._keys, new_leaves = keys[mine], new_leaves[mine]
        old_leaves = old.containing(self._keys)
        self._old_levels, self._new_levels = old.levels[old_leaves], new.levels[new_leaves]
        starts = np.flatnonzero(np.diff(new_leaves, prepend=-1, append=-2))
        self._joining = scipy.sparse.csr_array((np.ones(starts[-1]), np.arange(starts[-1]), starts))
        self._old_leaves = old_leaves

    def __call__(self, old: Function, new: Function | None = None) -> Function:
        """Project a DG function into `new`, which is made if not given."""
        space = old.function_space()
        if new is None:
            new = Function(space.reconstruct(mesh=self.target.mesh), name=old.name())
        polynomials = self.source.polynomials(space)
        rows = self.carry(self.source.read(old), polynomials.to_child, polynomials.to_parent)
        self.target.write(new, rows)
        return new

    def carry(self, rows: Floats, to_child: Step, to_parent: Step) -> Floats:
        """Turn (leaf, point, component) on the source's leaves into the same on the target's.

        A merged leaf gets the sum of what `to_parent` makes of each of its children.
        """
        pieces = self._fetch(rows)
        if not len(pieces):
            return pieces
        shallowest = int(min(self._old_levels.min(), self._new_levels.min()))
        deepest = int(np.maximum(self._old_levels, self._new_levels).max(initial=0))
        for level in range(shallowest, deepest):
            falling = (self._old_levels <= level) & (level < self._new_levels)
            self._apply(to_child, pieces, falling, level)
        for level in reversed(range(shallowest, deepest)):
            rising = (self._new_levels <= level) & (level < self._old_levels)
            self._apply(to_parent, pieces, rising, level)
        sums = self._joining @ pieces.reshape(len(pieces), -1)
        return sums.reshape(-1, *pieces.shape[1:])

    def _apply(self, matrix: Step, pieces: Floats, chosen: np.ndarray, level: int) -> None:
        """Take the chosen pieces across the bisection that their ancestors on `level` underwent."""
        tag = int(bisection.tags(np.array(level), self.source.forest.dimension))
        rows = np.flatnonzero(chosen)
        child = self._keys[rows] >> (MAX_LEVEL - level - 1) & 1
        for which in np.unique(child).tolist():
            some = rows[child == which]
            pieces[some] = transformed(matrix(tag, which), pieces.take(some, axis=0))

    def _fetch(self, rows: Floats) -> Floats:
        """Bring each piece the row of its old leaf, straight from the rank that owns it."""
        if self.source.comm.size == 1:
            return rows.take(self._old_leaves, axis=0)
        return fetch_rows(self.source, rows, self._old_leaves)


def fetch_rows(grid: Grid, rows: Floats, leaves: Integers) -> Floats:
    """Return the rows of any leaves, given on each rank those of the leaves it owns."""
    remote = grid.addresses(leaves).astype(PETSc.IntType)
    star = PETSc.SF().create(grid.comm)
    star.setGraph(len(rows), None, remote)
    row = MPI.DOUBLE.Create_contiguous(int(np.prod(rows.shape[1:]))).Commit()
    rows, fetched = np.ascontiguousarray(rows), np.empty((len(leaves), *rows.shape[1:]))
    star.bcastBegin(row, rows, fetched, MPI.REPLACE)
    star.bcastEnd(row, rows, fetched, MPI.REPLACE)
    star.destroy()
    row.Free()
    return fetched
