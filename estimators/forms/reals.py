"""Matrices with real unknowns, which Firedrake keeps in blocks that no direct solver can take."""

import numpy as np
from firedrake.petsc import PETSc

from ..fem.internals import Space

EXTRA_MEMORY = 100  # per cent, for the pivots that MUMPS has to delay


def is_real(space: Space) -> bool:
    """Tell whether one field is a single number for the whole domain."""
    return space.ufl_element().family() == "Real"


def monolithic(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return the same matrix as one sparse matrix, with a full row and column for each real."""
    if matrix.getType() == "python":
        return _thin(matrix)
    if matrix.getType() != "nest":
        return matrix
    rows, columns = map(range, matrix.getNestSize())
    blocks = [[matrix.getNestSubMatrix(row, column) for column in columns] for row in rows]
    sparse = [[monolithic(block) if block else None for block in row] for row in blocks]
    return PETSc.Mat().createNest(sparse, comm=matrix.comm).convert("aij")


def factors_of(matrix: PETSc.Mat) -> PETSc.PC:
    """Return the LU factors of a sparse matrix. Those of a singular one may give infinities."""
    factors = PETSc.PC().create(matrix.comm)
    factors.setOperators(matrix)
    factors.setType("lu")
    factors.setFactorSolverType("mumps")
    factors.setFactorSetUpSolverType()
    factors.getFactorMatrix().setMumpsIcntl(14, EXTRA_MEMORY)
    factors.setUp()
    return factors


class WholeFactors:
    """A preconditioner for PETSc that joins the blocks and factorises the result."""

    def setUp(self, preconditioner: PETSc.PC) -> None:
        self._factors = factors_of(monolithic(preconditioner.getOperators()[1]))

    def apply(self, _: PETSc.PC, load: PETSc.Vec, result: PETSc.Vec) -> None:
        self._factors.apply(load, result)


def _thin(block: PETSc.Mat) -> PETSc.Mat:
    """Convert a block that has one column, or else one row."""
    is_column = block.getSize()[1] == 1
    one, values = block.createVecs() if is_column else block.createVecs()[::-1]
    one.set(1.0)
    multiply = block.mult if is_column else block.multTranspose
    multiply(one, values)
    count = values.getLocalSize()
    starts = np.arange(count + 1, dtype=PETSc.IntType)
    column = PETSc.Mat().createAIJ(
        (values.getSizes(), one.getSizes()),
        csr=(starts, 0 * starts[1:], values.array_r),
        comm=block.comm,
    )
    return column if is_column else column.transpose(PETSc.Mat())
