"""The compositional fields: their kinds, their first values, and what carries them."""

import re
from dataclasses import dataclass, field

from ...runtime.errors import listed, quoted
from .algebra import MISSING, Term, bracketed, clipped
from .data_files import data_field, data_layers
from .draft import Draft
from .functions import combined, functions, operators_of
from .parameters import Refusal, Section
from .particles import carried_by_particles
from .schedule import AspectSchedule
from .shape import AspectShape

ROCK = "chemical composition"
KINDS = (
    ROCK,
    "stress",
    "strain",
    "grain size",
    "porosity",
    "density",
    "entropy",
    "reaction progress",
    "generic",
    "unspecified",
)
# A field of unspecified kind is a rock unless its name is one of these, as ASPECT has it.
NO_ROCK = re.compile(
    r".*(stress|strain|grain_size|entropy|reaction_progress).*|s[1-3][1-3]|porosity|density_field"
)
MOST_FIELDS = 99
STRESS_ORDER = {2: ("xx", "yy", "xy"), 3: ("xx", "yy", "zz", "xy", "xz", "yz")}


@dataclass
class AspectFields:
    """All but `names` go by ASPECT's names."""

    names: dict[str, str] = field(default_factory=dict)  # ours, by ASPECT's
    rocks: list[str] = field(default_factory=list)  # those that take part in mixing properties
    initial: dict[str, Term] = field(default_factory=dict)
    methods: dict[str, str] = field(default_factory=dict)
    straining: set[str] = field(default_factory=set)  # those whose particles sum up a strain
    sources: dict[str, Term] = field(default_factory=dict)
    # The component that each field of the elastic stress holds, or "" for those of the step before.
    stresses: dict[str, str] = field(default_factory=dict)
    is_known: bool = True

    @property
    def carried(self) -> dict[str, str]:
        """The part of `names` that become compositions."""
        return {theirs: ours for theirs, ours in self.names.items() if theirs not in self.stresses}

    def nth(self, index: int) -> Term:
        """Return a field by its number, or 0 if there is none."""
        return list(self.names.values())[index] if index < len(self.names) else 0.0


def read_fields(draft: Draft, shape: AspectShape, schedule: AspectSchedule) -> AspectFields:
    section = draft.top / "Compositional fields"
    section.ignore("Use pressure gradient for darcy field")
    fields = AspectFields(is_known=False)
    with draft.part("Compositional fields", "Initial composition model"):
        fields = _named(draft, section)
    with draft.part():
        _read_stresses(draft, shape, fields, schedule)
    if not fields.names:
        (draft.top / "Initial composition model").ignore_all()
        section.ignore("Types of fields", "Compositional field methods", "Minimum volume fraction")
        section.ignore("Mapped particle properties", "List of normalized fields")
        return fields

    fields.rocks = [name for name in fields.names if not NO_ROCK.fullmatch(name)]
    fields.initial = dict.fromkeys(fields.names, MISSING)
    fields.methods = dict.fromkeys(fields.names, "field")
    with draft.part():
        kinds = _for_each(section, "Types of fields", fields, "unspecified", *KINDS)
        guessed = [name for name in fields.rocks if kinds[name] == "unspecified"]
        fields.rocks = [name for name in fields.names if kinds[name] == ROCK or name in guessed]
    with draft.part("Initial composition model"):
        _read_initial(draft, shape, fields)
    with draft.part("Compositional fields/Mapped particle properties", "Particles"):
        _read_methods(draft, shape, fields, schedule)
    with draft.part():
        _read_fluids(draft, fields)
    with draft.part():
        section.require("List of normalized fields", "")
    with draft.part():
        section.require("Minimum volume fraction", 0)
    return fields


def write_fields(draft: Draft, fields: AspectFields) -> None:
    for theirs, ours in fields.carried.items():
        draft.set(f"composition.fields.{ours}", "initial", fields.initial[theirs])
        if fields.sources.get(theirs):
            draft.set(f"composition.fields.{ours}", "source", fields.sources[theirs])
    if fields.carried and not draft.get("composition", "method"):
        draft.notes.append("The compositions are discontinuous finite elements with a limiter.")


def _named(draft: Draft, section: Section) -> AspectFields:
    count = section.count("Number of fields", 0)
    numbered = [f"C_{n}" for n in range(1, min(count, MOST_FIELDS) + 1)]
    names = section.words("Names of fields") or numbered
    if len(names) != count or len({*names}) != count:
        raise section.refusal("Number of fields", "does not fit the Names of fields")
    return AspectFields({name: draft.name(name) for name in names})


def _read_stresses(
    draft: Draft, shape: AspectShape, fields: AspectFields, schedule: AspectSchedule
) -> None:
    section = draft.top / "Formulation"
    key = "Enable elasticity"
    if not section.flag(key) or not fields.is_known:
        return
    present = {f"ve_stress_{pair}": pair for pair in STRESS_ORDER[shape.dimension]}
    if not fields.names.keys() >= present.keys():
        raise section.refusal(key, f"without the fields {listed(present)}")
    fields.stresses = present | {
        f"{name}_old": "" for name in present if f"{name}_old" in fields.names
    }
    if not (schedule.is_evolving and schedule.solves_flow):
        raise section.refusal(key, "in a model that does not solve for its flow over time")


def _read_initial(draft: Draft, shape: AspectShape, fields: AspectFields) -> None:
    section = draft.top / "Initial composition model"
    names = list(fields.names.values())
    folder = "initial-composition/ascii-data/test"
    models = section.models()
    operators_of(section, len(models))
    parts: list[list[Term]] = []
    for model in models:
        parts.append([MISSING] * len(names))
        with draft.part("Initial composition model"):
            if model == "function":
                own = section / "Function"
                parts[-1] = functions(draft, shape, own, len(names), is_timeless=True)
            elif model == "ascii data":
                parts[-1] = data_field(draft, shape, section / "Ascii data model", folder, names)
            elif model == "ascii data layered":
                own = section / "Ascii data layered"
                file = "initial_composition_top_mantle_box_3d.txt"
                parts[-1] = data_layers(draft, shape, own, folder, file, names)
            else:
                raise section.unsupported(model)
    for index, name in enumerate(fields.names):
        fields.initial[name] = combined(section, [part[index] for part in parts])


def _read_methods(
    draft: Draft, shape: AspectShape, fields: AspectFields, schedule: AspectSchedule
) -> None:
    section = draft.top / "Compositional fields"
    known = ("field", "particles", "volume of fluid", "static")
    fields.methods = _for_each(section, "Compositional field methods", fields, *known)
    if schedule.is_evolving and "static" in fields.methods.values():
        raise section.refusal("Compositional field methods", "holds a composition still")
    if schedule.is_evolving and schedule.solves_flow and not schedule.carries:
        raise draft.top.refusal("Nonlinear solver scheme", "holds the compositions still")
    if "static" in fields.methods.values() or (schedule.solves_flow and not schedule.carries):
        draft.notes.append(
            "With a later end, the compositions would move. ASPECT holds them still."
        )
    carried = [name for name, method in fields.methods.items() if method == "particles"]
    taken = carried_by_particles(draft, shape, fields.initial, carried, [*fields.stresses])
    for name, held in taken.items():
        fields.initial[name] = held.initial
        if held.is_strain:
            fields.straining.add(name)


def _read_fluids(draft: Draft, fields: AspectFields) -> None:
    """A volume of fluid starts from a level set, or from a field that ASPECT cuts to [0, 1]."""
    section = draft.top / "Initial composition model"
    key = "Volume of fluid initialization type"
    kinds = dict(section.pairs(key))
    if {*kinds.values()} - {"composition", "level set"}:
        raise section.refusal(key)
    if unknown := kinds.keys() - fields.names.keys():
        raise Refusal(f"{section.prefix}{key}: there is no field {quoted(min(unknown))}")
    fluids = [name for name, method in fields.methods.items() if method == "volume of fluid"]
    for name in fluids:
        if kinds.get(name) == "level set":
            fields.initial[name] = f"{bracketed(fields.initial[name], '+-*/^ ')} > 0"
        else:
            fields.initial[name] = clipped(fields.initial[name], 0.0, 1.0)
    if fluids and all(name in fluids and kinds.get(name) == "level set" for name in fields.carried):
        draft.set("composition", "method", "vof")


def _for_each(section: Section, key: str, fields: AspectFields, *choices: str) -> dict[str, str]:
    """Read one of `choices` for each field. The first is the default."""
    words = section.words(key) or [choices[0]]
    if len(words) == 1:
        words *= len(fields.names)
    if len(words) != len(fields.names):
        raise section.refusal(key, "does not have one entry for each field")
    if unknown := [word for word in words if word not in choices]:
        raise Refusal(f"{section.prefix}{key}: {quoted(unknown[0])}")
    return dict(zip(fields.names, words, strict=True))
