"""Strong boundary conditions, for the methods with a continuous trace."""

from collections.abc import Mapping

import ufl
from firedrake import DirichletBC, Function

from estimators.fem import Space

from .problem import StokesProblem


def wall_conditions(
    space: Space,
    problem: StokesProblem,
    normal_axes: Mapping[int, int],
    values: Function | None = None,
) -> list[DirichletBC]:
    """Fix a continuous vector field on the walls and in the held cells, at zero or at `values`."""
    whole: list[int] = []
    by_axis: dict[int, list[int]] = {}
    for side, wall in problem.walls.items():
        if wall is not None and side not in problem.free_axes:
            whole.append(side)
        elif wall is not None or side in normal_axes:
            for axis in [normal_axes[side]] if wall is None else problem.given_axes(side):
                by_axis.setdefault(axis, []).append(side)
    given = ufl.zero(len(problem.force)) if values is None else values
    conditions = [DirichletBC(space.sub(a), given[a], tuple(sides)) for a, sides in by_axis.items()]
    conditions += [DirichletBC(space, given, tuple(whole))] if whole else []
    return conditions + ([problem.held.velocity_condition(space, given)] if problem.held else [])
