"""The loop of every nonlinear iteration. Each equation supplies its own steps."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple


class Outcome(NamedTuple):
    """How an iteration has ended, with the least and the last of its misfits."""

    is_met: bool
    least: float
    last: float


def converge(misfits: Iterable[float], tolerance: float, most: int) -> Outcome:
    """Draw steps until the misfit of one meets the tolerance, or there are no more, or `most`.

    A step is taken only when its misfit is asked for, so the state is left as that step found it.
    """
    least = math.inf
    last = math.inf
    for last in islice(misfits, most):
        least = min(least, last)
        if last <= tolerance:
            return Outcome(True, least, last)
    return Outcome(False, least, last)
