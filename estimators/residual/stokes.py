"""A residual estimator for Stokes flow, weighted by the viscosity."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl
from ufl import avg, div, dot, dS, dx, grad, jump
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

from ..checks.faults import Fault, not_guaranteed
from ..estimate import CellIntegrals, Estimate, Integral
from ..fem.calculus import Parameter, as_expression, larger_side
from ..fem.geometry import Floats, domain_extent, facet_diameter
from ..fem.sides import one_sided
from .stokes_checks import HiddenFlow, StokesChecks
from .stokes_problem import Stokes, along, side_measure

SOLVER_NOISE = 1e-7  # of the flow itself
ROUND_OFF = 1e-11  # of the flow that the whole force could drive


class StokesResidual:
    """Estimates ‖√(2μ) sym∇(u − u_h)‖ + ‖(p − p_h)/√μ‖, up to a constant (Verfürth 1989).

    With h the diameter over the degree, the terms are `momentum` h²‖f + ∇·τ − ∇p‖²/μ,
    `divergence` μ‖∇·u‖², `traction_jump` h‖⟦(τ − pI)n⟧‖²/μ and `velocity_jump` μk²‖⟦u⟧‖²/h_F. Without
    a pressure, as for a stream function in 2D, only the curl and the tangential parts of the residuals count.

    Args:
        problem: The Stokes problem that was solved.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> space = fd.VectorFunctionSpace(mesh, "CG", 2)
        >>> u = fd.Function(space).interpolate(fd.as_vector([y, 0]))  # simple shear
        >>> p = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        >>> walls = {"on_boundary": (y, 0)}
        >>> stokes = estimators.Stokes(viscosity=1, force=(0, 0), dirichlet=walls)
        >>> estimators.StokesResidual(stokes).estimate(u, p).total < 1e-10
        True
    """

    def __init__(self, problem: Stokes) -> None:
        self.problem = problem
        self._terms: StokesTerms | None = None

    def estimate(self, velocity: Expr, pressure: Expr | None = None) -> Estimate:
        """`is_bound` of the result says whether the hypotheses hold, and `remark` which do not."""
        return self.estimate_with_energy(velocity, pressure)[0]

    def estimate_with_energy(
        self, velocity: Expr, pressure: Expr | None
    ) -> tuple[Estimate, float, float]:
        """Also return the dissipation ∫τ:∇u and ∫μ, which give the estimate its scale."""
        terms = self._terms
        if terms is None or terms.velocity is not velocity or terms.pressure is not pressure:
            terms = self._terms = StokesTerms(self.problem, velocity, pressure)
        estimate = Estimate.from_terms(terms.mesh, terms())
        faults = terms.data_faults + terms.checks(estimate.total, terms.noise)
        estimate = replace(estimate, is_bound=not faults, remark=not_guaranteed(faults))
        return estimate, terms.dissipation, terms.viscosity


class StokesTerms:
    """The squared terms for one discrete flow. The attributes describe the latest call."""

    def __init__(self, problem: Stokes, velocity: Expr, pressure: Expr | None) -> None:
        self.problem, self.velocity, self.pressure = problem, velocity, pressure
        self.mesh = extract_unique_domain(velocity)
        if pressure is None and self.mesh.geometric_dimension != 2:
            raise ValueError("in 3D the Stokes estimator needs the pressure")
        self._degree = int(
            max(np.max(f.ufl_element().embedded_subdegree) for f in extract_coefficients(velocity))
        )
        self._seen = self._integrals()
        self.dissipation = self.viscosity = 0.0  # ∫τ:∇u and ∫μ
        self.noise = 0.0  # the estimate that round-off and the solvers' tolerances could cause
        self.data_faults: list[Fault] = []

    def __call__(self, searches_data: bool = True) -> dict[str, Floats]:
        seen = self._seen()
        self.dissipation, self.viscosity, motion, load = (
            self.mesh.comm.allreduce(seen.pop(name).sum())
            for name in ("energy", "viscosity", "motion", "load")
        )
        self.noise = SOLVER_NOISE * abs(self.dissipation + motion) ** 0.5 + ROUND_OFF * load**0.5
        if not searches_data:
            return seen
        hidden = self._hidden()
        self.data_faults = self._hidden.faults(hidden, seen)
        return seen | {name: np.maximum(seen[name], values) for name, values in hidden.items()}

    @cached_property
    def checks(self) -> StokesChecks:
        return StokesChecks(self.problem, self.velocity, self.pressure, self._degree)

    @cached_property
    def _hidden(self) -> HiddenFlow:
        return HiddenFlow(self.problem, self.velocity, self._degree)

    def _integrals(self) -> CellIntegrals:
        problem, mesh, velocity, pressure = self.problem, self.mesh, self.velocity, self.pressure
        dimension, normal, degree = mesh.geometric_dimension, ufl.FacetNormal(mesh), self._degree
        law = problem.stress_law().on_facets(mesh)
        viscosity = law.viscosity
        force = one_sided(as_expression(problem.force), mesh)
        facet = facet_diameter(mesh) / degree
        # The diameter of a right isosceles cell of this volume; `CellDiameter` fails on curved ones.
        cell = 2 * abs(ufl.JacobianDeterminant(mesh) / 2) ** (1 / dimension) / degree

        spreading = div(velocity)
        if problem.density is not None:
            spreading = div(problem.density * velocity) / problem.density
        stress = deviator = law.stress(grad(velocity))
        if pressure is not None:
            stress -= pressure * ufl.Identity(dimension)
        residual, kink = force + div(stress), jump(stress, normal)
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
        for side, given, is_open, axes in problem.natural_sides(mesh):
            is_whole = is_open and pressure is not None
            drag = (stress if is_whole else deviator) * normal - given
            drag = along(drag, tuple(axis for axis in range(dimension) if axis not in axes))
            drag = drag if is_whole else tangential(drag, normal)
            traction.append((facet * dot(drag, drag) / viscosity, side))
            if not is_open:
                slips.append((viscosity * degree * dot(velocity, normal) ** 2 / facet, side))
        for side, value, axes in problem.walls():
            gap = along(velocity - value, axes)
            slips.append((viscosity * degree * dot(gap, gap) / facet, side_measure(side)))
        for side, value in problem.surface.items():
            leak = dot(velocity - as_expression(value), normal)
            slips.append((viscosity * degree * leak**2 / facet, side_measure(side)))
        length = Parameter(domain_extent(mesh).max())
        weight = abs(as_expression(problem.hydrostatic)) + (
            0 if pressure is None else abs(pressure)
        )
        terms = {
            "momentum": momentum,
            "divergence": [(viscosity * spreading**2, dx)],
            "traction_jump": traction,
            "velocity_jump": slips,
            "energy": [(law.work(grad(velocity)), dx)],
            "viscosity": [(viscosity, dx)],
            "motion": [(viscosity * dot(velocity, velocity) / length**2, dx)],
            "load": [((length**2 * dot(force, force) + weight**2) / viscosity, dx)],
        }
        if (region := problem.region) is not None:
            terms = {
                name: [_within(region, *part) for part in parts] for name, parts in terms.items()
            }
            rim = velocity if problem.rim is None else as_expression(problem.rim)
            for own, other in ("+-", "-+"):
                gap, is_rim = velocity(own) - rim(other), region(own) * (1 - region(other))
                slip = is_rim * 2 * avg(region * viscosity) * degree * dot(gap, gap) / avg(facet)
                terms["velocity_jump"].append((slip, dS))
        return CellIntegrals(mesh, terms, 2 * degree + 2)


def _within(region: Expr, integrand: Expr, measure: ufl.Measure) -> Integral:
    """Drop an integrand outside a region, where it need not even be finite."""
    is_interior = measure.integral_type() == "interior_facet"
    inside = region("+") * region("-") if is_interior else region
    return ufl.conditional(ufl.gt(inside, 0.5), integrand, 0.0), measure
