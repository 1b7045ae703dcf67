"""A start for an iterative solver, from the solutions of the last steps."""

import math
from collections import deque

import numpy as np

from ..runtime.arrays import Floats


class Extrapolation:
    """The polynomial in time through the latest `count` solutions on one mesh."""

    def __init__(self, count: int) -> None:
        self._known: deque[tuple[float, Floats]] = deque(maxlen=count)

    def __len__(self) -> int:
        return len(self._known)

    def copy(self) -> "Extrapolation":
        other = Extrapolation(0)
        other._known = self._known.copy()
        return other

    def add(self, time: float, values: Floats) -> None:
        self._known.append((time, values))

    def __call__(self, time: float) -> Floats:
        times, result = [moment for moment, _ in self._known], np.zeros_like(self._known[0][1])
        for moment, values in self._known:
            result += values * math.prod((time - t) / (moment - t) for t in times if t != moment)
        return result
