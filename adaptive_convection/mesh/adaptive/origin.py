"""Read a user's Firedrake mesh, and make its cells the roots of a forest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import FunctionSpace, MeshGeometry

from estimators.fem import cell_nodes, element_of, owned_cells
from estimators.forms import Boundary

from ...runtime.arrays import Floats, Integers, Mask
from ...runtime.errors import InputError
from ...runtime.internals import entities_by_id, global_rows, overlap_of
from ..domain import Domain
from ..forest.cells import MAX_ROOTS, SEAMS
from ..forest.forest import Forest
from ..forest.sorting import morton_order
from ..grid import FACET_OVERLAP
from ..polynomials import tabulate
from .first_cuts import bisection_order
from .images import periodic_names, separated
from .placement import CurvedCells, Placement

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
    placement: Placement


def read_origin(
    mesh: MeshGeometry, boundary: Boundary, degree: int | None
) -> tuple[MeshHeritage, Integers]:
    """Return the origin, and the root of each cell, with the ranks' owned cells joined in order.

    The roots depend on the cells' coordinates alone, and not on the partition or the numbering.
    """
    _require_simplices(mesh)
    coordinates = mesh.coordinates
    element = element_of(coordinates.function_space())
    coefficients = _joined(mesh, coordinates.dat.data_ro_with_halos[cell_nodes(coordinates)])
    if not np.isfinite(coefficients).all():
        raise InputError("the mesh has coordinates that are not finite")
    at_vertices = tabulate(element, np.array(element.get_reference_element().get_vertices()))
    points, cells, origins = _points_and_cells(mesh, at_vertices.round(14) @ coefficients)
    is_periodic = len({*origins}) < len(points)
    names = periodic_names(points, cells, origins) if is_periodic else None
    facet_ids, facet_labels = _labels(mesh, facets=True)
    cell_ids, cell_labels = _labels(mesh, facets=False)

    rising = np.argsort(cells, axis=1)
    by_number = np.lexsort(np.take_along_axis(cells, rising, axis=1).T)
    rising = rising[by_number]
    ordered = np.take_along_axis(cells[by_number], rising, axis=1)
    vertices = np.take_along_axis(rising, bisection_order(points, ordered, origins), axis=1)
    along_curve = morton_order(
        points[np.take_along_axis(cells[by_number], vertices, axis=1)].mean(axis=1)
    )
    order = by_number[along_curve]
    vertices = vertices[along_curve]  # which of Firedrake's each of a root's vertices is
    roots = np.take_along_axis(cells[order], vertices, axis=1)
    labels = np.take_along_axis(facet_labels[order], vertices, axis=1)
    forest = Forest.from_roots(points, roots, labels, names)
    if not (forest.volumes > 0).all():
        centre = forest.points[forest.cells[forest.volumes.argmin()]].mean(axis=0)
        raise InputError(f"the mesh has a flat cell at {centre.tolist()}")

    curved = CurvedCells(element, coefficients[order], vertices) if element.degree() > 1 else None
    sides = {side: _facets_of(side, forest, facet_ids) for side in boundary}
    placement = Placement(forest, degree or element.degree(), curved, boundary, sides)
    placement.require_sound()
    overlap = overlap_of(mesh)
    origin = MeshHeritage(
        Domain(forest, sides={}),
        facet_ids,
        cell_ids,
        cell_labels[order],
        # A mesh from a checkpoint or a hierarchy reports no overlap, though it has one.
        overlap if overlap[1] else FACET_OVERLAP,
        mesh.name,
        mesh.tolerance,
        placement,
    )
    return origin, np.argsort(order)


def _require_simplices(mesh: MeshGeometry) -> None:
    if not isinstance(mesh, MeshGeometry):
        raise TypeError(f"AdaptiveMesh needs a Firedrake mesh, not {type(mesh).__name__}")
    space = mesh.coordinates.function_space()
    cell = mesh.ufl_cell().cellname
    family = space.ufl_element().family()
    if mesh.extruded:
        kind = "an extruded mesh"
    elif cell not in ("triangle", "tetrahedron"):
        kind = f"a mesh of {cell} cells"
    elif mesh.geometric_dimension != mesh.topological_dimension:
        kind = "a manifold, such as a surface in space"
    elif family not in ("Lagrange", "Discontinuous Lagrange", "Bernstein"):
        kind = f"a mesh whose coordinates are in the {family} element"
    elif element_of(space).is_macroelement():
        kind = "a mesh whose coordinates are in a macroelement"
    elif mesh.comm.allreduce(owned_cells(mesh)) > MAX_ROOTS:
        kind = f"a starting mesh of more than {MAX_ROOTS} cells"
    else:
        return
    raise InputError(
        f"AdaptiveMesh cannot adapt {kind}; it needs triangles in 2D or tetrahedra in 3D"
    )


def _points_and_cells(mesh: MeshGeometry, corners: Floats) -> tuple[Floats, Integers, Integers]:
    """Return the whole mesh on every rank, with the vertices numbered by their position.

    A vertex on a periodic side gives several points. The last array has the least of them for each.
    """
    linear = FunctionSpace(mesh, "CG", 1)
    vertices = _joined(mesh, global_rows(linear)[cell_nodes(linear)]).astype(np.int64)
    cells, origins = separated(vertices, corners)
    points = np.full((len(origins), corners.shape[2]), np.inf)
    np.minimum.at(points, cells, corners)
    # The two banks of a slit have vertices at one position; the cells beside them differ.
    beside = np.full_like(points, np.inf)
    np.minimum.at(beside, cells, np.sort(corners, axis=1).sum(axis=1, keepdims=True))
    order = np.lexsort([*beside.T, *points.T])
    least = np.unique(origins[order], return_index=True)[1]
    return points[order], np.argsort(order)[cells], least[origins[order]]


def _facets_of(side: int | str, roots: Forest, ids: Ids) -> Mask:
    """Tell which facets of the roots are on a side."""
    if side == "on_boundary":
        seams = np.bitwise_and.reduce(roots.names[roots.cells[:, roots.reference_facets]], axis=2)
        return (roots.neighbours < 0) & (seams & SEAMS == 0)
    is_on = np.array([side in each for each in ids])[roots.labels]
    if not is_on.any():
        known = ", ".join(map(str, sorted(set().union(*ids)))) or "none"
        raise InputError(f"boundary: no facet has the id {side!r}; the mesh's ids are {known}")
    return is_on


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
