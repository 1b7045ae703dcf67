"""The gradient part of a velocity's Helmholtz decomposition."""

from functools import cached_property

import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    LinearSolver,
    MeshGeometry,
    TestFunction,
    TrialFunction,
    assemble,
)
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from .calculus import divergence
from .geometry import cell_diameters, largest
from .sampling import Sampler

# Below this, h|∇·u|/|u| is what a linear solver leaves of a divergence-free field.
ROUND_OFF = 1e-9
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
        self._solver.solve(self.function, assemble(self._load))
        return True

    @cached_property
    def _load(self) -> ufl.Form:
        space = self.function.function_space()
        degree = 2 * space.ufl_element().degree()
        return -self._divergence * TestFunction(space) * ufl.dx(degree=degree)

    @cached_property
    def _solver(self) -> LinearSolver:
        space = self.function.function_space()
        laplacian = ufl.inner(ufl.grad(TrialFunction(space)), ufl.grad(TestFunction(space)))
        matrix = assemble(
            laplacian * ufl.dx(degree=2 * space.ufl_element().degree()),
            bcs=DirichletBC(space, 0, "on_boundary"),
        )
        options: dict[str, str | float]
        if space.dim() <= LARGEST_FACTORISATION[self._mesh.topological_dimension]:
            options = {"ksp_type": "preonly", "pc_type": "cholesky"}
            options["pc_factor_mat_solver_type"] = "mumps"
        else:
            options = {"ksp_type": "cg", "ksp_rtol": 1e-10, "pc_type": "gamg"}
        return LinearSolver(matrix, solver_parameters=options)
