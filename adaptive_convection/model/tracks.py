"""The recent past of one quantity, from which its derivatives in time are taken."""

import math
from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..fields.evolving import Arrays
from ..mesh.grid import Grid
from ..mesh.polynomials import CellPolynomials, by_component
from ..mesh.transfer import Transfer
from ..runtime.arrays import Floats

STRIDE = 4  # steps between the levels of the wide stencil
ALIGNED = 0.9  # the cosine from which two changes of a quantity count as having one pattern


class Snapshot(NamedTuple):
    step: int
    time: float
    rows: Floats  # as `Grid.read` gives them


class Track:
    """Keeps two stencils: the last three levels, and three that lie several steps apart.

    A new mesh, a limiter or an inexact solve leaves noise in a field, which shorter steps would not
    remove. A third difference over the wide stencil feels under a fiftieth of that noise.
    """

    def __init__(self, grid: Grid, polynomials: CellPolynomials) -> None:
        self._grid = grid
        self._polynomials = polynomials
        self._root = np.linalg.cholesky(polynomials.mass).T
        self._roots = cache(partial(by_component, self._root))
        self._weights = grid.layout.volumes / grid.ranks.sum(grid.layout.volumes.sum())
        self.recent: list[Snapshot] = []
        self._marks: list[Snapshot] = []

    @property
    def stencils(self) -> list[list[Snapshot]]:
        """The narrow one and the wide one, as far as they exist yet."""
        wide = [self._marks[:3]] if len(self._marks) == 4 else []
        return [self.recent, *wide] if len(self.recent) == 3 else []

    def add(self, level: Snapshot) -> None:
        self.recent = [*self.recent[-2:], level]
        if not self._marks or level.step >= self._marks[-1].step + STRIDE:
            self._marks = [*self._marks[-3:], level]

    def clear(self) -> None:
        self.recent = []
        self._marks = []

    def norm(self, rows: Floats) -> float:
        """Return the root mean square over the domain."""
        return math.sqrt(max(self.dot(rows, rows), 0.0))

    def dot(self, first: Floats, second: Floats) -> float:
        root = self._roots(first.shape[2])
        left = first.reshape(-1, len(root)) @ root
        right = left if second is first else second.reshape(-1, len(root)) @ root
        return self._grid.comm.allreduce(float((self._weights @ (left * right)).sum()))

    def cosine(self, first: Floats, second: Floats) -> float:
        return self.dot(first, second) / (self.norm(first) * self.norm(second) or 1.0)

    def growth_rate(self, levels: Sequence[Snapshot], noise: float) -> float:
        """Return λ if the quantity changes like exp(λt) over four levels, and else 0.

        Its three changes then have one pattern, which those of noise have not. So a disturbance is
        found however small it is beside the rest.
        """
        changes = []
        rates = []
        middles = []
        for earlier, later in pairwise(levels):
            changes.append(later.rows - earlier.rows)
            size = self.norm(changes[-1])
            rates.append(size / (later.time - earlier.time))
            middles.append((earlier.time + later.time) / 2)
            if size <= noise or rates != sorted(rates):
                return 0.0
        if any(self.cosine(*pair) < ALIGNED for pair in pairwise(changes)):
            return 0.0
        # A rate that only rises steadily, or that has jumped once, gives a low one among these.
        exponents = np.diff(np.log(rates)) / np.diff(middles)
        slopes = np.diff(rates) / np.diff(middles)
        bending = math.log(slopes[1] / slopes[0]) if slopes.all() else 0.0
        return max(min(*exponents, 2 * bending / (middles[2] - middles[0])), 0.0)

    def mean(self, rows: Floats) -> float:
        means = rows[..., 0] @ self._polynomials.mass.sum(axis=0)
        return self._grid.comm.allreduce(float(self._weights @ means))

    def receive(self, old: Self, transfer: Transfer, present: Floats | None) -> None:
        """All levels shift alike, so that the latest is `present` and only time is seen to pass."""
        levels = old._levels()
        if not levels:
            return
        polynomials = self._polynomials
        joined = np.concatenate([level.rows for level in levels], axis=2)
        joined = transfer.carry(joined, polynomials.to_child, polynomials.to_parent)
        parts = np.split(joined, len(levels), axis=2)
        shift = 0.0 if present is None else present - parts[-1]
        moved = {
            level.step: level._replace(rows=rows + shift)
            for level, rows in zip(levels, parts, strict=True)
        }
        self.recent = [moved[level.step] for level in old.recent]
        self._marks = [moved[level.step] for level in old._marks]

    def save(self) -> Arrays:
        arrays: Arrays = {str(level.step): level.rows for level in self._levels()}
        arrays["recent"] = [level[:2] for level in self.recent]
        arrays["marks"] = [level[:2] for level in self._marks]
        return arrays

    def load(self, arrays: Arrays) -> None:
        self.recent = [Snapshot(n, time, arrays[str(n)]) for n, time in arrays.get("recent", ())]
        self._marks = [Snapshot(n, time, arrays[str(n)]) for n, time in arrays.get("marks", ())]

    def _levels(self) -> list[Snapshot]:
        by_step = {level.step: level for level in (*self._marks, *self.recent)}
        return [by_step[step] for step in sorted(by_step)]


def differences(levels: Sequence[Snapshot], unit: float) -> list[Floats]:
    """Return the divided differences that end at the last level, of order 1 and up.

    Time is counted in the given unit, so the nth is about unitⁿ/n! times the nth derivative.
    """
    times = [(level.time - levels[-1].time) / unit for level in levels]
    column = [level.rows for level in levels]
    found = []
    for order in range(1, len(levels)):
        column = [
            (column[i + 1] - column[i]) / (times[i + order] - times[i])
            for i in range(len(column) - 1)
        ]
        found.append(column[-1])
    return found
