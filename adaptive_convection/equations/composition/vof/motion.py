"""The flow as an interface needs it: balanced edge fluxes, and the paths of vertices."""

import math
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from estimators.fem import largest

from ....fields.balance import balance_preset
from ....fields.medium import Medium
from ....mesh.grid import Grid
from ....mesh.halo import Halo
from ....runtime.arrays import Floats, Integers
from ....runtime.native import Native, doubles, longs
from ....solvers.linear import LinearSolver
from ...tracers.locating import Locator, VelocityTable
from .polygons import Polygons
from .stretching import Stretching

INLET_POINTS = 64  # at which the inflow is sampled along an edge
NO_FLOW = 1e-12  # of the largest flux; a boundary edge with less is a wall


class CellMotion:
    """Its arrays cover the halo too, but hold there only along the edges of the rank's own cells."""

    ratios: Floats | None = None  # of a moving mesh, as `Stretching` gives them
    fluxes: Floats  # out through each edge of each cell, per unit time
    crossing_rate: float  # the largest speed, in least widths of a cell
    is_open: np.ndarray  # cells that touch a boundary edge with flow through it

    def __init__(
        self, grid: Grid, halo: Halo, cells: Polygons, medium: Medium, stretching: Stretching | None
    ) -> None:
        self._stretching = stretching
        self._halo = halo
        self._grid = grid
        self._cells = cells
        self._flow = medium.flow
        self._table = VelocityTable(grid, medium.flow, stretching and stretching.velocity())
        self._is_eroded = np.isin(cells.labels, medium.erosion.sides if medium.erosion else ())
        self._erodes = medium.erosion is not None
        self._may_open = np.isin(cells.labels, medium.open_sides)
        self._has_open_sides = bool(medium.open_sides)
        self._is_inner = cells.behind >= 0
        self._mirrors = cells.behind * cells.behind.shape[1] + cells.mirrors
        self._is_open_edge: np.ndarray | None = None

        nodes, weights = np.polynomial.legendre.leggauss(self._table.polynomials.degree + 1)
        ends = grid.layout.reference_corners[grid.layout.reference_facets]
        points = ends[:, :1] + (nodes[:, None] + 1) / 2 * (ends[:, 1:] - ends[:, :1])
        self._edge_means = np.array(
            [weights / 2 @ self._table.polynomials.evaluate(at) for at in points]
        )

    def look_at(self, time: float, order: int, step: float) -> None:
        """`step` is the whole one, over which the mesh moves."""
        self._flow.predict(time, order)
        grid = self._grid
        halo = self._halo
        cells = self._cells
        self._velocity = self._table.read()
        own, speeds = _edge_fluxes(
            self._velocity, self._edge_means, cells.facets[halo.own], cells.edges[halo.own]
        )
        self.crossing_rate = largest(grid.mesh, speeds / cells.altitudes[halo.own])
        own = halo.extended(own)
        if (stretching := self._stretching) is not None:
            self.ratios = stretching.ratios()
            own = own * self.ratios[:, None]
            if self._erodes:
                own = np.where(self._is_eroded, -stretching.deposits()[:, None], own)
        is_open = self._may_open
        if self._has_open_sides:
            is_open = is_open & (abs(own) > NO_FLOW * largest(grid.mesh, abs(own)))
        is_open = is_open | self._is_eroded
        if self._is_open_edge is None or not np.array_equal(is_open, self._is_open_edge):
            self._open_edges(is_open)

        fluxes = np.where(self._is_inner, (own - own.take(self._mirrors)) / 2, own * is_open)
        outflow = fluxes[halo.own] @ np.ones(fluxes.shape[1])
        if stretching is not None:
            outflow += stretching.growth(step)
        mean = grid.ranks.sum(outflow.sum()) / len(grid)
        potential = halo.extended(self._balance.apply_inverse(mean - outflow))
        self.fluxes = fluxes + (potential[:, None] - potential.take(cells.behind)) * self._is_inner
        if self.ratios is not None:  # each flux takes its room from the cell that it leaves
            is_own = (self.fluxes > 0) | ~self._is_inner
            self.fluxes /= np.where(is_own, self.ratios[:, None], self.ratios.take(cells.behind))

    @property
    def is_buried(self) -> np.ndarray:
        """Tell which cells touch an eroding surface, and no edge through which rock flows in."""
        assert self._is_open_edge is not None
        is_fed = self._is_open_edge & ~self._is_eroded & (self.fluxes < 0)
        return self._touching(self._is_eroded) & ~is_fed.any(axis=1)

    def inlets(self, leaves: Integers) -> Floats:
        """Return points along the edge through which most enters each cell, or else its centre."""
        cells = self._cells
        entering = -self.fluxes[leaves] * (~self._is_inner & ~self._is_eroded)[leaves]
        edge = entering.argmax(axis=1)
        shares = (np.arange(INLET_POINTS)[:, None] + 0.5) / INLET_POINTS
        along = cells.shapes[leaves, edge, None] + shares * cells.edges[leaves, edge, None]
        return cells.centres[leaves, None] + along * (entering.max(axis=1) > 0)[:, None, None]

    def departures(self, leaves: Integers, step: float) -> Floats:
        """Trace the corners of some triangles back by the midpoint rule, each vertex once."""
        vertices, inverse = np.unique(
            self._cells.vertices.take(leaves, axis=0), return_inverse=True
        )
        points = self._cells.layout.points.take(vertices, axis=0)
        holders = self._holders[vertices]
        walls = self._walls.take(vertices, axis=0)
        shift = np.zeros_like(points)
        for _ in range(2):
            velocity = self._locator.evaluate(self._velocity, points + shift / 2, holders)
            shift = -step * np.einsum("vab,vb->va", walls, velocity)
        return shift.take(inverse.reshape(-1, 3), axis=0)

    def paths(self, points: Floats, leaves: Integers, duration: float, spacing: float) -> Floats:
        """Return points along the paths that the present flow would take these along."""
        velocity = self._table.read()
        holders = self._halo.numbers[leaves]
        speeds = self._locator.evaluate(velocity, points, holders)
        fastest = max(largest(self._grid.mesh, np.linalg.norm(speeds, axis=1)), 0.0)
        count = min(math.ceil(duration * fastest / spacing), 100)
        trail = [points]
        for _ in range(count):
            trail.append(trail[-1] + duration / count * speeds)
            speeds = self._locator.evaluate(velocity, trail[-1], holders)
        return np.concatenate(trail)

    @cached_property
    def _balance(self) -> LinearSolver:
        """The system of `FluxBalance`, which on polygons is the Laplacian of the graph of cells."""
        grid = self._grid
        leaves = self._halo.numbers[self._halo.own]
        columns = np.column_stack([leaves, grid.layout.neighbours]).astype(PETSc.IntType)
        is_present = columns >= 0
        values = np.full(columns.shape, -1.0)
        values[:, 0] = is_present.sum(axis=1) - (leaves > 0)  # the first leaf fixes the constant
        starts = np.append(0, np.cumsum(is_present.sum(axis=1))).astype(PETSc.IntType)
        matrix = PETSc.Mat().createAIJ([(len(leaves), len(grid))] * 2, nnz=(5, 4), comm=grid.comm)
        matrix.setValuesCSR(starts, columns[is_present], values[is_present])
        matrix.assemble()
        return LinearSolver("flux balance", matrix, balance_preset(grid))

    @cached_property
    def _holders(self) -> Integers:
        """The first leaf at each vertex. The flow may jump there, and all ranks need one value."""
        vertices = self._cells.vertices
        return self._halo.numbers[np.unique(vertices, return_index=True)[1] // vertices.shape[1]]

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._grid)

    def _open_edges(self, is_open: np.ndarray) -> None:
        self._is_open_edge = is_open
        self.is_open = self._touching(is_open)
        self._walls = self._wall_projections(~self._is_inner & (self._is_eroded | ~is_open))

    def _touching(self, edges: np.ndarray) -> np.ndarray:
        """Tell which cells have a vertex on one of some edges."""
        cells = self._cells
        touched = np.zeros(len(cells.layout.points), dtype=bool)
        touched[cells.vertices[edges]] = True
        touched[np.roll(cells.vertices, -1, axis=1)[edges]] = True
        return np.asarray(touched[cells.vertices].any(axis=1))

    def _wall_projections(self, is_wall: np.ndarray) -> Floats:
        """Return matrices that keep a vertex on its wall, and hold one where two walls meet."""
        cells = self._cells
        cell, edge = np.nonzero(is_wall)
        tangents = cells.edges[cell, edge] / np.linalg.norm(
            cells.edges[cell, edge], axis=1, keepdims=True
        )
        projections = np.tile(np.eye(2), (len(cells.layout.points), 1, 1))
        along = tangents[:, :, None] * tangents[:, None]
        starts = cells.vertices[cell, edge]
        ends = cells.vertices[cell, (edge + 1) % 3]
        projections[ends] = along
        is_straight = np.einsum("eab,eab->e", projections[starts], along) > 1 - 1e-12
        projections[starts] = along * is_straight[:, None, None]
        return projections


def _edge_fluxes(
    velocity: Floats, means: Floats, facets: Integers, edges: Floats
) -> tuple[Floats, Floats]:
    """Return each cell's own outflow through its edges, and its largest speed on the lattice."""
    fluxes = np.empty(facets.shape)
    speeds = np.empty(len(facets))
    loops = Native(__file__, N=facets.shape[1], POINTS=velocity.shape[1])
    arrays = doubles(velocity), doubles(means), longs(facets), doubles(edges)
    loops.edge_fluxes(len(facets), *arrays, fluxes, speeds)
    return fluxes, speeds
