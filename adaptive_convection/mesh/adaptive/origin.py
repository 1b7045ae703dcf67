"""Read a user's Firedrake mesh, and make its cells the roots of a forest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from firedrake import FunctionSpace, MeshGeometry

from estimators.fem import cell_nodes, owned_cells

from ...runtime.arrays import Floats, Integers
from ...runtime.errors import InputError
from ...runtime.internals import entities_by_id, fiat_element, global_rows, overlap_of
from ..domain import Domain
from ..forest.cells import MAX_ROOTS
from ..forest.forest import Forest
from ..forest.sorting import morton_order
from ..grid import FACET_OVERLAP
from .first_cuts import bisection_order

# Entry n holds the subdomain ids that label n stands for. Label 0 stands for none.
Ids = list[tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class MeshHeritage:
    """What every adapted mesh inherits from the user's mesh. It does not hold that mesh itself."""

    domain: Domain
    facet_ids: Ids
    cell_ids: Ids
    cell_labels: Integers  # of each root
    overlap: tuple[Any, int]
    name: str
    tolerance: float


def read_origin(mesh: MeshGeometry) -> tuple[MeshHeritage, Integers]:
    """Return the origin, and the root of each cell, with the ranks' owned cells joined in order.

    The roots depend on the cells' coordinates alone, and not on the partition or the numbering.
    """
    _require_straight_simplices(mesh)
    points, cells = _points_and_cells(mesh)
    facet_ids, facet_labels = _labels(mesh, facets=True)
    cell_ids, cell_labels = _labels(mesh, facets=False)

    def permuted(order: Integers) -> list[Integers]:
        return [np.take_along_axis(rows, order, axis=1) for rows in (cells, facet_labels)]

    cells, facet_labels = permuted(np.argsort(cells, axis=1))
    by_number = np.lexsort(cells.T)
    cells, facet_labels = cells[by_number], facet_labels[by_number]
    cells, facet_labels = permuted(bisection_order(points, cells))
    along_curve = morton_order(points[cells].mean(axis=1))
    forest = Forest.from_roots(points, cells[along_curve], facet_labels[along_curve])
    if not (forest.volumes > 0).all():
        centre = forest.points[forest.cells[forest.volumes.argmin()]].mean(axis=0)
        raise InputError(f"the mesh has a flat cell at {centre.tolist()}")

    order, overlap = by_number[along_curve], overlap_of(mesh)
    origin = MeshHeritage(
        Domain(forest, sides={}),
        facet_ids,
        cell_ids,
        cell_labels[order],
        # A mesh from a checkpoint or a hierarchy reports no overlap, though it has one.
        overlap if overlap[1] else FACET_OVERLAP,
        mesh.name,
        mesh.tolerance,
    )
    return origin, np.argsort(order)


def _require_straight_simplices(mesh: MeshGeometry) -> None:
    if not isinstance(mesh, MeshGeometry):
        raise TypeError(f"AdaptiveMesh needs a Firedrake mesh, not {type(mesh).__name__}")
    space, cell = mesh.coordinates.function_space(), mesh.ufl_cell().cellname
    element = space.ufl_element()
    if mesh.extruded:
        kind = "an extruded mesh"
    elif cell not in ("triangle", "tetrahedron"):
        kind = f"a mesh of {cell} cells"
    elif mesh.geometric_dimension != mesh.topological_dimension:
        kind = "a manifold, such as a surface in space"
    elif element.sobolev_space == ufl.L2:
        kind = "a periodic mesh, or any other with discontinuous coordinates"
    elif element.embedded_superdegree != 1 or fiat_element(space).is_macroelement():
        kind = "a curved mesh, or any other with coordinates of higher order"
    elif mesh.comm.allreduce(owned_cells(mesh)) > MAX_ROOTS:
        kind = f"a starting mesh of more than {MAX_ROOTS} cells"
    else:
        return
    raise InputError(
        f"AdaptiveMesh cannot adapt {kind}; it needs straight triangles in 2D or tetrahedra in 3D"
    )


def _points_and_cells(mesh: MeshGeometry) -> tuple[Floats, Integers]:
    """Return the whole mesh on every rank, with the vertices numbered by their position."""
    linear, coordinates = FunctionSpace(mesh, "CG", 1), mesh.coordinates
    cells = _joined(mesh, global_rows(linear)[cell_nodes(linear)]).astype(np.int64)
    corners = _joined(mesh, coordinates.dat.data_ro_with_halos[cell_nodes(coordinates)])
    if not np.isfinite(corners).all():
        raise InputError("the mesh has coordinates that are not finite")
    points = np.zeros((cells.max() + 1, corners.shape[2]))
    points[cells] = corners
    # The two banks of a slit have vertices at one position; the cells beside them differ.
    beside = np.full_like(points, np.inf)
    np.minimum.at(beside, cells, np.sort(corners, axis=1).sum(axis=1, keepdims=True))
    order = np.lexsort([*beside.T, *points.T])
    return points[order], np.argsort(order)[cells]


def _labels(mesh: MeshGeometry, facets: bool) -> tuple[Ids, Integers]:
    """Give one label to each combination of ids, since a facet or a cell may carry several."""
    carriers = entities_by_id(mesh, facets)
    known = sorted(set(mesh.comm.allreduce(list(carriers))))
    shape = (owned_cells(mesh), mesh.topological_dimension + 1)[: 1 + facets]
    labels = _joined(mesh, np.zeros(shape, dtype=np.int64))
    ids: Ids = [()]
    for value in known:
        carries = _joined(mesh, carriers.get(value, np.zeros(shape, dtype=bool)))
        before, combination = np.unique(labels[carries], return_inverse=True)
        labels[carries] = len(ids) + combination
        ids += [(*ids[label], value) for label in before]
    return ids, labels


def _joined(mesh: MeshGeometry, rows: np.ndarray) -> np.ndarray:
    return np.concatenate(mesh.comm.allgather(rows))
