"""The DG step matrix on straight simplices, written block by block.

General assembly spends most of a step on finding where entries go. Here each cell's row is a
few dense blocks: diffusion is written into them once per mesh, and each step adds mass and
convection. The result equals that of `Scheme` to round-off, for a constant diffusivity and
a flow that does not cross the boundary.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from estimators.fem import (
    Simplices,
    Space,
    basis,
    cell_nodes,
    cell_rule,
    element_of,
    facet_rule,
    owned_cells,
    reference_normals,
)
from estimators.scheme import Scheme

from ..runtime.arrays import Floats
from ..runtime.internals import global_rows
from .block_kernels import add_step, diffusion

BATCH = 20_000  # entries of diagonal blocks that are made at a time, so that they stay in the cache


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

    def __init__(self, scheme: Scheme, space: Space, penalty: float) -> None:
        velocity: Function = scheme.problem.velocity
        mesh, self._velocity = space.mesh(), velocity
        self._reference = _reference(element_of(space), element_of(velocity.function_space()))
        nodes = cell_nodes(space, halo=True)
        size, owned = nodes.shape[1], owned_cells(mesh)
        self._places = nodes % size  # where each basis function sits within its cell's block
        self._velocity_nodes = cell_nodes(velocity, halo=True)

        cells = Simplices(mesh)
        inverses, self._volumes = cells.inverses.transpose(2, 0, 1).copy(), cells.scales
        self._pullbacks = inverses * self._volumes[:, None, None]
        self._behind = cells.behind.T[:owned].copy()
        is_fixed = np.zeros(cells.facet_diameters.shape, dtype=bool)
        for side, _ in scheme.dirichlet:
            is_fixed[cells.boundary(side)] = True

        numbers = global_rows(space)[nodes[:, 0]] // size
        columns = np.column_stack([numbers[:owned], numbers[self._behind[:, :, 0]]])
        is_present = np.column_stack([np.ones(owned, dtype=bool), self._behind[:, :, 0] >= 0])
        self._starts = np.concatenate([[0], np.cumsum(is_present.sum(axis=1))]).astype(
            PETSc.IntType
        )
        self._columns = columns[is_present].astype(PETSc.IntType)

        rows = (owned * size, space.dim())
        self.matrix = PETSc.Mat().createBAIJ(
            (rows, rows), size, nnz=(columns.shape[1],) * 2, comm=mesh.comm
        )
        reference = self._reference
        self._fixed = diffusion(
            self._starts, (penalty / cells.facet_diameters.T).copy(), is_fixed.T.copy(),
            self._places, self._behind, self._volumes, inverses, reference.stiffness,
            reference.traces, reference.slopes, reference.weights, reference.normals,
        )  # fmt: skip
        self._fixed *= float(scheme.problem.diffusivity)

    def __call__(self, inertia: float) -> PETSc.Mat:
        velocity, size = self._velocity.dat.data_ro_with_halos, self._places.shape[1]
        first_row, count = self.matrix.getOwnershipRange()[0] // size, len(self._behind)
        stride = max(BATCH // size**2, 1)
        for first in range(0, count, stride):
            starts = self._starts[first : first + stride + 1]
            values = self._fixed[starts[0] * size**2 : starts[-1] * size**2].copy()
            add_step(
                values, first, starts - starts[0], inertia, velocity, self._velocity_nodes,
                self._places, self._behind, self._volumes, self._pullbacks, *self._reference[:5],
            )  # fmt: skip
            rows = first_row + first + np.arange(len(starts) - 1, dtype=PETSc.IntType)
            columns = self._columns[starts[0] : starts[-1]]
            self.matrix.setValuesBlockedIJV(starts - starts[0], columns, values, rowmap=rows)
        self.matrix.assemble()
        return self.matrix


@cache
def _reference(element: Any, velocity_element: Any) -> Reference:
    cell = element.get_reference_element()
    dimension, degree = cell.get_spatial_dimension(), 2 * element.degree() + 2  # as in `Scheme`
    points, weights = cell_rule(cell, degree)
    shapes, slopes = basis(element, points), basis(element, points, 1)
    convection = np.einsum(
        "q,qm,qi,aqj->maij", weights, basis(velocity_element, points), shapes, slopes
    )
    on_facets, facet_weights = facet_rule(cell, degree)
    tables = Reference(
        mass=shapes.T * weights @ shapes,
        convection=convection.reshape(*convection.shape[:2], -1),
        traces=np.array([basis(element, at) for at in on_facets]),
        velocity_traces=np.array([basis(velocity_element, at) for at in on_facets])
        * facet_weights[:, None],
        normals=reference_normals(dimension),
        stiffness=np.einsum("q,aqi,bqj->abij", weights, slopes, slopes),
        slopes=np.array([basis(element, at, 1).transpose(1, 0, 2) for at in on_facets]),
        weights=facet_weights,
    )
    return Reference(*map(np.ascontiguousarray, tables))
