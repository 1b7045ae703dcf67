"""Our own numerics in place of ASPECT's: the cells, the iteration, and the measures."""

from ...mesh.domains.shapes import read_geometry
from ...runtime.errors import InputError, listed
from .draft import Draft
from .levels import write_levels
from .parameters import Refusal
from .schedule import AspectSchedule
from .shape import AspectShape

FEWEST_CELLS = 4000
MOST_CELLS = 20_000
MOST_FRAMES = 100  # each of them ends a step
# Every run of ours reports what these postprocessors do.
ALWAYS = (
    "velocity statistics",
    "visualization",
    "composition statistics",
    "basic statistics",
    "topography",
)


def write_budget(draft: Draft, shape: AspectShape) -> None:
    section = draft.top / "Mesh refinement"
    with draft.part():
        level = min(max(section.count("Initial global refinement", 2), 0), 20)
        theirs = shape.blocks << shape.dimension * level
        growth = 2 ** min(max(section.count("Initial adaptive refinement", 0), 0), 20)
        budget = min(max(theirs * growth, FEWEST_CELLS), MOST_CELLS)
        roots = _coarsest_cells(draft) if shape.is_known else 0
        budget = max(budget, 2 * roots)
        draft.set("adapt", "max_cells", budget, f"ASPECT starts from {theirs:,} blocks")
        if shape.is_known:
            try:
                write_levels(draft, shape, budget, roots)
            except Refusal as refusal:
                draft.notes.append(f"The minimum refinement function is left out: {refusal}.")
    draft.notes.append(
        "The mesh is of simplices, and follows our estimate of the error. The steps do too."
    )


def write_iteration(draft: Draft, schedule: AspectSchedule) -> None:
    laws = [draft.get("physics", "viscosity"), draft.tables.get("physics.rheology")]
    tolerance = 1e-5
    with draft.part():
        tolerance = draft.top.number("Nonlinear solver tolerance", tolerance)
    if not (schedule.solves_flow and draft.names_in(laws) & {"p", "strain_rate"}):
        return
    if not schedule.is_evolving:
        draft.set("solver", "nonlinear_tolerance", min(max(tolerance, 1e-4), 0.1))
    draft.notes.append("Each step iterates on the viscosity until it meets our tolerance.")
    if not schedule.iterates:
        draft.cautions.append(
            "The viscosity is iterated to convergence. ASPECT's scheme solves once in each step, with "
            "the pressure and the strain rate of the steps before."
        )


def write_frames(draft: Draft) -> None:
    section = draft.top / "Postprocess"
    is_told = any(key.startswith(("time.", "output.")) for key in draft.overrides)
    if is_told or "visualization" not in section.words("List of postprocessors"):
        return
    with draft.part():
        interval = (section / "Visualization").number("Time between graphical output", 0)
        span = draft.top.number("End time", 1e300) - draft.start
        if draft.get("time", "end") and 0 < interval < span <= MOST_FRAMES * interval:
            draft.set("output", "interval", draft.seconds(interval))


def write_measures(draft: Draft, sides: list[str], is_uniform: bool) -> None:
    """`sides` are those with a given temperature, and `is_uniform` tells that T is one number."""
    section = draft.top / "Postprocess"
    wanted = section.words("List of postprocessors")
    known: dict[str, dict[str, dict[str, str]]] = {
        "temperature statistics": {
            f"{end}_temperature": {"kind": end, "of": "T"} for end in ("min", "max")
        },
        "heat flux statistics": {
            f"heat_out_{side}": {"kind": "heat-flux", "side": side} for side in sides
        },
        "depth average": {"geotherm": {"kind": "profile", "of": "T"}},
    }
    if is_uniform:
        known = {name: {} for name in known}
    if not draft.get("time", "end"):
        del known["heat flux statistics"]
    has_wall = draft.get("velocity", "boundary.top") in ("free-slip", "no-slip")
    with draft.part():
        is_bare = not (section / "Dynamic topography").number("Density above", 0)
        if has_wall and is_bare and draft.get("physics", "density"):
            known["dynamic topography"] = {"dynamic_topography": {"kind": "topography"}}
    for name in wanted:
        for measure, keys in known.get(name, {}).items():
            draft.tables[f"measure.{measure}"] = dict(keys)
    if others := [name for name in wanted if name not in (*known, *ALWAYS)]:
        draft.notes.append(f"These postprocessors are left out: {listed(others)}.")


def _coarsest_cells(draft: Draft) -> int:
    try:
        return len(read_geometry(draft.tables["domain"]).build(True).roots)
    except InputError as error:
        raise Refusal(f"a geometry that we cannot mesh ({error})") from None
