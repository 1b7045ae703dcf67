"""The norms in which the estimators measure the error."""

import ufl
from firedrake import Function
from ufl.core.expr import Expr

from .estimate import Estimate, Integral
from .fem.calculus import Scalar, as_expression, divergence, gradient, larger_side
from .fem.geometry import Floats, facet_diameter
from .fem.sides import one_sided
from .fem.tensors import across
from .fitting.fitted import FittedProblem, Fitting
from .problem import ConvectionDiffusion, degree_of
from .quadrature import ErrorIntegrals
from .scheme import positive_part

__all__ = ["energy_norm_terms", "norm_terms", "weighted_error"]


def weighted_error(
    problem: ConvectionDiffusion,
    temperature: Function,
    exact: Scalar = 0.0,
    fitting: Fitting | None = None,
) -> Estimate:
    """Return ‖T − T_h‖_E, whole and cell by cell; without `exact`, the norm of T_h itself.

    ‖v‖²_E = Σ_K ε‖∇v‖²_ψ + ‖√L v‖²_ψ + Σ_F (σε/h_F)‖⟦v⟧‖²_ψ over interior and Dirichlet facets.
    The integration follows thin layers of `exact`, and the remark says if it could not.

    Args:
        problem: The equation that was solved.
        temperature: The discrete solution T_h.
        exact: The exact solution T, as UFL or a number.
        fitting: The choices of the exponential fitting. By default they are automatic.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(x)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> error = estimators.weighted_error(problem, heat, exact=x + x * (1 - x))
        >>> round(error.total**2, 6)  # ∫(1 − 2x)²
        0.333333
    """
    mesh = problem.check(temperature)
    fitted, exact = FittedProblem(problem, mesh, fitting), as_expression(exact)
    terms = norm_terms(fitted, temperature - exact, problem.penalty_for(temperature))
    return true_error(temperature, exact, terms, fitted.weight * problem.diffusivities[1])


def norm_terms(fitted: FittedProblem, value: Expr, penalty: Expr) -> dict[str, list[Integral]]:
    """Return the integrals that add up to ‖value‖²_E."""
    problem, mesh, weight = fitted.problem, fitted.mesh, fitted.weight
    slope = gradient(value, mesh)
    diffusivity = across(one_sided(problem.diffusivity, mesh), ufl.FacetNormal(mesh))
    stiffness = weight * penalty * diffusivity / facet_diameter(mesh)
    dirichlet, _ = problem.boundary(mesh)
    return {
        "gradient": [(weight * ufl.inner(problem.diffusivity * slope, slope), ufl.dx)],
        "reaction": [(weight * fitted.coercivity * value**2, ufl.dx)],
        "jump": [(larger_side(stiffness) * ufl.jump(value) ** 2, ufl.dS)]
        + [(problem.held(side) * stiffness * value**2, side) for side, _ in dirichlet],
    }


def energy_error(problem: ConvectionDiffusion, temperature: Function, exact: Scalar) -> Estimate:
    """Return the error in the norm of the equilibrated bound, Σ_K ‖√ε ∇e‖² + ‖√γ e‖²."""
    problem.check(temperature)
    terms = energy_norm_terms(problem, temperature - as_expression(exact))
    return true_error(temperature, as_expression(exact), terms, problem.diffusivity, surplus=8)


def energy_norm_terms(problem: ConvectionDiffusion, value: Expr) -> dict[str, list[Integral]]:
    return {
        "gradient": [(problem.diffusivity * ufl.dot(ufl.grad(value), ufl.grad(value)), ufl.dx)],
        "reaction": [(positive_part(net_reaction(problem)) * value**2, ufl.dx)],
    }


def net_reaction(problem: ConvectionDiffusion) -> Expr:
    """Return γ = c − ½∇·(ρu)."""
    return problem.reaction - divergence(problem.convection) / 2


def true_error(
    temperature: Function,
    exact: Expr,
    terms: dict[str, list[Integral]],
    conductance: Expr,
    known: dict[str, Floats] | None = None,
    surplus: int = 6,
) -> Estimate:
    """Integrate the terms of a norm, by a rule of degree 2k + `surplus` where that is enough."""
    mesh, degree = temperature.function_space().mesh(), 2 * degree_of(temperature) + surplus
    result = ErrorIntegrals(mesh, terms, degree, [(temperature, exact)], conductance)()
    remark = f"unresolved: {result.reason}" if result.unresolved else ""
    return Estimate.from_terms(mesh, result.cells | (known or {}), remark=remark)
