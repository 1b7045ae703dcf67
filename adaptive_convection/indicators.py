"""The error indicator that a case names, built-in or a user's."""

import importlib
import inspect
import sys
from collections.abc import Callable
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from firedrake import Function

import estimators
from estimators import Estimate, GoalEstimate
from estimators.geometry import largest, smallest

from .cases.setup import Setup
from .errors import InputError, RunError
from .goals import ModelGoal, cautious_goal, goal_columns
from .model import Model
from .stokes.base import StokesFlow


class Indicator:
    """Evaluates the indicator on one model, once per step."""

    def __init__(self, model: Model) -> None:
        self._model, self.name = model, model.setup.estimator
        self._latest: tuple[int, Estimate] | None = None

    def estimate(self) -> Estimate:
        if self._latest is None or self._latest[0] != self._model.clock.index:
            try:
                self.remember(self._evaluate())
            except ValueError as error:
                raise RunError(f"the indicator '{self.name}' failed: {error}") from None
        assert self._latest is not None
        return self._latest[1]

    def remember(self, estimate: Estimate) -> None:
        """Take this step's estimate from someone who has computed it already."""
        if not np.isfinite(estimate.total):
            raise RunError(f"the indicator '{self.name}' is not finite")
        self._latest = self._model.clock.index, estimate

    def statistics(self) -> dict[str, float]:
        """Return the columns that this indicator adds to the statistics."""
        estimate = self.estimate()
        return goal_columns(estimate) if isinstance(estimate, GoalEstimate) else {}

    def cautious_total(self) -> float:
        """Return what to hold against a tolerance."""
        estimate = self.estimate()
        return cautious_goal(estimate) if isinstance(estimate, GoalEstimate) else estimate.total

    def verdict(self) -> dict[str, Any]:
        """Return what the summary says of the latest estimate."""
        assert self._latest is not None
        estimate, tolerance = self._latest[1], self._model.setup.adapt.tolerance
        verdict: dict[str, Any] = {
            "estimate_is_bound": estimate.is_bound,
            "estimate_remark": estimate.remark,
        }
        if tolerance and self._model.setup.case.time.steady:
            verdict["tolerance_met"] = self.cautious_total() <= tolerance
        if isinstance(estimate, GoalEstimate):
            verdict["goal"] = self._model.setup.case.estimator.goal
        return verdict

    @cached_property
    def _evaluate(self) -> Callable[[], Estimate]:
        model = self._model
        if ":" in self.name:
            return _users(self.name, model)
        if self.name == "goal":
            return ModelGoal(model).estimate
        if model.setup.case.temperature.method == "none" and self.name != "coupled":
            return lambda: Estimate.from_terms(
                model.grid.mesh, {"none": np.zeros(len(model.grid.leaves))}
            )
        return lambda: self.estimator.estimate(model.temperature, model.time_derivative)

    @cached_property
    def estimator(self) -> estimators.Estimator:
        return ESTIMATORS[self.name](self._model)


def _coupled(model: Model) -> estimators.Coupled:
    flow = model.flow
    assert isinstance(flow, StokesFlow)
    problem = flow.problem
    stokes = estimators.Stokes(
        viscosity=problem.viscosity_at(ufl.grad(flow.velocity), flow.pressure),
        force=problem.body_force(flow.dynamic_pressure),
        dirichlet={side: wall for side, wall in problem.walls.items() if wall is not None},
        free_slip=[sides]
        if (sides := tuple(s for s, wall in problem.walls.items() if wall is None))
        else [],
        density=problem.density,
    )
    return estimators.Coupled(
        model.problem, stokes, flow.velocity, flow.dynamic_pressure, model.fitting
    )


ESTIMATORS: dict[str, Callable[[Model], Any]] = {
    "residual": lambda model: estimators.Residual(model.problem, model.fitting),
    "kelly": lambda model: estimators.Kelly(model.problem),
    "recovery": lambda model: estimators.Recovery(model.problem),
    "equilibrated": lambda model: estimators.Equilibrated(model.problem),
    "coupled": _coupled,
}


def import_indicator(name: str, folder: Path) -> type:
    """Import package.module:Class, looking also beside the case file and in the working folder."""
    module, _, attribute = name.partition(":")
    sys.path.extend(p for p in (str(folder.resolve()), str(Path.cwd())) if p not in sys.path)
    try:
        found: Any = reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:  # a user's module can fail in any way
        raise InputError(
            f"adapt.indicator: cannot import '{name}': {type(error).__name__}: {error}"
        ) from None
    if not (isinstance(found, type) and callable(getattr(found, "estimate", None))):
        raise InputError(
            f"adapt.indicator: '{name}' is not a class with a method estimate(temperature)"
        )
    return found


def check_indicator(setup: Setup) -> None:
    if ":" in setup.adapt.indicator:
        import_indicator(setup.adapt.indicator, setup.modules)


def _users(name: str, model: Model) -> Callable[[], Estimate]:
    kind = import_indicator(name, model.setup.modules)
    extra = {}
    if "time_derivative" in inspect.signature(kind.estimate).parameters:  # type: ignore[attr-defined]
        extra["time_derivative"] = model.time_derivative
    instance = kind(model.problem)
    return lambda: _checked(instance.estimate(model.temperature, **extra), model)


def _checked(result: Any, model: Model) -> Estimate:
    mesh, cells = model.grid.mesh, getattr(result, "cells", result)
    if not (isinstance(cells, Function) and cells.function_space() == model.grid.space(0)):
        raise ValueError(
            "it must return an Estimate or a scalar DG0 Function on the temperature's mesh"
        )
    values = cells.dat.data_ro
    if not np.isfinite(largest(mesh, abs(values))):
        raise ValueError("it returned values that are not finite (NaN or infinity)")
    if (least := smallest(mesh, values)) < 0:
        raise ValueError(f"it returned negative values, down to {least:.3g}")
    return result if isinstance(result, Estimate) else Estimate.from_terms(mesh, {"value": values})
