"""Fields that ASPECT's "ascii data" models read from files."""

import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from ...runtime.errors import quoted
from .algebra import Term, call, chosen, difference, product, quotient, text, total
from .draft import Draft
from .parameters import SOURCE, Moot, Refusal, Section
from .shape import AspectShape

MOST_FILES = 10_000
OLDER_SIDES = {"top": ("surface", "outer"), "bottom": ("inner",)}  # in the names of files


def data_field(
    draft: Draft, shape: AspectShape, section: Section, folder: str, names: Sequence[str]
) -> list[Term]:
    """Return a formula for each column of values in a grid over the whole domain.

    `folder` is the default place of the file among ASPECT's own data.
    """
    section.require("Slice dataset in 2D plane", False)
    section.ignore("First point on slice", "Second point on slice")
    paths = [_file(section, folder, section.text("Data file name", "box_2d.txt"))]
    places = shape.natural(draft)
    return [_lookup(draft, section, n, paths, places, index) for index, n in enumerate(names)]


def data_profile(
    draft: Draft, section: Section, folder: str, file: str, column: str, depth: Term
) -> Term:
    """Return the column of a profile that has this name."""
    paths = [_file(section, folder, section.text("Data file name", file))]
    return _lookup(draft, section, column, paths, [depth], column)


def data_on_side(
    draft: Draft,
    shape: AspectShape,
    section: Section,
    folder: str,
    side: str,
    names: Sequence[str],
    first_only: str = "",
) -> list[Term]:
    """Return a formula for each column in the files of a side, of which there may be one for each time.

    `first_only` is the default name of the file for a model that reads no series.
    """
    if not shape.is_known:
        raise Moot(f"{section.prefix}a file on a side of a geometry that we lack")
    pattern = section.text("Data file name", first_only or "box_2d_%s.%d.txt")
    times: list[Term] = []
    if first_only:
        paths = _series(section, folder, pattern, shape.theirs(side), 0, 1)[:1]
    else:
        section.require("First data file model time", 0)
        first = section.count("First data file number", 0)
        stride = -1 if section.flag("Decreasing file order") else 1
        paths = _series(section, folder, pattern, shape.theirs(side), first, stride)
        # ASPECT counts the files from time 0, and our time counts from its start time.
        step = section.number("Data file time step", 1e6)
        times = [draft.seconds(index * step - draft.start) for index in range(len(paths))]
    places = shape.natural(draft)
    del places[shape.face(side) // 2]
    return [
        _lookup(draft, section, f"{name}_{side}", paths, places, index, times)
        for index, name in enumerate(names)
    ]


def data_layers(
    draft: Draft, shape: AspectShape, section: Section, folder: str, file: str, names: Sequence[str]
) -> list[Term]:
    """Return the fields of "ascii data layered". Each file has a surface's height and its values."""
    section.ignore("Data file name")
    is_linear = section.choice("Interpolation scheme", "linear", "piecewise constant") == "linear"
    paths = [_file(section, folder, name) for name in section.words("Data file names", file)]
    if not paths:
        raise section.refusal("Data file names", "names no file")
    places = shape.natural(draft)
    height = places.pop(-1 if shape.size else 0)
    levels = [_lookup(draft, section, "level", [path], places, 0) for path in paths]
    fields = []
    for column, name in enumerate(names, 1):
        values = [_lookup(draft, section, name, [path], places, column) for path in paths]
        field = values[-1]
        for upper in reversed(range(len(paths))):
            value = values[upper]
            if is_linear and upper:
                thickness = difference(levels[upper], levels[upper - 1])
                share = quotient(difference(levels[upper], height), call("max", thickness, 1e-30))
                value = total(value, product(share, difference(values[upper - 1], value)))
            field = chosen(f"{height} <= {text(levels[upper])}", value, field)
        fields.append(field)
    return fields


def _series(
    section: Section, folder: str, pattern: str, side: str, first: int, stride: int
) -> list[Path]:
    """Return the files of a side. ASPECT fills its name and then a number into the pattern."""
    parts = re.fullmatch(r"([^%]*)(?:%s([^%]*)(?:%(0\d|)d([^%]*))?)?", pattern)
    if parts is None:
        raise section.refusal("Data file name", "may have %s and after it %d, and no other %")
    start, middle, width, end = parts.groups()
    paths: list[Path] = []
    for number in count(first, stride):
        counter = "" if width is None else f"{number:{width}d}{end}"
        sides = (side, *OLDER_SIDES.get(side, ()))
        names = [start if middle is None else f"{start}{each}{middle}{counter}" for each in sides]
        found = [section.file.find(_place(section, folder, name)) for name in names]
        path = next(filter(None, found), None)
        if path is None or len(paths) == MOST_FILES:
            return paths or [_file(section, folder, names[0])]
        paths.append(path)
        if width is None:
            break
    return paths


def _lookup(
    draft: Draft,
    section: Section,
    name: str,
    paths: list[Path],
    places: Sequence[Term],
    column: int | str,
    times: Sequence[Term] = (),
) -> Term:
    """Add a table to `[data]`, and return a call of it. A number counts the columns of values from 0."""
    name = draft.name(f"{name}_data")
    table = f"data.{name}"
    is_series = len(paths) > 1
    draft.set(table, "file", [str(path) for path in paths] if is_series else str(paths[0]))
    if is_series:
        draft.set(table, "times", list(times))
    draft.set(table, "axes", list(range(1, len(places) + 1)))
    draft.set(table, "column", column if isinstance(column, str) else len(places) + 1 + column)
    draft.set(table, "outside", "nearest")
    arguments = [*places, "t"] if is_series else places
    if draft.names_in(places) & {"phi", "longitude"}:
        draft.set(table, "period", [0] * len(arguments), "ASPECT does not wrap a longitude round")
    return product(section.number("Scale factor", 1), call(name, *arguments))


def _file(section: Section, folder: str, name: str) -> Path:
    place = _place(section, folder, name)
    if (path := section.file.find(place)) is None:
        hint = f" (set the variable {SOURCE[1:]})" if place.startswith(SOURCE) else ""
        raise Refusal(
            f"{section.prefix}Data file name: there is no file {quoted(place, 200)}{hint}"
        )
    return path


def _place(section: Section, folder: str, name: str) -> str:
    directory = section.text("Data directory", f"{SOURCE}/data/{folder}/")
    if not directory:
        return name
    return f"{directory.rstrip('/')}/{name}"
