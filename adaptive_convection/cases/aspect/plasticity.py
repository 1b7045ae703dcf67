"""The material models "drucker prager" and "visco plastic"."""

from .algebra import (
    Term,
    call,
    clipped,
    difference,
    in_series,
    power,
    product,
    quotient,
    text,
    total,
)
from .creep import AspectCreep, has_exact_peierls
from .elasticity import add_springs
from .functions import functions
from .material import AspectMaterial, Context
from .materials import expanded, mean_of, mixture, plain, unexpanded_temperature
from .parameters import Refusal, Section
from .transitions import Transitions
from .weakening import Weakening

UNBREAKABLE = 1e12  # ASPECT's default for the largest yield stress
DYNAMIC_FRICTION = (
    "Dynamic angles of internal friction",
    "Dynamic characteristic strain rate",
    "Dynamic friction smoothness exponent",
)
# These belong to elasticity, which reads them if it is on, or to what is off or refused.
IDLE = (
    "Elastic damper viscosity",
    "Elastic shear moduli",
    "Fixed elastic time step",
    "Use fixed elastic time step",
    "Stabilization time scale factor",
    "Angles of dilation",
    "Data directory",
    "Material file names",
    "Phase transition indicators",
)


def yield_stress(context: Context, cohesion: Term, angle: Term, pressure: Term) -> Term:
    """`angle` is in degrees. In 3D, ASPECT's cone lies on the corners of the Mohr–Coulomb surface."""
    if angle == 0:
        sine: Term = 0.0
        cosine: Term = 1.0
    else:
        sine = call("sin", product(angle, "deg"))
        cosine = call("cos", product(angle, "deg"))
    stress = total(product(cohesion, cosine), product(pressure, sine))
    if context.shape.dimension == 2:
        return stress
    return quotient(product(6.0, stress), product("sqrt(3)", total(3.0, sine)))


def drucker_prager(context: Context, models: Section) -> AspectMaterial:
    section = models / "Drucker Prager"
    material = plain(section)
    law = section / "Viscosity"
    law.ignore("Reference strain rate")  # the first guess of ASPECT's iteration
    cohesion = law.number("Cohesion", 2e7)
    angle = law.number("Angle of internal friction", 0)
    stress = yield_stress(context, cohesion, angle, call("max", context.pressure, 0.0))
    plastic = quotient(context.draft.constant("yield_stress", stress), "2 * strain_rate")
    damped = total(plastic, law.number("Minimum viscosity", 1e19))
    material.viscosities = [in_series(damped, law.number("Maximum viscosity", 1e24))]
    return material


def visco_plastic(context: Context, models: Section) -> AspectMaterial:
    section = models / "Visco Plastic"
    draft = context.draft
    section.ignore(*IDLE)
    section.require("Use dominant phase for viscosity", False)
    with draft.part():
        section.require("Reaction progress mapping", "")
    phases = Transitions(context, section, "density")
    material = mixture(
        context,
        section,
        phases.each("Densities", 3300),
        phases.each("Thermal expansivities", 3.5e-5),
        phases.each("Heat capacities", 1250),
    )
    if phases.all:
        density = context.rocks.phased(section, "Densities", 3300)[0][0]
        expansivity = context.rocks.phased(section, "Thermal expansivities", 3.5e-5)[0][0]
        warming = expanded(expansivity, unexpanded_temperature(context, section))
        context.profile.first_density = product(density, warming)
    with draft.part("Material model/Visco Plastic"):
        material.conductivity = _conductivity(context, section, phases, material)
    with draft.part("Material model/Visco Plastic"):
        material.mean = mean_of(section)
        if context.fields.stresses or has_exact_peierls(section):
            _write_elements(context, section, phases, material)
        else:
            material.viscosities = _viscosities(context, section, phases)
    return material


def _conductivity(
    context: Context, section: Section, phases: Transitions, material: AspectMaterial
) -> Term:
    section.ignore("Thermal conductivities", "Thermal diffusivities")
    is_given = section.flag("Define thermal conductivities")
    if is_given:
        values = context.rocks.each(section, "Thermal conductivities", 3)
    else:
        values = context.rocks.each(section, "Thermal diffusivities", 0.8e-6)
    material.has_insulator = 0 in values
    if phases.all and len({*values}) > 1:
        context.draft.cautions.append(
            "Each rock conducts as the file says. With phases, ASPECT 3.1 takes another rock's value."
        )
    if is_given:
        return context.rocks.mixed(values)
    density = context.heated_density(material.density)
    return product(context.rocks.mixed(values), material.specific_heat, density)


def _viscosities(context: Context, section: Section, phases: Transitions) -> list[Term]:
    draft = context.draft
    rocks = context.rocks
    rate = _rate(context, section)
    weakening = Weakening(context, section)
    creep = AspectCreep(context, section, phases, rate)
    creeps = map(product, weakening.of_creep(creep.temperature), creep.viscosities())
    strengths = _strengths(context, section, phases, weakening, rate)
    is_limiter = section.choice("Yield mechanism", "drucker", "limiter") == "limiter"
    section.ignore("Stress limiter exponents")
    exponents = rocks.each(section, "Stress limiter exponents", 1) if is_limiter else []
    reference = section.number("Reference strain rate", 1e-15)
    damper = _damper(section)
    lows = phases.each("Minimum viscosity", 1e17, is_logarithmic=True)
    highs = phases.each("Maximum viscosity", 1e28, is_logarithmic=True)

    viscosities = []
    yields: list[Term] = []
    for index, (name, law, strength) in enumerate(zip(rocks.names, creeps, strengths, strict=True)):
        viscous = draft.constant(f"creep_{name}", law)
        stress = draft.constant(f"strength_{name}", strength)
        if is_limiter:
            thinning = power(
                quotient(rate, reference), difference(quotient(1.0, exponents[index]), 1.0)
            )
            viscosity = in_series(product(quotient(stress, 2 * reference), thinning), viscous)
            yields.append(0.0)
        else:
            plastic = quotient(stress, product(2.0, rate))
            if damper:  # a dashpot beside the slider, and both in series with the creep
                plastic = quotient(total(plastic, damper), total(1.0, quotient(damper, viscous)))
            viscosity = call("min", viscous, plastic)
            yields.append(f"2 * {viscous} * {rate} >= {stress}")
        viscosities.append(clipped(viscosity, lows[index], highs[index]))
    is_yielding = draft.named("is_yielding", rocks.of_largest(yields))
    viscous_rate = product(rate, difference(1.0, is_yielding))
    weakening.write_sources(rate, product(rate, is_yielding), viscous_rate)
    return viscosities


def _write_elements(
    context: Context, section: Section, phases: Transitions, material: AspectMaterial
) -> None:
    """Give creep, yielding and the spring their own keys, where no one formula can join them."""
    draft = context.draft
    section.require("Yield mechanism", "drucker")
    section.ignore("Stress limiter exponents", "Reference strain rate")
    rate = _rate(context, section)
    weakening = Weakening(context, section)
    creep = AspectCreep(context, section, phases, rate)
    creeps = list(map(product, weakening.of_creep(creep.temperature), creep.viscosities()))
    strengths = _strengths(context, section, phases, weakening, rate)
    lows = phases.each("Minimum viscosity", 1e17, is_logarithmic=True)
    highs = phases.each("Maximum viscosity", 1e28, is_logarithmic=True)
    damper = _damper(section)
    if any(isinstance(each, str) or each < UNBREAKABLE for each in strengths):
        material.laws["yielding.cohesion"] = [draft.named("strength", each) for each in strengths]
        if damper:
            material.laws["yielding.damper"] = [damper] * len(strengths)
        elif context.fields.stresses:
            material.laws["yielding.damper"] = lows
            draft.cautions.append("The Minimum viscosity acts on yielding as a damper.")
    if has_exact_peierls(section):
        if (
            len({*lows}) > 1
            or len({*highs}) > 1
            or any(isinstance(v, str) for v in (*lows, *highs))
        ):
            raise Refusal("exact Peierls creep, with limits of the viscosity that vary")
        material.laws |= creep.exact_peierls()
        material.settings = {"temperature": creep.temperature, "pressure": creep.pressure}
        material.settings["limits"] = [lows[0], 1e300 if context.fields.stresses else highs[0]]
    if context.fields.stresses:
        add_springs(context, section, material)
        creeps = [call("max", law, low) for law, low in zip(creeps, lows, strict=True)]
        draft.cautions.append(
            "Creep sees its own strain rate, where ASPECT gives it the whole. The Maximum "
            "viscosity does not limit it, as with short steps in ASPECT."
        )
    material.viscosities = [draft.named("creep", law) for law in creeps]
    weakening.write_sources(
        rate, "plastic_rate", call("max", difference(rate, "plastic_rate"), 0.0)
    )
    if context.fields.sources:
        draft.cautions.append(
            "Plastic strain grows by the plastic part of the strain rate. ASPECT counts all of that "
            "rate where the rock yields."
        )


def _rate(context: Context, section: Section) -> Term:
    least = section.number("Minimum strain rate", 1e-20)
    return context.draft.constant("rate", call("max", "strain_rate", least))


def _damper(section: Section) -> float:
    damper = section.number("Plastic damper viscosity", 0)
    return damper if section.flag("Use plastic damper") else 0.0


def _strengths(
    context: Context, section: Section, phases: Transitions, weakening: Weakening, rate: Term
) -> list[Term]:
    pressure = context.pressure
    if section.flag("Use adiabatic pressure in plasticity"):
        pressure = context.profile.at("pressure")
    if not section.flag("Allow negative pressures in plasticity"):
        pressure = call("max", pressure, 0.0)
    cohesions = map(product, phases.each("Cohesions", 1e20), weakening.of_cohesion())
    static = map(product, phases.each("Angles of internal friction", 0), weakening.of_friction())
    angles = _friction_angles(context, section, list(static), rate)
    prefactors = phases.each("Prefactors for yield stress", 1)
    limits = phases.each("Maximum yield stress", 1e12)
    strengths: list[Term] = []
    for cohesion, angle, prefactor, most in zip(cohesions, angles, prefactors, limits, strict=True):
        stress = product(prefactor, yield_stress(context, cohesion, angle, pressure))
        is_plain = not isinstance(stress, str) and not isinstance(most, str)
        strengths.append(min(stress, most) if is_plain else f"min({text(stress)}, {text(most)})")
    return strengths


def _friction_angles(
    context: Context, section: Section, static: list[Term], rate: Term
) -> list[Term]:
    section.ignore(*DYNAMIC_FRICTION)
    mechanism = section.choice("Friction mechanism", "none", "dynamic friction", "function")
    if mechanism == "none":
        return static
    if mechanism == "function":
        return functions(context.draft, context.shape, section / "Friction function", len(static))
    speed = quotient(rate, section.number(DYNAMIC_FRICTION[1], 1e-12))
    fading = total(1.0, power(speed, section.number(DYNAMIC_FRICTION[2], 1)))
    angles = []
    for angle, dynamic in zip(
        static, context.rocks.each(section, DYNAMIC_FRICTION[0], 2), strict=True
    ):
        slow, fast = (call("tan", product(each, "deg")) for each in (angle, dynamic))
        friction = total(fast, quotient(difference(slow, fast), fading))
        angles.append(context.draft.named("friction", quotient(call("atan", friction), "deg")))
    return angles
