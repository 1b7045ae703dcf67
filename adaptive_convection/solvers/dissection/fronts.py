"""Nested dissection (George 1973), by fronts (Duff and Reid 1983).

A node of the tree is a run of cells. Its front holds first its pivots, the unknowns that lie in the
run but in neither child, and then its border, the unknowns that the run shares with other cells.
Unknowns are numbered in the order of elimination, so that a node's pivots are consecutive.
Children come before their parent.
"""

import ctypes
from functools import cache

import numpy as np

from ...runtime.arrays import Floats, Integers, Mask
from ...runtime.native import Native

SMALLEST_SPLIT = 40  # unknowns inside a run; below this, more fronts cost more than they save
LARGEST_BY_HAND = 48  # pivots, a multiple of 8; LAPACK inverts more than that faster


class Fronts:
    """The tree and its factors, for cells that list their `unknowns`. The loops are in `fronts.c`.

    The inner unknowns are eliminated, and the `shared` ones remain. `sequence` lists both in turn.
    """

    def __init__(
        self, unknowns: Integers, is_inner: Mask, shared: Integers, symmetric: bool
    ) -> None:
        self._loops = Native(
            __file__, SMALLEST_SPLIT=SMALLEST_SPLIT, LARGEST_BY_HAND=LARGEST_BY_HAND
        )
        inner, most = np.flatnonzero(is_inner), 2 * len(unknowns) + 1
        runs, pivots = np.empty((most, 2), np.int64), np.zeros(most + 1, np.int64)
        sizes = len(is_inner), len(inner)
        nodes = self._loops.dissect(*unknowns.shape, unknowns, *sizes, inner, runs, pivots)
        self.sequence, self.inner = np.concatenate([inner, shared]), len(inner)
        position = np.full(len(is_inner), size := len(self.sequence))
        position[self.sequence] = np.arange(size)
        self._unknowns, starts, room = position[unknowns], np.zeros(nodes + 1, np.int64), 8 * size
        cells = unknowns.shape[1], self._unknowns, size
        while not self._loops.find_borders(
            nodes, runs, pivots, starts, borders := np.empty(room, np.int64), room, *cells
        ):
            room *= 2
        counts = np.diff(pivots[: nodes + 1])
        offsets = np.append(0, np.cumsum(counts * (counts + (2 - symmetric) * np.diff(starts))))
        self._factors, self._spare = np.empty(offsets[-1]), np.empty(size)
        self._tree = nodes, runs, pivots, starts, borders, offsets, self._factors

    def factorise(self, values: Floats, cells: Integers, diagonal: Floats) -> Floats:
        """Take the matrices `values[cells]` and a diagonal; return what is left on the shared unknowns."""
        rest = np.eye(len(self.sequence) - self.inner)
        matrices = values.shape[1], values, cells, self._unknowns, len(diagonal), diagonal
        outcome = self._loops.factorise(*self._tree, _lapack(), *matrices, rest)
        if outcome < 0:
            raise MemoryError(
                "the direct solver ran out of memory; try solver.stokes = 'iterative'"
            )
        if outcome == 0:  # singular, perhaps on this rank alone; the solve then fails on all
            self._factors[:] = np.nan
        return rest

    def forward(self, vector: Floats) -> None:
        self._loops.forward(*self._tree, vector, self._spare)

    def backward(self, vector: Floats) -> None:
        self._loops.backward(*self._tree, vector, self._spare)


@cache
def _lapack() -> np.ndarray:
    """Return the addresses of three routines, which SciPy offers to compiled code."""
    from scipy.linalg import cython_blas, cython_lapack

    name_of, address_of = (
        ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, *more)(
            (f"PyCapsule_{name}", ctypes.pythonapi)
        )
        for name, more in (("GetName", []), ("GetPointer", [ctypes.c_void_p]))
    )
    offered = vars(cython_blas)["__pyx_capi__"] | vars(cython_lapack)["__pyx_capi__"]
    capsules = [offered[name] for name in ("dgemm", "dgetrf", "dgetri")]
    return np.array([address_of(each, name_of(each)) for each in capsules], dtype=np.uintp)
