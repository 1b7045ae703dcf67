"""Move each cell to the level at which its indicator would meet one common threshold."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np
from mpi4py import MPI

from ..fem.geometry import Floats
from .history import Integers

NEGLIGIBLE = 1e-14  # a ζ_K² under this share of the largest is solver noise, and counts as zero
FULL = 0.95  # of a budget; conformity rarely lets a mesh meet it exactly
SUBLEVELS = 32  # the threshold moves on a fixed grid, so that round-off cannot move it
GRID_OFFSET = 0.318  # no simple fraction, so that round indicator values are never on a threshold
AIM = 0.985  # of the budget, for a trial: inside it, and above `FULL`
SLACK = 1.05  # lets the next trial pass a threshold that many equal cells share
TRIALS = 8


class Equidistribution:
    """On a smooth solution of degree k in d dimensions, a bisection divides ζ_K² by 2^(1 + 2k/d).

    A cell may move down by `above` levels and up by `below`, but by at most d at a time.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        squares: Floats,
        below: Integers,
        above: Integers,
        dimension: int,
        degree: int,
    ) -> None:
        self._squares, self._dimension, self._gain = squares, dimension, 2 * degree / dimension
        self._comm, self._lowest = comm, -np.clip(below, 0, dimension)
        largest = comm.allreduce(squares.max(initial=0.0), MPI.MAX)
        felt = squares > NEGLIGIBLE * largest
        self._highest = np.where(felt, np.clip(above, 0, dimension), self._lowest)
        shares = np.maximum(squares / (largest or 1.0), NEGLIGIBLE)
        self._demand, reach = np.log2(shares) / (1 + self._gain), dimension + 1
        least = comm.allreduce(self._demand.min(initial=0.0), MPI.MIN)
        self._thresholds = range(int((least - reach) * SUBLEVELS), reach * SUBLEVELS)

    def changes(
        self,
        budget: float,
        tolerance: float | None = None,
        count: Callable[[Integers], float] | None = None,
    ) -> Integers:
        """Return each cell's change of level. `count` gives the cells that changes would lead to.

        The threshold is the largest that is predicted to meet the tolerance, or else the smallest
        that fits the budget.
        """
        finest, real = self._thresholds[0], count or self._predicted_cells
        if tolerance is not None:
            too_coarse = self._first(lambda moves: self._predicted_square(moves) > tolerance**2)
            finest = max(too_coarse - 1, finest)
        cells = cache(lambda threshold: real(self._at(threshold)))

        # Conformity adds cells and blocks coarsening, so the prediction is corrected by trials.
        allowance, best = budget, None
        for _ in range(TRIALS):
            fitting = self._first(lambda moves: self._predicted_cells(moves) <= allowance)  # noqa: B023
            threshold = max(fitting, finest)
            if cells(threshold) <= budget:
                best = threshold if best is None or cells(threshold) > cells(best) else best
                if cells(threshold) >= FULL * budget or threshold == finest:
                    break
            allowance = min(allowance, SLACK * self._predicted_cells(self._at(threshold)))
            allowance *= AIM * budget / cells(threshold)
        return self._at(self._thresholds[-1] if best is None else best)

    def _at(self, threshold: int) -> Integers:
        wanted = np.floor(self._demand - (threshold + GRID_OFFSET) / SUBLEVELS + 0.5)
        return np.clip(wanted.astype(np.int64), self._lowest, self._highest)

    def _first(self, condition: Callable[[Integers], bool]) -> int:
        thresholds = self._thresholds
        index = bisect_left(thresholds, True, key=lambda threshold: condition(self._at(threshold)))
        return thresholds[min(index, len(thresholds) - 1)]

    def _predicted_cells(self, moves: Integers) -> float:
        return (
            self._comm.allreduce(int((1 << (moves + self._dimension)).sum())) / 2**self._dimension
        )

    def _predicted_square(self, moves: Integers) -> float:
        return self._comm.allreduce(float(self._squares @ np.exp2(-self._gain * moves)))
