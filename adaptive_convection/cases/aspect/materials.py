"""ASPECT's material models that have a linear viscosity and no phases."""

from collections.abc import Sequence

from .algebra import Term, call, clipped, difference, power, product, quotient, total
from .material import AspectMaterial, Context
from .older_file import Age
from .parameters import Refusal, Section

MEANS = {
    "harmonic": "harmonic",
    "arithmetic": "arithmetic",
    "geometric": "geometric",
    "maximum composition": "largest",
}


def expanded(expansivity: Term, reference: Term) -> Term:
    """Return 1 − α(T − T_ref)."""
    return difference(1.0, product(expansivity, difference("T", reference)))


def thermal_factor(exponent: float, reference: Term, low: float = 1e-2, high: float = 1e2) -> Term:
    if not exponent or reference == 0:
        return 1.0
    factor = call("exp", product(-exponent, difference(quotient("T", reference), 1.0)))
    return clipped(factor, low, high or 1e300)


def plain(section: Section, conductivity: float = 4.7, expansivity: float = 2e-5) -> AspectMaterial:
    """Read the keys that most models share."""
    alpha = section.number("Thermal expansion coefficient", expansivity)
    warming = expanded(alpha, section.number("Reference temperature", 293))
    return AspectMaterial(
        density=product(section.number("Reference density", 3300), warming),
        specific_heat=section.number("Reference specific heat", 1250),
        conductivity=section.number("Thermal conductivity", conductivity),
        expansivity=alpha,
    )


def unexpanded_temperature(context: Context, section: Section) -> Term:
    """Return the temperature at which each of several rocks has its stated density."""
    stated = section.number("Reference temperature", 293)
    # Up to ASPECT 2.2, the expansion counted from that temperature even with adiabatic heating.
    is_old = section.file.history.age <= Age.BEFORE_2_2
    return stated if is_old else context.reference_temperature(stated)


def mixture(
    context: Context,
    section: Section,
    densities: Sequence[Term],
    expansivities: Sequence[Term],
    specific_heats: Sequence[Term],
) -> AspectMaterial:
    """Return the equation of state of several rocks. ASPECT mixes each property by volume."""
    rocks = context.rocks
    reference = unexpanded_temperature(context, section)
    if len({*expansivities}) == 1:
        density = product(rocks.mixed(densities), expanded(expansivities[0], reference))
    else:
        warmings = [expanded(alpha, reference) for alpha in expansivities]
        density = rocks.mixed(list(map(product, densities, warmings)))
    return AspectMaterial(
        density=context.draft.named("rock_density", density),
        expansivity=rocks.mixed(expansivities),
        specific_heat=rocks.mixed(specific_heats),
    )


def mean_of(section: Section) -> str:
    return MEANS[section.choice("Viscosity averaging scheme", *MEANS)]


def simpler(context: Context, models: Section) -> AspectMaterial:
    section = models / "Simpler model"
    material = plain(section)
    material.viscosities = [section.number("Viscosity", 5e24)]
    return material


def simple(context: Context, models: Section) -> AspectMaterial:
    section = models / "Simple model"
    material = plain(section)
    low = section.number("Minimum thermal prefactor", 1e-2)
    high = section.number("Maximum thermal prefactor", 1e2)
    exponent = section.number("Thermal viscosity exponent", 0)
    thermal = thermal_factor(exponent, section.number("Reference temperature", 293), low, high)
    chemical = power(section.number("Composition viscosity prefactor", 1), context.fields.nth(0))
    material.viscosities = [product(section.number("Viscosity", 5e24), thermal, chemical)]
    material.density = total(material.density, _excess(context, section, 0))
    return material


def composition_reaction(context: Context, models: Section) -> AspectMaterial:
    section = models / "Composition reaction model"
    fields = context.fields
    material = plain(section)
    with context.draft.part():
        if section.number("Reaction depth", 0) > 0 and fields.names:
            reason = "converts a field at once; give it a source with a rate"
            raise section.refusal("Reaction depth", reason)
    exponent = section.number("Thermal viscosity exponent", 0)
    factors = [thermal_factor(exponent, section.number("Reference temperature", 293))]
    for index in range(2):
        share = product(0.5 if len(fields.names) > 1 else 1.0, fields.nth(index))
        prefactor = section.number(f"Composition viscosity prefactor {index + 1}", 1)
        factors.append(power(prefactor, share))
        material.density = total(material.density, _excess(context, section, index))
    material.viscosities = [product(section.number("Viscosity", 5e24), *factors)]
    return material


def multicomponent(context: Context, models: Section) -> AspectMaterial:
    return multicomponent_in(context, models / "Multicomponent", expansivity=4e-5)


def multicomponent_in(context: Context, section: Section, expansivity: float) -> AspectMaterial:
    """`expansivity` is the default of the model that has these keys in `section`."""
    each = context.rocks.each
    material = mixture(
        context,
        section,
        each(section, "Densities", 3300),
        each(section, "Thermal expansivities", expansivity),
        each(section, "Heat capacities", 1250),
    )
    conductivities = each(section, "Thermal conductivities", 4.7)
    material.conductivity = context.rocks.mixed(conductivities)
    material.has_insulator = 0 in conductivities
    material.viscosities = [*each(section, "Viscosities", 1e21)]
    material.mean = mean_of(section)
    return material


def nondimensional(context: Context, models: Section) -> AspectMaterial:
    section = models / "Nondimensional model"
    draft = context.draft
    rayleigh = section.number("Ra", 1e4)
    dissipation = section.number("Di", 0)
    gamma = section.number("gamma", 1)
    is_truncated = section.flag("Use TALA")
    if min(rayleigh, gamma) <= 0:
        raise Refusal(f"{section.prefix}Ra or gamma that is not positive")
    alpha = dissipation or 1.0
    adiabat = context.profile.at("temperature")
    stiffening = total(
        product(-section.number("Viscosity temperature prefactor", 0), difference("T", adiabat)),
        product(section.number("Viscosity depth prefactor", 0), context.shape.depth),
    )
    viscosity = product(
        quotient(alpha, draft.constant("Ra", rayleigh)),
        call("exp", stiffening) if stiffening else 1.0,
    )

    def layered(depth: Term) -> Term:
        growth = call("exp", product(dissipation / gamma, depth)) if dissipation else 1.0
        return product(section.number("Reference density", 1), growth)

    context.profile.give_density(layered("depth"))
    if dissipation:
        draft.set("physics", "approximation", "tala" if is_truncated else "ala")
    if dissipation and not is_truncated:
        draft.set("physics", "compressibility", dissipation * gamma)
    return AspectMaterial(
        density=product(layered(context.shape.depth), expanded(alpha, adiabat)),
        viscosities=[viscosity],
        specific_heat=section.number("Reference specific heat", 1),
        conductivity=1.0,
        expansivity=alpha,
        is_compressible=bool(dissipation),
    )


def _excess(context: Context, section: Section, index: int) -> Term:
    excess = section.number(f"Density differential for compositional field {index + 1}", 0)
    field = context.fields.nth(index)
    return product(excess, call("max", field, 0.0)) if field else 0.0
