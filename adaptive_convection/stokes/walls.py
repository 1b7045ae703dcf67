"""Strong boundary conditions, for the methods with a continuous trace."""

from collections.abc import Mapping

import ufl
from firedrake import DirichletBC
from ufl.core.expr import Expr

from estimators.fem import Space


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
