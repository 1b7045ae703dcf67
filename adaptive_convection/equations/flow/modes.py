"""Rigid motions, which have no strain."""

from itertools import combinations

import numpy as np
import ufl
from firedrake import Function

from estimators.fem import Space

from ...runtime.arrays import Floats


def rigid_motions(space: Space) -> list[Floats]:
    """Return the translations, then the rotations about the origin, of a vector Lagrange space."""
    points = Function(space).interpolate(ufl.SpatialCoordinate(space.mesh())).dat.data_ro
    axes = np.eye(points.shape[1])
    motions = [np.tile(axis, len(points)) for axis in axes]
    for first, second in combinations(axes, 2):
        motions.append(
            (np.outer(points @ first, second) - np.outer(points @ second, first)).ravel()
        )
    return motions
