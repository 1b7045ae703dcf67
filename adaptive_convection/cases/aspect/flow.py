"""The conditions of the flow on each side, the free surface, and what the flow brings in."""

from .algebra import Term, bracketed, replaced, text
from .compositions import Fields
from .draft import Draft
from .functions import cartesian, combined, data_on_side, functions
from .geometry import Shape
from .parameters import Refusal, Section

LITHOSTATIC = "initial lithostatic pressure"
Components = dict[int, Term]


def write_prescribed(draft: Draft, shape: Shape) -> None:
    section = draft.top / "Prescribed Stokes solution"
    model = section.text("Model name", "unspecified")
    if model not in ("function", "circle"):
        raise section.unsupported(model)
    velocity: list[Term] = ["-y", "x", 0.0][: shape.dimension]  # type: ignore[assignment]
    if model == "function":
        section.require("Coordinate system", "cartesian")
        velocity = _per_second(
            draft, functions(draft, shape, section / "Velocity function", shape.dimension)
        )
    draft.set("velocity", "prescribed", velocity)


def write_sides(draft: Draft, shape: Shape) -> list[str]:
    """Return those by which fluid may enter. A side that ASPECT's file does not name is free of stress."""
    section, kinds = draft.top / "Boundary velocity model", dict[str, str]()
    for name, kind in (("Tangential", "free-slip"), ("Zero", "no-slip")):
        with draft.part():
            kinds |= {
                shape.side(w): kind for w in section.words(f"{name} velocity boundary indicators")
            }
    velocities = _by_side(draft, shape, section, "Prescribed velocity boundary indicators")
    tractions = _by_side(
        draft,
        shape,
        draft.top / "Boundary traction model",
        "Prescribed traction boundary indicators",
    )
    surfaces = _free_surfaces(draft, shape)
    inlets = []
    for side in (each for each in shape.sides if each not in shape.periodic):
        with draft.part():
            given, pull = velocities.get(side, {}), tractions.get(side, {})
            if side in kinds and (given or pull):
                raise Refusal(f"two conditions for the flow on the side {side!r}")
            condition = kinds.get(side) or _condition(draft, shape, side, given, pull)
            if side in surfaces and (condition != "open" or pull):
                raise Refusal(
                    f"a free surface that has another condition too, on the side {side!r}"
                )
            draft.set(
                "velocity", f"boundary.{side}", "free-surface" if side in surfaces else condition
            )
            axis = shape.normal_axis(side)
            is_shut = (
                given.get(axis) == 0
                if axis is not None
                else [*given.values()] == [0] * shape.dimension
            )
            inlets += [side] * (not (side in kinds or side in surfaces or is_shut))
    return inlets


def write_inflow(draft: Draft, shape: Shape, fields: Fields, may_enter: bool) -> None:
    section, names = draft.top / "Boundary composition model", list(fields.initial)
    fixed, models = section.words("Fixed composition boundary indicators"), section.models()
    (
        section.text("List of model operators"),
        section.text("Allow fixed composition on outflow boundaries"),
    )
    if names and fixed:
        draft.notes.append("A composition is fixed only where the flow enters.")
    if not (names and may_enter):
        return
    starts = [replaced(formula, {"t": 0.0}) for formula in fields.initial.values()]
    values = list(starts)
    for side in map(shape.side, fixed):
        parts = [_inflows(draft, shape, section, model, side, starts) for model in models]
        for index, terms in enumerate(zip(*parts, strict=True)):
            if (value := combined(section, list(terms))) != values[index]:
                values[index] = (
                    f"where({_is_on(shape, side)}, {text(value)}, {text(values[index])})"
                )
    draft.notes.append(
        "Where the flow enters by a side without a fixed composition, it brings the initial one."
    )
    for name, value in zip(names, values, strict=True):
        if value != 0:
            draft.set(f"composition.fields.{name}", "inflow", value)


def _inflows(
    draft: Draft, shape: Shape, section: Section, model: str, side: str, starts: list[Term]
) -> list[Term]:
    if model == "initial composition":
        return starts
    if model == "function":
        return functions(draft, shape, section / "Function", len(starts))
    if model == "box":
        lists = {s: (section / "Box").numbers(f"{s.title()} composition") for s in shape.sides}
    elif model == "spherical constant":
        own = section / "Spherical constant"
        lists = {
            "bottom": own.numbers("Inner composition", "1"),
            "top": own.numbers("Outer composition", "0"),
        }
    else:
        raise section.unsupported(model)
    if len(values := lists.get(side, [])) not in (1, len(starts)):
        raise Refusal(
            f"the Boundary composition model {model!r} without values for the side {side!r}"
        )
    return [*values * (len(starts) // len(values))]


def _is_on(shape: Shape, side: str) -> str:
    index = shape.sides.index(side)
    if shape.size:
        name, low, size = shape.axes[index // 2], shape.low[index // 2], shape.size[index // 2]
    elif index < 2:
        name, low, size = "r", shape.radii[0], shape.height
    else:
        raise Refusal(f"a composition of its own on the side {side!r}")
    return (
        f"{name} > {low + size * 0.9999:.8g}" if index % 2 else f"{name} < {low + size * 1e-4:.8g}"
    )


def _by_side(draft: Draft, shape: Shape, section: Section, key: str) -> dict[str, Components]:
    """Read entries such as "left x: function"."""
    found: dict[str, Components] = {}
    entries = []
    with draft.part():
        entries = section.pairs(key)
    for place, model in entries:
        with draft.part():
            word, _, letters = place.partition(" ")
            if {*letters} - {*shape.axes, " "}:
                raise section.refusal(key, "names an unknown component")
            side = shape.side(word)
            vector = _vector(draft, shape, section, model, side)
            axes = [
                index for index, axis in enumerate(shape.axes) if axis in letters or not letters
            ]
            if found.get(side, {}).keys() & axes:
                raise section.refusal(key, "adds up several models")
            found.setdefault(side, {}).update({axis: vector[axis] for axis in axes})
    return found


def _vector(draft: Draft, shape: Shape, section: Section, model: str, side: str) -> list[Term]:
    is_velocity = "velocity" in section.prefix
    if model in ("zero velocity", "zero traction"):
        return [0.0] * shape.dimension
    if model == LITHOSTATIC:
        for name in ("Number of integration points", "Representative point"):
            (section / "Initial lithostatic pressure").text(name)
        return [LITHOSTATIC] * shape.dimension
    if model == "function":
        vector = functions(draft, shape, own := section / "Function", shape.dimension)
    elif model == "ascii data" and is_velocity and shape.is_known:
        own, names = section / "Ascii data model", [f"u{axis}" for axis in shape.axes]
        vector = data_on_side(draft, shape, own, "boundary-velocity/ascii-data/test", side, names)
    else:
        raise section.unsupported(model)
    vector = cartesian(shape, own, vector)
    return _per_second(draft, vector) if is_velocity else vector


def _condition(
    draft: Draft, shape: Shape, side: str, given: Components, pull: Components
) -> str | list[Term]:
    axes, normal = range(shape.dimension), shape.normal_axis(side)
    pull = {axis: value for axis, value in pull.items() if axis not in given}
    loaded = {axis for axis, value in pull.items() if value == LITHOSTATIC}
    if loaded and normal is None and len(loaded) < shape.dimension:
        raise Refusal(f"a lithostatic pressure on only some components, on the side {side!r}")
    is_loaded = bool(loaded) and (normal is None or normal in loaded)  # a pressure has no shear
    if is_loaded:
        draft.cautions.append(
            "The lithostatic pressure is that of a typical column on the side itself, and not of the "
            "representative point."
        )
    pull = {axis: value for axis, value in pull.items() if axis not in loaded}
    if any(pull.values()):
        draft.set("velocity", f"traction.{side}", [pull.get(axis, 0.0) for axis in axes])
    if not given:
        return "lithostatic" if is_loaded else "open"
    return [given.get(a, "lithostatic" if is_loaded and a == normal else "free") for a in axes]


def _free_surfaces(draft: Draft, shape: Shape) -> list[str]:
    section, sides = draft.top / "Mesh deformation", []
    section.text("Additional tangential mesh velocity boundary indicators")
    section.text("Mesh deformation mapping order")
    with draft.part():
        for word, model in section.pairs("Mesh deformation boundary indicators"):
            if model != "free surface":
                raise section.unsupported(model)
            sides.append(shape.side(word))
            draft.notes.append("The vertices of the free surface move only up and down.")
    with draft.part():
        own = draft.top / "Geometry model" / "Initial topography model"
        if own.choice("Model name", "zero topography", "function") == "function":
            if "top" not in sides or not shape.size:
                raise Refusal("an initial topography, other than on the free surface of a box")
            (own / "Function").text("Maximum topography value")
            places = [*shape.axes[:-1], bracketed(shape.low[-1] + shape.height)]
            draft.set(
                "surface", "topography", functions(draft, shape, own / "Function", 1, places)[0]
            )
    return sides


def _per_second(draft: Draft, velocity: list[Term]) -> list[Term]:
    return [f"{bracketed(v, '*/^')} / yr" if draft.has_years and v != 0 else v for v in velocity]
