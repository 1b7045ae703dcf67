"""The range of data over boxes. Between the nodes of a table they are linear, so the nodes tell."""

import numpy as np

from estimators.resolution import Interval

from ....formulas.gridded import Gridded, bridged
from ....formulas.language import Samples
from ....runtime.arrays import Floats, Mask

# By the number of axes: the even samples, and the most nodes of a table, along each axis of a box.
EVEN_SAMPLES = {1: 33, 2: 9}
MOST_NODES = {1: 256, 2: 16}
FEWEST = 5  # of either, with more axes
NARROW = 4.0  # a feature is narrow if it leaves a straight line by this much more than is usual


def range_of_data(samples: Samples, places: list[Interval]) -> Interval:
    """Bound the data. They are wild in a box that has a narrow feature, or too many nodes to see."""
    ends = np.broadcast_arrays(*(np.atleast_1d(end) for place in places for end in place[:2]))
    lows, highs = np.nan_to_num(np.reshape(ends, (len(places), 2, -1))).swapaxes(0, 1)
    count = EVEN_SAMPLES.get(len(places), FEWEST)
    tables = getattr(samples, "axes", [np.empty(0)] * len(places))
    is_crowded = np.zeros(lows.shape[1], bool)
    axes = []
    for index, (low, high, table) in enumerate(zip(lows, highs, tables, strict=True)):
        if isinstance(samples, Gridded) and samples.periods[index]:
            low[:], high[:] = samples.first_turn(index, low, high)
            table = np.append(table, table[1:] + samples.periods[index])
            table.sort()
            is_crowded |= high > table[-1]
        nodes, has_more = _nodes_between(table, low, high, MOST_NODES.get(len(places), FEWEST))
        axes.append(np.hstack([np.linspace(low, high, count, axis=1), nodes]))
        is_crowded |= has_more

    def along(index: int, rows: Floats) -> Floats:
        return np.expand_dims(rows, [1 + other for other in range(len(axes)) if other != index])

    values = bridged(samples, *np.broadcast_arrays(*(along(*pair) for pair in enumerate(axes))))
    straight = values
    for index, (axis, low, high) in enumerate(zip(axes, lows, highs, strict=True)):
        share = along(index, (axis - low[:, None]) / np.where(high > low, high - low, 1.0)[:, None])
        first, last = (straight.take([end], axis=1 + index) for end in (0, count - 1))
        straight = first + share * (last - first)
    box = tuple(range(1, values.ndim))
    gaps = abs(values - straight)
    even = gaps[(slice(None), *[slice(count)] * len(axes))]
    usual = np.median(even, axis=box) if len(even) else 0.0
    is_narrow = gaps.max(axis=box) > NARROW * usual + 1e-12 * abs(values).max(axis=box)
    least = np.where(is_crowded, samples.limits[0], values.min(axis=box))
    largest = np.where(is_crowded, samples.limits[1], values.max(axis=box))
    return Interval(least, largest, is_narrow | is_crowded)


def _nodes_between(nodes: Floats, low: Floats, high: Floats, most: int) -> tuple[Floats, Mask]:
    """Return equally many nodes for each interval, filled up with its end, and whether it has more."""
    first = np.searchsorted(nodes, low)
    counts = np.searchsorted(nodes, high, side="right") - first
    is_jump = np.diff(nodes, append=np.inf) == 0
    nodes = np.where(is_jump, np.nextafter(nodes, -np.inf), nodes)
    chosen = first[:, None] + np.arange(min(counts.max(initial=0), most))
    return nodes[chosen.clip(max=len(nodes) - 1)].clip(low[:, None], high[:, None]), counts > most
