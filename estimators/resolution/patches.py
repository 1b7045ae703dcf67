"""The cells of a mesh, or the facets of a side, as simplices that can be divided again and again."""

from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement, permutations
from math import factorial

import numpy as np
import ufl
from FIAT import ufc_cell, ufc_simplex
from firedrake import MeshGeometry
from numpy.typing import NDArray

from ..fem.geometry import Floats, domain_extent
from ..fem.internals import exterior_facets, owned_cells
from ..fem.pointwise import Pointwise
from ..fem.sides import inset
from ..fem.simplices import cell_rule

OUTSET = 1e-9  # a facet lies this far outside, so that round-off cannot flip the likes of y >= 1
# The children of a simplex, as pairs of its vertices whose midpoints they join (Bey 1995).
CHILDREN = {
    1: "00 01, 01 11",
    2: "00 01 02, 01 11 12, 02 12 22, 01 12 02",
    3: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}


class Patches:
    """Simplices that cover this rank's cells, or their facets on one side.

    Points of a patch are given by their barycentric coordinates.
    """

    def __init__(self, mesh: MeshGeometry, side: ufl.Measure | None = None) -> None:
        self.mesh = mesh
        self.count = owned_cells(mesh)
        self.dimension = mesh.topological_dimension - (side is not None)
        cells: NDArray = np.arange(self.count)
        entities = np.zeros_like(cells)
        if side is not None:
            cells, entities = exterior_facets(mesh, side.subdomain_id())
            cells, entities = cells[cells < self.count], entities[cells < self.count]
        shapes = _reference_simplices(mesh.ufl_cell(), self.dimension, inset(mesh))
        self.cells = np.repeat(cells, shapes.shape[1])
        self._corners = shapes[entities].reshape(-1, *shapes.shape[2:])

    def place(self, patches: NDArray, points: Floats) -> tuple[NDArray, Floats]:
        """Return the cells of some patches, and the points in those cells' reference coordinates."""
        return self.cells[patches], points @ self._corners[patches]

    def by_cell(self, values: Floats) -> Floats:
        """Sum over the patches of each cell."""
        return np.bincount(self.cells, values, self.count).astype(float)

    def scatter(self, cells: NDArray, points: Floats) -> Floats:
        """Return a number in [−1, 1] for each set of points, which shares no symmetry of the mesh."""
        position, extent = self._position
        centres = position(cells, points).mean(axis=2)
        return np.sin(np.sqrt([101, 211, 307])[: len(centres)] @ centres / extent)

    @cached_property
    def _position(self) -> tuple[Pointwise, float]:
        position = Pointwise(self.mesh, list(ufl.SpatialCoordinate(self.mesh)))
        position.update()
        return position, domain_extent(self.mesh).max()

    @cached_property
    def measures(self) -> Floats:
        """Of the flat simplices through the patches' corners. Every rank must ask, before `scatter`."""
        position, _ = self._position
        if not len(self.cells):
            return np.zeros(0)
        corners = position(self.cells, self._corners).transpose(1, 2, 0)
        edges = corners[:, 1:] - corners[:, :1]
        return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / factorial(self.dimension)


@cache
def _reference_simplices(cell: ufl.Cell, dimension: int, margin: float) -> Floats:
    """Return (entity, simplex, corner, axis) for the cell's entities of a dimension."""
    reference = ufc_cell(cell)
    vertices = np.array(reference.get_vertices())
    corners = vertices[list(reference.get_topology()[dimension].values())]
    corners += margin * (corners.mean(axis=1, keepdims=True) - corners)
    corners += OUTSET * (corners - vertices.mean(axis=0))
    if cell.is_simplex:
        return corners[:, None]
    steps = permutations(2 ** np.arange(dimension))  # each path along a box's edges is a simplex
    return corners[:, [np.cumsum([0, *path]) for path in steps]]


@cache
def children(dimension: int) -> Floats:
    """Return the barycentric coordinates of the corners of a simplex's children."""
    pairs = [
        [list(map(int, pair)) for pair in one.split()] for one in CHILDREN[dimension].split(",")
    ]
    return np.eye(dimension + 1)[np.array(pairs)].mean(axis=2)


@cache
def outline(dimension: int) -> Floats:
    """Return the corners of a simplex and the midpoints of its edges, which may be curved."""
    corners = np.eye(dimension + 1)
    return np.array([*corners, *(np.mean(edge, axis=0) for edge in combinations(corners, 2))])


@cache
def rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Return the form compiler's points, and weights that sum to one."""
    points, weights = cell_rule(ufc_simplex(dimension), degree)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def cubics(points: Floats) -> Floats:
    """Return a basis of the cubic polynomials at points, along a new last axis."""
    triples = combinations_with_replacement(np.moveaxis(points, -1, 0), 3)
    return np.stack([a * b * c for a, b, c in triples], axis=-1)
