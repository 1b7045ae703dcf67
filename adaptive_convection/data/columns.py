"""From the columns of a text file to a profile or a grid."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from ..formulas.gridded import Heading
from ..runtime.arrays import Floats
from ..runtime.errors import listed
from .choosing import check_axes, likely_axes
from .comments import gap_notes, keywords, stated_shape
from .contents import Axis, Contents, cell_edges, is_declared_gap
from .headers import Uses, doubt
from .sheet import Sheet

Column = str | int
UNWRITTEN = 9.9e36  # NetCDF fills in a little more than this, and its converters pass that on


def read_columns(
    sheet: Sheet,
    uses: Uses,
    axes: Sequence[Column] | None,
    column: Column | None,
    decimal: str | None,
    trusts_points: bool,
) -> Contents:
    """`trusts_points` says that 1.500 is one and a half, unless other numbers show otherwise."""
    shape = stated_shape(sheet.remarks)
    if shape and len(shape) != len(uses):
        raise ValueError(f"its line POINTS states {len(shape)} axes, not {len(uses)}")
    if shape and prod(shape) != len(sheet.lines):
        raise ValueError(
            f"its line POINTS states {prod(shape)} rows, but it has {len(sheet.lines)}"
        )
    chosen, own = _chosen(sheet, uses, axes, column, bool(shape))
    stated = keywords(sheet.remarks)
    is_geocsv = stated.get("dataset", "").lower().startswith("geocsv")
    numbers = sheet.numbers([*chosen, own], decimal, trusts_points or is_geocsv or bool(shape))

    values = numbers[:, -1]
    notes = gap_notes(stated, sheet.headers[own], own)
    with np.errstate(over="ignore"):  # a converter may print -999.9 as -999.9000244140625
        is_gap = is_declared_gap(values.astype(np.float32), notes)
    if is_geocsv:
        is_gap |= abs(values) > UNWRITTEN
    values = np.where(is_gap, np.nan, values)
    if len(chosen) > 1:
        nodes, rows = _grid(numbers[:, :-1], sheet.lines)
    else:
        _check_order(numbers[:, 0], sheet.lines, sheet.name(chosen[0]))
        nodes = [numbers[:, 0]]
        rows = np.arange(len(values))

    found = []
    has_cells = stated.get("global_node_offset") == "1"
    for each, index in zip(nodes, chosen, strict=True):
        heading = Heading(sheet.name(index), sheet.sense(index), axes is not None)
        found.append(Axis(each, heading, cell_edges(each) if has_cells and len(each) > 1 else ()))
    lines = np.array(sheet.lines)
    label = sheet.name(own)

    def gap(index: tuple[int, ...]) -> str:
        if rows[index] >= 0:
            return f"line {lines[rows[index]]}: column {label} has a gap"
        point = ", ".join(f"{axis[i]:g}" for axis, i in zip(nodes, index, strict=True))
        return f"the grid has a gap: the point ({point}) is missing"

    for key in ("scale_factor", "add_offset"):
        if any(f"{header.lower()}_{key}" in stated for header in sheet.headers[own]):
            doubt(sheet.file, f"the {key} of {label} is not applied, since text is seldom packed")
    others = tuple(sheet.name(each) for each in sheet.numeric if each != own)
    return Contents(found, np.where(rows >= 0, values[rows], np.nan), label, gap, others)


def _chosen(
    sheet: Sheet, uses: Uses, axes: Sequence[Column] | None, column: Column | None, is_ordered: bool
) -> tuple[list[int], int]:
    """Return the columns of the axes, and that of the values."""
    given = sheet.columns([*(axes or []), *([] if column is None else [column])])
    chosen = given[: len(axes or [])]
    wanted = given[len(chosen) :]
    if not axes:
        chosen = likely_axes(sheet, uses, wanted, is_ordered)
    elif any(isinstance(key, int) for key in axes):
        check_axes(sheet, uses, chosen)
    rest = [each for each in wanted or sheet.numeric if each not in chosen]
    if not rest:
        raise ValueError(f"it has no column of values besides its {len(uses)} axes")
    if len(rest) > 1:
        raise ValueError(
            f"the values may be in column {listed(map(sheet.name, rest[:8]), 'or')}; say which by "
            "the key column"
        )
    return chosen, rest[0]


def _check_order(axis: Floats, lines: list[int], name: str) -> None:
    if not np.ptp(axis):
        raise ValueError(f"column {name} needs at least two different numbers to be an axis")
    steps = np.diff(axis) * (np.sign(np.sign(np.diff(axis)).sum()) or 1)
    for row in np.flatnonzero(steps < 0)[:1]:
        raise ValueError(
            f"line {lines[row + 1]}: the axis, column {name}, turns back from {axis[row]:g} to "
            f"{axis[row + 1]:g}; it must rise or fall throughout"
        )
    for row in np.flatnonzero((steps[1:] == 0) & (steps[:-1] == 0))[:1]:
        raise ValueError(
            f"line {lines[row + 2]}: the axis, column {name}, has {axis[row]:g} a third time; a jump "
            "takes two rows, and a grid takes more arguments"
        )


def _grid(places: Floats, lines: list[int]) -> tuple[list[Floats], Any]:
    """Return the axes, and the row of each point, or -1 if it has none. Rows may come in any order."""
    axes, indices = zip(*(np.unique(each, return_inverse=True) for each in places.T), strict=True)
    shape = [len(axis) for axis in axes]
    if prod(shape) > 4 * len(places):
        raise ValueError(f"its {len(places)} points do not lie on a grid; resample them onto one")
    nodes = np.ravel_multi_index(indices, shape)
    order = np.argsort(nodes, kind="stable")
    for place in np.flatnonzero(np.diff(np.take(nodes, order)) == 0)[:1]:
        first, second = order[place : place + 2]
        raise ValueError(f"line {lines[second]} repeats the point of line {lines[first]}")
    rows = np.full(prod(shape), -1)
    rows[nodes] = np.arange(len(places))
    return list(axes), rows.reshape(shape)
