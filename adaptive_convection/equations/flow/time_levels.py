"""The two latest solutions for a field of the flow, and their extrapolation in time."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake import Function

from estimators.fem import Space

from ...fields.evolving import Arrays
from ...fields.flow import Trend
from ...mesh.grid import Grid
from ...runtime.arrays import Floats

RINGING = 1.2  # the growth of a zigzag in one step from which it counts as unstable


class TimeLevels:
    """One discontinuous field at three times: the `latest` solve, the one before, and a prediction."""

    def __init__(self, space: Space, prefix: str = "") -> None:
        self.latest = Function(space)
        self._earlier = Function(space)
        self.predicted = Function(space)
        self._prefix = prefix

    def functions(self) -> dict[str, Function]:
        """The keys are part of the checkpoints' format."""
        own = {"latest": self.latest, "earlier": self._earlier, "carrier": self.predicted}
        return {self._prefix + name: function for name, function in own.items()}

    def load(self, grid: Grid, arrays: Arrays) -> None:
        for name, function in self.functions().items():
            grid.write(function, arrays[name])

    def move(self) -> Floats:
        """Return the change between the two solves."""
        return self.latest.dat.data_ro - self._earlier.dat.data_ro

    def pass_on(self) -> None:
        """Call before a solve at a new time."""
        self._earlier.dat.data_wo[:] = self.latest.dat.data_ro

    def extrapolate(self, reach: float) -> None:
        """Predict the field so many times the last interval beyond the latest solve."""
        values = self.latest.dat.data_ro
        self.predicted.dat.data_wo[:] = values + reach * self.move() if reach else values

    @contextmanager
    def shifting_alike(self) -> Iterator[None]:
        """Give the earlier level whatever change the latest gets inside."""
        before = self.latest.dat.data_ro.copy()
        yield
        self._earlier.dat.data[:] += self.latest.dat.data_ro - before

    def trend(self, last_move: Floats) -> Trend:
        """Compare the latest change with the one before it."""
        move = self.move()
        space = self.latest.function_space()
        products = [np.vdot(each, each) for each in (move, self.latest.dat.data_ro, last_move)]
        products.append(np.vdot(move, last_move))
        means = space.mesh().comm.allreduce(np.array(products)) / space.dim()
        change, size, last_change = np.sqrt(means[:3]).tolist()
        is_reversed = bool(means[3] < 0)
        is_ringing = is_reversed and change > RINGING * last_change
        return Trend(change, size, is_reversed, is_ringing)
