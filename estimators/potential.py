"""The gradient part of a velocity's Helmholtz decomposition."""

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
    assemble,
)
from firedrake.petsc import PETSc
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from .calculus import divergence
from .geometry import cell_diameters, largest
from .sampling import Sampler

# Below this, h|∇·u|/|u| is what a linear solver leaves of a divergence-free field.
ROUND_OFF = 1e-9
LOCAL_TOLERANCE, LOCAL_ITERATIONS = 5e-3, 60
LARGEST_FACTORISATION = {1: 10**7, 2: 300_000, 3: 20_000}  # unknowns, by dimension


class HelmholtzPotential:
    """η with Δη = ∇·u, zero on the boundary, in continuous elements (Cox 2017, §5.6.1)."""

    def __init__(self, velocity: Expr, mesh: MeshGeometry) -> None:
        self._mesh = mesh
        self._divergence = divergence(velocity)
        degrees = [f.ufl_element().embedded_superdegree for f in extract_coefficients(velocity)]
        degree = min(max(degrees, default=2), 4) if mesh.ufl_cell().is_simplex else 2
        self.function = Function(FunctionSpace(mesh, "CG", max(degree, 1)), name="potential")
        self._samples = Sampler(
            mesh, divergence=abs(self._divergence), speed=ufl.sqrt(ufl.inner(velocity, velocity))
        )

    def diverges(self) -> bool:
        """Tell whether ∇·u is more than round-off."""
        samples = self._samples()
        outflow = samples["divergence"].max(axis=1) * cell_diameters(self._mesh)
        return largest(self._mesh, outflow) > ROUND_OFF * largest(self._mesh, samples["speed"])

    def solve(self) -> bool:
        """Update `function`; return False, leaving it zero, if the flow is divergence-free."""
        if not self.diverges():
            self.function.zero()
            return False
        with assemble(self._load).dat.vec_ro as load, self.function.dat.vec_wo as potential:
            right = load.copy()
            right.array_w[self._boundary] = 0.0
            self._local_solver.solve(right, potential)
            if self._local_solver.getConvergedReason() < 0:
                self._robust_solver.solve(right, potential)
        return True

    @cached_property
    def _load(self) -> ufl.Form:
        space = self.function.function_space()
        return (
            -self._divergence
            * TestFunction(space)
            * ufl.dx(degree=2 * space.ufl_element().degree())
        )

    @cached_property
    def _boundary(self) -> np.ndarray:
        space = self.function.function_space()
        nodes = space.boundary_nodes("on_boundary")
        return nodes[nodes < space.dof_dset.size]

    @cached_property
    def _laplacian(self) -> PETSc.Mat:
        space = self.function.function_space()
        integrand = ufl.inner(ufl.grad(TrialFunction(space)), ufl.grad(TestFunction(space)))
        form = integrand * ufl.dx(degree=2 * space.ufl_element().degree())
        return assemble(form, bcs=DirichletBC(space, 0, "on_boundary")).petscmat

    @cached_property
    def _local_solver(self) -> PETSc.KSP:
        """The divergence of a stable Stokes pair averages to zero around every vertex, so its
        potential is local and a few Jacobi iterations find it. Other flows need more."""
        return self._conjugate_gradients("jacobi", LOCAL_TOLERANCE, LOCAL_ITERATIONS)

    @cached_property
    def _robust_solver(self) -> PETSc.KSP:
        if self._laplacian.size[0] > LARGEST_FACTORISATION[self._mesh.topological_dimension]:
            return self._conjugate_gradients("gamg", 1e-10, 500)
        solver = self._conjugate_gradients("cholesky", 1e-10, 5)
        solver.getPC().setFactorSolverType("mumps")
        return solver

    def _conjugate_gradients(
        self, preconditioner: str, tolerance: float, iterations: int
    ) -> PETSc.KSP:
        solver = PETSc.KSP().create(self._laplacian.comm)
        solver.setOperators(self._laplacian)
        solver.setType("cg")
        solver.getPC().setType(preconditioner)
        solver.setTolerances(rtol=tolerance, max_it=iterations)
        return solver
