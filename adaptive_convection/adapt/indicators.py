"""The extension point for error indicators, and the built-in ones.

Checking a case must not need Firedrake, so each class imports its estimator only when it is used.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ..equations.features import (
    CARRIED,
    COEFFICIENTS,
    DENSITIES,
    SIDES,
    SIMPLICES,
    THERMAL,
    Support,
)
from ..model.resolved import ResolvedModel
from ..runtime.errors import InputError
from ..runtime.registry import Registry, is_users
from ..runtime.settings import Reader, explained

if TYPE_CHECKING:
    from ..diagnostics.norms import FittedNorm
    from ..model.discrete_model import DiscreteModel

POLICIES = UNIFORM, NONE = "uniform", "none"  # ways to choose meshes without any indicator
FITTING = ("alpha", "max_weight_ratio", "potential", "delta", "floor")
NOISE = 1e-9  # an estimate this far below the temperature's size is the linear solver's


class Indicator:
    """The base class of indicators. Pass one of your own as `Adaptation(indicator=...)`.

    Define `estimate`. To build forms only once for each mesh, define `prepare` instead.

    Attributes:
        name: How the output names it. By default, it is the name of its class.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> class Shear(ac.Indicator):
        ...     def estimate(self, solution):
        ...         cells = fd.FunctionSpace(solution.mesh, "DG", 0)
        ...         rate = solution.expression("strain_rate")
        ...         return fd.Function(cells).interpolate((fd.CellVolume(solution.mesh) * rate) ** 2)
        >>> adapt = ac.Adaptation(indicator=Shear())
    """

    name = ""
    sees_flow = True  # or else it looks at the temperature alone
    searches_data = False  # whether it looks for data that are finer than the mesh
    is_in_bound = False  # whether the space-time bound computes it anyway
    reads: tuple[str, ...] = FITTING  # the keys of `Estimation` that it may use

    def estimate(self, solution: DiscreteModel) -> Any:
        """Return an `estimators.Estimate`, or a DG0 Function of each cell's squared value.

        `solution` is a `Solution`, with every field. All ranks make the call.
        """
        raise NotImplementedError

    def prepare(self, solution: DiscreteModel) -> Callable[[], Any]:
        """Return a function that gives the estimate, for as long as the mesh stays."""
        return lambda: self.estimate(solution)

    def noise(self, solution: DiscreteModel) -> float:
        """Return the size below which the estimate is only round-off. The mesh then ignores it."""
        return 0.0

    def refusals(self, model: ResolvedModel) -> Iterator[str]:
        """Yield the reason for each feature of a model that this indicator cannot work with."""
        yield from ()

    def norm(self, solution: DiscreteModel) -> FittedNorm:
        """Return the norm in which the true error is measured. You need not override this."""
        return _norms().FittedNorm(solution)


class _Thermal(Indicator):
    """An estimator for the temperature, from the library."""

    sees_flow = False
    reads: tuple[str, ...] = ()

    def estimator(self, library: Any, solution: DiscreteModel) -> Any:
        raise NotImplementedError

    def prepare(self, solution: DiscreteModel) -> Callable[[], Any]:
        library = import_module("estimators")
        if not solution.model.temperature.is_solved:
            nothing = {"none": np.zeros(len(solution.grid.leaves))}
            remark = "no field is solved for"
            return lambda: library.Estimate.from_terms(solution.mesh, nothing, remark=remark)
        estimator = self.estimator(library, solution)
        return lambda: estimator.estimate(solution.solved_temperature, solution.time_derivative)

    def noise(self, solution: DiscreteModel) -> float:
        model = solution.model
        domain = solution.grid.domain
        if not model.temperature.is_solved:
            return 0.0
        size = solution.grid.comm.allreduce(
            abs(solution.temperature.dat.data_ro).max(initial=0), max
        )
        length = np.ptp(domain.roots.points, axis=0).max()
        return NOISE * size * (self.conductance(model) * length ** (domain.dimension - 2)) ** 0.5

    def conductance(self, model: ResolvedModel) -> float:
        """Return the factor of the squared gradient in the indicator's units."""
        return model.system.diffusivity


INDICATORS = Registry(Indicator)


@INDICATORS.register("residual")
class ResidualIndicator(_Thermal):
    searches_data = True
    is_in_bound = True
    reads = FITTING

    def estimator(self, library: Any, solution: DiscreteModel) -> Any:
        return library.Residual(solution.problem, solution.fitting)


@INDICATORS.register("robust")
class RobustIndicator(_Thermal):
    searches_data = True

    def estimator(self, library: Any, solution: DiscreteModel) -> Any:
        return library.Robust(solution.problem)

    def norm(self, solution: DiscreteModel) -> FittedNorm:
        is_steady = solution.model.time.steady
        return _norms().ConvectiveNorm(solution) if is_steady else super().norm(solution)


@INDICATORS.register("kelly")
class KellyIndicator(_Thermal):
    def estimator(self, library: Any, solution: DiscreteModel) -> Any:
        return library.Kelly(solution.problem)

    def conductance(self, model: ResolvedModel) -> float:
        return 1.0


@INDICATORS.register("recovery")
class RecoveryIndicator(_Thermal):
    def estimator(self, library: Any, solution: DiscreteModel) -> Any:
        return library.Recovery(solution.problem)


@INDICATORS.register("equilibrated")
class EquilibratedIndicator(_Thermal):
    searches_data = True
    support = Support.of(
        COEFFICIENTS,
        SIMPLICES,
        SIDES,
        DENSITIES,
        CARRIED,
        "REGIONS PRESSURE_VISCOSITY EXCHANGE VARYING_PROPERTIES LATENT_HEAT LIMITER",
        CURVED_CELLS="needs straight cells",
    )

    def estimator(self, library: Any, solution: DiscreteModel) -> Any:
        return library.Equilibrated(solution.problem)

    def norm(self, solution: DiscreteModel) -> FittedNorm:
        return _norms().EnergyNorm(solution)

    def refusals(self, model: ResolvedModel) -> Iterator[str]:
        yield from _unless_steady_dg(model, self.support)


@INDICATORS.register("coupled")
class CoupledIndicator(_Thermal):
    sees_flow = True
    searches_data = True
    reads = FITTING

    def estimator(self, library: Any, solution: DiscreteModel) -> Any:
        return library.Coupled(solution.problem, *solution.stokes(), solution.fitting)

    def prepare(self, solution: DiscreteModel) -> Callable[[], Any]:
        if solution.model.temperature.is_solved:
            return super().prepare(solution)
        return flow_estimator(solution)

    def refusals(self, model: ResolvedModel) -> Iterator[str]:
        if model.velocity.prescribed:
            yield "needs Stokes flow, not velocity.prescribed"


@INDICATORS.register("goal")
class GoalIndicator(Indicator):
    reads = ("goal", "functional")
    support = Support.of(
        COEFFICIENTS,
        SIMPLICES,
        SIDES,
        DENSITIES,
        THERMAL,
        CARRIED,
        "CURVED_CELLS PERIODIC REGIONS PRESSURE_VISCOSITY",
    )

    def prepare(self, solution: DiscreteModel) -> Callable[[], Any]:
        from .goal import ModelGoal

        return ModelGoal(solution).estimate

    def refusals(self, model: ResolvedModel) -> Iterator[str]:
        yield from _unless_steady_dg(model, self.support)
        goal = model.estimator.goal
        is_given = model.velocity.prescribed
        system = model.system
        if model.velocity.method != "taylor-hood" and not is_given:
            yield "needs velocity.method = 'taylor-hood'"
        if model.is_conservative:
            yield "needs temperature.transport = 'advective'"
        side = goal.removeprefix("nusselt-")
        if (
            side in ("top", "bottom")
            and side != goal
            and system.domain.label(side) not in system.boundaries.temperatures
        ):
            yield f"with estimator.goal = '{goal}' needs a temperature on the side '{side}'"
        if goal == "vrms" and is_given:
            yield "has nothing to estimate: the 'vrms' of a prescribed flow has no error"


class _UsersEstimator(Indicator):
    """A class in the style of `estimators`: made from the problem, and given the temperature."""

    sees_flow = False
    reads = ()

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        self.name = kind.__name__

    def prepare(self, solution: DiscreteModel) -> Callable[[], Any]:
        extra = {}
        if "time_derivative" in inspect.signature(self.kind.estimate).parameters:
            extra["time_derivative"] = solution.time_derivative
        instance = self.kind(solution.problem)
        return lambda: instance.estimate(solution.temperature, **extra)


def read_indicator(
    given: Any, reader: Reader | None = None, key: str = "adapt.indicator"
) -> Indicator | str:
    """Return the indicator that is meant, or the name of a policy."""
    try:
        if isinstance(given, str) and not is_users(given):
            given = INDICATORS.built_in(given, POLICIES)
            if given in POLICIES:
                return given
        indicator = given if isinstance(given, Indicator) else _created(given, reader)
    except ValueError as error:
        raise InputError(explained(error, key)) from None
    kind = type(indicator)
    if kind.estimate is Indicator.estimate and kind.prepare is Indicator.prepare:
        raise InputError(f"{key}: {kind.__name__} must define estimate(solution)")
    name = given.get("kind") if isinstance(given, Mapping) else given
    indicator.name = name.strip() if isinstance(name, str) else indicator.name or kind.__name__
    return indicator


def flow_estimator(solution: DiscreteModel) -> Callable[[], Any]:
    """Return a function that estimates the flow's relative error."""
    from estimators.residual import StokesTerms, relative_flow_estimate

    terms = StokesTerms(*solution.stokes())
    return lambda: relative_flow_estimate(terms, solution.model.time.steady)


def _created(given: Any, reader: Reader | None) -> Indicator:
    kind, arguments = INDICATORS.split(given, reader)
    if issubclass(kind, Indicator):
        return INDICATORS.create(given, reader)
    if arguments or not callable(getattr(kind, "estimate", None)):
        raise ValueError(
            f"'{kind.__name__}' is no Indicator, and not a class with a method estimate(temperature)"
        )
    return _UsersEstimator(kind)


def _unless_steady_dg(model: ResolvedModel, support: Support) -> Iterator[str]:
    if not model.time.steady:
        yield "is for steady runs"
    if model.temperature.method != "dg":
        yield "needs temperature.method = 'dg'"
    yield from support.objections(model.features, "cannot have {}")


def _norms() -> Any:
    return import_module("..diagnostics.norms", __package__)
