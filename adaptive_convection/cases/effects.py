"""Keys that are valid but cannot take effect in the case at hand, and why."""

import warnings
from collections.abc import Iterator

from ..runtime.errors import listed
from .constants import users
from .keys import leaves, within
from .schema import Case
from .setup import Setup
from .values import TRIM_FIELDS, Formula

# Whether the rule applies, the keys or tables that it leaves idle, and the reason.
Rules = Iterator[tuple[object, str, str]]

_FRACTIONS = "adapt.refine_fraction adapt.coarsen_fraction"
_MARKING = f"adapt.strategy adapt.look_ahead adapt.initial_cycles {_FRACTIONS}"
_FITTING = " ".join(
    f"estimator.{key}" for key in ("alpha", "max_weight_ratio", "potential", "delta", "floor")
)
_NONLINEAR = "solver.nonlinear_tolerance solver.nonlinear_iterations"


def warn_of_idle_keys(setup: Setup, is_comparison: bool = False) -> None:
    """Warn once for each reason, naming the keys that the user gave."""
    by_reason: dict[str, list[str]] = {}
    for key, reason in idle_keys(setup, is_comparison).items():
        if key not in setup.origin.excused:
            by_reason.setdefault(reason, []).append(key)
    for reason, keys in by_reason.items():
        verb = "has" if len(keys) == 1 else "have"
        warnings.warn(f"{listed(keys)} {verb} no effect: {reason}", stacklevel=1)


def idle_keys(setup: Setup, is_comparison: bool = False) -> dict[str, str]:
    """Return the given keys that cannot take effect, each with the first reason that applies."""
    own = (_comparison,) if is_comparison else (_adaptation, _estimator, _single_run)
    given, idle = leaves(setup.tables), dict[str, str]()
    for rules in (_flow, _temperature, _physics, _transport, _time, *own, _rest):
        for applies, places, reason in rules(setup):
            if applies:
                idle |= {key: idle.get(key, reason) for key in within(given, *places.split())}
    for key in within(setup.origin.overridden, "constants"):
        keys = users(setup, key.removeprefix("constants."))
        if key in given and idle.keys() >= set(keys):
            idle[key] = f"it is used only in {listed(keys)}" if keys else "no formula uses it"
    known = leaves(setup.case).keys() | Case.model_fields
    for key in setup.origin.missed:
        if not within(known, key):
            idle[key] = "the case has no such key to restore"
    return idle


def _flow(setup: Setup) -> Rules:
    case, physics = setup.case, setup.case.physics
    weights = " ".join(f"composition.fields.{name}.rayleigh" for name in case.composition.fields)
    yield (
        case.velocity.prescribed,
        "physics.rayleigh physics.density physics.gravity physics.force physics.viscosity "
        f"velocity.method velocity.degree solver.stokes solver.stokes_options {_NONLINEAR} {weights}",
        "velocity.prescribed gives the flow, so it is not solved for",
    )
    is_steady_convection = case.time.steady and case.temperature.method != "none"
    yield (
        not (is_steady_convection or physics.viscosity.expression.variables & {"p", "strain_rate"}),
        _NONLINEAR,
        "the viscosity uses neither p nor strain_rate, and the case is not steady convection",
    )


def _temperature(setup: Setup) -> Rules:
    case, method = setup.case, setup.case.temperature.method
    frozen = "with temperature.method = 'none' the temperature keeps its initial field"
    yield (
        method == "none",
        "physics.heating physics.reaction solver.energy solver.energy_options",
        frozen,
    )
    yield (
        method == "none",
        "physics.diffusivity physics.heat_capacity temperature.boundary temperature.flux "
        "temperature.penalty",
        f"{frozen}; only the reported heat flow can change",
    )
    yield (
        method == "none"
        and _is_zero(case.temperature.initial)
        and case.physics.approximation == "boussinesq",
        "physics.rayleigh",
        "the temperature is zero and stays so",
    )
    yield method == "tracers", "solver.energy", "a temperature on tracers has its own solver"
    yield (
        case.time.steady and case.velocity.prescribed and method != "none",
        "temperature.initial",
        "the steady state in a prescribed flow does not depend on a guess",
    )


def _physics(setup: Setup) -> Rules:
    physics = setup.case.physics
    yield (
        physics.approximation == "boussinesq",
        "physics.gruneisen physics.surface_temperature physics.dissipation_number",
        "physics.approximation is not 'ala' or 'tala'",
    )
    yield not physics.dissipation_number, "physics.gruneisen", "physics.dissipation_number is 0"
    yield (
        physics.approximation == "tala" and physics.reference_density,
        "physics.gruneisen",
        "'tala' uses it only for the default of physics.reference_density",
    )
    yield not physics.density, "physics.gravity", "physics.density is not given"


def _transport(setup: Setup) -> Rules:
    composition = setup.case.composition
    method = composition.method if composition.fields else ""
    inflows = " ".join(f"composition.fields.{name}.inflow" for name in composition.fields)
    yield not method, "composition", "there is no composition field"
    yield method == "vof", "composition.degree", "composition.method = 'vof' has no degree"
    yield method != "dg", "composition.limiter", "only composition.method = 'dg' has a limiter"
    yield not any(map(setup.may_cross, setup.open_sides)), inflows, "no flow enters the domain"
    yield (
        "tracers" not in (method, setup.case.temperature.method),
        "tracers",
        "neither temperature.method nor composition.method is 'tracers'",
    )


def _time(setup: Setup) -> Rules:
    case, time = setup.case, setup.case.time
    limits = "time.courant time.max_change time.max_step"
    yield (
        time.steady,
        f"time.step time.scheme {limits} adapt.every adapt.look_ahead adapt.initial_cycles",
        "a steady run takes no time steps",
    )
    yield not time.steady, "adapt.max_cycles", "only a steady run has cycles"
    yield time.step, limits, "time.step fixes the step"
    yield (
        case.estimator.bound and setup.adapt.tolerance,
        "time.max_change",
        "with estimator.bound, adapt.tolerance chooses the step",
    )
    yield (
        case.temperature.method == "none" and not case.composition.fields,
        "time.scheme",
        "no field is advanced in time",
    )


def _adaptation(setup: Setup) -> Rules:
    case, adapt, time = setup.case, setup.adapt, setup.case.time
    limits, name = "adapt.max_cells adapt.max_level", f"adapt.indicator = '{adapt.indicator}'"
    yield (
        adapt.indicator == "none",
        f"{_MARKING} {limits} adapt.max_cycles",
        f"the mesh does not adapt ({name})",
    )
    yield (
        time.steady and not adapt.max_cycles,
        f"{_MARKING} {limits}",
        "the mesh does not adapt (adapt.max_cycles = 0)",
    )
    yield adapt.indicator == "uniform", _MARKING, f"{name} refines all cells alike"
    yield (
        adapt.indicator in ("none", "uniform")
        and not (time.steady or (case.estimator.bound and time.step is None)),
        "adapt.tolerance",
        f"with {name} it chooses neither the mesh nor the step",
    )
    yield (
        adapt.strategy == "equidistribute",
        _FRACTIONS,
        "the strategy 'equidistribute' uses no fractions; choose another adapt.strategy, such as "
        "'error-fraction'",
    )
    yield (
        adapt.strategy != "equidistribute" or adapt.tolerance,
        "adapt.look_ahead",
        "only the strategy 'equidistribute' without adapt.tolerance looks ahead",
    )
    yield (
        case.temperature.method == "none"
        and not case.composition.fields
        and adapt.indicator in ("residual", "kelly", "recovery"),
        f"adapt.indicator adapt.tolerance {_MARKING} {limits} adapt.max_cycles",
        f"{name} sees only the temperature, which is not solved for; choose 'coupled'",
    )


def _estimator(setup: Setup) -> Rules:
    case, estimator = setup.case, setup.case.estimator
    yield (
        setup.adapt.indicator != "goal",
        "estimator.goal estimator.functional",
        "adapt.indicator is not 'goal'",
    )
    if estimator.bound or case.temperature.exact:  # their norm is a fitted one
        return
    yield case.temperature.method == "none", _FITTING, "the temperature is not solved for"
    yield (
        setup.estimator not in ("residual", "coupled"),
        _FITTING,
        f"the indicator '{setup.estimator}' uses no exponential fitting",
    )


def _single_run(setup: Setup) -> Rules:
    """A file may hold keys for either command, so only those set for this call count."""
    keys = within(setup.origin.overridden, "compare")
    yield True, " ".join(keys), "only the command compare reads [compare]"
    yield not setup.case.output.paraview, "output.every", "output.paraview is false"


def _comparison(setup: Setup) -> Rules:
    case, overridden = setup.case, setup.origin.overridden
    keys = within(overridden, "output", "time.wall_limit")
    yield True, " ".join(keys), "compare writes only its report, and cannot be resumed"
    yield "adapt.indicator" in overridden, "adapt.indicator", "compare takes --indicators"
    yield (
        case.compare.strategies and "adapt.strategy" in overridden,
        "adapt.strategy",
        "compare.strategies is given",
    )
    yield (
        {*(case.compare.strategies or (setup.adapt.strategy,))} == {"equidistribute"},
        _FRACTIONS,
        "the strategy 'equidistribute' uses no fractions",
    )


def _rest(setup: Setup) -> Rules:
    case, estimator = setup.case, setup.case.estimator
    yield (
        case.domain.shape not in ("annulus", "shell"),
        "domain.curved",
        "only an annulus or shell has curved cells",
    )
    conditions = {
        "temperature.boundary": [*case.temperature.boundary, *case.temperature.flux],
        "temperature.flux": [*case.temperature.boundary, *case.temperature.flux],
        "velocity.boundary": list(case.velocity.boundary),
    }
    for key, sides in conditions.items():
        named = {setup.label(side) for side in sides}
        yield named >= set(setup.domain.sides.values()), f"{key}.all", "every side is named"
    yield estimator.max_weight_ratio, "estimator.alpha", "estimator.max_weight_ratio chooses α"
    yield estimator.delta, "estimator.floor", "estimator.delta is given"
    yield case.time.steady, "compare.budgets", "a steady comparison measures every cycle"
    yield (
        case.temperature.exact,
        "compare.reference_cells compare.reference_indicator",
        "temperature.exact is given, so there is no reference run",
    )
    yield (
        case.trim and not any(users(setup, name) for name in TRIM_FIELDS),
        "trim",
        f"no formula uses {listed(TRIM_FIELDS, 'or')}",
    )


def _is_zero(formula: Formula) -> bool:
    return formula.expression.number == 0
