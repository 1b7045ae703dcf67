"""The order of values that lie on many ranks, found by reductions and without sorting them together."""

import numpy as np
from mpi4py import MPI

from ..fem.geometry import Floats

TIE = 1e-4  # the relative gap under which two values are marked together, on small meshes
PROBES = 255  # in each round of a search


class Ranking:
    """Values that are not negative, from the smallest up or from the largest down.

    A cut is a value, and takes all up to and with it; NaN takes none. No cut splits a tie.
    """

    def __init__(self, comm: MPI.Comm, values: Floats, power: float, descending: bool) -> None:
        """Each value's weight in a share is its `power`."""
        self._comm, self._sign = comm, -1 if descending else 1
        self._sorted = np.sort(self._sign * values)
        self._bits = self._sign * abs(self._sorted).view(np.int64)  # ordered as the values are
        self._held = np.append(0.0, np.cumsum(abs(self._sorted) ** power))
        self._size, self._whole = comm.allreduce(np.array([len(values), self._held[-1]]))
        self._tie = min(TIE, 0.1 / (self._size or 1))  # or on a large mesh all would chain together

    def takes(self, values: Floats, cut: float) -> np.ndarray:
        return self._sign * values <= cut

    def count(self, cut: float) -> int:
        return self._comm.allreduce(int((self._sorted <= cut).sum()))

    def with_at_least(self, share: float) -> float:
        """Return the first cut that holds the share."""
        if not share * self._whole:
            return np.nan
        return self._along_tie(self._passing(self._held, share * self._whole * (1 - 1e-9)), 1)

    def with_at_most(self, share: float) -> float:
        """Return the last cut that holds no more than the share."""
        return self._before(self._held, share * self._whole * (1 + 1e-9)) if share else np.nan

    def with_count(self, count: int) -> float:
        """Return the last cut that takes no more than so many values."""
        return self._before(np.arange(len(self._held), dtype=float), count)

    def _before(self, held: Floats, limit: float) -> float:
        if self._comm.allreduce(held[-1]) <= limit:
            return np.inf
        return float(np.nextafter(self._along_tie(self._passing(held, limit), -1), -np.inf))

    def _passing(self, held: Floats, limit: float) -> float:
        """Return the first value at which the sum of the weights exceeds a limit."""
        largest = int(np.array(np.inf).view(np.int64))
        low, high = (-1, largest) if self._sign > 0 else (-largest, 0)
        while high - low > 1:
            stride = -((low - high) // (PROBES + 1))
            probes = low + stride * np.arange(1, -((low - high) // stride))
            sums = self._comm.allreduce(held[np.searchsorted(self._bits, probes, side="right")])
            below = int((sums <= limit).sum())
            low, high = [low, *probes.tolist(), high][below : below + 2]
        return self._sign * float(np.array(abs(high)).view(np.float64))

    def _along_tie(self, value: float, direction: int) -> float:
        """Return the last value, or the first, of those that chain together with this one."""
        while True:
            reach = value * (1 - self._tie) ** (-direction * self._sign)
            start = np.searchsorted(self._sorted, min(value, reach))
            near = self._sorted[start : np.searchsorted(self._sorted, max(value, reach), "right")]
            furthest = np.max(direction * near, initial=direction * value)
            if (further := direction * self._comm.allreduce(furthest, MPI.MAX)) == value:
                return value
            value = further
