"""Two stand-ins for the inverse of the Schur complement BA⁻¹Bᵀ.

Each has a factor that puts its eigenvalues around 1, where those of the velocity's cycle lie.
"""

import numpy as np
import ufl
from firedrake import TestFunction, TrialFunction

from ....runtime.arrays import Floats, Mask
from ....solvers.assembly import BoundMatrix
from ....solvers.inverse import Inverse
from ....solvers.linear import SHIFT
from ..operators.cells import CellOperator
from .cycle import Cycle, SideTerms

MASS_FACTOR = 3.0
COMMUTATOR_FACTOR = 0.3
POISSON = {"pc_type": "gamg", "pc_gamg_threshold": 0.02, "pc_gamg_aggressive_coarsening": 0}
POISSON |= {"mg_levels_pc_type": "sor", "mg_coarse_sub_pc_factor_shift_type": "nonzero"}


class WeightedMass:
    """The pressure's mass matrix over the viscosity (Grinevich and Olshanskii 2009)."""

    def __init__(self, cells: CellOperator) -> None:
        space = cells.pressure.space
        rule = ufl.dx(degree=2 * space.ufl_element().degree())
        self._mass = BoundMatrix(
            TrialFunction(space) * TestFunction(space) / cells.viscosity * rule
        )

    def rebuild(self) -> None:
        matrix = self._mass()
        self._unit = matrix.getDiagonal().sum() / matrix.size[0]  # ILU's pivots must not be tiny
        matrix.scale(1 / self._unit)
        self._inverse = Inverse("Stokes", matrix, {"pc_type": "bjacobi"})

    def __call__(self, right: Floats) -> Floats:
        return MASS_FACTOR / self._unit * self._inverse(right)


class WeightedCommutator:
    """BFBT: K⁻¹(BD⁻¹AD⁻¹Bᵀ)K⁻¹ with K = BD⁻¹Bᵀ, weighted by A's diagonal (May and Moresi 2008).

    Unlike the mass matrix, it knows that a stiff body resists compression as a whole.
    """

    def __init__(self, cells: CellOperator, cycle: Cycle, is_free: Mask, sides: SideTerms) -> None:
        trial = TrialFunction(cells.velocity.space)
        test = TestFunction(cells.pressure.space)
        form = ufl.div(trial) * test * ufl.dx(degree=2 * test.ufl_element().degree())
        self._divergence = BoundMatrix(form - sides.outflow(trial, test) if sides.outflow else form)
        self._cycle = cycle
        self._is_free = is_free
        self._velocity = np.zeros(cells.velocity.size)
        self._vectors = self._divergence.matrix.createVecs()

    def rebuild(self) -> None:
        matrix = self._divergence()
        (velocity, _) = self._vectors
        velocity.array_w[:] = self._roots = self._is_free / np.sqrt(self._cycle.diagonal)
        matrix.diagonalScale(R=velocity)
        poisson = matrix.matMult(matrix.copy().transpose())
        scale = poisson.getDiagonal()
        unit = scale.sum() / scale.size
        scale.array_w[:] = np.where(scale.array_r > 0, (1 + SHIFT) * scale.array_r, unit)
        poisson.setDiagonal(scale)
        poisson.scale(1 / unit)
        self._inverse = Inverse("Stokes", poisson, POISSON)
        self._factor = COMMUTATOR_FACTOR / unit**2

    def __call__(self, right: Floats) -> Floats:
        matrix = self._divergence.matrix
        (velocity, pressure) = self._vectors
        pressure.array_w[:] = self._inverse(right)
        matrix.multTranspose(pressure, velocity)
        self._velocity[: len(self._roots)] = self._roots * velocity.array_r
        velocity.array_w[:] = self._roots * self._cycle.forces(self._velocity)
        matrix.mult(velocity, pressure)
        return self._factor * self._inverse(pressure.array_r)
