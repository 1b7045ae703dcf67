"""The transport of all DG compositions within the mesh, in one pass over its cells.

The result equals that of the forms to round-off, on straight simplices and in a flow that is a
polynomial in each cell and linear in time.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators.fem import (
    FastPath,
    Simplices,
    Space,
    basis,
    bound_interpolation,
    cell_nodes,
    cell_rule,
    element_of,
    facet_rule,
    reference_normals,
)

from ...mesh.grid import Grid
from ...runtime.arrays import Floats
from ...runtime.native import Native

SWEEP = FastPath(frozenset({"moving mesh", "open sides", "erosion"}))  # sides are left to the forms


class Sweep:
    """Give it the flow at both ends of a step, and then call it at each stage."""

    def __init__(self, grid: Grid, space: Space, velocity: Expr, flow_degree: int) -> None:
        mesh = grid.mesh
        self._mesh = mesh
        flux = Function(grid.space(flow_degree, grid.domain.dimension))
        scale = abs(ufl.JacobianDeterminant(mesh))
        self._pull_back = bound_interpolation(scale * (ufl.JacobianInverse(mesh) * velocity), flux)
        self._tables = _tables(element_of(space), element_of(flux.function_space()))
        self._kernels = Native(__file__, **self._tables.constants)
        cells = Simplices(mesh)
        self._count = cells.owned
        self._nodes = np.ascontiguousarray(cell_nodes(space, halo=True), np.intc)
        self._flux_nodes = cell_nodes(flux, halo=True).astype(np.intp)
        self._behind = np.ascontiguousarray(cells.behind.T[: cells.owned], np.intc)
        inside, on_facets = self._tables.in_cell.shape[1], self._tables.on_facets.shape[1]
        self._currents = np.zeros((cells.owned, 2, inside + 2 * on_facets))
        self._flux, *facets = np.split(self._currents, [inside, inside + on_facets], axis=2)
        self._crossing, self._balanced = facets
        self._conductances: Floats | None = None

    def follow_mesh(self) -> None:
        self._conductances = None

    def take_flow(self, end: int) -> Floats:
        """Take the present flow as that of the start (0) or the end (1). Return the net outflows."""
        tables = self._tables
        other, facet = self._behind.transpose(2, 0, 1)
        rows = self._pull_back().dat.data_ro_with_halos.take(self._flux_nodes, axis=0)
        rows = rows.reshape(-1, len(tables.in_cell))
        self._flux[:, end] = rows[: self._count] @ tables.in_cell
        facets = other.shape[1]
        leaving = (rows @ tables.on_facets).reshape(-1, len(tables.weights))
        entering = leaving.take(facets * other + facet, axis=0, mode="clip")
        own = leaving[: other.size].reshape(entering.shape)
        crossing = (own - entering) * ((other >= 0)[..., None] * tables.weights / 2)
        self._crossing[:, end] = crossing.reshape(self._crossing[:, end].shape)
        return self._crossing[:, end].sum(axis=1)

    def balance(self, end: int, potential: Function) -> None:
        """Add the flux of a `FluxBalance` to that flow."""
        other = self._behind[..., 0]
        if self._conductances is None:
            cells = Simplices(self._mesh)
            sizes = np.linalg.norm(cells.normals, axis=1) / cells.facet_diameters
            self._conductances = (other >= 0) * sizes.T[: self._count]
        values = potential.dat.data_ro_with_halos
        falls = (values[: self._count, None] - values.take(other, mode="clip")) * self._conductances
        added = (falls[..., None] * self._tables.weights).reshape(self._crossing[:, end].shape)
        self._balanced[:, end] = self._crossing[:, end] + added

    def __call__(self, fields: Sequence[Function], share: float) -> tuple[Floats, Floats]:
        """Return the advective moments and the cells' gains, so far through the step, by field."""
        values = np.array([field.dat.data_ro_with_halos for field in fields])
        moments = np.empty((len(fields), self._count * self._nodes.shape[1]))
        gains = np.empty((len(fields), self._count))
        sizes = self._count, len(fields), values.shape[1]
        mesh = self._behind, self._nodes
        self._kernels.sweep(*sizes, float(share), self._currents, *mesh, values, moments, gains)
        return moments, gains


class _Tables(NamedTuple):
    """The two matrices act from the right on a cell's nodal fluxes along the reference axes."""

    constants: dict[str, Any]  # of `sweep.c`
    in_cell: Floats  # to (axis, point)
    on_facets: Floats  # to the outward flux at (facet, point)
    weights: Floats  # of a facet's points


@cache
def _tables(element: Any, flux_element: Any) -> _Tables:
    cell = element.get_reference_element()
    dimension = cell.get_spatial_dimension()
    degree = 2 * element.degree() + 2  # as in the forms
    points, weights = cell_rule(cell, degree)
    facets, lengths = facet_rule(cell, degree)
    shapes = basis(element, points)
    constants = {
        "D": dimension,
        "N": shapes.shape[1],
        "Q": len(weights),
        "P": len(lengths),
        "SLOPES": basis(element, points, 1).transpose(0, 2, 1),
        "TESTS": shapes * weights[:, None],
        "TRACES": np.array([basis(element, at).T for at in facets]),
    }
    in_cell = np.einsum("qn,ab->nabq", basis(flux_element, points), np.eye(dimension))
    traces = np.array([basis(flux_element, at) for at in facets])
    on_facets = np.einsum("fpn,fa->nafp", traces, reference_normals(dimension))
    size = dimension * traces.shape[2]
    return _Tables(constants, in_cell.reshape(size, -1), on_facets.reshape(size, -1), lengths)
