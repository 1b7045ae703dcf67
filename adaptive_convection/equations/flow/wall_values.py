"""The values of a continuous velocity on the moving walls, such that no wall leaks.

Interpolation alone fails twice. A node where two walls meet can hold only one of their velocities,
so a lid drives fluid through the wall beside it. And the flux of interpolated data is not that of
the data. The owner of each node hears from all the facets at it.
"""

import warnings
from functools import cache

import numpy as np
import ufl
from firedrake import BrokenElement, Function, FunctionSpace, TestFunction, VectorElement

from estimators.fem import Space, largest, node_count, smallest

from ...mesh.grid import Grid
from ...physics.wall_flow import SideFlux
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from ...runtime.internals import facet_nodes
from ...solvers.assembly import BoundVector
from .problem import StokesProblem

NUDGE, JUMP = 1e-7, 1e-5  # data that change by JUMP over that share of a facet jump at the node
ROUND_OFF = 1e-12
GRAZING = 0.3  # the sine of the angle below which two walls cannot both have their normal velocity
MISSED = 0.1  # nodes that see less than this share of a side's inflow or outflow have missed it


class WallValues:
    """`space` holds the velocity, or the momentum ρu if `is_momentum`.

    A claim is what one facet asks of one of its nodes.
    """

    def __init__(
        self, grid: Grid, space: Space, problem: StokesProblem, is_momentum: bool = False
    ) -> None:
        assert problem.wall_flow is not None
        self._grid = grid
        self._space = space
        self._flow = problem.wall_flow
        self._is_momentum = is_momentum
        self._density = 1 if is_momentum or problem.density is None else problem.density
        self._weights = cache(self._flux_weights)

        # A node on a periodic side has several places, and each facet needs its own.
        places = FunctionSpace(grid.mesh, _broken(space)) if grid.domain.seams else space
        position = Function(places).interpolate(ufl.SpatialCoordinate(grid.mesh))
        count = node_count(space)
        starts = np.append(0, np.cumsum(grid.ranks.listed(count)))
        numbering = Function(space)
        numbering.dat.data_wo[:] = starts[grid.comm.rank] + np.arange(count)[:, None]
        nodes = [facet_nodes(space, side) for side in problem.walls]
        sides = np.repeat(list(problem.walls), [rows.size for rows in nodes])
        numbers = numbering.dat.data_ro_with_halos[np.concatenate(nodes).ravel(), 0].astype(
            np.int64
        )
        own = [facet_nodes(space, side, places) for side in problem.walls]
        points = position.dat.data_ro_with_halos[np.concatenate(own)]
        offsets = points - points.mean(axis=1, keepdims=True)
        normals = np.linalg.svd(offsets, full_matrices=False)[2][:, None, -1] + 0 * points
        if grid.domain.concentric:
            radial = points / np.linalg.norm(points, axis=2, keepdims=True)
            normals = np.where(abs(np.vecdot(normals, radial))[..., None] > 0.5, radial, normals)

        vectors = [
            v.reshape(-1, points.shape[2]) for v in (points, normals, points - NUDGE * offsets)
        ]
        owners = np.searchsorted(starts, numbers, side="right") - 1
        rows, sides, *vectors = grid.ranks.send(owners, numbers - starts[owners], sides, *vectors)
        self._rows = np.unique(rows[np.isin(sides, list(problem.moving_walls))])
        is_claim = np.isin(rows, self._rows)
        self._nodes = np.searchsorted(self._rows, rows[is_claim])
        self._sides = sides[is_claim]
        self._points, self._normals, self._inside = (each[is_claim] for each in vectors)
        self._holds = np.zeros(self._points.shape, dtype=bool)  # the components that a claim gives
        for side, wall in problem.walls.items():
            axes = [] if wall is None else problem.given_axes(side)
            self._holds[np.ix_(self._sides == side, axes)] = True
        self._slides = ~self._holds.any(axis=1)
        self._normals[np.isin(self._sides, [*problem.free_axes.keys() & problem.open_sides])] = 0.0
        self._counts = np.zeros((len(self._rows), points.shape[2]))
        np.add.at(self._counts, self._nodes, self._holds)
        self._positions = np.empty((len(self._rows), points.shape[2]))
        self._positions[self._nodes] = self._points
        self._latest: tuple[object, Floats] | None = None

    def impose(self, data: Floats, time: float) -> None:
        """Write the values into this rank's nodes of a function in the space."""
        if self._latest is None or self._latest[0] != self._flow.moment(time):
            fluxes = self._flow.fluxes(time)
            values, is_settled = self._agreed(self._claims(time))
            for side, flux in fluxes.items():
                self._match(values, is_settled, side, flux)
            self._latest = self._flow.moment(time), values
        data[self._rows] = np.where(self._counts, self._latest[1], data[self._rows])

    def _claims(self, time: float) -> Floats:
        """Where the data jump at a node or have no value there, each facet claims its own limit."""
        exact, limits = np.zeros((2, *self._points.shape))
        for side in self._flow.formulas:
            here = self._sides == side
            exact[here] = self._flow.velocity(side, self._points[here], time)
            limits[here] = self._flow.velocity(side, self._inside[here], time)
        agree = abs(exact - limits).max(axis=1, keepdims=True) <= JUMP * self._largest(limits)
        claims = np.where(agree, exact, limits)
        return claims * self._flow.density(self._points)[:, None] if self._is_momentum else claims

    def _agreed(self, claims: Floats) -> tuple[Floats, np.ndarray]:
        """Return a value for each node, and whether it is a compromise between claims."""
        nodes = self._nodes
        holds = self._holds
        noise = ROUND_OFF * self._largest(claims)
        values = np.zeros_like(self._positions)
        np.add.at(values, nodes, claims)
        values /= self._counts.clip(1)
        gaps = values[nodes] - claims
        across = abs((gaps * self._normals).sum(axis=1))
        gaps = np.where(self._slides, across, abs(gaps * holds).max(axis=1))
        is_settled = np.bincount(nodes, gaps > noise) > 0
        for node in np.flatnonzero(is_settled):
            own = np.flatnonzero(nodes == node)
            start = values[node] * ~holds[own[abs(claims[own]).max(axis=1) <= noise]].any(axis=0)
            values[node] = _compromise(start, claims[own], self._normals[own], noise)
        return values, is_settled

    def _match(self, values: Floats, is_settled: np.ndarray, side: int, flux: SideFlux) -> None:
        """Scale the normal velocity at a side's own nodes, until its flux is that of the data."""
        here = self._sides == side
        crossing = (values[self._nodes[here]] * self._normals[here]).sum(axis=1)
        is_closed = self._largest(crossing) <= ROUND_OFF * self._largest(values)
        if is_closed and sum(flux.parts) <= flux.doubt:
            return
        weights = self._weights(side)
        ranks = self._grid.ranks
        sizes = np.linalg.norm(weights, axis=1)
        is_shared = np.bincount(self._nodes, ~here) > 0
        free = np.flatnonzero((sizes > 1e-6 * self._largest(sizes)) & ~is_shared)
        free = free[~is_settled[free]] if ranks.any(~is_settled[free]) else free
        if not ranks.sum(len(free)):
            raise InputError(f"the side '{self._flow.name(side)}' needs more cells to pass a flow")
        units = weights[free] / sizes[free, None] ** 2  # each adds 1 to the flux

        for sign, part, peak in zip((1, -1), flux.parts, flux.peaks, strict=True):
            seen = ranks.sum((sign * (weights * values).sum(axis=1)).clip(0).sum())
            if part > flux.doubt and seen < MISSED * part:
                warnings.warn(
                    f"the mesh is too coarse for the flow through the side "
                    f"'{self._flow.name(side)}', which now passes at its nearest node",
                    stacklevel=1,
                )
                distances = np.square(self._positions[free] - peak).sum(axis=1)
                is_nearest = distances <= (1 + ROUND_OFF) * smallest(self._grid.mesh, distances)
                missing = sign * (part - seen) / ranks.sum(is_nearest.sum())
                values[free[is_nearest]] += missing * units[is_nearest]
        through = (weights * values).sum(axis=1)
        deficit = flux.net - ranks.sum(through.sum())
        shares = abs(through[free])
        shares = shares if ranks.sum(shares.sum()) > 1e-3 * abs(deficit) else sizes[free]
        values[free] += deficit * (shares / ranks.sum(shares.sum()))[:, None] * units

    def _flux_weights(self, side: int) -> Floats:
        """Return what each node's velocity is multiplied by in the flux through a side."""
        mesh = self._grid.mesh
        test = TestFunction(self._space)
        degree = 2 * self._space.ufl_element().embedded_superdegree + 2
        form = self._density * ufl.dot(test, ufl.FacetNormal(mesh)) * ufl.ds(side, degree=degree)
        return BoundVector(form)().reshape(-1, self._positions.shape[1])[self._rows]

    def _largest(self, values: Floats) -> float:
        return largest(self._grid.mesh, abs(values))


def _broken(space: Space) -> VectorElement:
    return VectorElement(BrokenElement(space.ufl_element().sub_elements[0]))


def _compromise(start: Floats, claims: Floats, normals: Floats, noise: float) -> Floats:
    """Return the velocity nearest `start` that crosses no closed facet, and the open ones as told."""
    wanted = (claims * normals).sum(axis=1)
    closed = normals * (abs(wanted) <= noise)[:, None]
    along = np.eye(len(start)) - np.linalg.pinv(closed, rcond=1e-6) @ closed
    velocity = along @ start
    left, reach, right = np.linalg.svd(normals @ along, full_matrices=False)
    inverse = (reach > GRAZING) / reach.clip(GRAZING)
    return velocity + right.T @ (inverse * (left.T @ (wanted - normals @ velocity)))
