"""The two ways in which most of ASPECT's models give a field: a function, and a data file."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from ...runtime.errors import quoted
from .algebra import Term, product, text, total
from .draft import Draft
from .geometry import Shape
from .muparser import convert
from .parameters import SOURCE, Refusal, Section

MOST_FILES = 10_000
BUILT_IN = {"pi": "pi", "Pi": "pi", "PI": "pi", "_pi": "pi", "_e": "e"}


def functions(
    draft: Draft,
    shape: Shape,
    section: Section,
    components: int,
    places: Sequence[str] | None = None,
) -> list[Term]:
    """Return a formula for each component. `places` are the variables, if the model fixes them."""
    system = section.choice("Coordinate system", "cartesian", "spherical", "depth")
    if places is None:
        depth = ["depth", *["0"] * (shape.dimension - 1)]
        places = (
            shape.spherical(draft)
            if system == "spherical"
            else depth
            if system == "depth"
            else shape.axes
        )
    names = section.words("Variable names", ",".join([*"xyz"[: len(places)], "t"]))
    variables = dict(zip(names, [*places, draft.time], strict=False))
    constants = {}
    for entry in section.words("Function constants"):
        name, _, value = (part.strip() for part in entry.partition("="))
        constants[name] = section.as_number("Function constants", value)

    def meaning(name: str) -> str:
        if name in variables:
            return variables[name]
        if name in constants:
            return draft.constant(name, constants[name])
        if name not in BUILT_IN:
            raise ValueError(f"{quoted(name)} is no variable and no constant")
        return BUILT_IN[name]

    sources = (
        section.text("Function expression", ";".join("0" * components)).rstrip("; ").split(";")
    )
    try:
        if len(sources) != components or not len(places) <= len(names) <= len(places) + 1:
            raise ValueError(f"it needs {components} component(s) of {len(places)} coordinate(s)")
        return [_term(convert(source, meaning)) for source in sources]
    except ValueError as error:
        raise Refusal(f"{section.prefix}Function expression: {error}") from None


def cartesian(shape: Shape, section: Section, vector: list[Term]) -> list[Term]:
    """Turn a vector's components along r, the longitude and the colatitude, if that is what they are."""
    if not section.flag("Use spherical unit vectors"):
        return vector
    rows: list[list[Term]] = [["cos(phi)", "-sin(phi)"], ["sin(phi)", "cos(phi)"]]
    if shape.dimension == 3:
        rows = [[f"sin(theta) * {a}", b, f"cos(theta) * {a}"] for a, b in rows]
        rows.append(["cos(theta)", 0.0, "-sin(theta)"])
    return [total(*map(product, vector, row)) for row in rows]


def data_file(section: Section, folder: str, name: str) -> Path:
    """Find the file of an "ascii data" model, given its default place among ASPECT's own data."""
    given = _given(section, folder, name)
    if (path := section.file.find(given)) is None:
        raise _missing(section, given)
    return path


def data_field(
    draft: Draft, shape: Shape, section: Section, folder: str, names: Sequence[str]
) -> list[Term]:
    """Return a formula for each column of values in a grid over the whole domain."""
    section.require("Slice dataset in 2D plane", "false")
    path = data_file(section, folder, "box_2d.txt")
    places = list(shape.axes) if shape.size else shape.spherical(draft)
    return [lookup(draft, section, n, [path], places, i) for i, n in enumerate(names)]


def data_on_side(
    draft: Draft, shape: Shape, section: Section, folder: str, side: str, names: Sequence[str]
) -> list[Term]:
    """Likewise for a side, which may have a file for each of many times."""
    section.require("Decreasing file order", "false")
    section.require("First data file model time", 0)
    first, step = (
        section.count("First data file number", 0),
        section.number("Data file time step", 1e6),
    )
    theirs = next((a for a in ("west", "east") if shape.aliases.get(a) == side), side)
    pattern = _given(section, folder, "box_2d_%s.%d.txt").replace("%s", theirs)
    start, *counter = re.split(r"%(0\d|)d", pattern, maxsplit=1)
    numbers = range(first, first + MOST_FILES)
    files = (f"{start}{n:{counter[0]}d}{counter[1]}" for n in numbers) if counter else iter([start])
    if not (paths := [path for path in takewhile(bool, map(section.file.find, files)) if path]):
        raise _missing(section, pattern)
    places = list(shape.axes) if shape.size else shape.spherical(draft)
    del places[shape.sides.index(side) // 2]
    if not shape.size and side in ("left", "right") and theirs == side:
        places = ["r"]
    return [
        lookup(draft, section, f"{n}_{side}", paths, places, i, step) for i, n in enumerate(names)
    ]


def lookup(
    draft: Draft,
    section: Section,
    name: str,
    paths: list[Path],
    places: list[str],
    column: int | str,
    step: float = 0.0,
) -> Term:
    """Add a table to `[data]`, and return a call of it. A number counts the columns of values from 0."""
    name = draft.name(f"{name}_data")
    table, files = f"data.{name}", [str(path) for path in paths]
    draft.set(table, "file", files if len(files) > 1 else files[0])
    if len(files) > 1:
        draft.set(table, "times", [draft.seconds(index * step) for index in range(len(files))])
    draft.set(table, "axes", list(range(1, len(places) + 1)))
    draft.set(table, "column", column if isinstance(column, str) else len(places) + 1 + column)
    draft.set(table, "outside", "nearest")
    call = f"{name}({', '.join(places + ['t'] * (len(files) > 1))})"
    return product(section.number("Scale factor", 1), call)


def combined(section: Section, parts: list[Term], start: Term = 0.0) -> Term:
    """Join the fields of a list of models by the section's operators."""
    operators = section.words("List of model operators", "add")
    operators *= len(parts) if len(operators) == 1 else 1
    if len(operators) != len(parts):
        raise section.refusal("List of model operators", "does not fit the list of models")
    for operator, part in zip(operators, parts, strict=True):
        if operator in ("add", "subtract"):
            start = total(start, part if operator == "add" else product(-1.0, part))
        elif operator in ("minimum", "maximum"):
            start = f"{operator[:3]}({text(start)}, {text(part)})"
        else:
            raise section.refusal("List of model operators")
    return start


def _term(formula: str) -> Term:
    return float(formula) if re.fullmatch(r"-?[\d.]+(e-?\d+)?", formula) else formula


def _given(section: Section, folder: str, name: str) -> str:
    directory = section.text("Data directory", f"{SOURCE}/data/{folder}/")
    return f"{directory or '.'}/{section.text('Data file name', name)}"


def _missing(section: Section, name: str) -> Refusal:
    hint = f" (set the variable {SOURCE[1:]})" * name.startswith(SOURCE)
    return Refusal(f"{section.prefix}Data file name: there is no file {quoted(name, 200)}{hint}")
