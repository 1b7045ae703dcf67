"""The indicators that work for any problem, and a user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from firedrake import Function

from estimators import Estimate, FormResidual, Hierarchical
from estimators.estimate import as_estimate
from estimators.forms import mesh_of
from estimators.kelly import kelly_of_fields

from ..runtime.errors import InputError, RunError, quoted, suggestion
from ..runtime.registry import imported, is_users
from .problem import Problem, goal_estimator

GOAL = "goal"
UNIFORM = "uniform"

Evaluation = Callable[[Function], Any]


def _residual(problem: Problem) -> Evaluation:
    return FormResidual(problem.residual, problem.conditions).estimate


def _hierarchical(problem: Problem) -> Evaluation:
    options = {"norm": problem.norm, "richer": problem.richer}
    return Hierarchical(problem.residual, problem.conditions, **options).estimate


BUILT_IN: dict[str, Callable[[Problem], Evaluation]] = {
    GOAL: lambda problem: goal_estimator(problem).estimate,
    "residual": _residual,
    "hierarchical": _hierarchical,
    "kelly": lambda _: lambda solution: kelly_of_fields(solution)(),
    UNIFORM: _residual,
}


@dataclass(frozen=True)
class ProblemIndicator:
    """An indicator for one problem. `is_built_in` tells a user's 'goal' or 'uniform' from ours."""

    name: str
    evaluate: Evaluation
    is_built_in: bool = False

    @classmethod
    def read(cls, given: Any, problem: Problem) -> "ProblemIndicator":
        """Take a name, a function of the solution, or an object with the method `estimate`."""
        if is_users(given):
            return cls(given.strip(), _evaluation(imported(given.strip())))
        if not isinstance(given, str):
            name = getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__)
            return cls(str(name), _evaluation(given))
        name = given.strip().lower()
        if name not in BUILT_IN:
            advice = suggestion(name, BUILT_IN)
            raise InputError(f"{quoted(given)} is no indicator for a problem of your own; {advice}")
        return cls(name, BUILT_IN[name](problem), is_built_in=True)

    def is_our(self, name: str) -> bool:
        return self.is_built_in and self.name == name

    def __call__(self, solution: Function) -> Estimate:
        try:
            return as_estimate(self.evaluate(solution), mesh_of(solution))
        except ValueError as error:
            raise RunError(f"the indicator '{self.name}' failed: {error}") from error


def _evaluation(given: Any) -> Evaluation:
    if isinstance(given, type):
        raise InputError(f"an indicator must be an object, and {given.__name__} is a class")
    evaluate = getattr(given, "estimate", given)
    if not callable(evaluate):
        raise InputError(
            "an indicator must be a name, a function of the solution, or an object with a method "
            f"estimate(solution), not {quoted(given)}"
        )
    return evaluate
