"""The features with which each claim about a model's error is known to hold."""

from collections.abc import Iterator

from ..equations.features import (
    CARRIED,
    COEFFICIENTS,
    DENSITIES,
    OTHER_CELLS,
    SIDES,
    SIMPLICES,
    THERMAL,
    Support,
)
from .resolved import ResolvedModel

# A second run with halved cells or halved steps shows the error.
ERROR_BARS = Support.of(
    COEFFICIENTS,
    SIMPLICES,
    OTHER_CELLS,
    SIDES,
    DENSITIES,
    THERMAL,
    CARRIED,
    "PERIODIC REGIONS FREE_SURFACE PRESSURE_VISCOSITY SCALARS OWN_EQUATION",
    "ELASTICITY EROSION MELTING",
)
# One degree more shows it too, at a lower cost.
HIGHER_DEGREE = Support.of(
    OTHER_CELLS,
    SIDES,
    DENSITIES,
    """
    THREE_D PERIODIC HOLES CORNERS DRIVEN MOVING_SIDES REGIONS FREE_SURFACE VARYING_VISCOSITY
    RATE_VISCOSITY PRESSURE_VISCOSITY FORCE VARYING_GRAVITY DENSITY ROUGH_DENSITY INFLOW EXCHANGE
    VARYING_PROPERTIES FEEDBACK FLOW_HEATING CONVERSION LATENT_HEAT SCALARS JUMP_MEAN ELASTICITY
    EROSION
    """,
    COMPOSITIONS="a composition has sharp edges",
    TRACERS="tracers have the same noise at any degree",
    LIMITER="the temperature is limited",
    STRAIGHTENED="straight cells stand in for a curved boundary",
)
# The space-time sum can be formed. Whether it is a bound is for `THERMAL_BOUNDS` to say.
SPACE_TIME_BOUND = Support.of(
    COEFFICIENTS,
    SIMPLICES,
    OTHER_CELLS,
    SIDES,
    DENSITIES,
    CARRIED,
    "PERIODIC REGIONS PRESSURE_VISCOSITY EXCHANGE VARYING_PROPERTIES LATENT_HEAT",
)
# A bound for the energy equation, which takes its data to be exact, is one for the model.
THERMAL_BOUNDS = Support.of(
    OTHER_CELLS,
    SIDES,
    DENSITIES,
    CARRIED,
    """
    THREE_D PERIODIC HOLES CORNERS MOVING_SIDES REGIONS FREE_SURFACE VARYING_VISCOSITY RATE_VISCOSITY
    PRESSURE_VISCOSITY FIELD_VISCOSITY FORCE VARYING_GRAVITY DENSITY ROUGH_DENSITY INFLOW
    VARYING_PROPERTIES FLOW_HEATING CONVERSION LATENT_HEAT LIMITER COMPOSITIONS BUOYANT_COMPOSITION
    """,
    DRIVEN="the velocity is computed too, and its error is not counted",
    FIELD_HEATING="the heating depends on a composition, whose error is not counted",
    FIELD_PROPERTIES="the thermal properties depend on a composition, whose error is not counted",
    JUMP_MEAN="a mean stands in for a coefficient where that jumps",
    FEEDBACK="the thermal properties or the heating depend on the temperature",
    EXCHANGE="the heat flux through a side depends on the temperature",
    STRAIGHTENED="straight cells stand in for a curved boundary",
)
# The flow is smoother than the temperature that drives it, so the temperature's error is the larger.
SMOOTH_FLOW = Support.of(
    SIMPLICES,
    OTHER_CELLS,
    DENSITIES,
    THERMAL,
    CARRIED,
    """
    PERIODIC DRIVEN FREE_COMPONENTS SLANTED_COMPONENTS SLANTED_SLIP DENSITY FEEDBACK FIELD_HEATING
    FIELD_PROPERTIES FLOW_HEATING CONVERSION COMPOSITIONS SCALARS
    """,
    VARYING_VISCOSITY="the viscosity varies",
    TRACTIONS="a side is open or has a traction",
    REGIONS="a region moves",
    MOVING_SIDES="a wall moves",
    VARYING_GRAVITY="gravity varies",
    FORCE="a force is given",
    ROUGH_DENSITY="the density is not a plain function of the temperature",
    BUOYANT_COMPOSITION="a composition drives the flow",
    CORNERS="the domain may have corners that point inwards",
)
# One form holds all that the steady solver solves, so it has a true adjoint.
STEADY_FORMS = Support.of(
    COEFFICIENTS,
    SIMPLICES,
    OTHER_CELLS,
    SIDES,
    DENSITIES,
    THERMAL,
    CARRIED,
    "PERIODIC REGIONS PRESSURE_VISCOSITY",
)


def why_no_forms(model: ResolvedModel) -> Iterator[str]:
    """Yield why a model's equations are not there as one form. Each reason follows a subject."""
    is_given = model.velocity.prescribed
    if not model.time.steady:
        yield "is for steady runs and single solves (time.steady = true, or time.end = 0)"
    if model.temperature.method not in ("dg", "none"):
        yield "needs temperature.method = 'dg'"
    if model.velocity.method != "taylor-hood" and not is_given:
        yield "needs velocity.method = 'taylor-hood'"
    if is_given and not model.temperature.is_solved:
        yield "needs a temperature or a flow that is solved for"
    if model.is_conservative:
        yield "needs temperature.transport = 'advective'"
    yield from STEADY_FORMS.objections(model.features, "cannot have {}")


def why_no_degree_helps(model: ResolvedModel) -> str:
    """Return why one degree more would not show a model's error, or "" if it would."""
    reasons = HIGHER_DEGREE.objections(model.features, "the model has {}")
    velocity = model.velocity
    is_highest = model.flow_degree == velocity.highest_degree and not velocity.prescribed
    if is_highest or model.temperature.degree == 4:
        reasons.append("there is no higher degree")
    return reasons[0] if reasons else ""


def uncounted_errors(model: ResolvedModel) -> list[str]:
    """Return why a bound for the energy equation is none for the model."""
    return THERMAL_BOUNDS.objections(model.features, "the bound does not cover {}")


def why_flow_matters(model: ResolvedModel) -> str:
    """Return why the flow's error may exceed the temperature's, or "" if it cannot."""
    if model.velocity.prescribed:
        return ""
    if not model.temperature.is_solved:
        return "the temperature is not solved for"
    reasons = SMOOTH_FLOW.objections(model.features, "the model has {}")
    if model.flow_degree < model.temperature.degree:
        reasons.append("the velocity has a lower degree than the temperature")
    return reasons[0] if reasons else ""
