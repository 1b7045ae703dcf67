"""Find the simplex that holds a point, and evaluate DG fields there."""

import numpy as np
from firedrake import Function, VectorFunctionSpace

from estimators.fem import bound_interpolation, invert

from ...fields.flow import Flow
from ...mesh.grid import Grid
from ...runtime.arrays import Floats, Integers, Mask
from ...runtime.native import Native
from .polynomials import evaluate

INSIDE = -1e-12  # the least barycentric coordinate of a point in a cell
ELSEWHERE = -1  # in place of a side: the walk goes on on another rank


class Locator:
    """Walks from cell to cell, and from rank to rank. Leaves go by their numbers over all ranks.

    All ranks must make each call, with points of their own that may lie anywhere.
    """

    def __init__(self, grid: Grid) -> None:
        forest = grid.forest
        self._grid = grid
        self.corners = grid.domain.place(forest.points).take(forest.cells, axis=0)
        by_axis = self.corners.T.copy()
        inverses = invert(by_axis[:, 1:] - by_axis[:, :1])[0].transpose(2, 0, 1).copy()
        tables = (
            np.ascontiguousarray(each, np.int64) for each in (forest.neighbours, forest.labels)
        )
        self._cells = self.corners[:, 0].copy(), inverses, *tables
        self._loops = Native(__file__, D=forest.dimension, INSIDE=INSIDE, ELSEWHERE=ELSEWHERE)

    def locate(self, points: Floats, leaves: Integers) -> tuple[Floats, Integers]:
        """Update the guesses `leaves` in place.

        Returns the reference coordinates, and the label of the side behind which a point lies, or
        0 if it is inside. A point outside keeps the last cell on its way.
        """
        grid = self._grid
        _, hops, reference, sides = self._walk(points, leaves, np.zeros_like(leaves))
        while grid.ranks.any(sides == ELSEWHERE):
            away = np.flatnonzero(sides == ELSEWHERE)
            leaves[away], hops[away], reference[away], sides[away] = grid.ranks.ask(
                grid.owners(leaves[away]), self._walk, points[away], leaves[away], hops[away]
            )
        return reference, sides

    def evaluate(self, values: Floats, points: Floats, leaves: Integers) -> Floats:
        """Return a field at points, from what `Grid.read` gives of it; updates `leaves`."""
        return self.at(values, self.locate(points, leaves)[0], leaves)

    def at(self, values: Floats, reference: Floats, leaves: Integers) -> Floats:
        """Return such a field at points that have been located."""
        grid = self._grid
        is_away = self._is_away(leaves)

        def answer(reference: Floats, leaves: Integers) -> list[Floats]:
            return [evaluate(values, reference, leaves - grid.start)]

        if not grid.ranks.any(is_away):
            return answer(reference, leaves)[0]
        result = np.empty((len(leaves), values.shape[2]))
        here = np.flatnonzero(~is_away)
        away = np.flatnonzero(is_away)
        (result[here],) = answer(reference.take(here, axis=0), leaves[here])
        (result[away],) = grid.ranks.ask(
            grid.owners(leaves[away]), answer, reference[away], leaves[away]
        )
        return result

    def migrated(self, leaves: Integers, *arrays: np.ndarray) -> list[np.ndarray]:
        """Send each row of the arrays, `leaves` among them, to the rank that owns its leaf."""
        grid = self._grid
        is_away = self._is_away(leaves)
        arrays = (leaves, *arrays)
        if not grid.ranks.any(is_away):
            return list(arrays)
        here = np.flatnonzero(~is_away)
        away = np.flatnonzero(is_away)
        arrived = grid.ranks.send(grid.owners(leaves[away]), *(rows[away] for rows in arrays))
        pairs = zip(arrays, arrived, strict=True)
        return [np.concatenate([rows.take(here, axis=0), more]) for rows, more in pairs]

    def _is_away(self, leaves: Integers) -> Mask:
        return (leaves < self._grid.start) | (leaves >= self._grid.start + len(self.corners))

    def _walk(self, points: Floats, leaves: Integers, hops: Integers) -> list[np.ndarray]:
        points = np.ascontiguousarray(points)
        start = self._grid.start
        count = len(self.corners)
        found = [leaves, hops, np.empty_like(points), np.empty_like(leaves)]
        self._loops.walk(len(points), points, *found, start, count, len(self._grid), *self._cells)
        return found


class VelocityTable:
    """The transporting velocity as lattice values on this rank's leaves."""

    def __init__(self, grid: Grid, flow: Flow) -> None:
        self._grid = grid
        self._interpolation = None
        self._function = flow.predicted
        if not isinstance(flow.predicted, Function):
            # Nodes on the facets keep a flow that is tangent to a wall exactly so.
            self._function = Function(VectorFunctionSpace(grid.mesh, "DG", 3, variant="equispaced"))
            self._interpolation = bound_interpolation(flow.predicted, self._function)
        self.polynomials = grid.polynomials(self._function.function_space())

    def read(self) -> Floats:
        if self._interpolation is not None:
            self._interpolation()
        return self._grid.read(self._function)
