"""A residual estimator for Stokes flow, weighted by the viscosity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from ufl import avg, div, dot, dS, dx, grad, inner, jump
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

from .calculus import Scalar, Vector, as_expression, larger_side
from .estimate import CellIntegrals, Estimate, Integral
from .geometry import facet_diameter


@dataclass(frozen=True, eq=False, kw_only=True)
class Stokes:
    """The problem −∇·τ + ∇p = force and ∇·(ρu) = 0, with τ = 2μ sym∇u, less its trace if ρ is given.

    Boundary data are keyed as for `ConvectionDiffusion`. Sides that are not named add nothing.
    """

    viscosity: Scalar
    force: Vector
    dirichlet: Mapping[Any, Vector] = field(default_factory=dict)
    free_slip: Sequence[Any] = ()
    density: Expr | None = None


class StokesResidual:
    """Estimates ‖√(2μ) sym∇(u − u_h)‖ + ‖(p − p_h)/√μ‖, up to a constant (Verfürth 1989).

    With h the diameter over the degree, the terms are `momentum` h²‖f + ∇·σ‖²/μ, `divergence`
    μ‖∇·u‖², `traction_jump` h‖⟦σn⟧‖²/μ and `velocity_jump` μk²‖⟦u⟧‖²/h_F. Without a pressure, as
    for a stream function, only the curl and the tangential parts of the residuals count.
    """

    def __init__(self, problem: Stokes) -> None:
        self.problem = problem
        self._prepared: tuple[Expr, Expr | None, CellIntegrals] | None = None

    def estimate(self, velocity: Expr, pressure: Expr | None = None) -> Estimate:
        return self.estimate_with_energy(velocity, pressure)[0]

    def estimate_with_energy(
        self, velocity: Expr, pressure: Expr | None
    ) -> tuple[Estimate, float, float]:
        """Also return the dissipation ∫τ:∇u and ∫μ, which give the estimate its scale."""
        mesh, known = extract_unique_domain(velocity), self._prepared
        if known is None or known[0] is not velocity or known[1] is not pressure:
            known = self._prepared = velocity, pressure, self._integrals(velocity, pressure)
        terms = known[2]()
        energy, viscosity = (
            mesh.comm.allreduce(terms.pop(name).sum()) for name in ("energy", "viscosity")
        )
        return Estimate.from_terms(mesh, terms, is_bound=True), energy, viscosity

    def _integrals(self, velocity: Expr, pressure: Expr | None) -> CellIntegrals:
        problem, mesh = self.problem, extract_unique_domain(velocity)
        dimension, normal = mesh.geometric_dimension, ufl.FacetNormal(mesh)
        if pressure is None and dimension != 2:
            raise ValueError("in 3D the Stokes estimator needs the pressure")
        degree = int(
            max(np.max(f.ufl_element().embedded_subdegree) for f in extract_coefficients(velocity))
        )
        viscosity, facet = as_expression(problem.viscosity), facet_diameter(mesh) / degree
        # The diameter of a right isosceles cell of this volume; `CellDiameter` fails on curved ones.
        cell = 2 * abs(ufl.JacobianDeterminant(mesh) / 2) ** (1 / dimension) / degree

        strain, spreading = ufl.sym(grad(velocity)), div(velocity)
        if problem.density is not None:
            strain -= div(velocity) / 3 * ufl.Identity(dimension)
            spreading = div(problem.density * velocity) / problem.density
        stress = deviator = 2 * viscosity * strain
        if pressure is not None:
            stress -= pressure * ufl.Identity(dimension)
        residual, kink = as_expression(problem.force) + div(stress), jump(stress, normal)
        stiffest = larger_side(viscosity)

        def tangential(vector: Expr, unit: Expr) -> Expr:
            return vector - dot(vector, unit) * unit

        momentum: list[Integral] = [(cell**2 * dot(residual, residual) / viscosity, dx)]
        if pressure is None:
            shear, kink = tangential(jump(residual), normal("+")), tangential(kink, normal("+"))
            momentum = [(cell**4 * ufl.curl(residual) ** 2 / viscosity, dx)]
            momentum.append((avg(facet) ** 3 * dot(shear, shear) / stiffest, dS))
        traction = [(avg(facet) * dot(kink, kink) / stiffest, dS)]
        slips = [(stiffest * degree * dot(jump(velocity), jump(velocity)) / avg(facet), dS)]
        for side in problem.free_slip:
            drag = tangential(deviator * normal, normal)
            traction.append((facet * dot(drag, drag) / viscosity, _side(side)))
            slips.append((viscosity * degree * dot(velocity, normal) ** 2 / facet, _side(side)))
        for side, value in problem.dirichlet.items():
            gap = velocity - as_expression(value)
            slips.append((viscosity * degree * dot(gap, gap) / facet, _side(side)))
        terms = {
            "momentum": momentum,
            "divergence": [(viscosity * spreading**2, dx)],
            "traction_jump": traction,
            "velocity_jump": slips,
            "energy": [(inner(deviator, grad(velocity)), dx)],
            "viscosity": [(viscosity, dx)],
        }
        return CellIntegrals(mesh, terms, 2 * degree + 2)


def _side(side: Any) -> ufl.Measure:
    return ufl.ds("everywhere" if side == "on_boundary" else side)
