"""Polynomial fields on straight simplices, as NumPy arrays whose last axis is the cell.

On a new mesh, turning UFL into kernel calls costs more than running them. Where the data are plain
enough, tables of the reference cell give the same numbers without that cost.
"""

from functools import cache, cached_property, reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import ufl
from FIAT import create_quadrature
from firedrake import Function, MeshGeometry
from numpy.typing import NDArray

from .geometry import Floats
from .internals import (
    Space,
    cell_nodes,
    exterior_facets,
    interior_facets,
    owned_cells,
    scalar_element,
    tensor_factors,
)


def element_of(space: Space) -> Any:
    """Return the scalar FIAT element of a space, or on boxes something that tabulates like one."""
    element = scalar_element(space)
    factors = tensor_factors(element)
    return TensorProduct(factors) if factors else element.fiat_equivalent


class TensorProduct(NamedTuple):
    """An element on quadrilaterals or hexahedra. FIAT's own is slow at many points."""

    factors: tuple[Any, ...]  # one for each axis

    def tabulate(self, order: int, points: Floats) -> dict[tuple[int, ...], Floats]:
        """Return the derivatives up to an order, as (function, point)."""
        lines = [one.tabulate(order, points[:, [i]]) for i, one in enumerate(self.factors)]
        return {
            orders: reduce(_products, [line[(n,)] for line, n in zip(lines, orders, strict=True)])
            for orders in np.ndindex((order + 1,) * len(lines))
            if sum(orders) <= order
        }


def _products(first: Floats, second: Floats) -> Floats:
    return (first[:, None] * second).reshape(len(first) * len(second), -1)


def basis(element: Any, points: Floats, order: int = 0) -> Floats:
    """Return the derivatives of one order of a FIAT basis, as (axis, ..., point, function)."""
    return _basis(element, points.tobytes(), points.shape[-1], order)


@cache
def _basis(element: Any, points: bytes, dimension: int, order: int) -> Floats:
    table = element.tabulate(order, np.frombuffer(points).reshape(-1, dimension))
    shape = (dimension,) * order
    rows = [table[tuple(map(axes.count, range(dimension)))].T for axes in np.ndindex(shape)]
    return np.reshape(rows, shape + rows[0].shape)


@cache
def cell_rule(cell: Any, degree: int) -> tuple[Floats, Floats]:
    """Return the points and weights that the form compiler uses on a FIAT cell."""
    rule = create_quadrature(cell, degree)
    return np.array(rule.get_points()), np.array(rule.get_weights())


@cache
def facet_rule(cell: Any, degree: int) -> tuple[Floats, Floats]:
    """Return points as (facet, point, axis), and the weights of one facet.

    Firedrake orders each cell's vertices by their global numbers, so the two cells of a facet
    see its points in the same order.
    """
    below = cell.get_spatial_dimension() - 1
    points, weights = cell_rule(cell.construct_subelement(below), degree)
    on_facets = [cell.get_entity_transform(below, facet)(points) for facet in range(below + 2)]
    return np.array(on_facets), weights


def reference_normals(dimension: int) -> Floats:
    """Return the outward normals of the reference simplex, each as long as its facet's scale."""
    return np.vstack([np.ones(dimension), -np.eye(dimension)])


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the inverses and determinants of (row, column, cell), for 2 or 3 rows; LAPACK is slower."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        adjugates = np.array([[d, -b], [-c, a]])
    else:
        adjugates = np.array(
            [np.cross(matrices[:, i - 2], matrices[:, i - 1], axis=0) for i in range(3)]
        )
    determinants = (adjugates[0] * matrices[:, 0]).sum(axis=0)
    return adjugates / determinants, determinants


class Simplices:
    """The geometry of the cells on this rank: first the owned ones, then the halo."""

    def __init__(self, mesh: MeshGeometry) -> None:
        self.mesh, self.owned, self.dimension = mesh, owned_cells(mesh), mesh.geometric_dimension
        self.cell = element_of(mesh.coordinates.function_space()).get_reference_element()
        self.corners = self.values(mesh.coordinates, np.array(self.cell.get_vertices()))
        edges = self.corners[:, 1:] - self.corners[:, :1]
        self.inverses, determinants = invert(edges)  # of the Jacobian: (reference axis, axis, cell)
        self.scales = abs(determinants)  # of a volume, from the reference cell

    def coefficients(self, function: Function) -> Floats:
        """Return the nodal values, as ([component,] node, cell)."""
        nodes = cell_nodes(function, halo=True)
        values = function.dat.data_ro_with_halos.take(nodes, axis=0)
        return np.ascontiguousarray(values.T)

    def values(self, function: Function, points: Floats) -> Floats:
        """Return the values at reference points, as ([component,] point, cell)."""
        return basis(element_of(function.function_space()), points) @ self.coefficients(function)

    @cached_property
    def normals(self) -> Floats:
        """(facet, axis, cell): outward, and as long as the facet's scale from its reference cell."""
        return np.tensordot(reference_normals(self.dimension), self.inverses * self.scales, 1)

    @cached_property
    def facet_diameters(self) -> Floats:
        """(facet, cell); facet i is opposite corner i."""
        squares = np.zeros(self.corners.shape[1:])
        for ends in combinations(range(len(squares)), 2):
            holders = np.delete(np.arange(len(squares)), ends)
            edge = self.corners[:, ends[0]] - self.corners[:, ends[1]]
            squares[holders] = np.maximum(squares[holders], np.square(edge).sum(axis=0))
        return np.sqrt(squares)

    @cached_property
    def behind(self) -> NDArray[np.int64]:
        """The cell behind each facet and its number for that facet, or −1: (2, facet, cell)."""
        cells, sides = interior_facets(self.mesh)
        is_whole = np.minimum(*cells.T) >= 0  # the halo's outermost facets have one cell here
        cells, sides = (pairs.compress(is_whole, axis=0).T for pairs in (cells, sides))
        behind = np.full((2, self.dimension + 1, len(self.scales)), -1)
        behind[0, sides, cells], behind[1, sides, cells] = cells[::-1], sides[::-1]
        return behind

    def boundary(self, measure: ufl.Measure) -> tuple[NDArray, NDArray]:
        """Return the facet and the cell of each facet that a boundary measure covers."""
        return exterior_facets(self.mesh, measure.subdomain_id())[::-1]
