"""A residual estimator whose ratio to the error depends neither on ε nor on its jumps.

The error is measured with the convective derivative in its norm (Verfürth 2005; Schötzau and Zhu
2009), and a facet takes its weight from the side that conducts better (Bernardi and Verfürth 2000).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

from ..checks.hypotheses import DualNorm, energy_of
from ..estimate import CellIntegrals, Estimate, Integral
from ..estimator import Estimator
from ..fem.calculus import Scalar, as_expression, larger_side
from ..fem.geometry import Floats, facet_diameter, stretch
from ..fem.sides import one_sided
from ..fitting.fitted import FittedProblem, Fitting, ratio
from ..norms import norm_terms, true_error
from ..problem import degree_of
from .thermal import ResidualTerms, facet_terms
from .weights import Weights

__all__ = ["UNFITTED", "Robust", "RobustNorm"]

UNFITTED = Fitting(alpha=0.0, potential=0.0)
MOST_STRETCH = 6.0  # a right triangle with equal legs has 1.7, and a sixth of a cube up to 2.7
STRETCHED = (
    "some cells are stretched, and the weights take their length, so the estimate may be many times "
    "the error"
)
RICHER = 2  # the dual norm is taken over continuous elements of so many degrees more


class Robust(Estimator):
    """An estimate that stays near the error from pure diffusion to pure convection.

    Its terms are those of `Residual`, with other weights. A steady estimate bounds the error up to
    a constant if `is_bound` is true, in the norm of the method `error`. On stretched cells it may be
    many times that error, and its remark says so.

    Args:
        problem: The equation that was solved.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(x)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> estimate = estimators.Robust(problem).estimate(heat)  # of the exact solution
        >>> estimate.total < 1e-10, estimate.guarantee
        (True, 'up-to-a-constant')
    """

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        fitted = FittedProblem(self.problem, temperature.function_space().mesh(), UNFITTED)
        terms = ResidualTerms(fitted, temperature, time_derivative, RobustWeights)
        is_stretched = stretch(fitted.mesh) > MOST_STRETCH

        def estimate() -> Estimate:
            found = terms.current_estimate()
            remarks = [found.remark, STRETCHED * is_stretched]
            return replace(found, remark="; ".join(filter(None, remarks)))

        return estimate

    def error(self, temperature: Function, exact: Scalar) -> Estimate:
        """Return the true error of a steady solution, in the norm that is estimated.

        Its terms are `gradient`, `reaction`, `jump` and `convection`.
        """
        fitted = FittedProblem(self.problem, self.problem.check(temperature), UNFITTED)
        norm, exact = RobustNorm(fitted, temperature), as_expression(exact)
        dual = {"convection": norm.convection(temperature - exact)()}
        terms, conductance = norm.terms(temperature - exact), self.problem.diffusivities[1]
        return true_error(temperature, exact, terms, conductance, dual)


class RobustWeights(Weights):
    """ρ_K = min(h_K/(πk√ε), 1/√L), and w_K = min(h_K/(12kε), 1/(2√(εL))) for the facets.

    In one dimension and at degree 1, these constants make each term about equal to the error.
    """

    names = ("cell", "flux", "weight", "diffusivity", "speed", "reaction")
    unsolved_share = 1.0

    def columns(self) -> dict[str, Floats]:
        samples, size = self._fitted.samples, self._diameters / self._degree
        least, damping = samples["diffusivity"].min(axis=1), samples["coercivity"].min(axis=1)
        reach = ratio(np.sqrt(least), np.sqrt(damping))  # of diffusion, against the reaction
        return {
            "cell": np.minimum(size / np.pi, reach) / np.sqrt(least),
            "flux": np.minimum(size / 12, reach / 2) / least,
            "weight": np.ones_like(size),
            "diffusivity": samples.get("largest_diffusivity", samples["diffusivity"]).max(axis=1),
            "speed": samples["speed"].max(axis=1),
            "reaction": size / 12 * samples["coercivity"].max(axis=1),
        }

    def flux(self, interior: bool) -> Expr:
        """The smaller w_K of the two cells."""
        value = self.maximum("flux", interior=False)
        return ufl.min_value(value("+"), value("-")) if interior else value

    def jump(self, interior: bool) -> Expr:
        """σε/h_F + w_K|u|² + h_K L/(12k), for the cell where that is larger."""
        own = {name: self.maximum(name, interior=False) for name in self.names}
        value = self._penalty * own["diffusivity"] / facet_diameter(self._fitted.mesh)
        value += own["flux"] * own["speed"] ** 2 + own["reaction"]
        return larger_side(value) if interior else value


class RobustNorm:
    """‖√ε∇e‖² + ‖√L e‖² + Σ J_F‖⟦e⟧‖² + ‖ρu·∇e‖²_*, where the last norm is dual to the first two."""

    def __init__(self, fitted: FittedProblem, temperature: Function) -> None:
        self._fitted, self._temperature = fitted, temperature
        self.weights = RobustWeights(fitted, temperature)
        self.weights.update()

    def terms(self, error: Expr) -> dict[str, list[Integral]]:
        """Return the integrals of all but the dual norm."""
        problem, temperature = self._fitted.problem, self._temperature
        jumps = facet_terms(problem, temperature, self.weights)
        inside = norm_terms(self._fitted, error, problem.penalty_for(temperature))
        return inside | {"jump": jumps["solution_jump"] + jumps["dirichlet"]}

    def convection(self, error: Expr) -> Callable[[], Floats]:
        """Return a function that gives each cell's share of the squared dual norm.

        The derivative is moved onto the test function, and so counts the error's jumps too.
        """
        fitted, degree = self._fitted, degree_of(self._temperature) + RICHER
        mesh, flow, rule = fitted.mesh, fitted.problem.convection, 2 * degree + 4
        test, energy, conditions = energy_of(fitted, degree)
        leaving = ufl.dot(one_sided(flow, mesh), ufl.FacetNormal(mesh))
        form = leaving * error * test * ufl.ds(degree=rule)
        form -= error * ufl.div(flow * test) * ufl.dx(degree=rule)
        dual = DualNorm(form, energy, conditions)
        inside = norm_terms(fitted, dual.representer, as_expression(1.0))
        shares = CellIntegrals(mesh, {"share": inside["gradient"] + inside["reaction"]}, 2 * degree)

        def evaluate() -> Floats:
            square, cells = dual() ** 2, shares()["share"]
            whole = mesh.comm.allreduce(cells.sum())
            return cells * (square / whole) if whole else cells

        return evaluate
