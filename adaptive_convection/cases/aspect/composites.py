"""The choice of a material model, and the models that are built on others."""

from collections.abc import Callable
from dataclasses import replace

from .algebra import Term, chosen, number, product, quotient, text
from .data_files import data_profile
from .elasticity import viscoelastic
from .functions import functions
from .latent_heat import latent_heat
from .material import AspectMaterial, Context
from .materials import composition_reaction, multicomponent, nondimensional, simple, simpler
from .parameters import Refusal, Section
from .plasticity import drucker_prager, visco_plastic

AVERAGES = (
    "none",
    "arithmetic average",
    "harmonic average",
    "geometric average",
    "pick largest",
    "log average",
    "nwd arithmetic average",
    "nwd harmonic average",
    "nwd geometric average",
)
# What "compositing" takes from one model each. The last four are 0 in the models that it may join.
PROPERTIES = (
    "Viscosity",
    "Density",
    "Thermal expansion coefficient",
    "Specific heat",
    "Thermal conductivity",
    "Compressibility",
    "Entropy derivative pressure",
    "Entropy derivative temperature",
    "Reaction terms",
)
JOINABLE = ("simple", "simpler", "multicomponent", "drucker prager", "visco plastic")


def read_material(context: Context, name: str, within: tuple[str, ...] = ()) -> AspectMaterial:
    """`within` are the models that are built on this one."""
    models = context.draft.top / "Material model"
    if name in within:
        raise Refusal(f"the material model {name!r}, which is built on itself")
    if name in PLAIN:
        return PLAIN[name](context, models)
    if name == "compositing":
        return _composited(context, models / "Compositing")
    if name not in ON_A_BASE:
        raise models.unsupported(name)
    subsection, change = ON_A_BASE[name]
    section = models / subsection
    base = AspectMaterial()
    with context.draft.part("Material model"):
        base = read_material(context, section.text("Base model", "simple"), (*within, name))
    if base.laws and name != "averaging":
        raise Refusal(f"the material model {name!r}, on one with elasticity or exact Peierls creep")
    return replace(base, viscosities=change(context, section, base.viscosities))


def _depth_dependent(context: Context, section: Section, viscosities: list[Term]) -> list[Term]:
    draft = context.draft
    depth = context.shape.depth
    method = section.choice("Depth dependence method", "None", "Function", "File", "List")
    reference = section.number("Reference viscosity", 0)
    section.ignore(
        "Depth list", "Viscosity list", "Data directory", "Data file name", "Scale factor"
    )
    if method == "None":
        return viscosities
    if reference <= 0:
        raise Refusal(f"{section.prefix}Reference viscosity, which must be given")
    if method == "Function":
        own = section / "Viscosity depth function"
        (profile,) = functions(draft, context.shape, own, 1, [depth], default="1e21")
    elif method == "File":
        folder = "material-model/rheology"
        profile = data_profile(
            draft, section, folder, "ascii_depth_profile.txt", "viscosity", depth
        )
    else:
        depths = section.numbers("Depth list")
        values = section.numbers("Viscosity list")
        if len(depths) != len(values) or not values or depths != sorted(depths):
            raise section.refusal("Viscosity list", "does not fit a list of rising depths")
        profile = values[-1]
        for bottom, value in zip(depths[-2::-1], values[-2::-1], strict=True):
            profile = chosen(f"{depth} <= {number(bottom)}", value, profile)
    factor = quotient(draft.constant("layering", profile), reference)
    return [product(law, factor) for law in viscosities]


def _prescribed(context: Context, section: Section, viscosities: list[Term]) -> list[Term]:
    (indicator,) = functions(context.draft, context.shape, section / "Indicator function", 1)
    (given,) = functions(context.draft, context.shape, section / "Viscosity function", 1)
    is_given = f"({text(indicator)}) > 0.5"
    return [chosen(is_given, given, law) for law in viscosities]


def _averaged(context: Context, section: Section, viscosities: list[Term]) -> list[Term]:
    """A mean over each cell vanishes as the cells shrink."""
    section.choice("Averaging operation", *AVERAGES)
    section.ignore("Bell shape limit")
    context.draft.notes.append("The material's properties are not averaged over cells.")
    return viscosities


def _composited(context: Context, section: Section) -> AspectMaterial:
    names = {key: section.text(key, "unspecified") for key in PROPERTIES}
    for key, name in names.items():
        if name not in JOINABLE:
            raise section.refusal(key)
    materials = {name: read_material(context, name) for name in dict.fromkeys(names.values())}
    if names["Reaction terms"] != "visco plastic":
        fields = context.fields
        fields.sources = {n: rate for n, rate in fields.sources.items() if n in fields.straining}
    return replace(
        materials[names["Viscosity"]],
        density=materials[names["Density"]].density,
        expansivity=materials[names["Thermal expansion coefficient"]].expansivity,
        specific_heat=materials[names["Specific heat"]].specific_heat,
        conductivity=materials[names["Thermal conductivity"]].conductivity,
        has_insulator=materials[names["Thermal conductivity"]].has_insulator,
    )


PLAIN: dict[str, Callable[[Context, Section], AspectMaterial]] = {
    "simple": simple,
    "simpler": simpler,
    "multicomponent": multicomponent,
    "nondimensional": nondimensional,
    "latent heat": latent_heat,
    "composition reaction": composition_reaction,
    "drucker prager": drucker_prager,
    "visco plastic": visco_plastic,
    "viscoelastic": viscoelastic,
}
# Each with its subsection, and what it does to the viscosities of its base model.
ON_A_BASE: dict[str, tuple[str, Callable[[Context, Section, list[Term]], list[Term]]]] = {
    "depth dependent": ("Depth dependent model", _depth_dependent),
    "prescribed viscosity": ("Prescribed viscosity", _prescribed),
    "averaging": ("Averaging", _averaged),
}
