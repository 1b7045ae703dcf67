"""The DG step matrix on straight simplices, written block by block.

General assembly spends most of a step on finding where entries go. Here each cell's row is a
few dense blocks, which `blocks.c` makes. The result equals that of `Scheme` to round-off, for a
constant diffusivity and a flow that does not cross the boundary.
"""

from functools import cache
from typing import Any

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
    reference_normals,
)
from estimators.scheme import Scheme

from ...runtime.arrays import Floats
from ...runtime.internals import global_rows
from ...runtime.native import Native

BATCH = 20_000  # entries of diagonal blocks that are made at a time, so that they stay in the cache


class BlockMatrix:
    """Calling it sets `matrix` to inertia × mass + the scheme's diffusion and convection."""

    def __init__(self, scheme: Scheme, space: Space, penalty: float) -> None:
        velocity: Function = scheme.problem.velocity
        mesh = space.mesh()
        self._velocity = velocity
        sizes, tables = _reference(element_of(space), element_of(velocity.function_space()))
        self._kernels = Native(__file__, **sizes)
        self._diffusivity = float(scheme.problem.diffusivity)

        cells = Simplices(mesh)
        nodes = cell_nodes(space, halo=True)
        self._size = nodes.shape[1]
        owned = cells.owned
        behind = cells.behind.T[: cells.owned]
        is_felt = cells.behind[0] >= 0
        for side, _ in scheme.dirichlet:
            is_felt[cells.boundary(side)] = True
        penalties = is_felt * penalty / cells.facet_diameters
        geometry = np.vstack([*cells.inverses, cells.scales, penalties]).T.copy()
        places = nodes % self._size  # where each basis function sits within its cell's block
        indices = behind, places, cell_nodes(velocity, halo=True)
        self._data = tables, geometry, *(np.ascontiguousarray(each, np.intc) for each in indices)

        numbers = (global_rows(space)[nodes[:, 0]] // self._size).astype(PETSc.IntType)
        self._rows = numbers[:owned]
        columns = np.column_stack([self._rows, numbers[behind[:, :, 0]]])
        is_present = np.column_stack([np.ones(owned, dtype=bool), behind[:, :, 0] >= 0])
        self._starts = np.append(0, np.cumsum(is_present.sum(axis=1))).astype(PETSc.IntType)
        self._columns = columns[is_present]
        is_remote = is_present[:, 1:] & (behind[:, :, 0] >= owned)
        remote = is_remote.sum(axis=1, dtype=PETSc.IntType)
        rows = (owned * self._size, space.dim())
        counts = (np.diff(self._starts) - remote, remote) if owned else (1, 1)
        self.matrix = PETSc.Mat().createBAIJ((rows, rows), self._size, nnz=counts, comm=mesh.comm)

    def __call__(self, inertia: float) -> PETSc.Mat:
        velocity = self._velocity.dat.data_ro_with_halos
        stride = max(BATCH // self._size**2, 1)
        for first in range(0, len(self._rows), stride):
            rows = self._rows[first : first + stride]
            starts = self._starts[first : first + stride + 1]
            columns = self._columns[starts[0] : starts[-1]]
            values = np.empty(len(columns) * self._size**2)
            self._kernels.assemble(
                first, first + len(rows), inertia, self._diffusivity, *self._data, velocity, values
            )
            self.matrix.setValuesBlockedIJV(starts - starts[0], columns, values, rowmap=rows)
        self.matrix.assemble()
        return self.matrix


@cache
def _reference(element: Any, velocity_element: Any) -> tuple[dict[str, int], Floats]:
    """Return the sizes that `blocks.c` needs, and the content of its `Reference`."""
    cell = element.get_reference_element()
    dimension, degree = cell.get_spatial_dimension(), 2 * element.degree() + 2  # as in `Scheme`
    points, weights = cell_rule(cell, degree)
    shapes = basis(element, points)
    slopes = basis(element, points, 1)
    speeds = basis(velocity_element, points)
    on_facets, lengths = facet_rule(cell, degree)
    values, rises = (np.array([basis(element, at, order) for at in on_facets]) for order in (0, 1))
    # By the facet, and by the number that the cell behind has for it.
    trials = np.array([[*range(len(values)), facet] for facet in range(len(values))])
    tables = (
        shapes.T * weights @ shapes,
        np.einsum("q,qm,qi,aqj->maij", weights, speeds, shapes, slopes),
        np.einsum("q,aqi,bqj->abij", weights, slopes, slopes),
        np.einsum("p,fpi,fgpj->fgpij", lengths, values, values[trials]),
        np.einsum("p,fpi,fgpj->fgij", lengths, values, values[trials]),
        np.einsum("p,fapi,fgpj->fgaij", lengths, rises, values[trials]),
        np.einsum("p,fpi,fgapj->fgaij", lengths, values, rises[trials]),
        np.array([basis(velocity_element, at) for at in on_facets]),
        reference_normals(dimension),
    )
    sizes = {"D": dimension, "N": shapes.shape[1], "V": speeds.shape[1], "P": len(lengths)}
    return sizes, np.concatenate([table.ravel() for table in tables])
