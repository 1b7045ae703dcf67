"""The initial temperature "adiabatic": the adiabat, two boundary layers and a blob."""

from collections.abc import Callable

from .algebra import (
    Term,
    call,
    chosen,
    difference,
    number,
    power,
    product,
    quotient,
    replaced,
    text,
    total,
)
from .data_files import data_on_side
from .functions import functions
from .parameters import Section
from .physics import AspectPhysics

# Returns the least and the largest temperature of the sides, or of the fixed ones only.
Range = Callable[[bool], tuple[Term, Term] | None]
PLATE_TERMS = 10  # of the series for a cooling plate, as in ASPECT
BEND = 0.174  # the share of the depth below which the temperature lags behind the adiabat


def adiabatic_start(physics: AspectPhysics, section: Section, sides: Range) -> Term:
    context = physics.context
    shape = context.shape
    section.require("Position", "center")
    is_plate = (
        section.choice("Cooling model", "half-space cooling", "plate cooling") == "plate cooling"
    )
    thickness = section.number("Lithosphere thickness", 125e3)
    lag = section.number("Subadiabaticity", 0)
    unit = "yr" if context.draft.has_years else 1.0
    top_age = _top_age(physics, section)
    bottom_age = section.number("Age bottom boundary layer", 0)

    surface = context.profile.at("temperature", 0.0)
    is_heated = "adiabatic heating" in context.heating
    background = context.profile.at("temperature") if is_heated else surface
    deep = context.profile.at("temperature", shape.deepest) if is_heated else surface
    cooling: Term = 0.0
    warming: Term = 0.0
    if top_age or bottom_age or is_plate:
        cold, hot = sides(True) or (surface, deep)
        kappa = _diffusivity(physics, section)
        top_spread = product(kappa, top_age, unit)
        if is_plate:
            cooling = product(difference(cold, surface), _plate(shape.depth, thickness, top_spread))
        else:
            cooling = product(difference(cold, surface), _half_space(shape.depth, top_spread))
            layer = _half_space(
                difference(shape.deepest, shape.depth), product(kappa, bottom_age, unit)
            )
            warming = product(total(difference(hot, deep), lag), layer)
    else:
        (section / "Function").ignore_all()

    below = quotient(difference(quotient(shape.depth, shape.deepest), BEND), 0.826)
    warming = difference(warming, product(lag, power(call("max", below, 0.0), 2.0)))
    amplitude = section.number("Amplitude", 0)
    radius = section.number("Radius", 0)
    if amplitude > 0 and radius > 0:  # ASPECT leaves out a cold blob
        squares = [
            power(difference(a, c), 2.0) for a, c in zip(shape.axes, _foot(physics), strict=False)
        ]
        warming = context.draft.named("deep_warming", warming)
        inside = f"{text(total(*squares))} < {number(radius)}^2"
        warming = chosen(inside, call("max", warming, amplitude) if warming else amplitude, warming)
    return total(background, cooling, warming)


def _top_age(physics: AspectPhysics, section: Section) -> Term:
    draft = physics.context.draft
    shape = physics.context.shape
    section.ignore("Data directory", "Data file name", "Scale factor")
    age = section.number("Age top boundary layer", 0)
    model = section.choice("Top boundary layer age model", "constant", "function", "ascii data")
    if model == "constant":
        return age
    if model == "function":
        (given,) = functions(draft, shape, section / "Age function", 1, is_timeless=True)
    else:
        folder = "initial-temperature/adiabatic"
        (given,) = data_on_side(draft, shape, section, folder, "top", ["age"], "adiabatic.txt")
        given = quotient(given, "yr" if draft.has_years else 1.0)  # the file is in seconds
    return draft.named("age", call("max", given, 1e-30))


def _diffusivity(physics: AspectPhysics, section: Section) -> Term:
    """ASPECT takes it on the adiabat, for compositions that are a function of the depth."""
    context = physics.context
    draft = context.draft
    names = list(context.fields.names.values())
    state: dict[str, Term] = {"T": context.profile.at("temperature")}
    own = section / "Function"
    if names:
        depth = [context.shape.depth]
        state |= zip(
            names,
            functions(draft, context.shape, own, len(names), depth, is_timeless=True),
            strict=True,
        )
    own.ignore_all()
    ratio = quotient(physics.material.conductivity, physics.heat_capacity)
    # The constants that depend on the state are written anew for that state.
    for name, value in draft.constants_of(ratio).items():
        if (changed := replaced(value, state)) != value:
            state[name] = draft.named(f"{name}_on_adiabat", changed)
    return draft.named("kappa", replaced(ratio, state))


def _half_space(distance: Term, spread: Term) -> Term:
    """Return the share of a side's step in temperature that has arrived. `spread` is κ times the age."""
    return call("erfc", quotient(distance, product(2.0, call("sqrt", spread)))) if spread else 0.0


def _plate(depth: Term, thickness: float, spread: Term) -> Term:
    """Likewise in a plate, whose base stays at the adiabat's temperature."""
    share = quotient(depth, thickness)
    decay = quotient(product("pi^2", spread), power(thickness, 2.0))
    terms = [
        quotient(
            product(
                call("exp", product(-float(n * n), decay)),
                call("sin", product(float(n), "pi", share)),
            ),
            float(n),
        )
        for n in range(1, PLATE_TERMS + 1)
    ]
    inside = difference(difference(1.0, share), product("2 / pi", total(*terms)))
    return chosen(f"{depth} > {number(thickness)}", 0.0, inside)


def _foot(physics: AspectPhysics) -> list[float]:
    """Return the middle of the bottom."""
    shape = physics.context.shape
    if not shape.size:
        return [round(shape.radii[0] * part, 9) for part in shape.foot]
    middles = [low + size / 2 for low, size in zip(shape.low, shape.size, strict=True)]
    return [*middles[:-1], shape.low[-1]]
