"""Find the simplex that holds a point, and evaluate DG fields there."""

import numpy as np
from firedrake import Function, VectorFunctionSpace

from estimators.fem import bound_interpolation, invert

from ..fields.flow import Flow
from ..mesh.forest.roots import neighbours
from ..mesh.grid import Grid
from ..runtime.arrays import Floats, Integers
from ..runtime.jit import compiled
from .polynomials import evaluate

INSIDE = -1e-12  # the least barycentric coordinate of a point in a cell


class Locator:
    """Walks from cell to cell over the whole forest, which every rank has."""

    def __init__(self, grid: Grid) -> None:
        forest = grid.forest
        self.corners = grid.domain.place(forest.points).take(forest.cells, axis=0)
        by_axis = self.corners.T.copy()
        self._inverses = invert(by_axis[:, 1:] - by_axis[:, :1])[0].transpose(2, 0, 1).copy()
        self._origins = self.corners[:, 0].copy()
        self._neighbours, self._labels = neighbours(forest), forest.labels

    def locate(self, points: Floats, leaves: Integers) -> tuple[Floats, Integers]:
        """Update the guesses `leaves` in place.

        Returns the reference coordinates, and the label of the side behind which a point lies, or
        0 if it is inside. A point outside keeps the last cell on its way.
        """
        return _walk(
            (0,) * points.shape[1],
            points,
            leaves,
            self._origins,
            self._inverses,
            self._neighbours,
            self._labels,
        )

    def evaluate(self, values: Floats, points: Floats, leaves: Integers) -> Floats:
        """Return a field at points, from its lattice values on all leaves; updates `leaves`."""
        return evaluate(values, self.locate(points, leaves)[0], leaves)


class VelocityTable:
    """The transporting velocity as lattice values on all leaves."""

    def __init__(self, grid: Grid, flow: Flow) -> None:
        self._grid, self._interpolation = grid, None
        self._function = flow.predicted
        if not isinstance(flow.predicted, Function):
            # Nodes on the facets keep a flow that is tangent to a wall exactly so.
            self._function = Function(VectorFunctionSpace(grid.mesh, "DG", 3, variant="equispaced"))
            self._interpolation = bound_interpolation(flow.predicted, self._function)
        self.polynomials = grid.polynomials(self._function.function_space())

    def gather(self) -> Floats:
        if self._interpolation is not None:
            self._interpolation()
        return self._grid.gather(self._grid.read(self._function))


@compiled()
def _walk(
    axes: tuple[int, ...],
    points: Floats,
    leaves: Integers,
    origins: Floats,
    inverses: Floats,
    behind: Integers,
    labels: Integers,
) -> tuple[Floats, Integers]:
    dimension = len(axes)  # a tuple's length is known when compiling, so the loops unroll
    reference, sides = np.empty_like(points), np.zeros(len(points), dtype=np.int64)
    for point in range(len(points)):
        leaf = leaves[point]
        for hop in range(len(origins) + 1):
            rest, least, onward, side = 1.0, INSIDE, -1, 0
            for corner in range(dimension, -1, -1):
                coordinate = rest
                if corner:
                    coordinate = 0.0
                    for axis in range(dimension):
                        coordinate += inverses[leaf, corner - 1, axis] * (
                            points[point, axis] - origins[leaf, axis]
                        )
                    reference[point, corner - 1] = coordinate
                    rest -= coordinate
                if coordinate < INSIDE:
                    if behind[leaf, corner] < 0:
                        side = labels[leaf, corner]
                    # Always taking the worst facet can go round in circles, so long walks vary.
                    elif coordinate < least or (hop > 50 and (hop * 7 + leaf) % 3 == 0):
                        least, onward = coordinate, behind[leaf, corner]
            if onward < 0 or (side and hop > 50) or hop == len(origins):
                break
            leaf = onward
        leaves[point], sides[point] = leaf, side
    return reference, sides
