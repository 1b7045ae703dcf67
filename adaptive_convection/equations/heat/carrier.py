"""The flow that carries the heat: the solved one, corrected so that ∇·(ρu) = 0 at every point.

In such a flow the advective form of the energy equation is also the conservative one. So heat is
conserved in each cell and a constant stays constant, and the estimators need no further term.

The mass flux is pulled back to the reference cell by Piola's map, which keeps fluxes and divergences.
Its flux through each facet becomes the mean of the two sides', or zero on a wall, and these are
balanced over each cell. The least change inside the cell then removes the rest of the divergence.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from FIAT import create_quadrature
from firedrake import Function, TestFunction
from ufl import dot
from ufl.core.expr import Expr

from estimators.fem import (
    basis,
    bound_interpolation,
    cell_nodes,
    element_of,
    has_straight_simplices,
)

from ...fields.balance import FluxBalance
from ...mesh.grid import Grid
from ...runtime.arrays import Floats
from ...runtime.internals import fiat_element
from ...solvers.assembly import BoundVector


class Carrier:
    """`velocity` is the corrected flow, and is linear in the Function `values`."""

    def __init__(
        self, grid: Grid, flow: Expr, density: Expr | None, open_sides: Sequence[int], degree: int
    ) -> None:
        """`degree` is the higher of the flow's and the temperature's."""
        mesh = grid.mesh
        self._grid = grid
        self._open_sides = tuple(open_sides)
        self._mass_flux = flow if density is None else density * flow
        # On blocks, the divergence of a field has the same degree as the field.
        self._degree = degree if mesh.ufl_cell().is_simplex else degree + 1
        space = grid.space(self._degree, grid.domain.dimension)
        self._pulled_back = Function(space)
        self._scale = abs(ufl.JacobianDeterminant(mesh))
        self._flux = ufl.Jacobian(mesh) * self._pulled_back / self._scale
        if has_straight_simplices(mesh):
            self.values = Function(space)
            flux = self.values
        else:
            self.values = self._pulled_back
            flux = self._flux
        self.velocity = flux if density is None else flux / density

    def refresh(self) -> None:
        """Follow the flow."""
        reference = self._reference
        self._pull_back()
        moments = self._rows(self._crossing())
        if self._open_sides:
            gross = self._rows(self._gross())
            sums = np.array([(each @ reference.outward).sum() for each in (moments, gross)])
            net, total = self._grid.comm.allreduce(sums)
            moments -= net / (total or 1.0) * gross
        self._balance.cancel(moments @ reference.outward)
        moments += self._rows(self._correction())
        rows = self._rows(self._pulled_back.dat.data_ro)
        rows = rows @ reference.kept + moments @ reference.lifted
        data = self._pulled_back.dat.data_wo
        data[self._nodes] = rows.reshape(*self._nodes.shape, data.shape[1])
        if self.values is not self._pulled_back:
            self._push_forward()

    def response(self, source: Function, change: Floats) -> Floats:
        """Return the change of `values` for a change of the Function that the flow is made of."""
        kept = [function.dat.data_ro.copy() for function in (source, self.values)]
        source.dat.data_wo[:] = change
        self.refresh()
        answer = self.values.dat.data_ro.copy()
        source.dat.data_wo[:] = kept[0]
        self.values.dat.data_wo[:] = kept[1]
        return answer

    def follow_mesh(self) -> None:
        """Call when the vertices have moved."""
        if "_balance" in vars(self):
            self._balance.follow_mesh()

    def _rows(self, values: Floats) -> Floats:
        """Return a row for each cell, with the components of each node side by side."""
        vectors = values.reshape(-1, self._grid.domain.dimension)
        return vectors.take(self._nodes, axis=0).reshape(-1, len(self._reference.outward))

    @cached_property
    def _nodes(self) -> np.ndarray:
        return cell_nodes(self._pulled_back).astype(np.intp)

    @cached_property
    def _reference(self) -> "_Reference":
        space = self._pulled_back.function_space()
        cell = fiat_element(space).get_reference_element()
        return _reference(cell, element_of(space), self._degree)

    @cached_property
    def _balance(self) -> FluxBalance:
        return FluxBalance(self._grid, 2 * self._degree)

    @cached_property
    def _pull_back(self) -> Any:
        inverse = ufl.JacobianInverse(self._grid.mesh)
        return bound_interpolation(self._scale * (inverse * self._mass_flux), self._pulled_back)

    @cached_property
    def _push_forward(self) -> Any:
        return bound_interpolation(self._flux, self.values)

    @cached_property
    def _normal_flux(self) -> Expr:
        return dot(self._flux, ufl.FacetNormal(self._grid.mesh))

    @cached_property
    def _crossing(self) -> BoundVector:
        form = self._inner(ufl.jump(self._normal_flux) / 2)
        if self._open_sides:
            form += self._outer(self._normal_flux)
        return BoundVector(form)

    @cached_property
    def _gross(self) -> BoundVector:
        return BoundVector(self._outer(abs(self._normal_flux)))

    @cached_property
    def _correction(self) -> BoundVector:
        return BoundVector(self._inner(self._balance.correction))

    def _inner(self, crossing: Expr) -> ufl.Form:
        """Return the moments, in both cells, of a flux from the '+' side of a facet to the other."""
        return crossing * ufl.jump(self._test) * ufl.dS(degree=2 * self._degree)

    def _outer(self, leaving: Expr) -> ufl.Form:
        return leaving * self._test * ufl.ds(self._open_sides, degree=2 * self._degree)

    @cached_property
    def _test(self) -> Expr:
        """The outward component of a test function, on the reference cell."""
        normal = ufl.classes.ReferenceNormal(self._grid.mesh)
        test = TestFunction(self._pulled_back.function_space())
        return dot(test, normal) / ufl.sqrt(dot(normal, normal))


class _Reference(NamedTuple):
    """Matrices that act on the rows of `Carrier._rows` from the right."""

    outward: Floats  # a field whose outward component is 1 on every facet
    kept: Floats  # the part of a field that has no divergence and crosses no facet
    lifted: Floats  # from the moments of a flux to the least field without divergence that has it


@cache
def _reference(cell: Any, element: Any, degree: int) -> _Reference:
    dimension = cell.get_spatial_dimension()
    is_simplex = len(cell.get_vertices()) == dimension + 1
    rule = create_quadrature(cell, 2 * degree)
    points = np.array(rule.get_points())
    weights = np.array(rule.get_weights())
    shapes = basis(element, points)

    traces = list(_traces(cell, element, degree))
    on_facets = sum(trace.T * lengths @ trace for trace, lengths in traces)
    totals = sum(lengths @ trace for trace, lengths in traces)

    orders = np.indices([degree] * dimension).reshape(dimension, -1).T
    if is_simplex:
        orders = orders[orders.sum(axis=1) < degree]
    tests = np.linalg.qr(((points[:, None] - 0.5) ** orders).prod(axis=2))[0]
    slopes = basis(element, points, 1).transpose(1, 2, 0).reshape(len(points), -1)
    divergence = tests.T * weights @ slopes

    # Lengths are those of an equilateral cell, so that the order of the vertices does not matter.
    metric = np.eye(dimension) + (1.0 if is_simplex else 0.0)
    root = np.linalg.inv(np.linalg.cholesky(np.kron(shapes.T * weights @ shapes, metric))).T
    constraints = np.vstack([on_facets, divergence])
    solution = root @ np.linalg.pinv(constraints @ root, rcond=1e-10)
    return _Reference(
        outward=np.linalg.lstsq(on_facets, totals, rcond=1e-10)[0],
        kept=(np.eye(len(root)) - solution @ constraints).T,
        lifted=solution[:, : len(root)].T,
    )


def _traces(cell: Any, element: Any, degree: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield for each facet the outward components of the basis at its points, and their weights."""
    dimension = cell.get_spatial_dimension()
    vertices = np.array(cell.get_vertices())
    rule = create_quadrature(cell.construct_subelement(dimension - 1), 2 * degree)
    for numbers in cell.get_topology()[dimension - 1].values():
        corners = vertices[list(numbers)]
        edges = corners[1:dimension] - corners[0]
        normal = np.linalg.svd(edges)[2][-1]
        normal *= np.sign(normal @ (corners[0] - vertices.mean(axis=0)))
        shapes = basis(element, corners[0] + np.array(rule.get_points()) @ edges)
        area = np.sqrt(np.linalg.det(edges @ edges.T))
        yield np.kron(shapes, normal), area * np.array(rule.get_weights())
