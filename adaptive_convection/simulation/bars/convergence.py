"""How much error three or more levels of one quantity leave open.

A level's resolution is the logarithm of 1/h, so halving the cells or the steps raises it by ln 2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SAFETY = 2.0  # on the error that an observed rate leaves
WIDEST = 40.0  # times the finest difference; values that ask for more may not settle
RATES = np.geomspace(1e-3, 12, 400)

# In a steady run, an earlier cycle is evidence if it has at least this share of the present cells.
RECENT = 1 / 6
MOST_CYCLES = 24
LEAST_FALL = 0.2  # of a difference, by which it must have fallen to show a rate


class Width(NamedTuple):
    """How far the truth may lie from a corrected value."""

    size: float
    is_settled: bool = True


class Cycle(NamedTuple):
    """One quantity on one mesh of a steady run."""

    cells: int
    best: float  # the companion's value
    difference: float  # its distance from the run's
    width: Width = Width(0.0)  # that the rates have given


def inherited(last: Cycle, difference: float) -> Width:
    """Return what remains of the last cycle's width, which falls at most as the difference squared.

    A singular point may reach the finest level. Later cycles then show nothing of its slow rate.
    """
    size = last.width.size * min(difference / last.difference, 1) ** 2 if last.difference else 0.0
    return Width(size, last.width.is_settled or 2 * size < WIDEST * difference)


def is_one_way(values: Sequence[float]) -> bool:
    """Tell whether values only rise or only fall. Those that swing cannot be running away."""
    return len(set(np.sign(np.diff(values)))) == 1


def beyond_finest(coarse: float, fine: float, resolutions: Sequence[float]) -> Width:
    """Return the error of the finest of three levels, given the sizes of their two differences.

    The error is taken to be C·exp(−rate × resolution), which the two differences determine.
    """
    if not fine:
        return Width(0.0)
    lower, upper = np.diff(resolutions)
    ratios = -np.expm1(-RATES * upper) / np.expm1(RATES * lower)
    rate = np.interp(-fine / coarse, -ratios, RATES) if coarse else RATES[0]
    factor = float(SAFETY / np.expm1(rate * upper))
    return Width(min(factor, WIDEST) * fine, factor < WIDEST)


def beyond_cycles(earlier: Sequence[Cycle], now: Cycle, is_extreme: bool) -> Width:
    """Return the error of a steady run's present corrected value, from how the earlier ones moved.

    If a corrected value is off by F times its difference, it moves by F times that difference's fall.
    """
    factor = 0.0
    nearby = 0.0
    difference = now.difference
    has_stalled = False
    for age, cycle in enumerate(reversed(earlier[-MOST_CYCLES:])):
        if age > 1 and cycle.cells < RECENT * now.cells:
            break
        drift = abs(now.best - cycle.best)
        difference = max(difference, cycle.difference)  # a small one may be chance
        if difference:
            fall = max(difference - now.difference, LEAST_FALL * difference)
            factor = max(factor, SAFETY * drift / fall)
        if not age or 2 * cycle.cells >= now.cells:
            nearby = max(nearby, drift)
        is_far = 2 * cycle.cells <= now.cells or age >= MOST_CYCLES / 2
        is_level = (1 - LEAST_FALL) * difference < now.difference
        has_stalled = is_far and is_level and (is_extreme or 2 * drift > now.difference)
    if has_stalled or factor >= WIDEST:
        return Width(max(WIDEST * now.difference, nearby), False)
    return Width(max(factor * now.difference, nearby))
