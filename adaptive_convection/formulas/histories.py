"""Samples of a datum in time at fixed points, placed so that they miss no jump and no feature."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Integers
from .language import Expression
from .ranges import Range, range_of

PARTS = 4  # into which a search divides a stretch of time
ROUND_OFF = 1e-15  # of the run, to which a jump is located
SHORTEST = 1e-11  # of the run; no shorter feature is looked for
MOST_PIECES = 60_000  # that a search holds at once
NEGLIGIBLE = 1e-8  # of a datum's range
MOST_BISECTIONS = 500

Points = Mapping[str, Floats]  # each variable but the time, with one value for each point


class TimeSamples(NamedTuple):
    """Samples, sorted by their point and then by their time."""

    points: Integers
    times: Floats
    values: Floats


def values_of(expression: Expression, points: Points, which: Integers, times: Floats) -> Floats:
    """Return a formula's values at pairs of a point's number and a time."""
    with np.errstate(all="ignore"):
        values = expression.evaluate(_variables(expression, points, which, times))
    return values + np.zeros(np.broadcast_shapes(which.shape, times.shape))


def switching_times(
    condition: Expression, points: Points, count: int, end: float
) -> tuple[Floats, bool]:
    """Return the times at which a condition or a rounding changes at each point, and if those are all."""
    which = np.arange(count)
    starts = np.zeros(count)
    stops = np.full(count, end)
    width = end
    is_certain = True
    while len(which) and width > ROUND_OFF * end:
        width /= PARTS
        which, starts, stops = _divided(which, starts, stops)
        bounds = range_of(condition, _variables(condition, points, which, Range(starts, stops)))
        is_open = np.broadcast_to(bounds.low < bounds.high, which.shape)
        is_crowded = is_open.sum() > MOST_PIECES // PARTS
        if is_crowded or width <= ROUND_OFF * end:
            before = values_of(condition, points, which, starts)
            is_open = before != values_of(condition, points, which, stops)
            is_open &= np.cumsum(is_open) <= MOST_PIECES // PARTS
            is_certain = is_certain and not (is_crowded and width > 100 * SHORTEST * end)
        which = which[is_open]
        starts = starts[is_open]
        stops = stops[is_open]
    return starts, is_certain


def resolved_history(
    expression: Expression, points: Points, count: int, spells: Floats
) -> tuple[TimeSamples, bool]:
    """Sample a formula until it can hide nothing, and tell whether that succeeded.

    Each row of `spells` has the start and the stop of a stretch of time without jumps.
    """
    which = np.repeat(np.arange(count), len(spells))
    starts = np.tile(spells[:, 0], count)
    stops = np.tile(spells[:, 1], count)
    found = [(which, stops, values_of(expression, points, which, stops))]
    found.append((which, starts, values_of(expression, points, which, starts)))
    height = 0.0
    for _ in range(2):  # a smooth formula needs some samples too
        which, starts, stops = _divided(which, starts, stops)
        found.append((which, starts, values_of(expression, points, which, starts)))
    while 0 < len(which) <= MOST_PIECES:
        finer, times, _ = _divided(which, starts, stops)
        values = values_of(expression, points, finer, times)
        found.append((finer, times, values))
        rows = np.where(np.isfinite(values), values, 0.0).reshape(-1, PARTS)
        height = max(height, np.ptp(rows, axis=1).max())
        bounds = range_of(expression, _variables(expression, points, which, Range(starts, stops)))
        tolerance = NEGLIGIBLE * height + 10 * ROUND_OFF * abs(rows).max(axis=1)
        may_hide_feature = (bounds.hidden > tolerance) & (stops - starts > SHORTEST * spells[-1, 1])
        which, starts, stops = _divided(
            which[may_hide_feature], starts[may_hide_feature], stops[may_hide_feature]
        )
    history = TimeSamples(*map(np.concatenate, zip(*found, strict=True)))
    order = np.lexsort((history.times, history.points))
    order = order[np.isfinite(history.values[order])]
    return TimeSamples(*(part[order] for part in history)), not len(which)


def dense_history(
    evaluate: Callable[[float], Floats], end: float, count: int
) -> tuple[Floats, Floats, list[float]]:
    """Sample a function that gives values at several points.

    Return the times, the values as (time, point), and the times at which two or more points jump.
    """
    # The times are uneven, so that no wave can pass for a slow one.
    shifts = np.random.default_rng(0).uniform(-0.3, 0.3, count - 1)
    times = end * np.concatenate([[0.0], (np.arange(1, count) + shifts) / count, [1.0]])
    samples = {time: evaluate(time) for time in times.tolist()}
    values = np.array(list(samples.values()))
    changes = abs(np.diff(values, axis=0))
    padded = np.pad(changes, ((1, 1), (0, 0)), mode="reflect")
    is_sudden = changes > 5 * np.minimum(padded[:-2], padded[2:])
    changes *= is_sudden & (changes > 1e-6 * np.ptp(values, axis=0).max())
    jumps = []
    for index in np.flatnonzero(changes.any(axis=1))[:MOST_BISECTIONS]:
        point = changes[index].argmax()
        least = changes[index, point] / 10
        start = float(times[index])
        stop = float(times[index + 1])
        while abs(samples[stop] - samples[start])[point] > least:
            if stop - start <= ROUND_OFF * end:
                if (abs(samples[stop] - samples[start]) > 1e-3 * least).sum() > 1:
                    jumps.append(start)
                break
            middle = (start + stop) / 2
            samples[middle] = evaluate(middle)
            value = samples[middle][point]
            if abs(value - samples[start][point]) > abs(value - samples[stop][point]):
                stop = middle
            else:
                start = middle
    ordered = sorted(samples)
    return np.array(ordered), np.array([samples[time] for time in ordered]), jumps


def _variables(
    expression: Expression, points: Points, which: Integers, time: Any
) -> dict[str, Any]:
    return {name: points[name][which] for name in expression.variables - {"t"}} | {"t": time}


def _divided(which: Integers, starts: Floats, stops: Floats) -> tuple[Integers, Floats, Floats]:
    edges = starts[:, None] + (stops - starts)[:, None] * np.linspace(0, 1, PARTS + 1)
    edges[:, -1] = stops
    return np.repeat(which, PARTS), edges[:, :-1].ravel(), edges[:, 1:].ravel()
