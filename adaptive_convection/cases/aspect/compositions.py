"""The compositional fields, and lists that give a property of each material."""

from dataclasses import dataclass, field

from .algebra import Term, clipped, folded, product, replaced, text, total
from .draft import Draft
from .functions import combined, data_field, functions
from .geometry import Shape
from .parameters import Refusal, Section

STRAINS = ("plastic_strain", "viscous_strain", "total_strain", "noninitial_plastic_strain")
CARRIED = ("field", "particles", "volume of fluid")


@dataclass
class Fields:
    names: dict[str, str] = field(default_factory=dict)  # ours, by ASPECT's
    rocks: list[str] = field(default_factory=list)  # ASPECT's names of the chemical ones
    initial: dict[str, Term] = field(default_factory=dict)  # by our names

    def nth(self, index: int) -> Term:
        """Return a field by its number, or 0 if there is none."""
        return list(self.names.values())[index] if index < len(self.names) else 0.0

    def each(self, section: Section, name: str, default: float) -> list[float]:
        """Read a property of the background and of each rock."""
        wanted = ["background", *self.rocks]
        if "|" in section.text(name):
            raise section.refusal(name, "has phases")
        if ":" in section.text(name):
            values = {key: section.as_number(name, value) for key, value in section.pairs(name)}
        else:
            numbers = section.numbers(name, str(default))
            keys = {
                len(self.names) + 1: ["background", *self.names],
                len(wanted): wanted,
                1: ["all"],
            }
            values = dict(zip(keys.get(len(numbers), ()), numbers, strict=False))
        if "all" not in values and not values.keys() >= {*wanted}:
            raise section.refusal(name, "does not have one value for each material")
        return [values[key] if key in values else values["all"] for key in wanted]

    def shares(self, names: list[str]) -> list[Term]:
        """Return the volume fractions of the background and of some fields."""
        parts = [clipped(self.names[name], 0.0, 1.0) for name in names]
        whole = text(total(*parts))
        if len(parts) < 2:
            return [f"1 - {whole}", *parts] if parts else [1.0]
        return [f"max(1 - ({whole}), 0)", *(f"{part} / max({whole}, 1)" for part in parts)]

    def mixed(self, draft: Draft, values: list[Term] | list[float]) -> Term:
        """Return the arithmetic mean of a property of the background and of each rock."""
        if len(set(values)) == 1:
            return values[0]
        pairs = zip(["background", *self.rocks], self.shares(self.rocks), values, strict=True)
        return total(*(product(v, draft.constant(f"share_{n}", s)) for n, s, v in pairs if v != 0))

    def on_line(self, draft: Draft, shape: Shape, term: Term, temperature: Term) -> Term:
        """Return a property along ASPECT's reference profile, for the initial compositions."""
        starts = {n: replaced(draft.expanded(v), shape.line) for n, v in self.initial.items()}
        return folded(replaced(draft.expanded(term), starts | {"T": temperature}))


def read_fields(draft: Draft, shape: Shape, is_evolving: bool) -> Fields:
    section, fields = draft.top / "Compositional fields", Fields()
    with draft.part():
        count = section.count("Number of fields", 0)
        names = section.words("Names of fields") or [f"C_{n}" for n in range(1, min(count, 99) + 1)]
        if len({*names}) != count:
            raise section.refusal("Number of fields", "does not fit the names")
        fields.names = {name: draft.name(name) for name in names}
        kinds = _for_each(section, "Types of fields", "unspecified", count)
        if {*kinds} - {"unspecified", "chemical composition", "strain", "generic"}:
            raise section.refusal("Types of fields")
        fields.rocks = [
            name
            for name, kind in zip(names, kinds, strict=True)
            if kind == "chemical composition" or (kind == "unspecified" and "strain" not in name)
        ]
    fields.initial = dict.fromkeys(fields.names.values(), 0.0)
    if not fields.names:
        (draft.top / "Initial composition model").models()
        return fields
    with draft.part():
        _initial(draft, shape, fields)
    with draft.part():
        _methods(draft, section, fields, is_evolving)
    for name, formula in fields.initial.items():
        draft.set(f"composition.fields.{name}", "initial", formula)
    return fields


def _initial(draft: Draft, shape: Shape, fields: Fields) -> None:
    section, names, parts = draft.top / "Initial composition model", list(fields.initial), []
    for model in section.models():
        if model == "function":
            parts.append(functions(draft, shape, section / "Function", len(names)))
        elif model == "ascii data":
            folder = "initial-composition/ascii-data/test"
            parts.append(data_field(draft, shape, section / "Ascii data model", folder, names))
        else:
            raise section.unsupported(model)
    for name, *terms in zip(names, *parts, strict=True):
        fields.initial[name] = combined(section, terms) if terms else 0.0
    for theirs, kind in section.pairs("Volume of fluid initialization type"):
        if kind == "level set" and theirs in fields.names:
            name = fields.names[theirs]
            fields.initial[name] = f"{text(total(fields.initial[name]))} > 0"


def _methods(draft: Draft, section: Section, fields: Fields, is_evolving: bool) -> None:
    methods = _for_each(section, "Compositional field methods", "field", len(fields.names))
    if {*methods} - {*CARRIED, *["static"] * (not is_evolving)}:
        raise section.refusal("Compositional field methods")
    for name, source in section.pairs("Mapped particle properties"):
        if source not in (f"initial {name}", *[name] * (name in STRAINS)):
            raise Refusal(f"the field {name!r}, which takes the particle property {source!r}")
    section.require("Minimum volume fraction", 0)
    are_regions = all(str(formula).endswith(" > 0") for formula in fields.initial.values())
    if {*methods} == {"volume of fluid"} and are_regions:
        draft.set("composition", "method", "vof")
    else:
        draft.notes.append("The compositions are discontinuous finite elements with a limiter.")


def _for_each(section: Section, name: str, default: str, count: int) -> list[str]:
    words = section.words(name) or [default]
    if len(words) not in (1, count):
        raise section.refusal(name, "does not have one entry for each field")
    return words * count if len(words) == 1 else words
