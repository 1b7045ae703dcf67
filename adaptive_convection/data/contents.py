"""What is read from a file, whatever its kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..formulas.gridded import Heading
from ..runtime.arrays import Floats, Mask

MOST_VALUES = 20_000_000
GAP_KEYS = ("missing_value", "_FillValue", "valid_range", "valid_min", "valid_max")


@dataclass(frozen=True)
class Axis:
    nodes: Floats  # they rise or fall
    heading: Heading
    edges: tuple[float, ...] = ()  # of the outermost cells, if the nodes are their centres
    period: float = 0.0
    is_period_given: bool = False
    arc: tuple[float, ...] = ()  # the ends of the part of its period that it covers, if not all

    @property
    def reach(self) -> tuple[float, float]:
        ends = (self.nodes[0], self.nodes[-1], *self.edges)
        return min(ends), max(ends)


@dataclass(frozen=True)
class Contents:
    axes: list[Axis]
    values: Floats  # NaN in a gap
    label: str
    gap: Callable[[tuple[int, ...]], str] = str  # a clause that says where in a file a gap is
    others: tuple[str, ...] = ()  # the labels of the columns that were not taken


def rising(contents: Contents) -> Contents:
    """Return the same contents, with each falling axis turned round."""
    shape = contents.values.shape
    falling = tuple(i for i, axis in enumerate(contents.axes) if axis.nodes[-1] < axis.nodes[0])
    own_gap = contents.gap

    def gap(index: tuple[int, ...]) -> str:
        return own_gap(tuple(shape[a] - 1 - i if a in falling else i for a, i in enumerate(index)))

    # The sums turn −0 into 0, for the checksum's sake.
    axes = [replace(axis, nodes=np.sort(axis.nodes) + 0.0) for axis in contents.axes]
    return replace(contents, axes=axes, values=np.flip(contents.values, falling) + 0.0, gap=gap)


def is_declared_gap(values: Any, notes: Mapping[str, Any]) -> Mask:
    """Tell which values the attributes among `GAP_KEYS` mark as missing.

    The marks are compared in the precision of the values, since files often give them in another.
    """
    kind = values.dtype if values.dtype.kind == "f" else float
    with np.errstate(over="ignore"):
        given = {key: np.ravel(notes.get(key, [])).astype(float).astype(kind) for key in GAP_KEYS}
    is_gap = np.isin(values, [*given["missing_value"], *given["_FillValue"]])
    if getattr(notes.get("missing_value"), "dtype", None) == np.float32:  # a mark of less precision
        with np.errstate(over="ignore"):
            is_gap |= np.isin(values.astype(np.float32), notes["missing_value"])
    for least in (*given["valid_min"], *given["valid_range"][:1]):
        is_gap |= values < least
    for most in (*given["valid_max"], *given["valid_range"][1:2]):
        is_gap |= values > most
    return is_gap


def cell_edges(centres: Floats) -> tuple[float, ...]:
    """Return the ends of a row of cells, half a step beyond the outermost centres."""
    return 1.5 * centres[0] - 0.5 * centres[1], 1.5 * centres[-1] - 0.5 * centres[-2]
