"""Fields on a plane, as triangles that Matplotlib can draw. A 3D domain is cut through its middle."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from firedrake import Function

from ..mesh.grid import Grid
from ..mesh.lattices import corner_weights
from ..runtime.arrays import Floats, Integers

MOST_TRIANGLES = 60_000  # beyond this, cells are not subdivided
CURVED_SAMPLES = 4  # along the edge of a cell


@dataclass(frozen=True)
class CrossSection:
    """Each cut cell's polygon, fanned into triangles and subdivided."""

    leaves: Integers  # of each polygon
    outlines: Floats  # (polygon, point, axis)
    points: Floats  # (polygon, point, axis)
    triangles: Integers  # into the points of one polygon
    reference: Floats  # the points in their cells' reference coordinates

    @classmethod
    def of(cls, grid: Grid, degree: int) -> "CrossSection":
        """Cut this rank's leaves. All ranks make the call."""
        layout = grid.layout
        leaves, polygons = _cut(grid)
        fans = [(0, i, i + 1) for i in range(1, polygons.shape[1] - 1)]
        count = max(grid.ranks.sum(len(leaves)) * len(fans), 1)
        divisions = int(np.clip((MOST_TRIANGLES / count) ** 0.5, 1, 2 * degree))
        weights, pattern = _subdivision(divisions)
        reference = np.concatenate([weights @ polygons[:, list(fan)] for fan in fans], axis=1)
        triangles = np.concatenate([pattern + i * len(weights) for i in range(len(fans))])
        samples = CURVED_SAMPLES if grid.domain.concentric else 1
        steps = np.arange(samples)[:, None] / samples
        edges = np.roll(polygons, -1, axis=1) - polygons
        rim = (polygons[:, :, None] + steps * edges[:, :, None]).reshape(
            len(leaves), polygons.shape[1] * samples, layout.dimension
        )

        def place(points: Floats) -> Floats:
            flat = corner_weights(layout.reference_corners, points.reshape(-1, layout.dimension))
            placed = grid.place(flat.reshape(*points.shape[:2], flat.shape[1]), leaves)
            return grid.domain.view(placed) if grid.domain.view else placed[..., [0, -1]]

        return cls(leaves, place(rim), place(reference), triangles, reference)

    def evaluate(self, grid: Grid, function: Function) -> Floats:
        """Return a scalar field at `points`."""
        polynomials = grid.polynomials(function.function_space())
        values = grid.read(function)[self.leaves, :, 0]
        if not len(values):
            return np.empty(self.points.shape[:2])
        if grid.layout.dimension == 2:
            return values @ polynomials.evaluate(self.reference[0]).T
        basis = polynomials.evaluate(self.reference.reshape(-1, 3))
        return np.einsum("cpn,cn->cp", basis.reshape(*self.reference.shape[:2], -1), values)


def _cut(grid: Grid) -> tuple[Integers, Floats]:
    """Return the cut leaves and their polygons in reference coordinates, padded by repetition."""
    layout, corners = grid.layout, grid.layout.reference_corners
    if layout.dimension == 2:
        return np.arange(len(layout)), np.broadcast_to(corners, (len(layout), *corners.shape))
    depth = grid.domain.roots.points[:, 1]
    distance = layout.points[layout.cells, 1] - (depth.min() + 0.500001 * np.ptp(depth))
    leaves = np.flatnonzero((distance.min(axis=1) < 0) & (distance.max(axis=1) > 0))
    is_simplex = len(corners) == 4
    edges = [
        e
        for e in combinations(range(len(corners)), 2)
        if is_simplex or abs(np.diff(corners[list(e)], axis=0)).sum() == 1
    ]
    start, end = np.transpose(edges)
    before, after = distance[leaves][:, start], distance[leaves][:, end]
    crossed = before * after < 0
    share = (before / np.where(crossed, before - after, 1.0))[..., None]
    points = corners[start] + share * (corners[end] - corners[start])
    vertices = layout.points[layout.cells[leaves]]
    seen = vertices[:, start] + share * (vertices[:, end] - vertices[:, start])
    seen -= (seen * crossed[..., None]).sum(axis=1, keepdims=True) / crossed.sum(axis=1)[
        :, None, None
    ]
    order = np.argsort(np.where(crossed, np.arctan2(seen[..., 2], seen[..., 0]), np.inf), axis=1)
    counts = crossed.sum(axis=1, keepdims=True)
    most = grid.ranks.listed(counts.max(initial=3)).max()
    order = np.take_along_axis(order, np.minimum(np.arange(most), counts - 1), axis=1)
    return leaves, np.take_along_axis(points, order[..., None], axis=1)


def _subdivision(count: int) -> tuple[Floats, Integers]:
    """Return the barycentric points and the triangles of a triangle cut into count² copies."""
    number = {
        ij: n for n, ij in enumerate((i, j) for i in range(count + 1) for j in range(count + 1 - i))
    }
    shapes = (((0, 0), (1, 0), (0, 1)), ((1, 0), (1, 1), (0, 1)))
    candidates = [
        [number.get((i + a, j + b), -1) for a, b in shape] for i, j in number for shape in shapes
    ]
    weights = np.array([(count - i - j, i, j) for i, j in number]) / count
    return weights, np.array([triangle for triangle in candidates if min(triangle) >= 0])
