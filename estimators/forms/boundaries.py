"""The true boundary that a mesh stands in for, as far as the maker of the mesh knows it."""

from collections.abc import Callable, Mapping
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from firedrake import Function, Mesh, MeshGeometry, VectorFunctionSpace

from ..fem.geometry import Floats
from ..fem.internals import boundary_nodes

# Takes points near a boundary as rows, and returns those on it.
Projection = Callable[[Floats], Floats]
Boundary = Mapping[int | str, Projection]  # by the id of a side, or by "on_boundary"

# One degree more than an even one comes hardly nearer to a circle's area.
MORE_DEGREES = 2
MOST_ROUNDS = 60

_BOUNDARIES: WeakKeyDictionary[MeshGeometry, Boundary] = WeakKeyDictionary()


def remember_boundary(mesh: MeshGeometry, boundary: Boundary) -> None:
    _BOUNDARIES[mesh] = boundary


def onto(boundary: Boundary, points: Floats, chosen: Mapping[int | str, np.ndarray]) -> Floats:
    """Move the points that are chosen for each side onto it. Two sides take turns where they meet."""
    points = points.copy()
    for _ in range(MOST_ROUNDS if len(boundary) > 1 else 1):
        before = points.copy()
        for side, project in boundary.items():
            if len(some := points[chosen[side]]):
                points[chosen[side]] = project(some)
        if np.allclose(points, before, rtol=0, atol=1e-15 * abs(points).max(initial=0)):
            break
    return points


def as_it_is_and_closer(mesh: MeshGeometry) -> tuple[MeshGeometry, MeshGeometry] | None:
    """Return two copies with coordinates of a higher degree, or None without a true boundary.

    The first has the mesh's own shape. In the second, the further nodes lie on the true boundary too.
    """
    boundary = _BOUNDARIES.get(mesh)
    if not boundary:
        return None
    element = mesh.coordinates.ufl_element()
    degree = element.embedded_superdegree + MORE_DEGREES
    position = ufl.SpatialCoordinate(mesh)
    shift = Function(VectorFunctionSpace(mesh, "CG", degree)).interpolate(position)
    owned = {side: boundary_nodes(shift.function_space(), side) for side in boundary}
    points = shift.dat.data_ro.copy()
    shift.dat.data_wo[:] = onto(boundary, points, owned) - points
    space = VectorFunctionSpace(mesh, element.family(), degree)
    own, closer = (Mesh(Function(space).interpolate(each)) for each in (position, position + shift))
    return own, closer
