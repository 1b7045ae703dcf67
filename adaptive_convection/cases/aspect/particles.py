"""Which property of ASPECT's particles each compositional field takes."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...runtime.errors import quoted
from .algebra import Term
from .draft import Draft
from .functions import functions
from .parameters import Refusal, Section
from .shape import AspectShape

STRAINS = ("plastic_strain", "viscous_strain", "total_strain", "noninitial_plastic_strain")


class Held(NamedTuple):
    """One number that each particle holds."""

    name: str
    component: int
    initial: Term
    is_strain: bool = False


def carried_by_particles(
    draft: Draft,
    shape: AspectShape,
    initial: Mapping[str, Term],
    carried: list[str],
    stresses: list[str],
) -> dict[str, Held]:
    """Return the property of each field in `carried`.

    `initial` has the first values of all fields, and `stresses` names those of an elastic stress.
    """
    section = draft.top / "Compositional fields"
    key = "Mapped particle properties"
    mapping = dict(section.pairs(key))
    if not carried:
        return {}
    if mapping and mapping.keys() != {*carried}:
        raise section.refusal(key, "does not name just the fields that particles carry")
    systems = [draft.top / "Particles"]
    if systems[0].count("Number of particle systems", 1) > 1:
        systems.append(draft.top / "Particles 2")
    properties = [
        (each, name) for each in systems for name in each.words("List of particle properties")
    ]
    elastic = [Held(name, 0, initial[name]) for name in stresses]
    groups = [
        elastic if name == "elastic stress" else _held(draft, shape, each, name, initial)
        for each, name in properties
    ]

    if mapping:
        known = {(held.name, held.component): held for group in groups for held in group or ()}
        found = {name: known.get(_place(mapping[name])) for name in carried}
    else:
        # The fields take the properties in their order, which we can follow up to an unknown one.
        leading = groups[: groups.index(None)] if None in groups else groups
        ordered = [held for group in leading for held in group or ()]
        found = dict.fromkeys(carried) | dict(zip(carried, ordered, strict=False))

    result = {}
    for name, held in found.items():
        is_bound = held is not None and (held.is_strain or held in elastic or name in stresses)
        if held is None or (is_bound and held.name != name):
            source = quoted(mapping[name]) if mapping else "that comes next in their list"
            raise Refusal(f"the field {name!r}, which takes the particle property {source}")
        result[name] = held
    return result


def _held(
    draft: Draft, shape: AspectShape, section: Section, name: str, initial: Mapping[str, Term]
) -> list[Held] | None:
    """Return the numbers of one property, or None if we cannot express it."""
    if name == "initial composition":
        selected = (section / "Initial composition").words("Selected compositional fields", "all")
        names = [each for each in (initial if selected == ["all"] else selected) if each in initial]
        return [Held(f"initial {each}", 0, initial[each]) for each in names]
    if name == "viscoplastic strain invariants":
        return [Held(each, 0, initial[each], is_strain=True) for each in STRAINS if each in initial]
    if name == "initial position":
        return [Held(name, index, axis) for index, axis in enumerate(shape.axes)]
    if name == "function":
        own = section / "Function"
        count = min(own.count("Number of components", 1), 1000)
        formulas = functions(draft, shape, own, count, is_timeless=True)
        return [Held(name, index, formula) for index, formula in enumerate(formulas)]
    return None


def _place(text: str) -> tuple[str, int]:
    """Read "function [1]"."""
    if parts := re.fullmatch(r"(.*?) ?\[(\d{1,4})\]", text):
        return parts[1], int(parts[2])
    return text, 0
