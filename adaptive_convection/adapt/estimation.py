"""The error indicator that a case names, built-in or a user's."""

import importlib
import inspect
import sys
import warnings
from collections.abc import Callable
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

import estimators
from estimators import Estimate, GoalEstimate
from estimators.checks import Fault, HiddenTransport
from estimators.fem import Floats, largest, smallest
from estimators.residual import StokesTerms, relative_flow_estimate

from ..cases.setup import Setup
from ..composition.base import Composition
from ..model.discretisation import Model
from ..runtime.errors import InputError, RunError
from ..stokes.base import StokesFlow
from .goal import ModelGoal, cautious_goal, goal_columns
from .guarantees import for_the_case, has_flow_error
from .space_time_bound import RunningBound

NOISE = 1e-9  # an estimate this far below the temperature's size is the linear solver's
THERMAL = ("residual", "kelly", "recovery", "equilibrated")  # these see the temperature alone
SEARCHING = ("residual", "equilibrated", "coupled")  # these look for data that the mesh misses


class Indicator:
    """Evaluates the indicator on one model, once per step.

    If it finds no error while another field is solved for, that field's estimate is reported in its
    place. The mesh does not follow such a stand-in.
    """

    def __init__(self, model: Model, bound: RunningBound | None = None) -> None:
        self._model, self._bound, self.name = model, bound, model.setup.estimator
        self._latest: tuple[int, Estimate] | None = None
        self._is_felt = False  # whether the indicator's own estimate is more than noise
        self._is_stand_in = False
        self._unresolved: Estimate | None = None  # one that found data too fine for the mesh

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
        self._is_felt = estimate.total > self._noise()
        self._unresolved = self._find_unresolved(estimate)
        stand_in = None if self._is_felt or self.name == "goal" else self._stand_in()
        self._is_stand_in = stand_in is not None
        self._latest = (
            self._model.clock.index,
            stand_in or for_the_case(estimate, self._model.setup),
        )

    def statistics(self) -> dict[str, float]:
        """Return the columns that this indicator adds to the statistics."""
        estimate = self.estimate()
        return goal_columns(estimate) if isinstance(estimate, GoalEstimate) else {}

    def cautious_total(self) -> float:
        """Return what to hold against a tolerance."""
        estimate = self.estimate()
        return cautious_goal(estimate) if isinstance(estimate, GoalEstimate) else estimate.total

    def is_within(self, tolerance: float) -> bool:
        """Tell whether the estimate is that small or mere noise, on a mesh that resolves the data."""
        return self._seems_within(tolerance) and self._unresolved is None

    def squares(self) -> tuple[Floats, float]:
        """Return the values by which this rank's cells are marked, and the estimate behind them."""
        estimate = self.estimate()
        if self._unresolved and self._seems_within(self._model.setup.adapt.tolerance or 0.0):
            # The marking must not take the tolerance for met either.
            estimate = self._unresolved
            total = max(estimate.total, 2 * (self._model.setup.adapt.tolerance or 0.0))
            return estimate.cells.dat.data_ro * (total / estimate.total) ** 2, total
        if not self._is_felt:
            return 0 * estimate.cells.dat.data_ro, 0.0
        factor = (self.cautious_total() / estimate.total) ** 2
        return factor * estimate.cells.dat.data_ro, estimate.total

    def verdict(self) -> dict[str, Any]:
        """Return what the summary says of the latest estimate. One rank alone may call this."""
        assert self._latest is not None
        estimate, setup = self._latest[1], self._model.setup
        remarks = [estimate.remark] * bool(estimate.remark)
        if self._unresolved:
            remarks += [Fault.UNRESOLVED] * (Fault.UNRESOLVED not in estimate.remark)
            advice = "the result may be far off; refine the mesh, or let it adapt further"
            warnings.warn(f"{Fault.UNRESOLVED}, so {advice}", stacklevel=1)
        verdict: dict[str, Any] = {
            "estimate_is_bound": estimate.is_bound,
            "estimate_guarantee": estimate.guarantee,
            "estimate_remark": "; ".join(remarks),
        }
        if setup.adapt.tolerance and setup.case.time.steady:
            is_small = self.cautious_total() <= setup.adapt.tolerance
            verdict["tolerance_met"] = is_small and self._unresolved is None
        if isinstance(estimate, GoalEstimate):
            verdict["goal"] = setup.case.estimator.goal
        return verdict | (self._bound.verdict() if self._bound else {})

    @cached_property
    def estimator(self) -> estimators.Estimator:
        return ESTIMATORS[self.name](self._model)

    @cached_property
    def _evaluate(self) -> Callable[[], Estimate]:
        model = self._model
        if ":" in self.name:
            return _users(self.name, model)
        if self.name == "goal":
            return ModelGoal(model).estimate
        if self._has_temperature:
            return lambda: self.estimator.estimate(model.temperature, model.time_derivative)
        if self.name == "coupled":
            return self._flow_estimate
        nothing = {"none": np.zeros(len(model.grid.leaves))}
        return lambda: Estimate.from_terms(
            model.grid.mesh, nothing, remark="no field is solved for"
        )

    @property
    def _has_temperature(self) -> bool:
        return self._model.setup.case.temperature.method != "none"

    @property
    def _is_named(self) -> bool:
        return (self._model.setup.tables.get("adapt") or {}).get("indicator") == self.name

    def _seems_within(self, tolerance: float) -> bool:
        total = self.cautious_total()
        return total <= tolerance or not (self._is_felt or self._is_stand_in)

    def _noise(self) -> float:
        """Return the estimate of a temperature that is exact but for the solver's tolerance."""
        model = self._model
        if not self._has_temperature or self.name not in (*THERMAL, "coupled"):
            return 0.0
        size = largest(model.grid.mesh, abs(model.temperature.dat.data_ro))
        diffusivity = 1.0 if self.name == "kelly" else model.setup.case.physics.diffusivity
        length = np.ptp(model.setup.domain.roots.points, axis=0).max()
        return NOISE * size * (diffusivity * length ** (model.setup.domain.dimension - 2)) ** 0.5

    def _find_unresolved(self, estimate: Estimate) -> Estimate | None:
        """Return an estimate that has found data finer than the mesh, if there are any."""
        model = self._model
        if self.name not in SEARCHING and self._has_temperature and model.setup.case.time.steady:
            degree = 2 * model.setup.case.temperature.degree + 6
            if HiddenTransport(model.problem, model.temperature, degree)():
                estimate = ESTIMATORS["residual"](model).estimate(model.temperature)
        return estimate if Fault.UNRESOLVED in estimate.remark else None

    def _stand_in(self) -> Estimate | None:
        """Return the estimate of the flow, or else of the compositions, if either has an error."""
        model, setup = self._model, self._model.setup
        is_unseen = self.name != "coupled" and setup.flow_matters and has_flow_error(setup)
        if is_unseen and (flow := self._flow_estimate()).total > 0:
            warnings.warn(
                f"adapt.indicator: '{self.name}' sees no error here, since it does not look at the "
                "flow. The estimate shown is the flow's; choose 'coupled' to adapt the mesh to it",
                stacklevel=1,
            )
            return flow
        if not self._has_temperature and self.name in THERMAL and self._is_named:
            warnings.warn(
                f"adapt.indicator: '{self.name}' has no effect, since it looks at the temperature "
                "and temperature.method is 'none'",
                stacklevel=1,
            )
        if not model.compositions:
            return None
        # The jumps of every kind of composition, also of one that does not mark cells by them.
        jumps = {name: Composition.roughness(part) for name, part in model.compositions.items()}
        remark = "the jumps of the compositions between cells, since no other field has an error"
        return Estimate.from_terms(model.grid.mesh, jumps, remark=remark)  # type: ignore[arg-type]

    def _flow_estimate(self) -> Estimate:
        return relative_flow_estimate(self._flow_terms, self._model.setup.case.time.steady)

    @cached_property
    def _flow_terms(self) -> StokesTerms:
        return StokesTerms(*_flow(self._model))


def _flow(model: Model) -> tuple[estimators.Stokes, Expr, Expr | None]:
    """Return the Stokes problem, with its discrete velocity and pressure."""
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
        hydrostatic=problem.full_pressure(ufl.zero()),
    )
    return stokes, flow.velocity, flow.dynamic_pressure


ESTIMATORS: dict[str, Callable[[Model], Any]] = {
    "residual": lambda model: estimators.Residual(model.problem, model.fitting),
    "kelly": lambda model: estimators.Kelly(model.problem),
    "recovery": lambda model: estimators.Recovery(model.problem),
    "equilibrated": lambda model: estimators.Equilibrated(model.problem),
    "coupled": lambda model: estimators.Coupled(model.problem, *_flow(model), model.fitting),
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
