"""The flow as an interface needs it: balanced edge fluxes, and the paths of vertices."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..mesh.bisection import Integers
from ..mesh.forest import Floats
from ..mesh.grid import Grid
from ..mesh.polynomials import transformed
from ..tracers.locating import Locator, VelocityTable
from .balance import FluxBalance
from .base import Carriage
from .polygons import Polygons

NO_FLOW = 1e-12  # of the largest flux; a boundary edge with less is a wall


class Motion:
    fluxes: Floats  # out through each edge of each cell, per unit time
    is_open: np.ndarray  # cells that touch a boundary edge with flow through it

    def __init__(self, grid: Grid, cells: Polygons, carriage: Carriage) -> None:
        self._grid, self._cells, self._flow = grid, cells, carriage.flow
        self._table = VelocityTable(grid, carriage.flow)
        self._may_open = np.isin(cells.labels, carriage.open_sides)
        self._is_inner = cells.behind >= 0

        nodes, weights = np.polynomial.legendre.leggauss(self._table.polynomials.degree + 1)
        ends = grid.layout.reference_corners[grid.layout.reference_facets]
        points = ends[:, :1] + (nodes[:, None] + 1) / 2 * (ends[:, 1:] - ends[:, :1])
        self._edge_means = np.array(
            [weights / 2 @ self._table.polynomials.evaluate(at) for at in points]
        )

    def look_at(self, time: float, order: int) -> None:
        self._flow.predict(time, order)
        cells, self._velocity = self._cells, self._table.gather()
        means = transformed(self._edge_means, self._velocity)[
            np.arange(len(self._grid))[:, None], cells.facets
        ]
        own = means[..., 0] * cells.edges[..., 1] - means[..., 1] * cells.edges[..., 0]
        self._is_open_edge = self._may_open & (abs(own) > NO_FLOW * abs(own).max())
        fluxes = np.where(
            self._is_inner, (own - own[cells.behind, cells.mirrors]) / 2, own * self._is_open_edge
        )
        potential = self._grid.gather_cells(
            self._balance.cancel(fluxes.sum(axis=1)[self._grid.leaves])
        )
        self.fluxes = fluxes + (potential[:, None] - potential[cells.behind]) * self._is_inner

        touched = np.zeros(len(self._grid.layout.points), dtype=bool)
        touched[cells.vertices[self._is_open_edge]] = True
        touched[np.roll(cells.vertices, -1, axis=1)[self._is_open_edge]] = True
        self.is_open = touched[cells.vertices].sum(axis=1) > 0

    def crossing_rate(self) -> float:
        """Return the largest speed in least widths of a cell."""
        squares = np.square(self._velocity[..., 0]) + np.square(self._velocity[..., 1])
        return float((np.sqrt(squares.max(axis=1)) / self._cells.altitudes).max())

    def departures(self, leaves: Integers, step: float) -> Floats:
        """Trace the corners of some triangles back by the midpoint rule, each vertex once."""
        vertices, first, inverse = np.unique(
            self._cells.vertices[leaves], return_index=True, return_inverse=True
        )
        points, holders = self._grid.layout.points[vertices], leaves[first // 3]
        walls = self._wall_projections(vertices)
        shift = np.zeros_like(points)
        for _ in range(2):
            velocity = self._locator.evaluate(self._velocity, points + shift / 2, holders)
            shift = -step * np.einsum("vab,vb->va", walls, velocity)
        return shift[inverse.reshape(-1, 3)]

    def paths(self, points: Floats, duration: float, spacing: float) -> Floats:
        """Return points along the paths that the present flow would take these along."""
        velocity = self._table.gather()
        holders = KDTree(self._cells.centres).query(points)[1]
        speeds = self._locator.evaluate(velocity, points, holders)
        count = min(math.ceil(duration * np.linalg.norm(speeds, axis=1).max() / spacing), 100)
        trail = [points]
        for _ in range(count):
            trail.append(trail[-1] + duration / count * speeds)
            speeds = self._locator.evaluate(velocity, trail[-1], holders)
        return np.concatenate(trail)

    @cached_property
    def _balance(self) -> FluxBalance:
        return FluxBalance(self._grid)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._grid)

    def _wall_projections(self, vertices: Integers) -> Floats:
        """Return matrices that keep a vertex on its wall, and hold one where two walls meet."""
        cells = self._cells
        cell, edge = np.nonzero(~self._is_inner & ~self._is_open_edge)
        tangents = cells.edges[cell, edge] / np.linalg.norm(
            cells.edges[cell, edge], axis=1, keepdims=True
        )
        projections = np.tile(np.eye(2), (len(self._grid.layout.points), 1, 1))
        along = tangents[:, :, None] * tangents[:, None]
        starts, ends = cells.vertices[cell, edge], cells.vertices[cell, (edge + 1) % 3]
        projections[ends] = along
        is_straight = np.einsum("eab,eab->e", projections[starts], along) > 1 - 1e-12
        projections[starts] = along * is_straight[:, None, None]
        return projections[vertices]
