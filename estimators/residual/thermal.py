"""The exponentially fitted residual estimator (Cox 2017, §4.3 and §5.7)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, FunctionSpace
from ufl import dot, grad, jump
from ufl.core.expr import Expr

from ..checks.faults import Fault, not_guaranteed
from ..checks.hidden import HiddenTransport
from ..checks.hypotheses import ResidualChecks
from ..estimate import CellIntegrals, Estimate, Integral
from ..estimator import Estimator
from ..fem.calculus import Parameter
from ..fem.geometry import Floats, largest
from ..fem.projection import Projection
from ..fem.sides import one_sided
from ..fitting.fitted import FittedProblem, Fitting
from ..problem import ConvectionDiffusion, degree_of
from .weights import Weights

NOT_COERCIVE = "the steady problem needs an artificial reaction to be coercive"
ONE_STEP = "this is the spatial term S1 of one step; the bound on a whole run has more terms"


class Residual(Estimator):
    """ζ² = Σ ρ_K²‖R‖² + Σ ρ_F‖⟦ε∇T⟧‖² + Σ J_F‖⟦T⟧‖², and their likes on the boundary (4.3.3).

    The terms are `cell_residual`, `flux_jump`, `solution_jump`, `dirichlet` and `neumann`. A steady
    estimate bounds the error up to a constant if `is_bound` is true; otherwise `remark` says why not.

    Args:
        problem: The equation that was solved.
        fitting: The choices of the exponential fitting. By default they are automatic.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(x)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> estimate = estimators.Residual(problem).estimate(heat)  # of the exact solution
        >>> estimate.total < 1e-10, estimate.guarantee
        (True, 'up-to-a-constant')
    """

    def __init__(self, problem: ConvectionDiffusion, fitting: Fitting | None = None) -> None:
        super().__init__(problem)
        self.fitting = fitting or Fitting()
        self.fitted: FittedProblem | None = None  # the fields behind the latest estimate

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        terms = residual_terms(self.problem, self.fitting, temperature, time_derivative)
        self.fitted = terms.fitted
        return terms.current_estimate


class ResidualTerms:
    """The terms for one discrete solution, with weights from a fitted problem."""

    def __init__(
        self,
        fitted: FittedProblem,
        temperature: Function,
        time_derivative: Expr | None,
        weights: type[Weights] = Weights,
    ) -> None:
        self.fitted = fitted
        self._temperature, self._rate, self._is_current = temperature, time_derivative, True
        self.seen = AssembledTerms(fitted, temperature, time_derivative, weights)
        self.data_faults: list[Fault] = []  # of the latest call

    def follow_problem(self) -> None:
        """Update the fitted problem, unless it has only just been made."""
        if not self._is_current:
            self.fitted.update()
        self._is_current = False

    def __call__(self) -> dict[str, Floats]:
        """Return each term, or in a cell where that is larger, the part that quadrature misses."""
        seen = self.seen()
        hidden = self._weighted(self._hidden())
        self.data_faults = self._hidden.faults(hidden, seen)
        return seen | {name: np.maximum(seen[name], values) for name, values in hidden.items()}

    def current_estimate(self) -> Estimate:
        self.follow_problem()
        return self.estimate()

    def estimate(self) -> Estimate:
        """Return ζ, which for a steady problem is a bound if all checks pass."""
        estimate = Estimate.from_terms(self.fitted.mesh, self())
        if self._rate is not None or self.fitted.gronwall_rate > 0:
            remark = NOT_COERCIVE if self._rate is None else ONE_STEP
            return replace(estimate, remark="; ".join([remark, *self.data_faults]))
        faults = self.faults(estimate.total)
        if not (self.fitted.problem.dirichlet or self.fitted.problem.inflow):
            is_damped = largest(self.fitted.mesh, self.fitted.samples["coercivity"].min(axis=1)) > 0
            faults += [Fault.UNANCHORED] * (not is_damped)
        return replace(estimate, is_bound=not faults, remark=not_guaranteed(faults))

    def faults(self, estimate: float) -> list[Fault]:
        """Return the hypotheses that fail, for the latest terms and their total."""
        allowed = self.seen.weights.unsolved_share * estimate
        return self.data_faults + self._checks(self._hidden.corrected(), allowed)

    def _weighted(self, hidden: dict[str, Floats]) -> dict[str, Floats]:
        if not hidden:
            return hidden
        weights = self.seen.weights.columns()
        penalty = 10 * degree_of(self._temperature) ** 2 * weights["diffusivity"]
        return {
            "cell_residual": weights["cell"] ** 2 * hidden["load"]
            + weights["weight"] * hidden["flux"],
            "dirichlet": weights["weight"] * penalty * hidden["dirichlet"],
            "neumann": weights["flux"] * hidden["neumann"],
        }

    @cached_property
    def _hidden(self) -> HiddenTransport:
        degree = 2 * degree_of(self._temperature) + 6  # the scheme's, for its data
        return HiddenTransport(self.fitted.problem, self._temperature, degree)

    @cached_property
    def _checks(self) -> ResidualChecks:
        return ResidualChecks(self.fitted, self._temperature, self._rate)


def residual_terms(
    problem: ConvectionDiffusion, fitting: Fitting, temperature: Function, rate: Expr | None
) -> ResidualTerms:
    fitted = FittedProblem(problem, temperature.function_space().mesh(), fitting)
    return ResidualTerms(fitted, temperature, rate)


class AssembledTerms:
    """The terms as a fixed quadrature rule sees them."""

    def __init__(
        self,
        fitted: FittedProblem,
        temperature: Function,
        time_derivative: Expr | None,
        weights: type[Weights],
    ) -> None:
        problem, mesh = fitted.problem, fitted.mesh
        self.weights = weights(fitted, temperature)
        self.load: Projection | None = None
        if time_derivative is None:
            self.discrete_operator = problem.source
        else:
            # Aⁿ of (4.6.2) is the projected load less the time derivative; the whole space takes
            # the place of the thesis's linear one, which would not do above degree 1.
            datum = fitted.fitting.datum
            excess = temperature - Parameter(datum) if datum else temperature
            added = (fitted.delta - problem.reaction) * excess
            space = FunctionSpace(mesh, "DG", degree_of(temperature))
            self.load = Projection(problem.source + added, Function(space))
            self.discrete_operator = self.load.function - problem.capacity * time_derivative - added
        residual = self.discrete_operator - operator(problem, temperature)
        terms = {"cell_residual": [(self.weights.cell**2 * residual**2, ufl.dx)]}
        terms |= facet_terms(problem, temperature, self.weights)
        self._integrals = CellIntegrals(mesh, terms, 2 * degree_of(temperature) + 4)

    def __call__(self) -> dict[str, Floats]:
        self.weights.update()
        if self.load is not None:
            self.load()
        return self._integrals()


def operator(problem: ConvectionDiffusion, temperature: Expr) -> Expr:
    """Return −∇·(ε∇T) + ρu·∇T + cT, cell by cell."""
    return (
        -ufl.div(problem.diffusivity * grad(temperature))
        + dot(problem.convection, grad(temperature))
        + problem.reaction * temperature
    )


def facet_terms(
    problem: ConvectionDiffusion, temperature: Function, weights: Weights
) -> dict[str, list[Integral]]:
    mesh = temperature.function_space().mesh()
    normal, flux = ufl.FacetNormal(mesh), one_sided(problem.diffusivity, mesh) * grad(temperature)
    dirichlet, neumann = problem.boundary(mesh)
    gaps = [(problem.held(side) * (temperature - value), side) for side, value in dirichlet]
    losses = [(value - dot(flux, normal), side) for side, value in neumann] + [
        ((1 - problem.held(side)) * dot(flux, normal), side)
        for side, _ in dirichlet
        if problem.is_switched(side)
    ]
    return {
        "flux_jump": [(weights.flux(interior=True) * jump(flux, normal) ** 2, ufl.dS)],
        "solution_jump": [(weights.jump(interior=True) * jump(temperature) ** 2, ufl.dS)],
        "dirichlet": [(weights.jump(interior=False) * gap**2, side) for gap, side in gaps],
        "neumann": [(weights.flux(interior=False) * loss**2, side) for loss, side in losses],
    }
