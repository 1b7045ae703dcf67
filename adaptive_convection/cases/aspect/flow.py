"""The flow: its conditions on each side, or the whole of it if it is given."""

import re
from dataclasses import dataclass, field

from .algebra import MISSING, Term, negative, product, quotient, total
from .data_files import data_field, data_on_side
from .draft import Draft
from .functions import cartesian, coordinates, functions
from .loads import lithostatic_load
from .parameters import Refusal, Section
from .physics import AspectPhysics
from .rigid_motions import note_rigid_motions
from .schedule import AspectSchedule
from .shape import AspectShape

LITHOSTATIC = "initial lithostatic pressure"
WALLS = {
    "Tangential velocity boundary indicators": "free-slip",
    "Zero velocity boundary indicators": "no-slip",
}


@dataclass
class Side:
    """What the file says of the flow on one side. The dictionaries go by the component."""

    wall: str = ""
    velocity: dict[int, Term] = field(default_factory=dict)
    traction: dict[int, Term] = field(default_factory=dict)
    loaded: set[int] = field(default_factory=set)  # the components under a lithostatic pressure


def write_flow(physics: AspectPhysics, schedule: AspectSchedule, temperature: Term) -> list[str]:
    """Return the sides by which fluid may enter. `temperature` is the initial one."""
    draft = physics.context.draft
    shape = physics.context.shape
    names = [side for side in shape.sides if side not in shape.periodic]
    if not schedule.solves_flow:
        draft.set("velocity", "prescribed", [MISSING] * shape.dimension)
        with draft.part("Prescribed Stokes solution"):
            _write_prescribed(draft, shape, schedule)
        for name in ("Boundary velocity model", "Boundary traction model", "Nullspace removal"):
            (draft.top / name).ignore_all()
        return names if schedule.carries else []

    (draft.top / "Prescribed Stokes solution").ignore_all()
    sides = _read_sides(draft, shape)
    inlets = []
    is_open = False
    for name in [side for side in shape.sides if side not in shape.periodic]:
        side = sides.get(name, Side())
        draft.set("velocity", f"boundary.{name}", MISSING)
        with draft.part("Boundary traction model"):
            if name in shape.surfaces or name not in shape.deformed:
                _write_side(physics, name, side, temperature)
        axis = shape.normal_axis(name)
        crossing = range(shape.dimension) if axis is None else [axis]
        is_shut = side.wall or all(side.velocity.get(each) == 0 for each in crossing)
        is_open = is_open or not (side.wall or side.velocity.keys() >= {*crossing})
        if not (is_shut or name in shape.surfaces):
            inlets.append(name)
    with draft.part():
        physics.check_pressure(is_open)
    with draft.part():
        note_rigid_motions(draft, shape)
    return inlets


def _write_prescribed(draft: Draft, shape: AspectShape, schedule: AspectSchedule) -> None:
    section = draft.top / "Prescribed Stokes solution"
    model = section.text("Model name", "unspecified")
    system = section.choice("Coordinate system", "cartesian", "spherical", "depth")
    if shape.surfaces and (schedule.carries or shape.topography != 0):
        what = "a free surface" if shape.topography == 0 else "an initial topography"
        raise Refusal(f"{what} without a Stokes solve")
    velocity: list[Term]
    if not schedule.carries and model == "unspecified":
        velocity = [0.0] * shape.dimension
    elif not schedule.carries:
        raise section.refusal("Model name", "with the scheme 'no Advection, no Stokes'")
    elif model == "function":
        places = coordinates(draft, shape, system)
        given = functions(draft, shape, section / "Velocity function", shape.dimension, places)
        velocity = _per_second(draft, given)
    elif model == "ascii data":
        own = section / "Ascii data model"
        names = [f"u{axis}" for axis in shape.axes]
        velocity = data_field(draft, shape, own, "prescribed-stokes-solution", names)
    elif model == "circle":
        velocity = ["-y", "x", *[0.0] * (shape.dimension - 2)]
    else:
        raise section.unsupported(model)
    draft.set("velocity", "prescribed", velocity)


def _read_sides(draft: Draft, shape: AspectShape) -> dict[str, Side]:
    velocities = draft.top / "Boundary velocity model"
    sides: dict[str, Side] = {}
    for key, wall in WALLS.items():
        for word in velocities.words(key):
            with draft.part():
                side = sides.setdefault(shape.side(word), Side())
                if side.wall not in ("", wall):
                    raise Refusal(f"two conditions for the flow on the boundary {word!r}")
                side.wall = wall
    for section, key in (
        (velocities, "Prescribed velocity boundary indicators"),
        (draft.top / "Boundary traction model", "Prescribed traction boundary indicators"),
    ):
        entries = []
        with draft.part(section.prefix.rstrip("/")):
            entries = section.pairs(key)
        for place, model in entries:
            with draft.part(section.prefix.rstrip("/")):
                _read_entry(draft, shape, section, place, model, sides)
    return sides


def _read_entry(
    draft: Draft,
    shape: AspectShape,
    section: Section,
    place: str,
    model: str,
    sides: dict[str, Side],
) -> None:
    """Read an entry such as "left x: function". Several models for one component add up."""
    selector = re.fullmatch(rf"(.*) ([{shape.axes}]+)", place)
    word, letters = selector.groups() if selector else (place, shape.axes)
    name = shape.side(word)
    side = sides.setdefault(name, Side())
    axes = [index for index, axis in enumerate(shape.axes) if axis in letters]
    is_velocity = section.prefix == "Boundary velocity model/"
    if model == LITHOSTATIC and not is_velocity:
        side.loaded.update(axes)
        return
    given = side.velocity if is_velocity else side.traction
    earlier = dict(given)
    given |= dict.fromkeys(axes, MISSING)
    if model == ("zero velocity" if is_velocity else "zero traction"):
        vector: list[Term] = [0.0] * shape.dimension
    elif model == "function":
        own = section / "Function"
        vector = cartesian(shape, own, functions(draft, shape, own, shape.dimension))
    elif model == "ascii data":
        vector = _from_files(draft, shape, section / "Ascii data model", name, is_velocity)
    else:
        raise section.unsupported(model)
    if is_velocity:
        vector = _per_second(draft, vector)
    given |= {axis: total(earlier.get(axis, 0.0), vector[axis]) for axis in axes}


def _from_files(
    draft: Draft, shape: AspectShape, section: Section, side: str, is_velocity: bool
) -> list[Term]:
    kind = "velocity" if is_velocity else "traction"
    folder = f"boundary-{kind}/ascii-data/test"
    if is_velocity or not section.flag("Prescribe pressure instead of full traction", True):
        names = [f"{kind}_{axis}" for axis in shape.axes]
        return cartesian(shape, section, data_on_side(draft, shape, section, folder, side, names))
    section.ignore("Use spherical unit vectors")
    (pressure,) = data_on_side(draft, shape, section, folder, side, ["pressure"])
    return _pushing(shape, side, pressure)


def _pushing(shape: AspectShape, side: str, pressure: Term) -> list[Term]:
    """Return the traction of a pressure."""
    return [product(negative(part), pressure) for part in shape.outward(side)]


def _write_side(physics: AspectPhysics, name: str, side: Side, temperature: Term) -> None:
    """A component that ASPECT's file does not name is free of stress."""
    draft = physics.context.draft
    shape = physics.context.shape
    axes = range(shape.dimension)
    normal = shape.normal_axis(name)
    if side.wall and (side.velocity or side.traction or side.loaded):
        raise Refusal(f"two conditions for the flow on the side {name!r}")
    if name in shape.surfaces and (side.wall or side.velocity or side.loaded):
        raise Refusal(
            f"a moving surface with a velocity or a lithostatic load, on the side {name!r}"
        )
    loaded = side.loaded - side.velocity.keys()
    if loaded and normal is None and len(loaded) < shape.dimension and shape.is_known:
        raise Refusal(f"a lithostatic pressure on only some components, on the side {name!r}")

    traction = [side.traction.get(axis, 0.0) for axis in axes]
    is_loaded = bool(loaded) and (normal is None or normal in loaded)  # a pressure has no shear
    if is_loaded and (load := lithostatic_load(physics, name, temperature)) is not None:
        traction = list(map(total, traction, _pushing(shape, name, load)))
        is_loaded = False
    traction = [0.0 if axis in side.velocity else traction[axis] for axis in axes]
    if any(traction):
        draft.set("velocity", f"traction.{name}", traction)

    condition: str | list[Term] = "lithostatic" if is_loaded else "open"
    if side.wall or name in shape.surfaces:
        condition = side.wall or "free-surface"
    elif side.velocity:
        free = ["lithostatic" if is_loaded and axis == normal else "free" for axis in axes]
        condition = [side.velocity.get(axis, free[axis]) for axis in axes]
    draft.set("velocity", f"boundary.{name}", condition)


def _per_second(draft: Draft, velocity: list[Term]) -> list[Term]:
    return [quotient(part, "yr" if draft.has_years else 1.0) for part in velocity]
