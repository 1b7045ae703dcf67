"""The points of a mesh at which a coefficient is tried after a failure."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from FIAT import ufc_cell
from firedrake import MeshGeometry

from estimators.fem import cell_rule, exterior_facets, owned_cells

from ..mesh.lattices import lattice
from ..runtime.arrays import Floats, Integers

LATTICE_DEGREE = {1: 48, 2: 24, 3: 12}  # by dimension; each holds the nodes of degrees 1 to 4
INSET = 1e-3  # of a cell; the likes of log(x) may rightly be singular on a wall itself
BATCH = 2**16  # points that are evaluated at once


class Batch(NamedTuple):
    """The same reference points in each of some cells that this rank owns."""

    cells: Integers
    points: Floats
    normal: Floats | None = None  # of their facet in the reference cell, if they lie on a side


class TrialPoints:
    """The points of all quadrature rules up to `degree`, and a fine lattice between them."""

    def __init__(self, mesh: MeshGeometry, degree: int) -> None:
        self._mesh = mesh
        self._degree = degree
        self._cell = ufc_cell(mesh.ufl_cell().cellname)

    def in_cells(self, has_edges: bool) -> list[Batch]:
        """Return points inside the cells, or else those of a lattice that includes their edges."""
        cells = np.arange(owned_cells(self._mesh))
        return list(_divided(Batch(cells, self._points(self._cell, has_edges))))

    def on_sides(self, sides: Iterable[int], has_edges: bool) -> list[Batch]:
        """Return the same for the facets of some sides. All ranks must call it."""
        below = self._cell.get_spatial_dimension() - 1
        on_facet = self._points(self._cell.construct_subelement(below), has_edges)
        centre = np.mean(self._cell.get_vertices(), axis=0)
        batches: list[Batch] = []
        for side in sides:
            cells, facets = exterior_facets(self._mesh, side)
            is_owned = cells < owned_cells(self._mesh)
            for facet in np.unique(facets[is_owned]).tolist():
                points = np.array(self._cell.get_entity_transform(below, facet)(on_facet))
                # The last singular vector is the one direction in which the points do not vary.
                normal = np.linalg.svd(points - points[0], full_matrices=False).Vh[-1]
                normal *= np.sign(normal @ (points[0] - centre))
                batches += _divided(Batch(cells[is_owned & (facets == facet)], points, normal))
        return batches

    def _points(self, cell: Any, has_edges: bool) -> Floats:
        corners = np.array(cell.get_vertices())
        nodes = lattice(corners, LATTICE_DEGREE[corners.shape[1]])
        if has_edges:
            return nodes
        rules = [cell_rule(cell, degree)[0] for degree in range(1, self._degree + 1)]
        return np.vstack([*rules, nodes + INSET * (corners.mean(axis=0) - nodes)])


def _divided(batch: Batch) -> Iterator[Batch]:
    count = max(BATCH // len(batch.points), 1)
    for start in range(0, len(batch.cells), count):
        yield batch._replace(cells=batch.cells[start : start + count])
