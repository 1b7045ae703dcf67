"""The material model "latent heat"."""

from itertools import pairwise
from math import log

from .algebra import Term, call, clipped, difference, power, product, quotient, total
from .material import AspectMaterial, Context
from .materials import expanded, plain, thermal_factor
from .parameters import Refusal, Section
from .transitions import AspectTransition, Transitions

OWNERS = "Corresponding phase for density jump"
PREFACTORS = "Viscosity prefactors"


def latent_heat(context: Context, models: Section) -> AspectMaterial:
    section = models / "Latent heat"
    first = context.fields.nth(0)
    material = plain(section, 2.38, 4e-5)
    with context.draft.part():
        if section.number("Compressibility", 5.124e-12):
            raise Refusal(f"{section.prefix}Compressibility other than 0, which is not its default")
    jumps = section.numbers("Phase transition density jumps")
    places = section.text("Phase transition depths") or section.text("Phase transition pressures")
    is_one_list = ":" not in places and len(places.split(",")) == len(jumps)
    transitions = Transitions(context, section, "weight", is_one_list)
    owners = section.numbers(OWNERS)
    if len(jumps) != len(transitions.all) or (first and len(owners) != len(jumps)):
        raise Refusal(f"{section.prefix}lists of phase transitions whose lengths differ")
    shares: list[Term] = [1.0] * len(jumps)
    if first:
        shares = [{0: difference(1.0, first), 1: first}.get(int(owner), 0.0) for owner in owners]

    density = section.number("Reference density", 3300)
    warming = expanded(material.expansivity, context.profile.at("temperature"))
    own_jumps = list(map(product, jumps, shares))
    excess = total(
        product(section.number("Density differential for compositional field 1", 0), first),
        *map(product, own_jumps, map(transitions.fraction, transitions.all)),
    )
    if context.formulation == "Boussinesq approximation":
        material.density = total(product(density, warming), excess)
    else:
        material.density = product(total(density, excess), warming)
    material.density = context.draft.named("rock_density", material.density)
    if "latent heat" in context.heating:
        for transition, jump in zip(transitions.all, own_jumps, strict=True):
            _write_heat(context, transitions, transition, jump, material.density)

    reference = context.reference_temperature(section.number("Reference temperature", 293))
    viscosity = product(
        section.number("Viscosity", 5e24),
        power(section.number("Composition viscosity prefactor", 1), first),
        _phase_factor(context, section, transitions, is_one_list),
        thermal_factor(section.number("Thermal viscosity exponent", 0), reference),
    )
    low = section.number("Minimum viscosity", 1e19)
    material.viscosities = [clipped(viscosity, low, section.number("Maximum viscosity", 1e24))]
    return material


def _write_heat(
    context: Context,
    transitions: Transitions,
    transition: AspectTransition,
    jump: Term,
    density: Term,
) -> None:
    """The density has the jump already, so our phase brings only the heat. A sharp one has none."""
    if not (transition.width and transition.clapeyron and jump):
        return
    is_flat = context.shape.topography == 0 and context.gravity.pulls_down
    if transition.is_limited or not (transitions.is_by_depth and is_flat):
        raise Refusal(
            "latent heat at a given pressure, within limits of the temperature, under a topography, "
            "or without a gravity that points down"
        )
    table = f"physics.phases.{context.draft.name('latent')}"
    context.draft.set(table, "depth", transition.place)
    context.draft.set(table, "width", transition.width)
    context.draft.set(table, "temperature", transition.temperature)
    context.draft.set(table, "clapeyron", transition.clapeyron)
    context.draft.set(table, "density_jump", 0.0, "physics.density has it")
    entropy = quotient(product(transition.clapeyron, jump), density)
    if context.uses_profile:
        entropy = product(entropy, quotient(context.profile.at("density"), density))
    context.draft.set(table, "entropy", entropy, "ρΔS")


def _phase_factor(
    context: Context, section: Section, transitions: Transitions, is_one_list: bool
) -> Term:
    """Return what the phases multiply the viscosity by. Only the first field has its own phases."""
    words = section.text(PREFACTORS, "all: 1")
    if is_one_list and ":" not in words and len(words.split(",")) == len(transitions.all) + 1:
        return _stepped(section, transitions, "background", section.numbers(PREFACTORS), 1.0)
    prefactors = context.rocks.by_name(section, PREFACTORS, "all: 1")
    background = _stepped(section, transitions, "background", prefactors.get("background", []), 1.0)
    if not context.fields.names:
        return background
    name = next(iter(context.fields.names))
    first = context.fields.nth(0)
    own = _stepped(section, transitions, name, prefactors.get(name, []), first)
    return product(power(background, difference(1.0, first)), power(own, first))


def _stepped(
    section: Section, transitions: Transitions, name: str, prefactors: list[float], amount: Term
) -> Term:
    """Go geometrically from each phase's prefactor to the next.

    For the first field, ASPECT weights the logarithm below each transition by that field's `amount`.
    """
    own = transitions.of[name]
    if len(prefactors) == 1:
        prefactors = prefactors * (len(own) + 1)
    if len(prefactors) != len(own) + 1 or min(prefactors) <= 0:
        raise section.refusal(PREFACTORS, "does not have a positive value for each phase")
    ratios = [lower / upper for upper, lower in pairwise(prefactors)]
    shares = [transitions.fraction(transition) for transition in own]
    if amount == 1 or {*prefactors} == {1}:
        return product(prefactors[0], *map(power, ratios, shares))
    exponent: Term = log(prefactors[0])
    for ratio, share in zip(ratios, shares, strict=True):
        below = product(share, amount, total(exponent, log(ratio)))
        exponent = total(below, product(difference(1.0, share), exponent))
    return call("exp", exponent)
