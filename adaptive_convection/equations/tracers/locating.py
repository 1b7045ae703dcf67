"""Find the simplex that holds a point, and evaluate DG fields there."""

from functools import cached_property

import numpy as np
from firedrake import Function, VectorFunctionSpace
from ufl.core.expr import Expr

from estimators.fem import bound_interpolation, invert

from ...fields.flow import Flow
from ...mesh.grid import CURVED_DEGREE, Grid
from ...mesh.lattices import lattice
from ...mesh.patchwork import Patchwork
from ...runtime.arrays import Floats, Integers, Mask
from ...runtime.native import Native, indices
from .polynomials import evaluate

INSIDE = -1e-12  # the least barycentric coordinate of a point in a cell
ELSEWHERE = -1  # in place of a side: the walk goes on on another rank
CURVED_STEPS = 3  # of Newton's method, from a cell's straight shape to its true one
ON_WALL = 1e-9  # the share of a curved cell by which a point may lie behind its wall


class Locator:
    """Walks from cell to cell, and from rank to rank. Leaves go by their numbers over all ranks.

    All ranks must make each call, with points of their own that may lie anywhere.
    It looks at the straight cells between the first places of the vertices, unless it `is_true`
    to the mesh's present shape.
    """

    def __init__(self, grid: Grid, is_true: bool = False) -> None:
        forest = grid.forest
        self._grid = grid
        self.corners = grid.domain.place(forest.points).take(forest.cells, axis=0)
        self._curved: Patchwork | None = None
        if is_true:
            self.corners = grid.place(np.eye(forest.dimension + 1))
        if is_true and grid.domain.concentric:
            nodes = grid.locate(lattice(forest.reference_corners, CURVED_DEGREE))
            self._curved = Patchwork(forest.reference_corners, nodes)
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
        0 if it is inside. A point outside keeps the last cell on its way. One that has left by a
        periodic side is moved, in place too, to where it comes back.
        """
        reference, sides = self._find(points, leaves)
        seams = self._grid.domain.seams
        while seams and self._grid.ranks.any(is_across := np.isin(sides, [*seams])):
            for label, shift in seams.items():
                points[sides == label] += shift
            holders = leaves[is_across]
            reference[is_across], sides[is_across] = self._find(points[is_across], holders)
            leaves[is_across] = holders
        return reference, sides

    def place(self, reference: Floats, leaves: Integers) -> Floats:
        """Return the points that have these reference coordinates in this rank's leaves."""
        rows = leaves - self._grid.start
        if self._curved is not None:
            return evaluate(self._curved.values, reference, rows)
        weights = np.column_stack([1 - reference.sum(axis=1), reference])
        return np.einsum("pc,pca->pa", weights, self.corners[rows])

    def within(self, points: Floats, leaves: Integers) -> Floats:
        """Undo `place`. Unlike `locate`, it keeps a point in a curved cell's bulge in that cell."""
        indices(leaves - self._grid.start, len(self.corners))
        return self._walk(points, leaves, np.zeros_like(leaves), most=0)[2]

    def _find(self, points: Floats, leaves: Integers) -> tuple[Floats, Integers]:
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

    def _walk(
        self, points: Floats, leaves: Integers, hops: Integers, most: int | None = None
    ) -> list[np.ndarray]:
        """Take at most `most` hops; by default, as many as there are leaves."""
        most = len(self._grid) if most is None else most
        points = np.ascontiguousarray(points)
        start = self._grid.start
        count = len(self.corners)
        found = [leaves, hops, np.empty_like(points), np.empty_like(leaves)]
        self._loops.walk(len(points), points, *found, start, count, most, *self._cells)
        if self._curved is not None:
            here = np.flatnonzero(found[3] != ELSEWHERE)
            found[2][here], found[3][here] = self._bent(points[here], leaves[here], found[2][here])
        return found

    def _bent(self, points: Floats, leaves: Integers, reference: Floats) -> tuple[Floats, Integers]:
        """Return the coordinates in the curved cells, and the side behind which each point lies.

        A point between a facet and its chord stays with the straight cell, just outside the curved one.
        """
        rows = leaves - self._grid.start
        for _ in range(CURVED_STEPS):
            gaps = points - self.place(reference, leaves)
            slopes = evaluate(self._slopes, reference, rows).reshape(*gaps.shape, gaps.shape[1])
            reference = (reference + np.linalg.solve(slopes, gaps[..., None])[..., 0]).clip(-1, 2)
        weights = np.column_stack([1 - reference.sum(axis=1), reference])
        return reference, (self._cells[3][rows] * (weights < -ON_WALL)).max(axis=1, initial=0)

    @cached_property
    def _slopes(self) -> Floats:
        curved = self._curved
        assert curved is not None
        nodes = lattice(curved.corners, CURVED_DEGREE)[None]
        slopes = curved.slopes(np.arange(len(curved.values)), nodes)
        return slopes.reshape(*slopes.shape[:2], slopes.shape[2] ** 2)


class VelocityTable:
    """The transporting velocity as lattice values on this rank's leaves."""

    def __init__(self, grid: Grid, flow: Flow, velocity: Expr | None = None) -> None:
        """`velocity` stands in for the flow's own."""
        self._grid = grid
        self._interpolation = None
        self._function = velocity = flow.predicted if velocity is None else velocity
        if not isinstance(velocity, Function):
            # Nodes on the facets keep a flow that is tangent to a wall exactly so.
            self._function = Function(VectorFunctionSpace(grid.mesh, "DG", 3, variant="equispaced"))
            self._interpolation = bound_interpolation(velocity, self._function)
        self.polynomials = grid.polynomials(self._function.function_space())

    def read(self) -> Floats:
        if self._interpolation is not None:
            self._interpolation()
        return self._grid.read(self._function)
