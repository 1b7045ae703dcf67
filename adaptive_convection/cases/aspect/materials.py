"""ASPECT's material models, each as formulas for its properties."""

from dataclasses import dataclass, field

from .algebra import Term, clipped, power, product, text, total
from .compositions import Fields
from .draft import Draft, number
from .functions import data_file, functions, lookup
from .geometry import Shape
from .parameters import Refusal, Section

MEANS = {
    **{name: name for name in ("harmonic", "arithmetic", "geometric")},
    "maximum composition": "largest",
}


@dataclass
class Context:
    """What a material model may ask of the rest of the file."""

    draft: Draft
    shape: Shape
    fields: Fields
    heating: list[str]  # the names of the models
    formulation: str
    gravity: Term
    surface_temperature: float  # of the adiabat
    adiabat: Term | None = None  # if the file gives it
    pressure: Term = "p"

    def adiabatic(self, expansivity: Term, specific_heat: Term) -> Term:
        """Return the temperature of ASPECT's reference profile."""
        if self.adiabat is not None:
            return self.adiabat
        if "adiabatic heating" not in self.heating or 0 in (expansivity, self.surface_temperature):
            return self.surface_temperature
        if not all(isinstance(each, float) for each in (expansivity, specific_heat, self.gravity)):
            raise Refusal("an adiabat through a varying gravity, expansivity or specific heat")
        rate = f"{text(product(expansivity, self.gravity))} / {text(specific_heat)}"
        return self.draft.constant(
            "adiabat", f"{number(self.surface_temperature)} * exp({rate} * depth)"
        )


@dataclass
class Material:
    density: Term = 1.0
    viscosities: list[Term] = field(default_factory=lambda: [1.0])  # one, or one for each material
    specific_heat: Term = 1.0
    conductivity: Term | None = 1.0
    expansivity: Term = 0.0
    diffusivity: Term = 0.0  # if there is no conductivity
    mean: str = ""
    heat_capacity: Term | None = None  # per volume, if it is not density × specific heat
    phase_density: Term = 0.0  # what the phases add to the density
    reference_density: Term | None = None  # of a compressible material


def expanded(expansivity: float, reference: Term) -> Term:
    """Return 1 − α(T − T_ref)."""
    return total(
        1.0,
        product(
            -expansivity,
            total("T", product(-1.0, reference) if isinstance(reference, str) else -reference),
        ),
    )


def thermal_factor(exponent: float, reference: Term, low: float = 1e-2, high: float = 1e2) -> Term:
    if not exponent or reference == 0:
        return 1.0
    factor = f"exp({number(-exponent)} * (T / {text(reference)} - 1))"
    return clipped(factor, low, high or 1e300)


def plain(
    section: Section, conductivity: float = 4.7, expansivity: float = 2e-5
) -> tuple[Material, float, float]:
    """Read the keys that most models share. Returns the reference density and temperature too."""
    density, reference = (
        section.number("Reference density", 3300),
        section.number("Reference temperature", 293),
    )
    alpha = section.number("Thermal expansion coefficient", expansivity)
    material = Material(
        density=product(density, expanded(alpha, reference)),
        specific_heat=section.number("Reference specific heat", 1250),
        conductivity=section.number("Thermal conductivity", conductivity),
        expansivity=alpha,
    )
    return material, density, reference


def simpler(context: Context, models: Section) -> Material:
    material = plain(section := models / "Simpler model")[0]
    material.viscosities = [section.number("Viscosity", 5e24)]
    return material


def simple(context: Context, models: Section) -> Material:
    material, _, reference = plain(section := models / "Simple model")
    limits = (
        section.number(f"{end} thermal prefactor", v)
        for end, v in (("Minimum", 1e-2), ("Maximum", 1e2))
    )
    thermal = thermal_factor(section.number("Thermal viscosity exponent", 0), reference, *limits)
    first = context.fields.nth(0)
    chemical = power(section.number("Composition viscosity prefactor", 1), first)
    material.viscosities = [product(section.number("Viscosity", 5e24), thermal, chemical)]
    material.density = total(material.density, _excess(section, context.fields, 0))
    return material


def composition_reaction(context: Context, models: Section) -> Material:
    material, _, reference = plain(section := models / "Composition reaction model")
    fields = context.fields
    if section.number("Reaction depth", 0) > 0 and fields.names:
        raise section.refusal(
            "Reaction depth", "converts a field at once; give it a source with a rate"
        )
    factors = [thermal_factor(section.number("Thermal viscosity exponent", 0), reference)]
    for index in range(2):
        share = product(0.5 if len(fields.names) > 1 else 1.0, fields.nth(index))
        factors.append(
            power(section.number(f"Composition viscosity prefactor {index + 1}", 1), share)
        )
        material.density = total(material.density, _excess(section, fields, index))
    material.viscosities = [product(section.number("Viscosity", 5e24), *factors)]
    return material


def mixture(context: Context, section: Section, expansivity: float) -> Material:
    """Read the equation of state of several rocks."""
    draft, fields = context.draft, context.fields
    densities, alphas, heats = (
        fields.each(section, name, default)
        for name, default in (
            ("Densities", 3300),
            ("Thermal expansivities", expansivity),
            ("Heat capacities", 1250),
        )
    )
    material = Material(
        expansivity=fields.mixed(draft, alphas), specific_heat=fields.mixed(draft, heats)
    )
    reference: Term = section.number("Reference temperature", 293)
    if "adiabatic heating" in context.heating:
        reference = context.adiabatic(material.expansivity, material.specific_heat)
    warm = [
        product(rho, expanded(alpha, reference))
        for rho, alpha in zip(densities, alphas, strict=True)
    ]
    material.density = fields.mixed(draft, warm)
    if len({*alphas}) == 1:
        material.density = product(fields.mixed(draft, densities), expanded(alphas[0], reference))
    if len({*heats}) > 1:  # they are mixed by mass
        material.heat_capacity = fields.mixed(draft, list(map(product, heats, warm)))
        material.specific_heat = f"({material.heat_capacity}) / ({text(material.density)})"
    return material


def mean_of(section: Section) -> str:
    return MEANS[section.choice("Viscosity averaging scheme", *MEANS)]


def multicomponent(context: Context, models: Section) -> Material:
    section, fields = models / "Multicomponent", context.fields
    material = mixture(context, section, 4e-5)
    material.conductivity = fields.mixed(
        context.draft, fields.each(section, "Thermal conductivities", 4.7)
    )
    material.viscosities, material.mean = (
        [*fields.each(section, "Viscosities", 1e21)],
        mean_of(section),
    )
    return material


def nondimensional(context: Context, models: Section) -> Material:
    section = models / "Nondimensional model"
    rayleigh, dissipation = section.number("Ra", 1e4), section.number("Di", 0)
    gamma, is_truncated = section.number("gamma", 1), section.flag("Use TALA")
    if min(rayleigh, gamma) <= 0:
        raise Refusal(f"{section.prefix}Ra or gamma that is not positive")
    alpha, heat = dissipation or 1.0, section.number("Reference specific heat", 1)
    adiabat = context.adiabatic(alpha, heat)
    stiffening = total(
        product(
            -section.number("Viscosity temperature prefactor", 0),
            total("T", product(-1.0, adiabat)),
        ),
        product(section.number("Viscosity depth prefactor", 0), "depth"),
    )
    viscosity = product(
        f"{number(alpha)} / {context.draft.constant('Ra', rayleigh)}",
        f"exp({stiffening})" if stiffening else 1.0,
    )
    layered = product(
        section.number("Reference density", 1),
        f"exp({number(dissipation / gamma)} * depth)" if dissipation else 1.0,
    )
    material = Material(product(layered, expanded(alpha, adiabat)), [viscosity], heat, 1.0, alpha)
    if dissipation:
        material.reference_density = layered
        context.draft.set("physics", "approximation", "tala" if is_truncated else "ala")
        if not is_truncated:
            context.draft.set("physics", "compressibility", dissipation * gamma)
    return material


def depth_factor(context: Context, section: Section) -> Term:
    """Return what the model "depth dependent" multiplies the viscosity by."""
    draft = context.draft
    method = section.choice("Depth dependence method", "None", "Function", "File", "List")
    reference = section.number("Reference viscosity", 0)
    for name in ("Depth list", "Viscosity list", "Data directory", "Data file name"):
        section.text(name)
    if method == "None":
        return 1.0
    if reference <= 0:
        raise Refusal(f"{section.prefix}Reference viscosity, which must be given")
    if method == "Function":
        (profile,) = functions(
            draft, context.shape, section / "Viscosity depth function", 1, ["depth"]
        )
    elif method == "File":
        path = data_file(section, "material-model/rheology", "ascii_depth_profile.txt")
        profile = lookup(draft, section, "viscosity", [path], ["depth"], 0)
    else:
        depths, values = section.numbers("Depth list"), section.numbers("Viscosity list")
        if len(depths) != len(values) or not values:
            raise section.refusal("Viscosity list", "does not fit the depths")
        profile = values[-1]
        for depth, value in zip(depths[-2::-1], values[-2::-1], strict=True):
            profile = f"where(depth < {number(depth)}, {number(value)}, {text(profile)})"
    return f"{draft.constant('layering', profile)} / {number(reference)}"


def _excess(section: Section, fields: Fields, index: int) -> Term:
    excess = section.number(f"Density differential for compositional field {index + 1}", 0)
    return product(excess, f"max({fields.nth(index)}, 0)") if fields.nth(index) else 0.0
