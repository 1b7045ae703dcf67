"""Boundary conditions and the pressure's datum, for the methods with a continuous trace."""

from collections.abc import Mapping

import ufl
from firedrake import DirichletBC, TestFunction
from ufl.core.expr import Expr

from estimators.fem import Space

from ..mesh.grid import Grid
from ..runtime.arrays import Floats
from ..solvers.assembly import BoundVector


def wall_conditions(
    space: Space, walls: Mapping[int, Expr | None], normal_axes: Mapping[int, int]
) -> list[DirichletBC]:
    """Fix a continuous vector field on the walls. `WallValues` sets the values of moving ones."""
    moving, resting = [], []
    sliding: dict[int, list[int]] = {}
    for side, wall in walls.items():
        if isinstance(wall, ufl.classes.Zero):
            resting.append(side)
        elif wall is not None:
            moving.append(DirichletBC(space, wall, side))
        elif side in normal_axes:
            sliding.setdefault(normal_axes[side], []).append(side)
    slip = [DirichletBC(space.sub(axis), 0, tuple(sides)) for axis, sides in sliding.items()]
    return moving + slip + ([DirichletBC(space, 0, tuple(resting))] if resting else [])


def pressure_datum(grid: Grid, space: Space) -> Floats:
    """Return the weights of the mean over the side "top", or else over the domain."""
    top = grid.domain.sides.get("top")
    measure = ufl.dx if top is None else ufl.ds(top)
    weights = BoundVector(TestFunction(space) * measure(degree=6))()
    return weights / grid.comm.allreduce(weights.sum())
