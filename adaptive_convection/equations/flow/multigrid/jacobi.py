"""The inverse of the viscous term's diagonal, with whole blocks at the nodes of slanted walls.

Nitsche's penalty is stiff only across a wall. On the diagonal it would seem stiff along the wall too,
and the smoother would hardly move the nodes there.
"""

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc

from ....runtime.arrays import Floats, Mask


class Jacobi:
    """`scales` is the inverse, but for the nodes with blocks, at which it is 1."""

    def __init__(
        self, viscous: Floats, penalty: PETSc.Mat | None, is_free: Mask, dimension: int
    ) -> None:
        self.diagonal = viscous
        self._rows = np.empty((0, dimension), dtype=np.int64)
        blocks = np.empty((0, dimension, dimension))
        if penalty is not None:
            self.diagonal = viscous + penalty.getDiagonal().array_r
            blocks = _nodal_blocks(penalty, dimension)
            nodes = np.flatnonzero(blocks.any(axis=(1, 2)))
            self._rows = dimension * nodes[:, None] + np.arange(dimension)
            is_loose = is_free[self._rows]
            blocks = blocks[nodes] * is_loose[:, :, None] * is_loose[:, None]
            blocks += viscous[self._rows][:, None] * np.eye(dimension)
        values, vectors = np.linalg.eigh(np.nan_to_num(blocks))
        self._roots = vectors / np.sqrt(values)[:, None] @ vectors.transpose(0, 2, 1)
        self._inverses = self._roots @ self._roots
        self.scales = is_free / self.diagonal
        self.scales[self._rows] = is_free[self._rows]

    def turn(self, residual: Floats) -> None:
        """Apply the inverses of the blocks in place, which leaves only `scales` to be applied."""
        rows = self._rows
        if rows.size:
            residual[rows] = np.einsum("nij,nj->ni", self._inverses, residual[rows])

    def root(self, values: Floats) -> Floats:
        """Apply the square root of the inverse."""
        result = np.sqrt(self.scales) * values
        result[self._rows] = np.einsum("nij,nj->ni", self._roots, result[self._rows])
        return result


def _nodal_blocks(matrix: PETSc.Mat, dimension: int) -> Floats:
    """Return the entries between the components of each of this rank's nodes."""
    starts, columns, values = matrix.getDiagonalBlock().getValuesCSR()
    own = scipy.sparse.csr_array((values, columns, starts), (len(starts) - 1,) * 2).tocoo()
    is_nodal = own.row // dimension == own.col // dimension
    blocks = np.zeros((own.shape[0], dimension))
    blocks[own.row[is_nodal], own.col[is_nodal] % dimension] = own.data[is_nodal]
    return blocks.reshape(-1, dimension, dimension)
