"""A backward Euler step of diffusion by hybrid DG (Sime et al. 2022, (36) and (37))."""

from collections.abc import Mapping
from typing import Any

import ufl
from firedrake import DirichletBC, Function, FunctionSpace, TestFunctions, derivative
from ufl import dot, grad
from ufl.core.expr import Expr

from estimators import ConvectionDiffusion
from estimators.fem import Parameter, facet_diameter

from ...solvers.assembly import BoundMatrix, BoundVector, entries, set_entries
from ...solvers.condensation import condensed
from ...solvers.linear import LinearSolver


class HybridDiffusion:
    """Diffuses `source` into `result`; the problem's velocity is left out.

    The penalty is σε/h_F, as in the rest of the program, where the paper divides by h_K. Boundary
    temperatures are imposed weakly, so the flux there is the one that the statistics measure.
    """

    def __init__(
        self,
        problem: ConvectionDiffusion,
        source: Function,
        result: Function,
        volume: ufl.Measure,
        options: Mapping[str, Any],
    ) -> None:
        cells = result.function_space()
        self._result = result
        mesh = cells.mesh()
        degree = cells.ufl_element().degree()
        space = cells * FunctionSpace(mesh, "HDiv Trace", degree)
        self._state = Function(space)
        self._step = Parameter(1.0)
        (value, trace) = ufl.split(self._state)
        (test, trace_test) = TestFunctions(space)
        normal = ufl.FacetNormal(mesh)
        diffusivity = problem.diffusivity
        quadrature = {"degree": 2 * degree + 2}
        stiffness = problem.penalty_for(result) * diffusivity / facet_diameter(mesh)

        def coupling(gap: Expr, test_gap: Expr) -> Expr:
            consistency = dot(grad(value), normal) * test_gap + dot(grad(test), normal) * gap
            return stiffness * gap * test_gap - diffusivity * consistency

        change = (
            problem.capacity * (value - source) / self._step
            + problem.reaction * value
            - problem.source
        )
        form = (change * test + diffusivity * dot(grad(value), grad(test))) * volume
        form += 2 * ufl.avg(coupling(value - trace, test - trace_test)) * ufl.dS(**quadrature)
        dirichlet, neumann = problem.boundary(mesh)
        for side, given in dirichlet:
            form += coupling(value - given, test) * side(side.subdomain_id(), **quadrature)
        for side, given in neumann:
            form -= given * test * side(side.subdomain_id(), **quadrature)
        unused = [DirichletBC(space.sub(1), 0, "on_boundary")]
        self._residual = BoundVector(form, unused)
        self._jacobian = BoundMatrix(derivative(form, self._state), unused)
        self._solver = LinearSolver(
            "temperature", self._jacobian.matrix, condensed(space, (0,), options, False)
        )

    def __call__(self, step: float) -> int:
        """Take a step, and return the number of iterations."""
        self._step.assign(step)
        self._jacobian()
        self._solver.matrix_changed()
        state = entries(self._state)
        set_entries(self._state, state - self._solver.solve(self._residual(), about=state))
        self._result.dat.data_wo[:] = self._state.dat[0].data_ro
        return self._solver.iterations
