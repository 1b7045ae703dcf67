"""GMRES for the Stokes equations, with a block-triangular preconditioner."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from estimators.fem import Borrowed, largest, smallest

from ....runtime.arrays import Floats, Mask
from ....runtime.errors import SolverError
from ....solvers.linear import LinearSolver
from ....solvers.presets import Preset
from ..operators.cells import CellOperator
from ..operators.matrix import FreeMatrix
from .cycle import Cycle, SideTerms
from .patch import Patch, rough_cells
from .pressure import WeightedCommutator, WeightedMass

RESTART = 100
MOST_ITERATIONS = 1000
PRESET = Preset({}, tolerance=1e-9, setup_cost=30)
STIFF = 1e4  # the contrast of the viscosity from which BFBT pays


class MultigridSolver(LinearSolver):
    """`jacobian` holds the true matrix, of which the `cells` need only be a fair likeness."""

    def __init__(
        self, jacobian: Any, cells: CellOperator, sides: SideTerms, is_free: Mask, *structure: Any
    ) -> None:
        super().__init__("Stokes", jacobian.matrix, PRESET, *structure)
        self._cells = cells
        self._sides = sides
        self._is_free = is_free[: cells.velocity.owned]
        self._cycle = Cycle(cells, self._is_free, sides)
        self._fixed = np.flatnonzero(~is_free)
        self._updates_cells = not isinstance(jacobian, FreeMatrix)
        self._pressure = np.zeros(cells.pressure.size)
        self._patch: Patch | None = None
        self._product = self.matrix.createVecLeft()

    def matrix_changed(self) -> None:
        super().matrix_changed()
        if self._updates_cells:
            self._cells.update()
        self._cycle.follow()

    def apply(self, _: PETSc.PC, right: PETSc.Vec, result: PETSc.Vec) -> None:
        """What PETSc calls."""
        count = self._cells.velocity.owned
        scale = self._scale.array_r
        found = result.array_w
        residual = right.array_r / scale
        found[count:] = self._pressure[: len(scale) - count] = -self._schur(residual[count:])
        load = residual[:count] - self._cells.pushes(self._pressure)
        found[:count] = self._cycle(load)[:count]
        found[self._fixed] = residual[self._fixed]
        found /= scale
        if (patch := self._patch) is not None:
            self.matrix.mult(result, self._product)
            left = right.array_r[patch.rows] - self._product.array_r[patch.rows]
            found[patch.rows] += patch.inverse(left)

    def _prepare(self, rebuild: bool) -> None:
        super()._prepare(rebuild or self._patch is not None)  # which a moving jump soon leaves

    def _row_maxima(self) -> Floats:
        """Return about the size of the scaled divergence, from the mass matrix's diagonal."""
        cells = self._cells
        nodes = self._cells.pressure.nodes
        shares = cells.volumes / cells.viscosity.dat.data_ro / nodes.shape[1] ** 3
        sums = np.bincount(nodes.ravel(), np.repeat(shares, nodes.shape[1]), cells.pressure.size)
        sums = cells.pressure.collect(sums.astype(float))
        return np.pad(np.sqrt(abs(sums)), (cells.velocity.owned, 0))

    def _precondition(self, operator: PETSc.Mat, shift: Floats | None) -> None:
        cells = self._cells
        mesh = self._cells.velocity.space.mesh()
        means = cells.viscosity.dat.data_ro
        if not (least := smallest(mesh, means)) > 0:
            raise SolverError("the viscosity of the Stokes equations is not positive")
        if self._ksp is None:
            self._ksp = PETSc.KSP().create(self.matrix.comm)
            self._ksp.setType("gmres")  # which keeps half as many vectors as the flexible kind
            self._ksp.setPCSide(PETSc.PC.Side.RIGHT)
            self._ksp.setGMRESRestart(RESTART)
            self._ksp.setTolerances(max_it=MOST_ITERATIONS)
            self._ksp.getPC().setType("python")
            self._ksp.getPC().setPythonContext(Borrowed(self))
        self._ksp.setOperators(operator)
        self._cycle.rebuild()
        self._patch = None
        if (marked := rough_cells(cells, mesh.comm)) is not None:
            self._patch = Patch(cells, marked, self._is_free, self._scale.array_r)
        is_stiff = self._patch is None and largest(mesh, means) > STIFF * least
        self._schur = self._commutator if is_stiff else self._mass
        self._schur.rebuild()

    @cached_property
    def _mass(self) -> WeightedMass:
        return WeightedMass(self._cells)

    @cached_property
    def _commutator(self) -> WeightedCommutator:
        return WeightedCommutator(self._cells, self._cycle, self._is_free, self._sides)
