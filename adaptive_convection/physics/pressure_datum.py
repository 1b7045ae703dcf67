"""Where the pressure is zero, if no side fixes it."""

import ufl
from firedrake import TestFunction

from estimators.fem import Space

from ..mesh.grid import Grid
from ..runtime.arrays import Floats
from ..solvers.assembly import BoundVector


def pressure_datum(grid: Grid, space: Space) -> Floats:
    """Return the weights of the mean over the side "top", or else over the domain."""
    top = grid.domain.sides.get("top")
    measure = ufl.dx if top is None else ufl.ds(top)
    weights = BoundVector(TestFunction(space) * measure(degree=6))()
    return weights / grid.comm.allreduce(weights.sum())
