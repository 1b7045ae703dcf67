"""What the rest of the program knows about a flow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Self

from ufl.core.expr import Expr

from ..formulas.coefficients import Coefficient
from ..formulas.variables import FormulaVariables
from .evolving import Arrays, Evolving


class Trend(NamedTuple):
    """How the velocity moved in the latest step; sizes are root mean squares."""

    change: float = 0.0
    size: float = 0.0
    is_reversed: bool = False  # against the step before
    is_ringing: bool = False  # reversed, and by clearly more than in the step before


class Convergence(NamedTuple):
    """The relative misfit that a nonlinear iteration has left, and the one that it aimed for."""

    misfit: float = 0.0
    tolerance: float = 0.0


class Flow(Evolving):
    """A velocity on one mesh, whether it is given or solved for."""

    velocity: Expr  # at the time of the latest `solve`
    predicted: Expr  # at the time of the latest `predict`; this is what carries the fields
    pressure: Expr | None = None
    predicted_pressure: Expr | None = None  # the latest, unless a formula needs a better one
    viscosity: Expr | None = None
    trend = Trend()
    convergence = Convergence()  # of the latest `solve`
    iterations = 0  # of the linear solver in the latest `solve`

    def solve(self, time: float) -> None:
        """Find the flow that belongs to the present fields, which are those of `time`."""
        raise NotImplementedError

    def predict(self, time: float, order: int = 2) -> None:
        """Set `predicted` from the latest solves: order 1 keeps the last, order 2 is linear."""
        raise NotImplementedError

    def follow_change(self, time: float) -> None:
        """Solve again at the latest time, since the equations or the mesh have changed."""
        self.solve(time)

    def guess_from(self, old: Self) -> None:
        """Before the first solve, take note of the flow that the same fields drive on another mesh."""

    def follow_mesh(self) -> None:
        """Call when the vertices have moved."""

    def restart(self) -> None:
        """Forget the earlier solves, since the fields have jumped."""

    def warning(self) -> str:
        """Return a warning if there are signs that the velocity is mostly error."""
        return ""

    @contextmanager
    def keeping_prediction(self) -> Iterator[None]:
        """Undo the calls of `predict` made inside, where the last is for the present time."""
        yield


class PrescribedFlow(Flow):
    """A flow given by coefficients of position and time."""

    def __init__(self, symbols: FormulaVariables, components: Sequence[Coefficient]) -> None:
        self.grid = symbols.grid
        self._now = symbols.with_own_time()
        self._then = symbols.with_own_time()
        self.velocity = self._now.vector(components)
        self.predicted = self._then.vector(components)

    def solve(self, time: float) -> None:
        self._now.set_time(time)

    def predict(self, time: float, order: int = 2) -> None:
        self._then.set_time(time)

    def keep(self) -> Arrays:
        return {"now": float(self._now.time), "then": float(self._then.time)}

    def rewind(self, kept: Arrays) -> None:
        self._now.set_time(kept["now"])
        self._then.set_time(kept["then"])
