"""The DG step matrix on straight simplices, written block by block.

General assembly spends most of a step on finding where entries go. Here each cell's row is a
few dense blocks: diffusion is written into them once per mesh, and each step adds mass and
convection. The result equals that of `Scheme` to round-off, for a constant diffusivity and
a flow that does not cross the boundary.
"""

from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from FIAT import create_quadrature
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc

from estimators.scheme import Scheme

from ..mesh.forest import Floats
from ..mesh.polynomials import fiat_element, tabulate
from .block_kernels import add_step, diffusion


class Reference(NamedTuple):
    """Integrals and traces on the reference cell."""

    mass: Floats  # (test, trial)
    convection: Floats  # (velocity node, axis, test × trial)
    traces: Floats  # (facet, point, basis function)
    velocity_traces: Floats  # (facet, point, velocity node), with the quadrature weights
    normals: Floats  # (facet, axis), outward and as long as the facet is large
    stiffness: Floats  # (axis, axis, test, trial)
    slopes: Floats  # (facet, point, axis, basis function)
    weights: Floats  # of the points on a facet


class BlockMatrix:
    """Calling it sets `matrix` to inertia × mass + the scheme's diffusion and convection."""

    def __init__(self, scheme: Scheme, space: WithGeometry, penalty: float) -> None:
        velocity: Function = scheme.problem.velocity
        mesh, self._velocity = space.mesh(), velocity
        self._reference = _reference(
            fiat_element(space),
            fiat_element(velocity.function_space()),
        )
        nodes = space.cell_node_map().values_with_halo
        size, owned = nodes.shape[1], mesh.cell_set.size
        self._places = nodes % size  # where each basis function sits within its cell's block
        self._velocity_nodes = velocity.cell_node_map().values_with_halo

        corners = mesh.coordinates.dat.data_ro_with_halos[
            mesh.coordinates.cell_node_map().values_with_halo
        ]
        jacobians = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        self._volumes = abs(np.linalg.det(jacobians))
        inverses = np.linalg.inv(jacobians)
        self._pullbacks = inverses * self._volumes[:, None, None]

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
        reference = self._reference
        self._fixed = float(scheme.problem.diffusivity) * diffusion(
            self._starts, penalty / _facet_diameters(corners[:owned]), _is_fixed(scheme, behind.shape[:2]),
            self._places, self._behind, self._volumes, inverses, reference.stiffness,
            reference.traces, reference.slopes, reference.weights, reference.normals,
        )  # fmt: skip

    def __call__(self, inertia: float) -> PETSc.Mat:
        self._values[:] = self._fixed
        add_step(
            self._values, self._starts, inertia, self._velocity.dat.data_ro_with_halos,
            self._velocity_nodes, self._places, self._behind, self._volumes, self._pullbacks,
            *self._reference[:5],
        )  # fmt: skip
        self.matrix.setValuesBlockedCSR(self._starts, self._columns, self._values)
        self.matrix.assemble()
        return self.matrix


def _facet_diameters(corners: Floats) -> Floats:
    diameters = np.zeros(corners.shape[:2])
    for i, j in combinations(range(corners.shape[1]), 2):
        holders = np.delete(np.arange(corners.shape[1]), [i, j])
        length = np.linalg.norm(corners[:, i] - corners[:, j], axis=1, keepdims=True)
        diameters[:, holders] = np.maximum(diameters[:, holders], length)
    return diameters


def _is_fixed(scheme: Scheme, shape: tuple[int, ...]) -> np.ndarray:
    """Tell which facets of which cells have a Dirichlet condition."""
    facets, is_fixed = scheme.mesh.exterior_facets, np.zeros(shape, dtype=bool)
    cells = facets.facet_cell_map.values_with_halo.ravel()
    sides = facets.local_facet_dat.data_ro_with_halos.ravel()
    for measure, _ in scheme.dirichlet:
        chosen = facets.subset(measure.subdomain_id()).indices
        is_fixed[cells[chosen], sides[chosen]] = True
    return is_fixed


def _slopes(element: Any, points: Floats) -> Floats:
    table = element.tabulate(1, points)
    return np.array([table[tuple(axis)] for axis in np.eye(points.shape[1], dtype=int)])


@cache
def _reference(element: Any, velocity_element: Any) -> Reference:
    cell = element.get_reference_element()
    dimension, degree = cell.get_spatial_dimension(), 2 * element.degree() + 2  # as in `Scheme`
    rule = create_quadrature(cell, degree)
    points, weights = rule.get_points(), np.array(rule.get_weights())
    basis, slopes = tabulate(element, points).T, _slopes(element, points)
    convection = np.einsum(
        "q,qm,iq,ajq->maij", weights, tabulate(velocity_element, points), basis, slopes
    )

    stiffness = np.einsum("q,aiq,bjq->abij", weights, slopes, slopes)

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
        stiffness=np.ascontiguousarray(stiffness),
        slopes=np.array([_slopes(element, at).transpose(2, 0, 1) for at in on_facets]),
        weights=np.array(rule.get_weights()),
    )
