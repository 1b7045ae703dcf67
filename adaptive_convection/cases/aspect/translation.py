"""The order in which the parts of a parameter file are translated."""

from pathlib import Path

from ...runtime.errors import InputError
from ...runtime.keys import Overrides
from .compositions import read_fields, write_fields
from .draft import Draft
from .elasticity import write_initial_stress
from .flow import write_flow
from .geometry import read_shape
from .inflow import write_inflow
from .output import write_budget, write_frames, write_iteration, write_measures
from .parameters import Parameters
from .physics import AspectPhysics
from .printing import case_text
from .schedule import read_schedule
from .temperature import AspectTemperature
from .verdict import judge_the_rest

# Whole kinds of physics that we lack, by the parameter that turns each on, with its idle value.
SWITCHES: dict[tuple[str, str], str | bool] = {
    ("Formulation", "Enable additional Stokes RHS"): False,
    ("Formulation", "Enable prescribed dilation"): False,
    ("Melt settings", "Include melt transport"): False,
    ("Prescribed solution", "List of model names"): "",
    ("Prescribed dilation", "List of model names"): "",
    ("Boundary convective heating model", "Convective heating boundary indicators"): "",
}


def translated(path: Path, overrides: Overrides | None = None) -> tuple[str, list[str]]:
    """Return the text of the case file, and its remarks on the equations.

    The text suits `overrides`, such as a later end, but does not hold them.
    """
    draft = drafted(path, overrides or {})
    if refusals := list(dict.fromkeys(draft.refusals)):
        entries = "; ".join(f"({count}) {each}" for count, each in enumerate(refusals, 1))
        raise InputError(
            f"{path} has what we cannot express: {entries}. "
            "`import --gaps` prints the rest of the case"
        )
    return case_text(draft), list(dict.fromkeys(draft.cautions))


def drafted(path: Path, overrides: Overrides) -> Draft:
    """Translate all that can be, and list the rest among the draft's refusals."""
    draft = Draft(Parameters(path), overrides)
    draft.set("", "description", f"Translated from {path.name}")
    _refuse_other_physics(draft)
    schedule = read_schedule(draft)
    shape = read_shape(draft)
    fields = read_fields(draft, shape, schedule)
    physics = AspectPhysics(draft, shape, fields)
    temperature = AspectTemperature(physics, schedule)
    physics.write(schedule, temperature.changes)
    physics.settle_profile()
    temperature.write()
    write_fields(draft, fields)
    if fields.stresses:
        with draft.part():
            write_initial_stress(draft, fields)
    inlets = write_flow(physics, schedule, temperature.initial)
    temperature.hold_inflow(inlets if schedule.solves_flow else [])
    write_inflow(draft, shape, fields, inlets)
    write_budget(draft, shape)
    write_iteration(draft, schedule)
    write_measures(draft, temperature.solved_sides, temperature.is_uniform)
    write_frames(draft)
    judge_the_rest(draft)
    return draft


def _refuse_other_physics(draft: Draft) -> None:
    with draft.part():
        if draft.top.words("Additional shared libraries"):
            reason = "(a plugin, which may change any part of the model)"
            raise draft.top.refusal("Additional shared libraries", reason)
    for (subsection, name), idle in SWITCHES.items():
        with draft.part():
            (draft.top / subsection).require(name, idle)
