"""The DG step matrix on straight simplices, written block by block.

General assembly spends most of a step on finding where entries go. Here diffusion is assembled
once per mesh, and each step adds mass and convection straight into the dense blocks of a cell's
row. The result equals that of `Scheme` to round-off, for a flow that does not cross the boundary.
"""

from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
import ufl
from FIAT import create_quadrature
from firedrake import Function
from firedrake.petsc import PETSc

from ..mesh.forest import Floats
from ..mesh.polynomials import fiat_element, tabulate
from ..solvers.assembly import BoundMatrix


class Reference(NamedTuple):
    """Integrals and traces on the reference cell."""

    mass: Floats  # (test, trial)
    convection: Floats  # (velocity node, axis, test × trial)
    traces: Floats  # (facet, point, basis function)
    velocity_traces: Floats  # (facet, point, velocity node), with the quadrature weights
    normals: Floats  # (facet, axis), outward and as long as the facet is large


class BlockMatrix:
    """Calling it sets `matrix` to inertia × mass + `fixed` + convection by `velocity`."""

    def __init__(self, fixed: ufl.Form, velocity: Function) -> None:
        space = fixed.arguments()[0].function_space()
        mesh, self._velocity = space.mesh(), velocity
        self._reference = _reference(
            fiat_element(space),
            fiat_element(velocity.function_space()),
        )
        nodes = space.cell_node_map().values_with_halo
        size, owned = nodes.shape[1], mesh.cell_set.size
        self._places = nodes % size  # where each basis function sits within its cell's block
        self._velocity_nodes = velocity.cell_node_map().values_with_halo

        corners = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]
        jacobians = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        self._volumes = abs(np.linalg.det(jacobians))
        self._pullbacks = np.linalg.inv(jacobians) * self._volumes[:, None, None]

        facets = mesh.interior_facets
        cells = facets.facet_cell_map.values_with_halo
        sides = facets.local_facet_dat.data_ro_with_halos.astype(np.int64)
        is_whole = (cells >= 0).all(axis=1)  # the halo's outermost facets have one cell here
        cells, sides = cells[is_whole], sides[is_whole]
        behind = np.full((len(nodes), len(self._reference.normals), 2), -1)
        for here, there in ((0, 1), (1, 0)):
            behind[cells[:, here], sides[:, here]] = np.column_stack(
                [cells[:, there], sides[:, there]]
            )
        self._behind = behind[:owned]

        numbers = space.dof_dset.lgmap.indices[nodes[:, 0]] // size
        columns = np.column_stack([numbers[:owned], numbers[self._behind[:, :, 0]]])
        is_present = np.column_stack([np.ones(owned, dtype=bool), self._behind[:, :, 0] >= 0])
        self._starts = np.concatenate([[0], np.cumsum(is_present.sum(axis=1))]).astype(
            PETSc.IntType
        )
        self._columns = columns[is_present].astype(PETSc.IntType)
        self._values = np.empty(len(self._columns) * size**2)

        rows = (owned * size, space.dim())
        self.matrix = PETSc.Mat().createBAIJ(
            (rows, rows), size, nnz=(columns.shape[1],) * 2, comm=mesh.comm
        )
        starts, indices, entries = BoundMatrix(fixed)().getValuesCSR()
        self._fixed = _in_block_order(starts, indices, entries, self._starts, self._columns, size)

    def __call__(self, inertia: float) -> PETSc.Mat:
        self._values[:] = self._fixed
        _add_step(
            self._values, self._starts, inertia, self._velocity.dat.data_ro_with_halos,
            self._velocity_nodes, self._places, self._behind, self._volumes, self._pullbacks,
            *self._reference,
        )  # fmt: skip
        self.matrix.setValuesBlockedCSR(self._starts, self._columns, self._values)
        self.matrix.assemble()
        return self.matrix


@cache
def _reference(element: Any, velocity_element: Any) -> Reference:
    cell = element.get_reference_element()
    dimension, degree = cell.get_spatial_dimension(), 2 * element.degree() + 2  # as in `Scheme`
    rule = create_quadrature(cell, degree)
    points, weights = rule.get_points(), np.array(rule.get_weights())
    table = element.tabulate(1, points)
    basis = table[(0,) * dimension]
    slopes = np.array([table[tuple(axis)] for axis in np.eye(dimension, dtype=int)])
    convection = np.einsum(
        "q,qm,iq,ajq->maij", weights, tabulate(velocity_element, points), basis, slopes
    )

    rule = create_quadrature(cell.construct_subelement(dimension - 1), degree)
    on_facets = [
        np.array(cell.get_entity_transform(dimension - 1, facet)(rule.get_points()))
        for facet in range(dimension + 1)
    ]
    return Reference(
        mass=basis * weights @ basis.T,
        convection=np.ascontiguousarray(convection.reshape(*convection.shape[:2], -1)),
        traces=np.array([tabulate(element, at) for at in on_facets]),
        velocity_traces=np.array([tabulate(velocity_element, at) for at in on_facets])
        * np.array(rule.get_weights())[:, None],
        normals=np.vstack([np.ones(dimension), -np.eye(dimension)]),
    )


@numba.njit(cache=True)
def _in_block_order(
    starts: np.ndarray,
    indices: np.ndarray,
    entries: Floats,
    block_starts: np.ndarray,
    columns: np.ndarray,
    size: int,
) -> Floats:
    """Lay compressed rows out block by block."""
    values = np.zeros(len(columns) * size * size)
    for row in range(len(starts) - 1):
        first, last = block_starts[row // size], block_starts[row // size + 1]
        for entry in range(starts[row], starts[row + 1], size):
            for slot in range(last - first):
                if columns[first + slot] * size == indices[entry]:
                    for j in range(size):
                        values[((first + slot) * size + row % size) * size + j] = entries[entry + j]
    return values


@numba.njit(cache=True, fastmath={"contract", "reassoc"})
def _add_step(
    values: Floats, starts: np.ndarray, inertia: float, velocity: Floats, velocity_nodes: np.ndarray,
    places: np.ndarray, behind: np.ndarray, volumes: Floats, pullbacks: Floats, mass: Floats,
    convection: Floats, traces: Floats, velocity_traces: Floats, normals: Floats,
) -> None:  # fmt: skip
    size, (node_count, dimension) = len(mass), convection.shape[:2]
    own, normal = np.empty(size * size), np.empty(dimension)
    here, there = np.empty(node_count), np.empty(node_count)
    for cell in range(len(behind)):
        offset = starts[cell] * size * size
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
