"""Sizes of cells and facets. Both are diameters, as the analysis needs, and not measures."""

from functools import reduce
from itertools import combinations

import numpy as np
import ufl
from firedrake import MeshGeometry
from mpi4py import MPI
from numpy.typing import NDArray
from ufl.core.expr import Expr

from .internals import cell_nodes

Floats = NDArray[np.float64]


def has_straight_simplices(mesh: MeshGeometry) -> bool:
    """Unlike UFL's own test, this admits the discontinuous coordinates of a periodic mesh."""
    return mesh.ufl_cell().is_simplex and mesh.coordinates.ufl_element().embedded_superdegree == 1


def cell_diameters(mesh: MeshGeometry) -> Floats:
    """Return h_K for the cells that this rank owns."""
    nodes = cell_nodes(mesh.coordinates)
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    points = points.T.take(nodes.T, axis=1)
    squares = [
        np.square(points[:, i] - points[:, j]).sum(axis=0)
        for i, j in combinations(range(nodes.shape[1]), 2)
    ]
    return np.sqrt(np.max(squares, axis=0))


def stretch(mesh: MeshGeometry) -> float:
    """Return the largest ratio of a cell's longest principal axis to its shortest."""
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    points = points[cell_nodes(mesh.coordinates)]
    axes = np.linalg.svdvals(points - points.mean(axis=1, keepdims=True))
    return largest(mesh, axes[:, 0] / axes[:, mesh.topological_dimension - 1])


def facet_diameter(mesh: MeshGeometry) -> Expr:
    """Return h_F; on a curved facet, that of the tangent facet at each point."""
    if mesh.topological_dimension == 1:
        return ufl.CellVolume(mesh)
    edges = ufl.classes.FacetJacobian(mesh)
    if mesh.topological_dimension == 2:
        spans = [edges[:, 0]]
    elif mesh.ufl_cell().is_simplex:
        spans = [edges[:, 0], edges[:, 1], edges[:, 0] - edges[:, 1]]
    else:
        spans = [edges[:, 0] + edges[:, 1], edges[:, 0] - edges[:, 1]]
    return ufl.sqrt(reduce(ufl.max_value, [ufl.dot(span, span) for span in spans]))


def domain_extent(mesh: MeshGeometry) -> Floats:
    """Return the sides of the mesh's bounding box."""
    points = mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
    return np.array([largest(mesh, axis) - smallest(mesh, axis) for axis in points.T])


def largest(mesh: MeshGeometry, values: Floats) -> float:
    """Return the maximum over all ranks, or infinity if any value is not a number."""
    local = float(np.max(values, initial=-np.inf))
    return mesh.comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)


def smallest(mesh: MeshGeometry, values: Floats) -> float:
    return -largest(mesh, -values)
