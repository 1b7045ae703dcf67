"""Elastic materials, and the fields in which ASPECT keeps their stress."""

from .algebra import product
from .compositions import AspectFields
from .draft import Draft
from .material import AspectMaterial, Context
from .materials import multicomponent_in
from .parameters import Refusal, Section

STEP_KEYS = (
    "Use fixed elastic time step",
    "Fixed elastic time step",
    "Stabilization time scale factor",
)


def viscoelastic(context: Context, models: Section) -> AspectMaterial:
    if not context.fields.stresses:
        raise Refusal("the material model 'viscoelastic' without Formulation/Enable elasticity")
    section = models / "Viscoelastic"
    material = multicomponent_in(context, section, expansivity=3.5e-5)
    add_springs(context, section, material)
    return material


def add_springs(context: Context, section: Section, material: AspectMaterial) -> None:
    section.require("Elastic damper viscosity", 0)
    section.ignore(*STEP_KEYS)
    if section.text(STEP_KEYS[0]) in ("true", "yes") or section.number(STEP_KEYS[2], 1) != 1:
        context.draft.cautions.append(
            "The stress follows our own steps. ASPECT's longer elastic time step is left out, "
            "since it delays the elastic response."
        )
    material.laws["shear_modulus"] = [*context.rocks.each(section, "Elastic shear moduli", 75e9)]


def write_initial_stress(draft: Draft, fields: AspectFields) -> None:
    initial = {pair: fields.initial[name] for name, pair in fields.stresses.items() if pair}
    *diagonal, last = [pair for pair in initial if pair[0] == pair[1]]
    terms = [initial[pair] for pair in (*diagonal, last)]
    numbers = [term for term in terms if not isinstance(term, str)]
    if len(numbers) == len(terms):
        is_deviatoric = abs(sum(numbers)) <= 1e-9 * max(map(abs, numbers))
    else:
        first, second, *others = [term for term in terms if term != 0] + [0.0]
        is_opposite = first == product(-1.0, second) or second == product(-1.0, first)
        is_deviatoric = is_opposite and not any(others)
    if not is_deviatoric:
        raise Refusal("an initial stress whose trace is not plainly zero")
    for pair, value in initial.items():
        if pair != last and value != 0:
            draft.set("physics.rheology", f"initial_stress.{pair}", value)
