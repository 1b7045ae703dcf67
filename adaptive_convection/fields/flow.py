"""What the rest of the program knows about a flow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ufl.core.expr import Expr

from estimators.fem import Parameter

from ..mesh.grid import Grid
from .evolving import Evolving


class Trend(NamedTuple):
    """How the velocity moved in the latest step; sizes are root mean squares."""

    change: float = 0.0
    size: float = 0.0
    is_reversed: bool = False  # against the step before


class Flow(Evolving):
    velocity: Expr  # at the time of the latest `solve`
    transport: Expr  # at the time of the latest `predict`; this is what carries the fields
    pressure: Expr | None = None
    viscosity: Expr | None = None
    trend = Trend()
    iterations = 0  # of the linear solver in the latest `solve`

    def solve(self, time: float) -> None:
        """Find the flow that belongs to the present fields, which are those of `time`."""
        raise NotImplementedError

    def predict(self, time: float, order: int = 2) -> None:
        """Set `transport` from the latest solves: order 1 keeps the last, order 2 is linear."""
        raise NotImplementedError

    def doubt(self) -> str:
        """Return a warning if there are signs that the velocity is mostly error."""
        return ""

    @contextmanager
    def keeping_transport(self) -> Iterator[None]:
        """Undo the calls of `predict` made inside, where the last is for the present time."""
        yield


class PrescribedFlow(Flow):
    """A flow given as a function of a time parameter."""

    def __init__(self, grid: Grid, formula: Callable[[Expr], Expr], time: float) -> None:
        self.grid = grid
        self._now, self._then = Parameter(time), Parameter(time)
        self.velocity, self.transport = formula(self._now), formula(self._then)

    def solve(self, time: float) -> None:
        self._now.assign(time)

    def predict(self, time: float, order: int = 2) -> None:
        self._then.assign(time)
