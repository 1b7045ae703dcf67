"""Embedded-hybrid DG Stokes in the momentum m = ρu (Sime, Wilson and van Keken 2022).

∇·m vanishes at every point. The unknowns are m and p in the cells, a continuous m̄ and a
discontinuous p̄ on the facets. Numbers in brackets are the paper's equations.
"""

from functools import cached_property
from typing import Any

import ufl
from firedrake import (
    DirichletBC,
    FiniteElement,
    Function,
    FunctionSpace,
    VectorFunctionSpace,
)
from ufl import div, dot, grad, inner, outer
from ufl.core.expr import Expr

from estimators.fem import Parameter, Space
from estimators.residual import StressLaw

from ...solvers.condensation import condensed
from ...solvers.linear import LinearSolver
from .base import StokesFlow
from .wall_values import WallValues
from .walls import wall_conditions


def over_cell_boundaries(integrand: Expr, **quadrature: Any) -> ufl.Form:
    """Return Σ_K ∫_∂K."""
    return 2 * ufl.avg(integrand) * ufl.dS(**quadrature) + integrand * ufl.ds(**quadrature)


class HybridStokes(StokesFlow):
    """Stokes flow by the embedded-hybrid DG method."""

    names = ("momentum", "pressure", "momentum_trace", "pressure_trace")

    def make_space(self) -> Space:
        mesh = self.grid.mesh
        degree = self.degree
        trace = FiniteElement("CG", mesh.ufl_cell(), degree)
        if degree > mesh.topological_dimension:
            trace = trace["facet"]
        return (
            VectorFunctionSpace(mesh, "DG", degree)
            * FunctionSpace(mesh, "DG", degree - 1)
            * VectorFunctionSpace(mesh, trace)
            * FunctionSpace(mesh, "HDiv Trace", degree)
        )

    def vector_of(self, state: Function) -> Expr:
        return self.unknowns(state)["momentum"]

    def physical(self, vector: Expr) -> Expr:
        return vector if self.problem.density is None else vector / self.problem.density

    def residual(self, state: Function, test: Expr, law: StressLaw) -> ufl.Form:
        """(43) and (44), with the flux (46)."""
        problem = self.problem
        mesh = self.grid.mesh
        degree = self.degree
        momentum, pressure, momentum_trace, pressure_trace = ufl.split(state)
        test, pressure_test, test_trace, pressure_trace_test = ufl.split(test)
        normal = ufl.FacetNormal(mesh)
        quadrature = {"domain": mesh, "degree": 2 * degree + 2}

        law = law.on_facets(mesh)

        # The paper's 12p², unless the cells are so stretched that they need more.
        trace_constant = (
            degree * (degree + mesh.topological_dimension - 1) / mesh.topological_dimension
        )
        penalty = Parameter(max(12 * degree**2, 1.2 * trace_constant * self.grid.domain.distortion))
        deviator = law.stress(grad(self.physical(momentum)))
        gap = momentum - momentum_trace
        lifted = self.physical(law.response(outer(gap, normal)))
        traction = (
            deviator - penalty / ufl.CellDiameter(mesh) * lifted
        ) * normal - pressure_trace * normal
        inside = (
            inner(deviator, grad(test))
            - pressure * div(test)
            - pressure_test * div(momentum)
            - dot(problem.body_force(pressure), test)
        )
        around = (
            dot(gap, normal) * pressure_trace_test
            - inner(lifted, grad(test))
            - dot(traction, test - test_trace)
        )
        return inside * ufl.dx(**quadrature) + over_cell_boundaries(around, **quadrature)

    def boundary_conditions(self, space: Space) -> list[DirichletBC]:
        return wall_conditions(space.sub(2), self.problem, self.grid.domain.normal_axes)

    def make_solver(self, jacobian: Any) -> LinearSolver:
        constraints = self.pressure_rows
        symmetric = self.problem.is_symmetric
        preset = condensed(self.state.function_space(), (0, 1), self._options, symmetric)
        return LinearSolver(
            "Stokes", jacobian.matrix, preset, constraints, [constraints.astype(float)]
        )

    def impose_walls(self, time: float) -> None:
        self._walls.impose(self.values_of("momentum_trace"), time)

    @cached_property
    def _walls(self) -> WallValues:
        traces = self.space_of("momentum_trace")
        return WallValues(self.grid, traces, self.problem, is_momentum=True)
