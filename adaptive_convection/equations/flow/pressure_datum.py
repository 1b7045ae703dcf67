"""Where the pressure is zero, if no side fixes it."""

import ufl
from firedrake import Function, TestFunction

from estimators.fem import Space

from ...mesh.grid import Grid
from ...runtime.arrays import Floats
from ...solvers.assembly import BoundVector


def pressure_datum(grid: Grid, space: Space, top: int | None, within: Function | int = 1) -> Floats:
    """Return the weights of the mean over the side `top`, or else over the domain or some cells."""
    measure = ufl.dx if top is None or isinstance(within, Function) else ufl.ds(top)
    weights = BoundVector(within * TestFunction(space) * measure(degree=6))()
    return weights / grid.comm.allreduce(weights.sum())
