"""A direct solver that works from the cells' matrices and their order along the mesh's curve.

A general sparse solver needs an assembled matrix and its own ordering, anew on every mesh. Here
each rank eliminates the unknowns inside its run of cells without either, and without communication.
Only the unknowns between the ranks go to MUMPS.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from estimators.fem import Borrowed

from ...runtime.arrays import Floats, Integers
from ..linear import LinearSolver
from ..mumps import factorise
from ..presets import direct
from .cell_matrices import CellMatrices
from .fronts import Fronts

SETUP_COST = 6  # of a factorisation, in iterations


class DissectionSolver(LinearSolver):
    """`order` lists this rank's cells so that any run of them is compact."""

    def __init__(
        self, name: str, cells: CellMatrices, order: Integers, symmetric: bool, *structure: Any
    ) -> None:
        preset = replace(direct({}), setup_cost=SETUP_COST)
        super().__init__(name, cells.matrix, preset, *structure)
        self._cells, self._factors = cells, Factors(cells, order, symmetric)

    def _row_maxima(self) -> Floats:
        return self._cells.row_maxima()

    def _precondition(self, operator: PETSc.Mat, shift: Floats | None) -> None:
        if self._ksp is None:
            self._ksp = PETSc.KSP().create(self.matrix.comm)
            self._ksp.setType("fgmres")
            self._ksp.setTolerances(max_it=self.preset.options["ksp_max_it"])
            self._ksp.getPC().setType("python")
            self._ksp.getPC().setPythonContext(Borrowed(self._factors))
        self._ksp.setOperators(operator)
        self._factors.compute(self._cells.diagonal + (0.0 if shift is None else shift))


class Factors:
    """The factors of the cells' matrices plus a diagonal, as a PETSc preconditioner."""

    def __init__(self, cells: CellMatrices, order: Integers, symmetric: bool) -> None:
        self._cells, self._order = cells, order
        is_ghost = np.arange(cells.size + 1) >= cells.owned
        is_used = np.bincount(cells.unknowns.ravel(), minlength=cells.size + 1) > 0
        is_shared = is_used & is_ghost
        is_shared[: cells.owned], is_shared[-1] = cells.collect(is_shared) > 0, False

        shared, is_inner = np.flatnonzero(is_shared), is_used & ~is_ghost & ~is_shared
        self._fronts = Fronts(cells.unknowns[order], is_inner, shared, symmetric)
        self._sequence, self._inner = self._fronts.sequence, self._fronts.inner
        self._seam = _Seam(cells, shared, symmetric) if cells.comm.size > 1 else None

    def compute(self, diagonal: Floats) -> None:
        self._diagonal, ordered = diagonal, self._ordered(diagonal)
        rest = self._fronts.factorise(self._cells.values, self._order, ordered)
        if self._seam is not None:
            self._seam.factorise(rest + np.diag(ordered[self._inner :]))

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        cells, vector = self._cells, self._ordered(right.array_r)
        self._fronts.forward(vector)
        if self._seam is not None:
            self._seam.solve(vector[self._inner :])
        self._fronts.backward(vector)
        result = np.empty(cells.size)
        result[self._sequence] = vector
        result = result[: cells.owned]
        np.divide(right.array_r, self._diagonal, out=result, where=cells.is_fixed)
        solution.array_w[:] = result

    def _ordered(self, owned: Floats) -> Floats:
        """Return the values in the order of elimination, with zeros for the ghosts."""
        return np.append(owned, np.zeros(self._cells.size - len(owned)))[self._sequence]


class _Seam:
    """The system on the unknowns that ranks share: the sum of one dense block from each."""

    def __init__(self, cells: CellMatrices, shared: Integers, symmetric: bool) -> None:
        comm, mine = cells.comm, shared[shared < cells.owned]
        self._right = PETSc.Vec().createMPI((len(mine), PETSc.DECIDE), comm=comm)
        self._solution = self._right.duplicate()
        numbers = np.zeros(cells.owned)
        numbers[mine] = np.arange(*self._right.getOwnershipRange())
        rows = cells.spread(numbers)[shared].astype(PETSc.IntType)

        self._local = PETSc.Vec().createSeq(len(rows), comm=PETSc.COMM_SELF)
        chosen = PETSc.IS().createGeneral(rows, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._right, chosen, self._local, None)
        self._matrix = PETSc.Mat().createAIJ([self._right.getSizes()] * 2, comm=comm)
        self._matrix.setPreallocationCOO(np.repeat(rows, len(rows)), np.tile(rows, len(rows)))
        self._inverse = PETSc.PC().create(comm)
        self._inverse.setOptionsPrefix("convection_seam_")
        self._inverse.setType("cholesky" if symmetric else "lu")
        self._inverse.setFactorSolverType("mumps")
        self._inverse.setOperators(self._matrix)

    def factorise(self, block: Floats) -> None:
        self._matrix.setValuesCOO(block.ravel(), PETSc.InsertMode.INSERT_VALUES)
        factorise(self._inverse)

    def solve(self, values: Floats) -> None:
        """Replace this rank's contribution to the right-hand side by the solution."""
        self._local.array_w[:] = values
        self._right.zeroEntries()
        self._scatter.scatter(self._local, self._right, addv=True, mode="reverse")
        self._inverse.apply(self._right, self._solution)
        self._scatter.scatter(self._solution, self._local)
        values[:] = self._local.array_r
