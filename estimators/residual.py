"""The exponentially fitted residual estimator (Cox 2017, §4.3 and §5.7)."""

from collections.abc import Callable

import ufl
from firedrake import Function, FunctionSpace
from ufl import dot, grad, jump
from ufl.core.expr import Expr

from .estimate import CellIntegrals, Estimate, Integral
from .estimator import Estimator
from .fitting import FittedProblem, Fitting
from .geometry import Floats
from .problem import ConvectionDiffusion, degree_of
from .projection import Projection
from .tabulated import TabulatedFitting, TabulatedTerms, is_plain
from .weights import Weights

NOT_COERCIVE = (
    "the steady problem needs an artificial reaction, so this is an indicator, not a bound"
)
ONE_STEP = "this is the spatial term S1 of one step; the bound on a whole run has more terms"


class Residual(Estimator):
    """ζ² = Σ ρ_K²‖R‖² + Σ ρ_F‖⟦ε∇θ⟧‖² + Σ J_F‖⟦θ⟧‖², and their likes on the boundary (4.3.3).

    The terms are `cell_residual`, `flux_jump`, `solution_jump`, `dirichlet` and `neumann`.
    """

    def __init__(self, problem: ConvectionDiffusion, fitting: Fitting | None = None) -> None:
        super().__init__(problem)
        self.fitting = fitting or Fitting()
        self.fitted: FittedProblem | None = None  # the fields behind the latest estimate

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        mesh = temperature.function_space().mesh()
        terms: Callable[[], dict[str, Floats]]
        if is_plain(self.problem, self.fitting, temperature, time_derivative):
            self.fitted = tabulated = TabulatedFitting(self.problem, mesh, self.fitting)
            terms = TabulatedTerms(tabulated, temperature, time_derivative)
        else:
            self.fitted = FittedProblem(self.problem, mesh, self.fitting)
            terms = ResidualTerms(self.fitted, temperature, time_derivative)
        fitted, is_current = self.fitted, True

        def evaluate() -> Estimate:
            nonlocal is_current
            if not is_current:
                fitted.update()
            is_current = False
            return residual_estimate(fitted, terms(), is_steady=time_derivative is None)

        return evaluate


def residual_estimate(fitted: FittedProblem, terms: dict[str, Floats], is_steady: bool) -> Estimate:
    remark = ONE_STEP if not is_steady else NOT_COERCIVE if fitted.gronwall_rate > 0 else ""
    return Estimate.from_terms(fitted.mesh, terms, not remark, remark)


class ResidualTerms:
    """The terms for one discrete solution, with weights from a fitted problem."""

    def __init__(
        self, fitted: FittedProblem, temperature: Function, time_derivative: Expr | None
    ) -> None:
        problem, mesh = fitted.problem, fitted.mesh
        self.weights = Weights(fitted, problem.penalty_for(temperature))
        self.load: Projection | None = None
        if time_derivative is None:
            self.discrete_operator = problem.source
        else:
            # Aⁿ of (4.6.2) is the projected load less the time derivative; the whole space takes
            # the place of the thesis's linear one, which would not do above degree 1.
            added = (fitted.delta - problem.reaction) * temperature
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
    """Return −∇·(ε∇θ) + ρu·∇θ + cθ, cell by cell."""
    return (
        -ufl.div(problem.diffusivity * grad(temperature))
        + dot(problem.convection, grad(temperature))
        + problem.reaction * temperature
    )


def facet_terms(
    problem: ConvectionDiffusion, temperature: Function, weights: Weights
) -> dict[str, list[Integral]]:
    mesh = temperature.function_space().mesh()
    normal, flux = ufl.FacetNormal(mesh), problem.diffusivity * grad(temperature)
    dirichlet, neumann = problem.boundary(mesh)
    return {
        "flux_jump": [(weights.flux(interior=True) * jump(flux, normal) ** 2, ufl.dS)],
        "solution_jump": [(weights.jump(interior=True) * jump(temperature) ** 2, ufl.dS)],
        "dirichlet": [
            (weights.jump(interior=False) * (temperature - value) ** 2, side)
            for side, value in dirichlet
        ],
        "neumann": [
            (weights.flux(interior=False) * (value - dot(flux, normal)) ** 2, side)
            for side, value in neumann
        ],
    }
