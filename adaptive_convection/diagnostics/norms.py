"""The norms in which the temperature's true error is measured."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from ufl.core.expr import Expr

from estimators import FittedProblem
from estimators.estimate import Integral
from estimators.norms import energy_norm_terms, norm_terms
from estimators.residual.robust import UNFITTED, RobustNorm

from ..model.discrete_model import DiscreteModel
from ..runtime.arrays import Floats


class FittedNorm:
    """The norm of the residual estimator, with its weight and its jumps (Cox 2017, §4.2)."""

    def __init__(self, solution: DiscreteModel) -> None:
        self._solution, self._problem = solution, solution.problem

    @cached_property
    def fitted(self) -> FittedProblem:
        return FittedProblem(self._problem, self._solution.mesh, self._solution.fitting)

    @property
    def conductance(self) -> Expr:
        """The factor of the squared gradient."""
        return self.fitted.weight * self._problem.diffusivity

    def terms(self, error: Expr) -> dict[str, list[Integral]]:
        return norm_terms(self.fitted, error, self._problem.penalty_for(self._solution.temperature))

    def update(self) -> None:
        self.fitted.update()

    def beyond(self, error: Expr) -> Callable[[], dict[str, Floats]]:
        """Return a function that gives the terms that are no integrals of the error."""
        return dict

    def weights(self) -> tuple[Floats, Floats, float]:
        """Return each owned cell's factors of the gradient and the value, and the jumps' penalty."""
        factor = self._solution.heat.equation.penalty(self._solution.energy.degree)
        return self._means("weight", "diffusivity"), self._means("weight", "coercivity"), factor

    def _means(self, *names: str) -> Floats:
        self.fitted.update()
        return np.prod([self.fitted.samples[name] for name in names], axis=0).mean(axis=1).clip(0)


class EnergyNorm(FittedNorm):
    """The norm of the equilibrated estimator, which has no weight and no jumps."""

    @property
    def conductance(self) -> Expr:
        return self._problem.diffusivity

    def terms(self, error: Expr) -> dict[str, list[Integral]]:
        return {"jump": [], **energy_norm_terms(self._problem, error)}

    def weights(self) -> tuple[Floats, Floats, float]:
        return self._means("diffusivity"), self._means("reaction"), 0.0


class ConvectiveNorm(FittedNorm):
    """The norm of the robust estimator, which has the convective derivative and no weight."""

    @cached_property
    def fitted(self) -> FittedProblem:
        return FittedProblem(self._problem, self._solution.mesh, UNFITTED)

    def terms(self, error: Expr) -> dict[str, list[Integral]]:
        return self._norm.terms(error)

    def update(self) -> None:
        super().update()
        self._norm.weights.update()

    def beyond(self, error: Expr) -> Callable[[], dict[str, Floats]]:
        convection = self._norm.convection(error)
        return lambda: {"convection": convection()}

    @cached_property
    def _norm(self) -> RobustNorm:
        return RobustNorm(self.fitted, self._solution.temperature)
