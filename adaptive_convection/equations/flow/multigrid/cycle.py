"""A V-cycle for the viscous term: smoothing without a matrix, then linear elements, then GAMG."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import ufl
from firedrake import (
    DirichletBC,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
)
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from estimators.fem import Space

from ....runtime.arrays import Floats, Mask
from ....solvers.assembly import BoundMatrix, free_rows
from ....solvers.inverse import Inverse
from ....solvers.linear import orthonormal
from ..modes import rigid_motions
from ..operators.cells import CellOperator, linear_at_nodes
from ..operators.unknowns import Unknowns
from .jacobi import Jacobi

SWEEPS = 2  # before and after the coarse correction
SMOOTHED = 8  # the ratio of the largest eigenvalue to the smallest that they aim at
LANCZOS_STEPS, SAFETY = 10, 1.12  # for the largest eigenvalue, which they approach from below
ALGEBRAIC = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 500,
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "jacobi",
    "mg_coarse_pc_type": "redundant",
    "mg_coarse_redundant_pc_factor_shift_type": "nonzero",
}


class SideTerms(NamedTuple):
    """What the sides add to the cells' terms. The forms are for free slip by Nitsche's method."""

    conditions: Callable[[Space], list[DirichletBC]]
    penalty: Callable[[Expr, Expr], ufl.Form] | None  # of two velocities
    outflow: Callable[[Expr, Expr], ufl.Form] | None  # of a velocity and a pressure


class Cycle:
    def __init__(self, cells: CellOperator, is_free: Mask, sides: SideTerms) -> None:
        """`is_free` tells which of the velocity's unknowns no condition fixes."""
        velocities = cells.velocity.space
        walls = sides.conditions
        penalty = sides.penalty
        mesh = velocities.mesh()
        self._cells = cells
        self._is_free = is_free
        self._comm = mesh.comm
        linear = VectorFunctionSpace(mesh, "CG", 1)
        self._coarse = Unknowns(linear)
        trial = TrialFunction(linear)
        test = TestFunction(linear)
        strains = ufl.inner(ufl.sym(ufl.grad(trial)), ufl.grad(test))
        form = 2 * cells.viscosity * strains * ufl.dx(degree=0)
        self._sides = None
        if penalty is not None:
            form += penalty(trial, test)
            self._sides = BoundMatrix(penalty(TrialFunction(velocities), TestFunction(velocities)))
            self._vectors = self._sides.matrix.createVecs()
        conditions = walls(linear)
        self._matrix = BoundMatrix(form, conditions)
        self._is_loose = free_rows(linear, conditions)
        self._motions = rigid_motions(linear)

        self._dimension = dimension = mesh.topological_dimension
        nodes = cells.velocity.nodes
        weights = linear_at_nodes(linear, velocities)
        place = np.empty(cells.velocity.size // dimension, dtype=np.int64)
        place[nodes.ravel()] = np.arange(nodes.size)
        cell, node = np.divmod(place[: cells.velocity.owned // dimension], nodes.shape[1])
        starts = np.arange(len(cell) + 1) * (dimension + 1)
        self._prolongation = scipy.sparse.csr_array(
            (weights[node].ravel(), self._coarse.nodes[cell].ravel(), starts),
            (len(cell), self._coarse.size // dimension),
        )
        self._prolongation.eliminate_zeros()
        self._restriction = self._prolongation.T.tocsr()
        self._velocity = np.zeros(cells.velocity.size)
        self._move = np.zeros(cells.velocity.owned)

    def follow(self) -> None:
        """Fit the smoother to the cells' present viscosity."""
        penalty = None if self._sides is None else self._sides()
        self._jacobi = Jacobi(self._cells.diagonal, penalty, self._is_free, self._dimension)
        self.diagonal = self._jacobi.diagonal
        self._largest = SAFETY * self._largest_eigenvalue()

    def rebuild(self) -> None:
        """Fit the coarse levels to it too."""
        matrix = self._matrix()
        scale = matrix.getDiagonal()
        scale.array_w[:] = abs(scale.array_r) ** -0.5
        matrix.diagonalScale(scale, scale)
        self._scale = scale.array_r * self._is_loose
        motions = orthonormal([m * self._is_loose / scale.array_r for m in self._motions], scale)
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=motions, comm=self._comm))
        # In 3D, small aggregates make the next levels dense and their set-up ten times slower.
        options = ALGEBRAIC | {"pc_gamg_aggressive_coarsening": self._dimension - 2}
        if self._sides is not None:
            options["mg_fine_pc_type"] = "pbjacobi"  # for the same reason as in `Jacobi`
        self._algebraic = Inverse("Stokes", matrix, options)

    def __call__(self, load: Floats) -> Floats:
        """Return a rough velocity with room for the ghosts. It holds until the next call."""
        velocity = self._velocity
        count = len(load)
        dimension = self._dimension
        velocity.fill(0.0)
        self._smooth(load, load.copy())
        residual = self._residual(load)
        residual *= self._is_free
        coarse = (self._restriction @ residual.reshape(-1, dimension)).ravel()
        correction = self._algebraic(self._scale * self._coarse.collect(coarse))
        coarse[: self._coarse.owned] = self._scale * correction
        coarse = self._coarse.spread(coarse).reshape(-1, dimension)
        velocity[:count] += (self._prolongation @ coarse).ravel()
        self._smooth(load, self._residual(load))
        return velocity

    def forces(self, velocity: Floats) -> Floats:
        forces = self._cells.viscous(velocity)
        if self._sides is not None:
            given, found = self._vectors
            given.array_w[:] = velocity[: len(forces)]
            self._sides.matrix.mult(given, found)
            forces += found.array_r
        return forces

    def _residual(self, load: Floats) -> Floats:
        """Return what the present velocity leaves of a load. It holds until the next product."""
        forces = self.forces(self._velocity)
        return np.subtract(load, forces, out=forces)

    def _smooth(self, load: Floats, residual: Floats) -> None:
        """Chebyshev's iteration with the diagonal, from a velocity that leaves this residual."""
        middle, half = (self._largest * (1 + sign / SMOOTHED) / 2 for sign in (1, -1))
        ratio = half / middle
        inertia = 0.0
        gain = 1 / middle
        for sweep in range(SWEEPS):
            if sweep:
                residual = self._residual(load)
            self._jacobi.turn(residual)
            vectors = self._jacobi.scales, residual, self._move, self._velocity
            self._cells.relax(len(load), inertia, gain, *vectors)
            earlier = ratio
            ratio = 1 / (2 * middle / half - ratio)
            inertia = earlier * ratio
            gain = 2 * ratio / half

    def _largest_eigenvalue(self) -> float:
        """Of the viscous term over its diagonal, by Lanczos's method."""
        root = self._jacobi.root
        total = self._comm.allreduce
        count = len(self._is_free)
        vector = np.random.default_rng(self._comm.rank).standard_normal(count) * self._is_free
        earlier = 0 * vector
        diagonal = []
        beside = []
        for _ in range(LANCZOS_STEPS):
            if not (size := total(vector @ vector) ** 0.5) > 1e-10:
                break
            vector /= size
            self._velocity[:count] = root(vector)
            product = root(self.forces(self._velocity)) - size * earlier
            diagonal.append(total(product @ vector))
            beside.append(size)
            earlier = vector
            vector = product - diagonal[-1] * vector
        if not (diagonal and np.isfinite(diagonal).all()):
            return 1.0  # nothing is free, or the solve is about to fail
        return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:], -1))[-1])
