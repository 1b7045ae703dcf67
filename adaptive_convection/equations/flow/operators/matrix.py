"""The Stokes matrix as PETSc sees it, applied cell by cell and never assembled."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from estimators.fem import Borrowed

from ....runtime.arrays import Mask
from ....solvers.assembly import BoundMatrix
from .cells import CellOperator
from .points import PointOperator


class FreeMatrix:
    """Calling it follows the data. Rows that are not free are those of the identity.

    The `cells` alone hold a linear flow in straight cells. Any other takes its terms from `points`,
    and only its diagonal from the cells, which is then no more than a likeness.
    """

    def __init__(
        self,
        cells: CellOperator,
        is_free: Mask,
        comm: MPI.Comm,
        points: PointOperator | None = None,
        sides: BoundMatrix | None = None,
    ) -> None:
        self.cells = cells
        self._points = points
        self._sides = sides
        if sides is not None:
            self._vectors = sides.matrix.createVecs()
        self._is_free = is_free
        self._fixed = np.flatnonzero(~is_free)
        self._velocity = np.zeros(cells.velocity.size)
        self._pressure = np.zeros(cells.pressure.size)
        sizes = len(is_free), comm.allreduce(len(is_free))
        self.matrix = PETSc.Mat().createPython([sizes] * 2, Borrowed(self), comm)
        self.matrix.assemble()

    def __call__(self) -> None:
        if self._points is None:
            self.cells.update()
        else:
            self._points.update()
            self.cells.update(self._points.viscous_moments())
        if self._sides is not None:
            self._sides()
        self._scale, self._ones = self._is_free.astype(float), np.ones(len(self._fixed))

    # What PETSc calls.

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        count = self.cells.velocity.owned
        given = vector.array_r
        found = result.array_w
        scales = self._scale[:count], self._scale[count:]
        np.multiply(scales[0], given[:count], out=self._velocity[:count])
        np.multiply(scales[1], given[count:], out=self._pressure[: len(given) - count])
        forces, outflows = (self._points or self.cells).stokes(self._velocity, self._pressure)
        if self._sides is not None:
            scaled, product = self._vectors
            np.multiply(self._scale, given, out=scaled.array_w)
            self._sides.matrix.mult(scaled, product)
            forces += product.array_r[:count]
            outflows += product.array_r[count:]
        np.multiply(scales[0], forces, out=found[:count])
        np.multiply(scales[1], outflows, out=found[count:])
        found[self._fixed] = self._ones * given[self._fixed]

    def getDiagonal(self, _: PETSc.Mat, result: PETSc.Vec) -> None:
        diagonal = np.pad(self.cells.diagonal, (0, self.cells.pressure.owned))
        if self._sides is not None:
            diagonal += self._sides.matrix.getDiagonal().array_r
        diagonal *= self._scale**2
        diagonal[self._fixed] = self._ones
        result.array_w[:] = diagonal

    def diagonalScale(self, _: PETSc.Mat, left: PETSc.Vec, right: PETSc.Vec) -> None:
        """The solvers only ever scale both sides alike."""
        self._scale *= left.array_r
        self._ones *= left.array_r[self._fixed] ** 2
