"""The conditions of a translated case on the velocity, imposed at the nodes as ASPECT does."""

import numpy as np
from scipy import sparse

from adaptive_convection.runtime.arrays import Floats, Integers

from .blocks import Blocks, lobatto
from .problem import Problem


def wall_constraints(
    problem: Problem, mesh: Blocks, numbers: Integers
) -> tuple[sparse.csr_array, Floats]:
    """Return a matrix and a vector such that each allowed velocity is matrix @ free + vector."""
    dimension = mesh.dimension
    count = numbers.max() + 1
    # Each node has one equation for each component. One that is not taken leaves it free.
    equations = np.tile(np.eye(dimension), (count, 1, 1))
    values = np.zeros((count, dimension))
    is_taken = np.zeros((count, dimension), bool)
    positions = mesh.nodes(2)
    for side in _by_precedence(problem, mesh):
        wall = problem.system.boundaries.walls[problem.domain.sides[side]]
        cells, local = mesh.on_side(side, 2)
        nodes, first = np.unique(numbers[cells][:, local], return_index=True)
        points = positions[cells][:, local].reshape(-1, dimension)[first]
        if wall.is_sliding:
            normals = _normals(problem, mesh, side)[first]
            normals = np.where(abs(normals) < 1e-9, 0.0, normals)
            axes = np.argmax(abs(normals) * ~is_taken[nodes], axis=1)
            is_new = ~is_taken[nodes, axes] & (normals[np.arange(len(nodes)), axes] != 0)
            equations[nodes[is_new], axes[is_new]] = normals[is_new]
            is_taken[nodes[is_new], axes[is_new]] = True
        for axis, part in enumerate(
            np.zeros(dimension) if wall.is_no_slip else wall.velocity or ()
        ):
            if part is not None:
                is_new = ~is_taken[nodes, axis]
                values[nodes[is_new], axis] = problem.at(part, points[is_new])
                is_taken[nodes, axis] = True
    rows = np.arange(count + 1)
    inverse = sparse.bsr_array((np.linalg.inv(equations), rows[:-1], rows)).tocsr()
    return inverse[:, ~is_taken.ravel()], inverse @ values.ravel()


def _by_precedence(problem: Problem, mesh: Blocks) -> list[str]:
    """Where sides meet, no slip comes first, then free slip, then the others in ASPECT's order."""
    kinds = problem.tables.get("velocity", {}).get("boundary", {})
    ranks = {"no-slip": 0, "free-slip": 1}
    sides = [side for side in mesh.sides if side in problem.domain.sides]
    return sorted(sides, key=lambda side: ranks.get(str(kinds.get(side)), 2))


def _normals(problem: Problem, mesh: Blocks, side: str) -> Floats:
    sample = mesh.sample(lobatto(3), side=side)
    is_level = problem.domain.radial and side in ("top", "bottom")
    normals = problem.domain.ups(sample.points) if is_level else sample.normals
    assert normals is not None
    return normals.reshape(-1, mesh.dimension)
