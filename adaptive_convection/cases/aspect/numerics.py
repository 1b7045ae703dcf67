"""Time, the mesh and the output, and a verdict on every parameter that nothing else has read."""

import re

from ...runtime.errors import listed, quoted
from .draft import Draft
from .geometry import Shape
from .parameters import Refusal

ENDLESS = 1e30  # seconds
FEWEST_CELLS, MOST_CELLS = 4000, 20_000
STEADY = ("velocity", "temperature", "heat flux")
# These change how ASPECT solves its equations, or what it writes.
NUMERICAL = re.compile(
    r"(Solver parameters|Discretization|Mesh refinement|Postprocess|Checkpointing|Time stepping"
    r"|Volume of Fluid|Termination criteria|Particles( 2)?|Mesh deformation/Free surface)/"
    r"|(Output|Timing|Resume|Max nonlinear|Nonlinear solver|Linear solver|Maximum (first|relative)|CFL"
    r"|Use (conduction|operator|direct)|(Temperature|Composition) solver|Number of cheap)[^/]*$"
    r"|Material model/Material averaging$"
)
# In these, a subsection belongs to one model, and has no effect unless that is chosen.
WITH_MODELS = re.compile(
    r"(\w+( \w+)* model|Prescribed (Stokes solution|solution|dilation)|Mesh deformation)/[^/]+/"
)


def write_time(draft: Draft, only_once: bool) -> None:
    top, section = draft.top, draft.top / "Termination criteria"
    end = 0.0 if only_once else max(top.number("End time", 1e300) - draft.start, 0.0)
    top.text("End time")
    criteria = section.words("Termination criteria", "end time")
    if "end step" in criteria and section.count("End step", 100) == 0:
        end = 0.0
    draft.set("time", "end", ENDLESS if end > 1e100 else draft.seconds(end))
    if draft.start:
        draft.notes.append("Time counts from ASPECT's start time.")
    if (longest := top.number("Maximum time step", 1e300)) < end / 100 and longest < 1e100:
        draft.set("time", "max_step", draft.seconds(longest))
    for criterion in criteria if end else ():
        if criterion == "end step":
            draft.set("time", "stop_when", f"step >= {section.count('End step', 100)}")
            draft.notes.append(
                "Our steps differ from ASPECT's, so the end step comes at another time."
            )
        elif criterion == "wall time":
            draft.set("time", "wall_limit", 3600 * section.number("Wall time", 24))
        elif criterion.removeprefix("steady state ") in STEADY:
            share = (section / criterion.capitalize()).number("Maximum relative deviation", 0.05)
            draft.set("time", "settled", min(share, 0.1), "of Vrms, Nu and the mean temperature")
        elif criterion not in ("end time", "user request"):
            raise section.unsupported(criterion)
    if end > 1e100 and not any(
        draft.get("time", key) for key in ("stop_when", "settled", "wall_limit")
    ):
        raise Refusal("a run with neither an End time nor another way to end")


def write_mesh(draft: Draft, shape: Shape) -> None:
    section, dimension = draft.top / "Mesh refinement", shape.dimension
    level = min(section.count("Initial global refinement", 2), 20)
    theirs = shape.coarse_cells << dimension * max(level, 0)
    growth = 2 ** min(max(section.count("Initial adaptive refinement", 0), 0), 20)
    draft.set(
        "adapt",
        "max_cells",
        min(max(theirs * growth, FEWEST_CELLS), MOST_CELLS),
        f"ASPECT starts from {theirs:,} blocks",
    )
    draft.notes.append(
        "The mesh is of simplices, and follows our estimate of the error. The steps do too."
    )
    if (
        tolerance := draft.top.number("Nonlinear solver tolerance", 1e-5)
    ) and draft.is_flow_nonlinear:
        draft.set("solver", "nonlinear_tolerance", min(max(tolerance, 1e-4), 0.1))
        draft.notes.append(
            "Each step iterates on the viscosity until it meets our tolerance, or else fails."
        )


def write_measures(draft: Draft, sides: list[str], has_temperature: bool) -> None:
    """`sides` are those with a given temperature."""
    section = draft.top / "Postprocess"
    wanted = section.words("List of postprocessors")
    known: dict[str, dict[str, dict[str, str | float]]] = {
        "temperature statistics": {
            f"{end}_temperature": {"kind": end, "of": "T"} for end in ("min", "max")
        },
        "heat flux statistics": {
            f"heat_out_{side}": {"kind": "heat-flux", "side": side} for side in sides
        },
        "depth average": {"geotherm": {"kind": "profile", "of": "T"}},
    }
    if not has_temperature:
        known = {name: {} for name in known}
    if draft.get("velocity", "boundary.top") in ("free-slip", "no-slip") and draft.get(
        "physics", "density"
    ):
        above = (section / "Dynamic topography").number("Density above", 0)
        if not above:
            known["dynamic topography"] = {"dynamic_topography": {"kind": "topography"}}
    for name in wanted:
        for measure, keys in known.get(name, {}).items():
            for key, value in keys.items():
                draft.set(f"measure.{measure}", key, value)
    always = {
        "velocity statistics",
        "visualization",
        "composition statistics",
        "basic statistics",
        "topography",
    }
    if others := [name for name in wanted if name not in {*known, *always}]:
        draft.notes.append(f"These postprocessors are left out: {listed(others)}.")
    if "crystal preferred orientation" in (draft.top / "Particles").text(
        "List of particle properties"
    ):
        raise Refusal("the particle property 'crystal preferred orientation'")


def judge_the_rest(draft: Draft) -> None:
    file, numerical, refused = draft.top.file, [], list(draft.refusals)
    for key, value in file.values.items():
        owner = WITH_MODELS.match(key)
        if key in file.read:
            continue
        if NUMERICAL.match(key):
            numerical.append(key.partition("/")[0])
            continue
        is_idle = owner and owner[0].rstrip("/") not in file.opened
        # A part that was refused has not read all of its keys.
        is_named = owner and any(key.partition("/")[0] in each for each in refused)
        if value and not (is_idle or is_named):
            draft.refusals.append(f"{key} = {quoted(value)}")
    if numerical:
        draft.notes.append(
            f"Our own settings hold in place of these: {listed(dict.fromkeys(numerical))}."
        )
