"""The symmetric interior-penalty upwind scheme that the estimators belong to (Cox 2017, (3.2.10)).

Each function returns a part of the residual form, which is affine in `temperature`.
"""

from typing import Any

import ufl
from firedrake import MeshGeometry
from ufl import avg, dot, grad, jump
from ufl.core.expr import Expr

from .fem.calculus import larger_side
from .fem.geometry import facet_diameter
from .fem.sides import one_sided
from .fem.tensors import across
from .problem import ConvectionDiffusion

__all__ = ["Scheme", "positive_part"]


class Scheme:
    """The forms of one problem on one mesh, for a degree k and a penalty σ."""

    def __init__(
        self,
        problem: ConvectionDiffusion,
        mesh: MeshGeometry,
        degree: int,
        penalty: Expr,
        continuous: bool = False,
    ) -> None:
        self.problem, self.mesh, self.degree, self._continuous = problem, mesh, degree, continuous
        self.normal = ufl.FacetNormal(mesh)
        # What each cell has of ε and ρu on its facets.
        self.diffusivity = one_sided(problem.diffusivity, mesh)
        self.flow = one_sided(problem.convection, mesh)
        self.stiffness = penalty * across(self.diffusivity, self.normal) / facet_diameter(mesh)
        self.dirichlet, self.neumann = problem.boundary(mesh)
        # Exact for quadratic velocities; data get more, since they may have layers of their own.
        self.operator_quadrature = {"quadrature_degree": 2 * degree + 2}
        self.data_quadrature = {"quadrature_degree": 2 * degree + 6}

    def residual(self, temperature: Expr, test: Expr) -> ufl.Form:
        """The steady residual a_h(T, v) − l_h(v)."""
        return (
            self.diffusion(temperature, test) + self.convection(temperature, test) - self.load(test)
        )

    def diffusion(self, temperature: Expr, test: Expr) -> ufl.Form:
        form = dot(self.problem.diffusivity * grad(temperature), grad(test)) * self._measure(ufl.dx)
        normal, diffusivity = self.normal, self.diffusivity
        flux, test_flux = diffusivity * grad(temperature), diffusivity * grad(test)
        if not self._continuous:
            form += (
                larger_side(self.stiffness) * jump(temperature) * jump(test)
                - dot(avg(flux), jump(test, normal))
                - dot(avg(test_flux), jump(temperature, normal))
            ) * self._measure(ufl.dS)
        # No rule is exact on a curved or switched side, or where ε varies. Only the data's rule then
        # keeps a constant exact.
        is_inexact = self.mesh.coordinates.ufl_element().embedded_subdegree > 1
        is_inexact |= "variable diffusivity" in self.problem.terms()
        for side, _ in self.dirichlet:
            terms = (self.stiffness * temperature - dot(flux, normal)) * test
            terms -= dot(test_flux, normal) * temperature
            is_like_data = is_inexact or self.problem.is_switched(side)
            form += self.problem.held(side) * terms * self._measure(side, data=is_like_data)
        return form

    def convection(self, temperature: Expr, test: Expr) -> ufl.Form:
        """Convection in advective form, which matters when ∇·u ≠ 0, and the reaction."""
        problem = self.problem
        change = dot(problem.convection, grad(temperature)) + problem.reaction * temperature
        form = change * test * self._measure(ufl.dx)
        if not self._continuous:
            crossing = self.crossing()
            downwind = positive_part(crossing) * test("-") - positive_part(-crossing) * test("+")
            form -= jump(temperature) * downwind * self._measure(ufl.dS)
        for side, _ in self.dirichlet:
            form += self.inflow() * temperature * test * self._measure(side)
        return form

    def load(self, test: Expr, has_inflow: bool = True, has_neumann: bool = True) -> ufl.Form:
        """Leave the inflow out only together with its term in `convection`."""
        form = self.problem.source * test * self._measure(ufl.dx, data=True)
        test_flux = dot(self.diffusivity * grad(test), self.normal)
        for side, value in self.dirichlet:
            held = self.problem.held(side) * value
            form += held * (self.stiffness * test - test_flux) * self._measure(side, data=True)
            if has_inflow:
                form += value * self.inflow() * test * self._measure(side)
        for side, value in self.neumann * has_neumann:
            form += value * test * self._measure(side, data=True)
        return form

    def heat_loss(self, temperature: Expr, value: Expr) -> Expr:
        """The numerical diffusive flux out through a Dirichlet facet, −ε∂T/∂n + σε(T − g)/h."""
        gradient = dot(self.diffusivity * grad(temperature), self.normal)
        return self.stiffness * (temperature - value) - gradient

    def crossing(self) -> Expr:
        """ρu·n on an interior facet, from its '+' side to its '−' side."""
        return dot(avg(self.flow), self.normal("+"))

    def inflow(self) -> Expr:
        return positive_part(-dot(self.flow, self.normal))

    def _measure(self, measure: ufl.Measure, data: bool = False) -> ufl.Measure:
        metadata = self.data_quadrature if data else self.operator_quadrature
        return measure.reconstruct(domain=self.mesh, metadata=metadata)


def marker(side: ufl.Measure) -> Any:
    """Return what names a side in a `DirichletBC`."""
    return "on_boundary" if side.subdomain_id() == "everywhere" else side.subdomain_id()


def positive_part(value: Expr) -> Expr:
    return (value + abs(value)) / 2
