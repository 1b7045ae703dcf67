"""The gradient part of a velocity's Helmholtz decomposition."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    MeshGeometry,
    TestFunction,
    TrialFunction,
)
from firedrake.petsc import PETSc
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from ..fem.calculus import divergence, magnitude
from ..fem.geometry import cell_diameters, largest
from ..fem.internals import boundary_nodes
from ..fem.loops import bound_assembly
from ..fem.sampling import Sampler
from ..fem.sides import one_sided

# Below this, h|∇·u|/|u| is what a linear solver leaves of a divergence-free field.
ROUND_OFF = 1e-9
# The iteration for a local η aims at this share of the speed, within a range of relative tolerances.
LOCAL_ACCURACY, LOCAL_TOLERANCES, LOCAL_ITERATIONS = 1e-4, (5e-3, 2e-2), 100
LARGEST_FACTORISATION = {1: 10**7, 2: 300_000, 3: 20_000}  # unknowns, by dimension


class HelmholtzPotential:
    """η with Δη = ∇·u, zero on the boundary, in continuous elements (Cox 2017, §5.6.1)."""

    def __init__(self, velocity: Expr, mesh: MeshGeometry) -> None:
        self._mesh, self._velocity = mesh, velocity
        degrees = [f.ufl_element().embedded_superdegree for f in extract_coefficients(velocity)]
        degree = min(max(degrees, default=2), 4) if mesh.ufl_cell().is_simplex else 2
        self.function = Function(FunctionSpace(mesh, "CG", max(degree, 1)), name="potential")

    def diverges(self) -> bool:
        """Tell whether ∇·u is more than round-off."""
        return self._relative_divergence() > ROUND_OFF

    def solve(self) -> bool:
        """Update `function`; return False, leaving it zero, if the flow is divergence-free."""
        if not (size := self._relative_divergence()) > ROUND_OFF:
            self.function.zero()
            return False
        self._local_solver.setTolerances(rtol=np.clip(LOCAL_ACCURACY / size, *LOCAL_TOLERANCES))
        load = self._moments().dat.data_ro.copy()
        load[self._boundary] = 0.0
        right = PETSc.Vec().createWithArray(load, comm=self._mesh.comm)
        with self.function.dat.vec_wo as potential:
            self._local_solver.solve(right, potential)
            if self._local_solver.getConvergedReason() < 0:
                self._robust_solver.solve(right, potential)
        return True

    def _relative_divergence(self) -> float:
        """Return max h|∇·u| / max|u|, or 0 if there is no finite flow."""
        samples = self._samples()
        outflows = samples["divergence"].max(axis=1)
        speeds = samples["speed"].max(axis=1)
        outflow = largest(self._mesh, outflows * cell_diameters(self._mesh))
        return outflow / speed if 0 < (speed := largest(self._mesh, speeds)) < np.inf else 0.0

    @cached_property
    def _samples(self) -> Sampler:
        velocity = one_sided(self._velocity, self._mesh)
        return Sampler(self._mesh, divergence=abs(divergence(velocity)), speed=magnitude(velocity))

    @cached_property
    def _moments(self) -> Callable[[], Function]:
        space = self.function.function_space()
        volume = ufl.dx(degree=2 * space.ufl_element().degree())
        return bound_assembly(-divergence(self._velocity) * TestFunction(space) * volume)[1]

    @cached_property
    def _boundary(self) -> np.ndarray:
        return boundary_nodes(self.function.function_space())

    @cached_property
    def _laplacian(self) -> PETSc.Mat:
        space = self.function.function_space()
        integrand = ufl.inner(ufl.grad(TrialFunction(space)), ufl.grad(TestFunction(space)))
        form = integrand * ufl.dx(degree=2 * space.ufl_element().degree())
        return bound_assembly(form, bcs=[DirichletBC(space, 0, "on_boundary")])[1]().petscmat

    @cached_property
    def _local_solver(self) -> PETSc.KSP:
        """The divergence of a stable Stokes pair averages to zero around every vertex, so its
        potential is local and a few Jacobi iterations find it. Other flows need more."""
        return _conjugate_gradients(
            self._laplacian, "jacobi", LOCAL_TOLERANCES[0], LOCAL_ITERATIONS
        )

    @cached_property
    def _robust_solver(self) -> PETSc.KSP:
        return positive_definite_solver(self._laplacian, self._mesh.topological_dimension)


def positive_definite_solver(matrix: PETSc.Mat, dimension: int) -> PETSc.KSP:
    """Return a direct solver for a matrix like the Laplacian, or multigrid if it is large."""
    if matrix.size[0] > LARGEST_FACTORISATION[dimension]:
        return _conjugate_gradients(matrix, "gamg", 1e-10, 500)
    solver = _conjugate_gradients(matrix, "cholesky", 1e-10, 5)
    solver.getPC().setFactorSolverType("mumps")
    return solver


def _conjugate_gradients(
    matrix: PETSc.Mat, preconditioner: str, tolerance: float, iterations: int
) -> PETSc.KSP:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.getPC().setType(preconditioner)
    solver.setTolerances(rtol=tolerance, max_it=iterations)
    return solver
