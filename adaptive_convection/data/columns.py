"""From the columns of a text file to a profile or a grid."""

from collections.abc import Sequence, Set
from math import prod

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import listed
from .sheet import Sheet

Column = str | int
TELLING = {"depth": ("depth",), "t": ("time",), "r": ("radius",)}  # headers that name a variable


def read_columns(
    text: str,
    uses: Sequence[Set[str]],
    axes: Sequence[Column] | None,
    column: Column | None,
    decimal: str | None,
) -> tuple[list[Floats], Floats]:
    """Return the axes and the values. `uses` has the names in each of the function's arguments."""
    sheet = Sheet.of(text)
    if sheet.shape and len(sheet.shape) != len(uses):
        raise ValueError(f"its line POINTS states {len(sheet.shape)} axes, not {len(uses)}")
    wanted = [] if column is None else [sheet.column(column)]
    chosen = [sheet.column(key) for key in axes] if axes else _likely_axes(sheet, uses, wanted)
    rest = [each for each in wanted or sheet.numeric if each not in chosen]
    if not rest:
        raise ValueError(f"it has no column of values besides its {len(uses)} axes")
    if len(rest) > 1:
        raise ValueError(
            f"the values may be in column {listed(map(sheet.name, rest[:8]), 'or')}; say which by "
            "the key column"
        )
    numbers, lines = sheet.numbers(chosen + rest, decimal), [line for line, _ in sheet.rows]
    if sheet.shape and prod(sheet.shape) != len(lines):
        raise ValueError(
            f"its line POINTS states {prod(sheet.shape)} rows, but it has {len(lines)}"
        )
    if len(chosen) > 1:
        return _grid(numbers[:, :-1], numbers[:, -1], lines)
    _check_order(numbers[:, 0], lines, sheet.name(chosen[0]))
    return [numbers[:, 0]], numbers[:, 1]


def _likely_axes(sheet: Sheet, uses: Sequence[Set[str]], taken: list[int]) -> list[int]:
    """Take the first columns, unless the headers name the arguments.

    A profile's headers may be x and y whatever it is a profile of, so there only words count.
    """
    free, named = [column for column in sheet.numeric if column not in taken], []
    for used in uses:
        words = [word for name in used for word in TELLING.get(name, ())] + [*used] * (
            len(uses) > 1
        )
        named.append({column for word in words for column in sheet.named(word) if column in free})
    if all(len(each) == 1 for each in named) and len(set().union(*named)) == len(uses):
        return [min(each) for each in named]
    first = free[: len(uses)]
    for index, (column, own) in enumerate(zip(first, named, strict=False)):
        if own and column not in own:
            raise ValueError(
                f"argument {index + 1} seems to be column {sheet.name(min(own))}, but the others have "
                "no header of their name; say by the key axes which column each is"
            )
    return first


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


def _grid(places: Floats, values: Floats, lines: list[int]) -> tuple[list[Floats], Floats]:
    """The rows may come in any order."""
    axes, indices = zip(*(np.unique(each, return_inverse=True) for each in places.T), strict=True)
    shape = [len(axis) for axis in axes]
    if prod(shape) > 4 * len(values):
        raise ValueError(f"its {len(values)} points do not lie on a grid; resample them onto one")
    nodes = np.ravel_multi_index(indices, shape)
    order = np.argsort(nodes, kind="stable")
    for place in np.flatnonzero(np.diff(np.take(nodes, order)) == 0)[:1]:
        first, second = order[place : place + 2]
        raise ValueError(f"line {lines[second]} repeats the point of line {lines[first]}")
    for node in np.setdiff1d(np.arange(prod(shape)), nodes)[:1]:
        point = (axis[i] for axis, i in zip(axes, np.unravel_index(node, shape), strict=True))
        raise ValueError(
            f"the grid has a gap: the point ({', '.join(f'{x:g}' for x in point)}) is missing, next "
            f"to that of line {lines[np.argmin(abs(nodes - node))]}"
        )
    return list(axes), values[order].reshape(shape)
