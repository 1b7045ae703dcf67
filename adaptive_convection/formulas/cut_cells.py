"""The cells that a jump of a formula runs through, and the means of its two sides there."""

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators.fem import inset

from ..mesh.grid import Grid
from ..mesh.lattices import lattice
from ..runtime.arrays import Floats
from .language import Expression
from .switches import state_at

DIVISIONS = {2: 12, 3: 6}  # of each edge, for the points on a cell's rim at which rays end
HALVINGS = 30
AT_RIDGE = (
    0.02  # the weight of a ray that ends between facets, and serves only to find a clipped corner
)


class CutCells:
    """Each cell as two sides: that of its centre, and whatever lies beyond a jump.

    Rays from the centre to the rim are cut at the jump. So a thin sliver along a facet gets its true
    share, which no quadrature rule would give it.
    """

    def __init__(self, grid: Grid, switches: list[Expression]) -> None:
        self.grid = grid
        self._switches = switches
        self.is_timed = any("t" in switch.variables for switch in switches)
        self._share = Function(grid.space(0))  # of the side beyond
        self._places = [Function(grid.space(0, grid.domain.dimension)) for _ in range(2)]
        self.count = 0  # on all ranks

    def update(self, time: float) -> None:
        grid = self.grid
        corners = grid.layout.reference_corners
        middle = corners.mean(axis=0, keepdims=True)
        rim, weights = _rim(corners)
        centres = grid.locate(middle)
        ends = grid.locate(rim + inset(grid.mesh) * (middle - rim))
        own = state_at(self._switches, centres, time)
        cells, rays = np.nonzero(state_at(self._switches, ends, time) != own)

        starts = centres[cells, 0]
        ways = ends[cells, rays] - starts
        near = np.zeros(len(cells))
        for halving in range(1, HALVINGS + 1):
            trial = near + 0.5**halving
            state = state_at(self._switches, starts + trial[:, None] * ways, time)
            near = np.where(state == own[cells, 0], trial, near)
        beyond = np.zeros(ends.shape[:2])
        beyond[cells, rays] = 1 - near**grid.domain.dimension

        farthest = ends[np.arange(len(ends)), beyond.argmax(axis=1), None]
        grid.write(self._share, (beyond @ weights)[:, None, None])
        grid.write(self._places[0], centres)
        grid.write(self._places[1], farthest)
        self.count = grid.comm.allreduce(len(np.unique(cells)))

    def sides(self) -> list[dict[str, Expr]]:
        """Return the position variables of a point on each side."""
        return [
            dict(zip("xyz", place, strict=False)) | {"r": ufl.sqrt(ufl.dot(place, place))}
            for place in self._places
        ]

    def mean(self, kind: str, usual: Expr, own: Expr, beyond: Expr) -> Expr:
        """Return a mean of two values in the cut cells, and the usual value in all others."""
        share = self._share
        if kind == "harmonic":
            mean = 1 / ((1 - share) / own + share / beyond)
        elif kind == "geometric":
            mean = own * (beyond / own) ** share
        else:
            mean = (1 - share) * own + share * beyond
        return ufl.conditional(ufl.gt(share, 0), mean, usual)


def _rim(corners: Floats) -> tuple[Floats, Floats]:
    """Return evenly spread points on the boundary of a reference cell, and their weights."""
    dimension = corners.shape[1]
    points = lattice(corners, DIVISIONS[dimension])
    is_simplex = len(corners) == dimension + 1
    beyond = points.sum(axis=1, keepdims=True) if is_simplex else points
    facets = (points == 0).sum(axis=1) + np.isclose(beyond, 1).sum(axis=1)
    weights = np.where(facets[facets > 0] == 1, 1.0, AT_RIDGE)
    return points[facets > 0], weights / weights.sum()
