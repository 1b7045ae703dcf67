"""Settings that are valid but cannot take effect in the model at hand, and why."""

from collections.abc import Iterator

from ..adapt.indicators import FITTING
from ..adapt.plan import Plan
from ..formulas.names import coefficients_in
from ..formulas.vocabulary import STRESSES, VISCOSITY
from ..model.combinations import why_steps_are_stated

# Whether the rule applies, the keys or tables that it leaves idle, and the reason.
Findings = Iterator[tuple[object, str, str]]

FRACTIONS = "adapt.refine_fraction adapt.coarsen_fraction adapt.rank_all"
_MARKING = f"adapt.strategy adapt.look_ahead adapt.initial_cycles adapt.weights {FRACTIONS}"
_FITTING = " ".join(f"estimator.{key}" for key in FITTING)
_HEATING = (
    "physics.heating physics.reaction physics.melting.entropy solver.energy solver.energy_options"
)
_STEPS = (
    "time.step time.tolerance time.settled time.scheme time.courant time.max_change time.max_step "
    "adapt.every adapt.look_ahead adapt.initial_cycles"
)
_OF_SURFACE = "surface.stabilised surface.diffusivity surface.sediment surface.fixed"
_NONLINEAR = "solver.nonlinear_tolerance solver.nonlinear_iterations"


def findings(plan: Plan, with_adaptation: bool = True) -> Findings:
    own = (_adaptation, _estimator) * with_adaptation
    for rules in (_snapshot, _flow, _temperature, _physics, _transport, _time, *own, _rest):
        yield from rules(plan)


def _snapshot(plan: Plan) -> Findings:
    model = plan.model
    sources = " ".join(
        f"composition.fields.{n}.{k}"
        for n in model.composition.fields
        for k in ("source", "inflow")
    )
    yield (
        model.given.time.end == 0,
        f"{_HEATING} {_STEPS} {sources} {_OF_SURFACE}",
        "time.end = 0 asks only for the flow of the initial fields",
    )
    yield model.time.steady, sources, "in a steady run the compositions keep their initial fields"
    rates = " ".join(f"scalar.{name}.rate" for name in model.scalar)
    yield model.time.steady, rates, "in a steady run the scalars keep their initial values"


def _flow(plan: Plan) -> Findings:
    model = plan.model
    weights = " ".join(f"composition.fields.{name}.rayleigh" for name in model.composition.fields)
    physics = model.physics
    unused = "physics.force"
    given = coefficients_in(model.given.tables() | {"measure": {}})
    felt = {VISCOSITY, *STRESSES}
    if not (physics.has_shear_heating or any(each.variables & felt for _, each in given)):
        unused += " physics.viscosity physics.rheology"
    if not (physics.has_shear_heating or physics.phases):
        unused += " physics.rayleigh"
    if not (physics.has_adiabatic_heating or physics.phases or physics.melting):
        unused += " physics.density physics.gravity"
    yield not physics.jumping, "physics.jump_mean", "no coefficient jumps at a stated place"
    yield not model.system.domain.moves, "surface", "no side is a free surface"
    yield not model.surface.erodes, "surface.sediment surface.fixed", "surface.diffusivity is 0"
    yield not model.surface.sea_level, "surface.water_density", "surface.sea_level is not given"
    yield (
        model.velocity.prescribed,
        f"{unused} velocity.method velocity.degree solver.stokes solver.stokes_options "
        f"physics.pressure_datum {_NONLINEAR} {weights}",
        "velocity.prescribed gives the flow, so it is not solved for",
    )
    yield (
        model.velocity.prescribed or model.velocity.method != "stream-function",
        "velocity.penalty",
        "velocity.method is not 'stream-function'",
    )
    is_steady_convection = model.time.steady and model.temperature.method != "none"
    yield (
        not (is_steady_convection or model.system.is_flow_nonlinear),
        _NONLINEAR,
        "the viscosity uses neither p nor strain_rate, and the model is not steady convection",
    )


def _temperature(plan: Plan) -> Findings:
    model = plan.model
    method = plan.model.temperature.method
    thermal = [
        model.physics.conductivity,
        model.physics.diffusivity,
        model.physics.heat_capacity,
        model.physics.heating,
    ]
    is_guess_used = any("T" in each.variables for _, each in coefficients_in(thermal))
    frozen = "with temperature.method = 'none' the temperature keeps its initial field"
    yield method == "none", _HEATING, frozen
    limiter = model.temperature.limiter
    yield limiter is False, "temperature.bounds", "temperature.limiter is false"
    yield (
        not model.limits_temperature,
        "temperature.limiter temperature.bounds" if limiter else "temperature.bounds",
        "only time steps by 'dg' are limited, and not with estimator.bound",
    )
    yield (
        model.temperature.transport == "conservative" and not model.is_conservative,
        "temperature.transport",
        "it is for a temperature by 'dg' or 'cg' in a flow that is solved for",
    )
    yield (
        method == "none" and model.given.time.end != 0,
        "physics.diffusivity physics.conductivity physics.heat_capacity temperature.boundary "
        "temperature.flux temperature.inflow temperature.penalty",
        f"{frozen}; only the reported heat flow can change",
    )
    yield (
        method == "none"
        and model.temperature.initial.number == 0
        and not model.physics.is_anelastic,
        "physics.rayleigh",
        "the temperature is zero and stays so",
    )
    yield method == "tracers", "solver.energy", "a temperature on tracers has its own solver"
    yield (
        model.time.steady and model.velocity.prescribed and method != "none" and not is_guess_used,
        "temperature.initial",
        "the steady state in a prescribed flow does not depend on a guess",
    )


def _physics(plan: Plan) -> Findings:
    physics = plan.model.physics
    has_latent_heat = physics.phases or physics.melting
    is_absolute = physics.is_anelastic or physics.has_adiabatic_heating or has_latent_heat
    yield (
        not physics.is_anelastic,
        "physics.gruneisen"
        + " physics.surface_temperature" * (not is_absolute)
        + " physics.dissipation_number" * (not (is_absolute or physics.has_shear_heating)),
        "physics.approximation is not 'ala' or 'tala'",
    )
    has_units = plan.model.given.physics.has_units
    yield (
        not (has_units and physics.has_adiabatic_heating),
        "physics.expansivity",
        "only adiabatic heating with physics.density uses it",
    )
    yield (
        not (has_units and physics.approximation == "ala"),
        "physics.compressibility",
        "only 'ala' with physics.density uses it",
    )
    yield not physics.dissipation_number, "physics.gruneisen", "physics.dissipation_number is 0"
    yield (
        physics.approximation == "tala" and physics.reference_density,
        "physics.gruneisen",
        "'tala' uses it only for the default of physics.reference_density",
    )
    yield not physics.density, "physics.gravity", "physics.density is not given"


def _transport(plan: Plan) -> Findings:
    composition = plan.model.composition
    method = composition.method if composition.fields else ""
    inflows = " ".join(f"composition.fields.{name}.inflow" for name in composition.fields)
    yield not method, "composition", "there is no composition field"
    yield method == "vof", "composition.degree", "composition.method = 'vof' has no degree"
    yield method != "dg", "composition.limiter", "only composition.method = 'dg' has a limiter"
    yield (
        not any(map(plan.model.system.may_cross, plan.model.system.open_sides)),
        inflows,
        "no flow enters the domain",
    )
    yield (
        "tracers" not in (method, plan.model.temperature.method),
        "tracers",
        "neither temperature.method nor composition.method is 'tracers'",
    )


def _time(plan: Plan) -> Findings:
    model = plan.model
    time = plan.model.time
    limits = "time.courant time.max_change time.max_step"
    yield time.steady, _STEPS, "a steady run takes no time steps"
    yield not time.steady, "adapt.max_cycles", "only a steady run has cycles"
    yield time.step, limits, "time.step fixes the step"
    reason = why_steps_are_stated(model)
    yield reason, "time.tolerance", reason
    yield (
        model.estimator.bound and plan.adapt.tolerance,
        "time.max_change",
        "with estimator.bound, adapt.tolerance chooses the step",
    )
    yield (
        model.temperature.method == "none" and model.equations.keys() == {"flow", "heat"},
        "time.scheme",
        "no field is advanced in time",
    )


def _adaptation(plan: Plan) -> Findings:
    model = plan.model
    adapt = plan.adapt
    time = plan.model.time
    limits = "adapt.max_cells adapt.max_level"
    name = f"adapt.indicator = '{adapt.indicator}'"
    yield (
        adapt.is_fixed,
        f"{_MARKING} {limits} adapt.max_cycles",
        f"the mesh does not adapt ({name})",
    )
    yield (
        time.steady and not adapt.max_cycles,
        f"{_MARKING} {limits}",
        "the mesh does not adapt (adapt.max_cycles = 0)",
    )
    yield (
        plan.indicator.name != "coupled",
        "adapt.weights.velocity",
        "only the indicator 'coupled' has a part for the flow",
    )
    yield (
        not model.temperature.is_solved,
        "adapt.weights.temperature",
        "the temperature is not solved for",
    )
    yield adapt.is_uniform, _MARKING, f"{name} refines all cells alike"
    yield (
        not adapt.is_marked and not (time.steady or (model.estimator.bound and time.step is None)),
        "adapt.tolerance",
        f"with {name} it chooses neither the mesh nor the step",
    )
    yield (
        adapt.strategy == "equidistribute",
        FRACTIONS,
        "the strategy 'equidistribute' uses no fractions; choose another adapt.strategy, such as "
        "'error-fraction'",
    )
    yield (
        adapt.strategy != "equidistribute" or adapt.tolerance,
        "adapt.look_ahead",
        "only the strategy 'equidistribute' without adapt.tolerance looks ahead",
    )
    yield (
        model.temperature.method == "none"
        and not model.system.carried
        and adapt.is_marked
        and not plan.indicator.sees_flow,
        f"adapt.indicator adapt.tolerance {_MARKING} {limits} adapt.max_cycles",
        f"{name} sees only the temperature, which is not solved for; choose 'coupled'",
    )


def _estimator(plan: Plan) -> Findings:
    model = plan.model
    estimator = plan.model.estimator
    yield (
        "goal" not in plan.indicator.reads,
        "estimator.goal estimator.functional",
        "adapt.indicator is not 'goal'",
    )
    yield (
        not estimator.error_bars and estimator.accuracy,
        "estimator.error_bars",
        "estimator.accuracy needs them",
    )
    if estimator.bound or model.temperature.exact:  # their norm is a fitted one
        return
    yield model.temperature.method == "none", _FITTING, "the temperature is not solved for"
    yield (
        "alpha" not in plan.indicator.reads,
        _FITTING,
        f"the indicator '{plan.indicator.name}' uses no exponential fitting",
    )


def _rest(plan: Plan) -> Findings:
    model = plan.model
    estimator = plan.model.estimator
    conditions = {
        "temperature.boundary": [*model.temperature.boundary, *model.temperature.flux],
        "temperature.flux": [*model.temperature.boundary, *model.temperature.flux],
        "velocity.boundary": list(model.velocity.boundary),
    }
    for key, sides in conditions.items():
        named = {model.system.domain.label(side) for side in sides}
        yield named >= set(model.sides.values()), f"{key}.all", "every side is named"
    yield estimator.max_weight_ratio, "estimator.alpha", "estimator.max_weight_ratio chooses α"
    yield estimator.delta, "estimator.floor", "estimator.delta is given"
