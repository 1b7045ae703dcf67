"""The compiled loops behind `BlockMatrix`; each cell writes its own row of blocks."""

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.jit import compiled


@compiled(fastmath={"contract", "reassoc"})
def diffusion(
    starts: np.ndarray, penalties: Floats, is_fixed: np.ndarray, places: np.ndarray, behind: np.ndarray,
    volumes: Floats, inverses: Floats, stiffness: Floats, traces: Floats, slopes: Floats,
    weights: Floats, normals: Floats,
) -> Floats:  # fmt: skip
    """Return the blocks of the interior-penalty Laplacian; `penalties` holds σ/h_F."""
    size, dimension = places.shape[1], normals.shape[1]
    values = np.zeros((starts[-1], size, size))
    normal, here, there = np.empty(dimension), np.empty(size), np.empty(size)
    for cell in range(len(behind)):
        own, mine = values[starts[cell]], places[cell]
        for a in range(dimension):
            for b in range(dimension):
                metric = 0.0
                for k in range(dimension):
                    metric += volumes[cell] * inverses[cell, a, k] * inverses[cell, b, k]
                for i in range(size):
                    for j in range(size):
                        own[mine[i], mine[j]] += metric * stiffness[a, b, i, j]

        slot = starts[cell]
        for facet in range(dimension + 1):
            other, other_facet = behind[cell, facet, 0], behind[cell, facet, 1]
            if other < 0 and not is_fixed[cell, facet]:
                continue
            slot += other >= 0
            normal[:] = 0.0
            for axis in range(dimension):
                for k in range(dimension):
                    normal[k] += volumes[cell] * normals[facet, axis] * inverses[cell, axis, k]
            penalty, share = (
                penalties[cell, facet] * np.sqrt((normal**2).sum()),
                0.5 if other >= 0 else 1.0,
            )
            for point in range(len(weights)):
                here[:], there[:] = 0.0, 0.0
                for axis in range(dimension):
                    for k in range(dimension):
                        for i in range(size):
                            here[i] += (
                                share
                                * slopes[facet, point, axis, i]
                                * inverses[cell, axis, k]
                                * normal[k]
                            )
                            if other >= 0:
                                there[i] += (
                                    share
                                    * slopes[other_facet, point, axis, i]
                                    * inverses[other, axis, k]
                                    * normal[k]
                                )
                for i in range(size):
                    tested = weights[point] * traces[facet, point, i]
                    against_jump = penalty * tested - weights[point] * here[i]
                    for j in range(size):
                        own[mine[i], mine[j]] += (
                            against_jump * traces[facet, point, j] - tested * here[j]
                        )
                        if other >= 0:
                            values[slot, mine[i], places[other, j]] -= (
                                against_jump * traces[other_facet, point, j] + tested * there[j]
                            )
    return values.ravel()


@compiled(fastmath={"contract", "reassoc"})
def add_step(
    values: Floats, first: int, starts: np.ndarray, inertia: float, velocity: Floats,
    velocity_nodes: np.ndarray, places: np.ndarray, behind: np.ndarray, volumes: Floats,
    pullbacks: Floats, mass: Floats, convection: Floats, traces: Floats,
    velocity_traces: Floats, normals: Floats,
) -> None:  # fmt: skip
    size, (node_count, dimension) = len(mass), convection.shape[:2]
    own, normal = np.empty(size * size), np.empty(dimension)
    here, there = np.empty(node_count), np.empty(node_count)
    for cell in range(first, first + len(starts) - 1):
        offset = starts[cell - first] * size * size
        for i in range(size):
            for j in range(size):
                own[i * size + j] = inertia * volumes[cell] * mass[i, j]
        for node in range(node_count):
            for axis in range(dimension):
                speed = 0.0
                for k in range(dimension):
                    speed += pullbacks[cell, axis, k] * velocity[velocity_nodes[cell, node], k]
                for entry in range(size * size):
                    own[entry] += speed * convection[node, axis, entry]

        slot = 0
        for facet in range(dimension + 1):
            other, other_facet = behind[cell, facet, 0], behind[cell, facet, 1]
            if other < 0:
                continue
            slot += 1
            normal[:] = 0.0
            for axis in range(dimension):
                for k in range(dimension):
                    normal[k] += normals[facet, axis] * pullbacks[cell, axis, k]
            for node in range(node_count):
                here[node] = there[node] = 0.0
                for k in range(dimension):
                    here[node] += velocity[velocity_nodes[cell, node], k] * normal[k]
                    there[node] += velocity[velocity_nodes[other, node], k] * normal[k]
            for point in range(traces.shape[1]):
                inflow = 0.0
                for node in range(node_count):
                    inflow -= velocity_traces[facet, point, node] * here[node] / 2
                    inflow -= velocity_traces[other_facet, point, node] * there[node] / 2
                if inflow <= 0:
                    continue
                for i in range(size):
                    tested = inflow * traces[facet, point, i]
                    row = offset + (slot * size + places[cell, i]) * size
                    for j in range(size):
                        own[i * size + j] += tested * traces[facet, point, j]
                        values[row + places[other, j]] -= tested * traces[other_facet, point, j]

        for i in range(size):
            for j in range(size):
                values[offset + places[cell, i] * size + places[cell, j]] += own[i * size + j]
