"""What a part of a mesh needs from the ranks that hold the others. This file needs no MPI."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ...runtime.arrays import Floats, Integers

Answer = Callable[..., Sequence[np.ndarray]]


class Ranks:
    """One rank that holds everything. Among several, all of them must make each call."""

    size, rank = 1, 0

    def sum(self, value: Any) -> Any:
        return value

    def listed(self, value: Any) -> np.ndarray:
        """Return a small value of each rank."""
        return np.array([value])

    def any(self, mask: Any) -> bool:
        return bool(self.sum(int(np.any(mask))))

    def send(self, ranks: Integers, *arrays: np.ndarray) -> Sequence[np.ndarray]:
        """Send each row of the arrays to a rank, and return the rows that arrive."""
        return arrays

    def ask(self, ranks: Integers, answer: Answer, *arrays: np.ndarray) -> Sequence[np.ndarray]:
        """Send the rows likewise, and return the rows that `answer` makes of them there."""
        return answer(*arrays)

    def around(self, points: Floats) -> Self:
        """Return the same ranks, with `hosts` that suit these points of each."""
        return self

    def hosts(self, places: Floats) -> Integers:
        """Return a rank near each place, on which all ranks agree."""
        return np.zeros(len(places), dtype=np.int64)

    def combine(
        self, operation: np.ufunc, places: Floats | None, names: np.ndarray, values: Integers
    ) -> Integers:
        """Reduce the values of equal name over all ranks. Equal names must have equal places.

        Without places, any rank may be asked, and not only a near one.
        """

        def answer(names: np.ndarray, values: Integers) -> list[Integers]:
            order = np.argsort(names)
            _, starts, counts = np.unique(names[order], return_index=True, return_counts=True)
            result = np.empty_like(values)
            result[order] = np.repeat(operation.reduceat(values[order], starts), counts)
            return [result]

        hosts = (names >> 8) % self.size if places is None else self.hosts(places)
        return self.ask(hosts.astype(np.int64), answer, names, values)[0]


ALONE = Ranks()
