"""The order in which the parts of a parameter file are translated."""

import re
from pathlib import Path

from ...runtime.errors import InputError
from .compositions import read_fields
from .draft import Draft
from .flow import write_inflow, write_prescribed, write_sides
from .geometry import read_shape
from .numerics import judge_the_rest, write_measures, write_mesh, write_time
from .parameters import Parameters
from .physics import Physics
from .temperature import Temperature

YEAR = "365.2425 * 24 * 3600"


def translated(path: Path) -> tuple[str, list[str]]:
    """Return the text of the case file, and its remarks on the equations."""
    draft = Draft(Parameters(path))
    top = draft.top
    draft.set("", "description", f"Translated from {path.name}")
    with draft.part():
        draft.has_years, draft.start = (
            top.flag("Use years instead of seconds", True),
            top.number("Start time", 0),
        )
    if draft.has_years:
        draft.set("constants", "yr", YEAR, "ASPECT's year")
    scheme = top.text("Nonlinear solver scheme", "single Advection, single Stokes")
    solves_flow, carries = "no Stokes" not in scheme, "no Advection" not in scheme
    with draft.part():
        write_time(draft, "first timestep only" in scheme)
    is_evolving = bool(draft.get("time", "end"))

    shape = read_shape(draft)
    fields = read_fields(draft, shape, is_evolving)
    physics = Physics(draft, shape, fields)
    temperature = Temperature(draft, shape, physics)
    solves_heat = is_evolving and carries and not temperature.is_uniform
    has_heat = solves_heat or not (is_evolving or temperature.is_uniform)
    physics.write(solves_flow, has_heat and (solves_heat or bool(temperature.fixed)))
    with draft.part():
        temperature.write(solves_heat, has_heat)
    inlets = shape.sides
    with draft.part():
        if solves_flow:
            inlets = write_sides(draft, shape)
            temperature.hold_inflow(inlets * solves_heat)
        else:
            write_prescribed(draft, shape)
    with draft.part():
        write_inflow(draft, shape, fields, bool(inlets) and is_evolving)
    with draft.part():
        write_mesh(draft, shape)
    with draft.part():
        write_measures(draft, list(temperature.fixed) * solves_heat, not temperature.is_uniform)
    with draft.part():
        if not carries and is_evolving and fields.names:
            raise top.refusal("Nonlinear solver scheme", "holds the compositions still")
    _rest(draft, solves_flow)
    judge_the_rest(draft)
    if refusals := list(dict.fromkeys(draft.refusals)):
        entries = "; ".join(f"({count}) {each}" for count, each in enumerate(refusals, 1))
        raise InputError(f"{path} has what we cannot express: {entries}")
    return draft.text(), list(dict.fromkeys(draft.cautions))


def _rest(draft: Draft, solves_flow: bool) -> None:
    top = draft.top
    for section, name, default in (
        (top / "Temperature field", "Temperature method", "field"),
        (top / "Melt settings", "Include melt transport", "false"),
    ):
        with draft.part():
            section.require(name, default)
    for key in top.file.values:
        is_idle = not solves_flow and re.match("Boundary (velocity|traction) model/", key)
        if is_idle or key.startswith("Melt settings/"):
            top.text(key)
    if (top / "Nullspace removal").words("Remove nullspace"):
        draft.notes.append(
            "A rigid motion that no wall prevents is removed, without weighting by density."
        )
