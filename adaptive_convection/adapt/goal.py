"""The error in one quantity of a steady model, by `estimators.Goal`."""

from dataclasses import replace
from typing import Any

import estimators

from ..diagnostics.functionals import Result
from ..diagnostics.measures import measures_of
from ..diagnostics.walls import shape_error
from ..model.discrete_model import DiscreteModel
from ..model.settings import QUANTITIES
from ..model.steady_forms import SteadyForms


def goal_columns(estimate: estimators.GoalEstimate) -> dict[str, float]:
    """Return the columns that the indicator `goal` adds to the statistics."""
    return {
        "goal_value": estimate.value,
        "goal_error": estimate.error,
        "goal_best": estimate.best,
        "goal_bar": estimate.bar,
    }


def cautious_goal(estimate: estimators.GoalEstimate) -> float:
    """Return what to hold against a tolerance."""
    return estimate.bar


def _root(square: estimators.GoalEstimate) -> estimators.GoalEstimate:
    """Turn the estimate of a mean square into that of its root."""
    value, best, low, high = (
        max(number, 0.0) ** 0.5
        for number in (
            square.value,
            square.best,
            square.best - square.bar,
            square.best + square.bar,
        )
    )
    factor = abs(best - value) / square.total if square.total else 0.0
    for function in (square.cells, *square.terms.values()):
        function.dat.data[:] *= factor**2
    return replace(
        square,
        total=abs(best - value),
        value=value,
        error=best - value,
        magnitude=factor * square.magnitude,
        bar=max(best - low, high - best),
        algebraic_error=factor * square.algebraic_error,
    )


class ModelGoal:
    """The error in one quantity of a steady model. A prescribed flow leaves T the only unknown."""

    def __init__(self, solution: DiscreteModel) -> None:
        self._solved = solution
        quantity = solution.model.estimator.goal
        self._measure: Any = None
        if quantity not in QUANTITIES:
            self._measure = measures_of(solution.model)[quantity]
        self._forms = SteadyForms(solution)
        self._result = Result(solution, self._forms, self._measure or quantity)

    def estimate(self) -> estimators.GoalEstimate:
        solved = self._solved
        forms = self._forms
        regularisation = forms.regularisation if "pressure" in forms.unknowns else None
        goal = estimators.Goal(forms.residual, self._result, forms.conditions, regularisation)
        result = goal.estimate(forms.solution())
        result = replace(
            result, terms=dict(zip(forms.unknowns, result.terms.values(), strict=True))
        )
        is_squared = self._result.is_squared
        if self._measure:  # its own rule follows the edge of a region, where the form's does not
            value = self._measure.evaluate(solved)[""]
            result = replace(result, value=value**2 if is_squared else value)
        result = _root(result) if is_squared else result
        unseen = shape_error(solved) * abs(result.best)
        if self._measure:
            unseen += self._measure.worker.error
        return replace(result, bar=result.bar + unseen)
