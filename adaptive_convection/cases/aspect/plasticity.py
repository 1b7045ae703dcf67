"""The material models "drucker prager" and "visco plastic"."""

from .algebra import Term, clipped, power, product, text, total
from .draft import number
from .materials import Context, Material, mean_of, mixture, plain
from .parameters import Refusal, Section

GAS_CONSTANT = 8.3144621  # ASPECT's
STEEPEST = 150  # the largest exponent of an Arrhenius factor
WEAKENINGS = {
    "default": "",
    "none": "",
    "plastic weakening with plastic strain only": "plastic_strain",
    "plastic weakening with total strain only": "total_strain",
}
# With these defaults, many other keys have no effect.
SWITCHED_OFF: dict[str, str | float] = {
    **dict.fromkeys(("Include Peierls creep", "Include Grain Boundary Sliding"), "false"),
    **dict.fromkeys(
        ("Use adiabatic pressure in creep viscosity", "Use adiabatic pressure in plasticity"),
        "false",
    ),
    **{"Use temperature activated strain softening": "false", "Yield mechanism": "drucker"},
    **{"Strain healing mechanism": "no healing", "Friction mechanism": "none"},
    **{
        "Viscosity prefactor scheme": "none",
        "Phase transition depths": "",
        "Phase transition pressures": "",
    },
    **{
        "Angles of dilation": 0,
        "Prefactors for yield stress": 1,
        "Stress exponents for diffusion creep": 1,
    },
}
IDLE = (
    *("Peierls", "Frank Kamenetskii", "Elastic", "elastic", "Dynamic ", "Strain healing", "Phase transition"),
    *("Stress limiter", "strain weakening", "Reference strain rate", "fugacity", "Stabilization"),
    *("diffusion creep", "dislocation creep", "Grain size", "Thermal ", "Plastic damper"),
)  # fmt: skip


def yield_stress(context: Context, cohesion: Term, angle: Term, pressure: Term) -> Term:
    """In 3D, ASPECT's cone passes through the outer corners of the Mohr–Coulomb surface."""
    sine, cosine = (
        (0.0, 1.0) if angle == 0 else (f"{f}({product(angle, 'deg')})" for f in ("sin", "cos"))
    )
    stress = total(product(cohesion, cosine), product(pressure, sine))
    if context.shape.dimension == 2:
        return stress
    return f"{product(6.0, stress)} / (sqrt(3) * ({text(total(3.0, sine))}))"


def drucker_prager(context: Context, models: Section) -> Material:
    material = plain(section := models / "Drucker Prager")[0]
    law = section / "Viscosity"
    law.text("Reference strain rate")
    cohesion, angle = law.number("Cohesion", 2e7), law.number("Angle of internal friction", 0)
    stress = yield_stress(context, cohesion, angle, f"max({context.pressure}, 0)")
    plastic = f"{context.draft.constant('yield_stress', stress)} / (2 * strain_rate)"
    low, high = law.number("Minimum viscosity", 1e19), law.number("Maximum viscosity", 1e24)
    material.viscosities = [f"1 / (1 / ({plastic} + {number(low)}) + 1 / {number(high)})"]
    return material


def visco_plastic(context: Context, models: Section) -> Material:
    section, draft, fields = models / "Visco Plastic", context.draft, context.fields
    for name, default in SWITCHED_OFF.items():
        with draft.part():
            section.require(name, default)
    for key in section.file.values:
        if key.startswith(section.prefix) and any(word in key for word in IDLE):
            section.text(key.removeprefix(section.prefix))
    material = mixture(context, section, 3.5e-5)
    if section.flag("Define thermal conductivities"):
        material.conductivity = fields.mixed(
            draft, fields.each(section, "Thermal conductivities", 3)
        )
    else:
        material.conductivity = None
        material.diffusivity = fields.mixed(
            draft, fields.each(section, "Thermal diffusivities", 0.8e-6)
        )

    rate = draft.constant(
        "rate", f"max(strain_rate, {number(section.number('Minimum strain rate', 1e-20))})"
    )
    damper = section.number("Plastic damper viscosity", 0) * section.flag("Use plastic damper")
    lows, highs = (
        fields.each(section, f"{e} viscosity", v) for e, v in (("Minimum", 1e17), ("Maximum", 1e28))
    )
    names, yields = ["background", *fields.rocks], list[Term]()
    material.viscosities, material.mean = [], mean_of(section)
    laws = zip(
        names,
        _creep(context, section, rate),
        _strengths(context, section),
        lows,
        highs,
        strict=True,
    )
    for name, creep, strength, low, high in laws:
        law = creep = draft.constant(f"creep_{name}", creep)
        stress = draft.constant(f"strength_{name}", strength)
        plastic = f"{stress} / (2 * {rate})"
        if damper:  # a dashpot beside the slider, and both in series with the creep
            plastic = f"({plastic} + {number(damper)}) / (1 + {number(damper)} / {creep})"
        material.viscosities.append(clipped(f"min({law}, {plastic})", low, high))
        yields.append(f"(2 * {creep} * {rate} >= {stress})")
    if section.text("Strain weakening mechanism", "default") not in ("default", "none"):
        is_yielding = f"({text(fields.mixed(draft, yields))} > 0.5)"
        for theirs, ours in fields.names.items():
            source = {"total_strain": rate, "viscous_strain": f"{rate} * (1 - {is_yielding})"}.get(
                theirs
            )
            if source or theirs.endswith("plastic_strain"):
                draft.set(
                    f"composition.fields.{ours}", "source", source or f"{rate} * {is_yielding}"
                )
    return material


def _creep(context: Context, section: Section, rate: str) -> list[Term]:
    each, pressure = context.fields.each, f"max({context.pressure}, 0)"
    law = section.choice("Viscous flow law", "composite", "diffusion", "dislocation")
    warmth = total(
        "T", product(section.number("Adiabat temperature gradient for viscosity", 0), pressure)
    )
    defaults = {
        "diffusion": (1.5e-15, 1, 375e3, 6e-6),
        "dislocation": (1.1e-16, 3.5, 530e3, 1.4e-5),
    }
    keys = ("Prefactors", "Stress exponents", "Activation energies", "Activation volumes")
    grain, mechanisms = section.number("Grain size", 1e-3), []
    for kind in defaults if law == "composite" else [law]:
        lists = [
            each(section, f"{k} for {kind} creep", v)
            for k, v in zip(keys, defaults[kind], strict=True)
        ]
        sizes = each(section, "Grain size exponents for diffusion creep", 3)
        laws = []
        for prefactor, n, energy, volume, m in zip(*lists, sizes, strict=True):
            if min(prefactor, n) <= 0:
                raise Refusal(
                    f"{section.prefix}a prefactor or exponent of {kind} creep that is not positive"
                )
            enthalpy = total(energy, product(volume, pressure))
            divisor = product(n, GAS_CONSTANT, f"max({warmth}, 1e-9)")
            factors = [
                power(prefactor, -1.0 if n == 1 else f"-1 / {number(n)}"),
                power(grain, m)
                if kind == "diffusion"
                else power(rate, n != 1 and f"1 / {number(n)} - 1"),
                f"exp(min(({text(enthalpy)}) / ({divisor}), {STEEPEST}))" if enthalpy else 1.0,
            ]
            laws.append(product(0.5, *factors))
        mechanisms.append(laws)
    joined = [
        parts[0] if len(parts) == 1 else f"1 / ({' + '.join(f'1 / ({part})' for part in parts)})"
        for parts in zip(*mechanisms, strict=True)
    ]
    return list(map(product, each(section, "Constant viscosity prefactors", 1), joined))


def _strengths(context: Context, section: Section) -> list[Term]:
    each, names = context.fields.each, context.fields.names
    strain = WEAKENINGS[section.choice("Strain weakening mechanism", *WEAKENINGS)]
    if strain and strain not in names:
        raise section.refusal("Strain weakening mechanism", f"without the field {strain}")
    allows_tension = section.flag("Allow negative pressures in plasticity")
    pressure = context.pressure if allows_tension else f"max({context.pressure}, 0)"
    defaults = {
        **{"Cohesions": 1e20, "Angles of internal friction": 0, "Maximum yield stress": 1e12},
        **{
            f"{end} plasticity strain weakening intervals": v
            for end, v in (("Start", 0), ("End", 1))
        },
        **{f"{kind} strain weakening factors": 1 for kind in ("Cohesion", "Friction")},
    }
    strengths: list[Term] = []
    for cohesion, angle, most, start, end, *factors in zip(
        *(each(section, name, default) for name, default in defaults.items()), strict=True
    ):
        progress: Term = 0.0
        if strain and {*factors} != {1}:
            ramp = f"({names[strain]} - {number(start)}) / {number(max(end - start, 1e-12))}"
            progress = context.draft.constant("weakening", clipped(ramp, 0.0, 1.0))
        weak = [total(1.0, product(factor - 1, progress)) for factor in factors]
        stress = yield_stress(
            context, product(cohesion, weak[0]), product(angle, weak[1]), pressure
        )
        strengths.append(
            min(stress, most) if isinstance(stress, float) else f"min({stress}, {number(most)})"
        )
    return strengths
