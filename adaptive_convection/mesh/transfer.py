"""Exact L² projection of discontinuous fields between two meshes of one forest.

Each leaf of the union of the two meshes lies in one old and one new leaf, and equals one of them.
Its key spells the bisections that lead from the other to it, so no point is ever located.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from firedrake import Function

from ..runtime.arrays import Floats
from .forest import bisection
from .forest.cells import MAX_LEVEL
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
        self._keys = np.union1d(new.collect(old.keys)[0], new.keys)
        numbers, self.old_levels = old.look_up(
            self._keys, source.start + np.arange(len(old)), old.levels
        )
        # The pieces are the leaves of the union that lie in this rank's new leaves.
        self.to_pieces, self.new_leaves = source.links(numbers).fetch, new.containing(self._keys)
        self.new_levels = new.levels[self.new_leaves]
        starts, pieces = np.searchsorted(self._keys, new.keys), len(self._keys)
        self._joining = scipy.sparse.csr_array(
            (np.ones(pieces), np.arange(pieces), np.append(starts, pieces)), (len(new), pieces)
        )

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
        pieces = self.to_pieces(rows)
        if not len(pieces):
            return pieces
        shallowest = int(min(self.old_levels.min(), self.new_levels.min()))
        deepest = int(np.maximum(self.old_levels, self.new_levels).max(initial=0))
        for level in range(shallowest, deepest):
            falling = (self.old_levels <= level) & (level < self.new_levels)
            self._apply(to_child, pieces, falling, level)
        for level in reversed(range(shallowest, deepest)):
            rising = (self.new_levels <= level) & (level < self.old_levels)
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
