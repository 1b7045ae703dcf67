"""The compositions that the flow brings in."""

from .algebra import MISSING, Term, chosen
from .compositions import AspectFields
from .data_files import data_on_side
from .draft import Draft
from .functions import combined, functions, operators_of
from .geometry import UPPER
from .parameters import Refusal, Section
from .shape import AspectShape

OUTFLOW = "Allow fixed composition on outflow boundaries"
NEAR = 1e-6  # of the domain's size, within which a place counts as on a side
NEAR_CURVED = 1e-2  # likewise for a side from which the cells of a coarse mesh stray


def write_inflow(draft: Draft, shape: AspectShape, fields: AspectFields, inlets: list[str]) -> None:
    """`inlets` are the sides by which fluid may enter."""
    section = draft.top / "Boundary composition model"
    with draft.part():
        section.choice(OUTFLOW, "false for models without melt", "false", "true")
    if not (fields.names and inlets):
        if fields.names and section.words("Fixed composition boundary indicators"):
            draft.notes.append("A composition is fixed only where the flow enters.")
        section.ignore_all()
        return
    values: list[Term] = [MISSING] * len(fields.names)
    with draft.part("Boundary composition model"):
        values = _values(draft, shape, section, fields, inlets)
    if fields.stresses and section.words("Fixed composition boundary indicators"):
        draft.cautions.append(
            "What enters has the stress of what lies next to it, not a fixed one."
        )
    for (theirs, ours), value in zip(fields.names.items(), values, strict=True):
        if value != 0 and theirs not in fields.stresses:
            draft.set(f"composition.fields.{ours}", "inflow", value)


def _values(
    draft: Draft, shape: AspectShape, section: Section, fields: AspectFields, inlets: list[str]
) -> list[Term]:
    fixed = [shape.side(word) for word in section.words("Fixed composition boundary indicators")]
    models = section.models()
    operators_of(section, len(models))
    if fixed and not models:
        raise Refusal("fixed compositions without a Boundary composition model")
    if fixed:
        draft.notes.append("A composition is fixed only where the flow enters.")
    if {*inlets} - {*fixed}:
        draft.notes.append(
            "Where the flow enters by a side without a fixed composition, it brings the initial one."
        )

    starts = list(fields.initial.values())
    by_side = dict.fromkeys(inlets, starts)
    for side in [each for each in inlets if each in fixed]:
        parts = [_given(draft, shape, section, model, side, fields) for model in models]
        by_side[side] = [combined(section, terms) for terms in zip(*parts, strict=True)]
    # An upper side comes later than the face on which it lies, and so overrules that face there.
    values = list(by_side[inlets[0]])
    for index in range(len(values)):
        if len({own[index] for own in by_side.values()}) > 1:
            for side in inlets[1:]:
                values[index] = chosen(_is_on(shape, side), by_side[side][index], values[index])
    return values


def _given(
    draft: Draft, shape: AspectShape, section: Section, model: str, side: str, fields: AspectFields
) -> list[Term]:
    count = len(fields.names)
    if model == "initial composition":
        (section / "Initial composition").ignore("Minimal composition", "Maximal composition")
        return list(fields.initial.values())
    if model == "function":
        return functions(draft, shape, section / "Function", count)
    if model == "ascii data":
        folder = "boundary-composition/ascii-data/test"
        names = list(fields.names.values())
        return data_on_side(draft, shape, section / "Ascii data model", folder, side, names)
    if model not in ("box", f"box{UPPER}", "spherical constant"):
        raise section.unsupported(model)
    own = section / model.capitalize()
    lists = {}
    if model == "spherical constant":
        lists["bottom"] = own.numbers("Inner composition", "1")
        lists["top"] = own.numbers("Outer composition", "0")
    else:
        for name in ("left", "right", "front", "back", "bottom", "top"):
            lists[name] = own.numbers(f"{name.title()} composition")
            if UPPER in model:
                lists[f"upper_{name}"] = own.numbers(f"{name.title()} composition lithosphere")
    values = lists.get(side, [])
    if len(values) not in (1, count):
        raise Refusal(
            f"the Boundary composition model {model!r} without values for the side {side!r}"
        )
    return [*values] * (count // len(values))


def _is_on(shape: AspectShape, side: str) -> str:
    """Return a test that tells a side from the others."""
    if not shape.is_known:
        return MISSING
    axis, is_far = divmod(shape.face(side), 2)
    margin = NEAR
    if shape.size:
        name = shape.axes[axis]
        ends = [shape.low[axis], shape.low[axis] + shape.size[axis]]
    elif axis == 0:
        name = "r"
        ends = shape.radii
        margin = NEAR_CURVED
    elif axis == 1:
        name = "longitude / deg"
        ends = shape.longitudes
        is_far = side.endswith(("left", "east"))
    else:
        name = "90 - theta / deg"
        ends = shape.latitudes
        margin = NEAR_CURVED
    width = margin * (ends[1] - ends[0])
    test = f"{name} > {ends[1] - width:.12g}" if is_far else f"{name} < {ends[0] + width:.12g}"
    if shape.split and side not in ("bottom", "top"):
        test += f" and depth {'<' if side.startswith('upper_') else '>='} {shape.split:.12g}"
    return test
