"""Meshes of quadrilaterals or hexahedra, which do not adapt."""

from functools import cached_property

import numpy as np

from ...runtime.arrays import Floats, Integers
from .cells import Cells

# Reference corners and facets in PETSc's vertex order, by dimension.
CORNERS = {
    2: np.array([[0, 0], [1, 0], [1, 1], [0, 1]]),
    3: np.array(
        [[0, 0, 0], [0, 1, 0], [1, 1, 0], [1, 0, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
    ),
}
FACETS = {
    dimension: np.array([np.flatnonzero(axis == end) for axis in corners.T for end in (0, 1)])
    for dimension, corners in CORNERS.items()
}


class Blocks(Cells):
    """The counterpart of a `Forest` for cells that cannot be bisected."""

    @property
    def reference_corners(self) -> Floats:
        return CORNERS[self.dimension].astype(float)

    @property
    def reference_facets(self) -> Integers:
        return FACETS[self.dimension]

    @cached_property
    def volumes(self) -> Floats:
        """By the midpoint rule, which is exact for quadrilaterals and parallelepipeds."""
        slopes = (2 * self.reference_corners - 1) / 2 ** (self.dimension - 1)
        return abs(np.linalg.det(slopes.T @ self.points[self.cells]))
