"""A side of a domain as segments or triangles that can be divided at will."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..runtime.arrays import Floats, Integers, Mask
from .domain import Domain

SHARPEST_BEND = 0.4  # radians from a vertex's mean normal; more is a corner, and no curve
DIFFERENCE = 1e-6  # the relative step by which a map is differentiated
# The corners of each child, as pairs of the parent's corners whose midpoints they are.
_CHILDREN = {
    2: np.array([[(0, 0), (0, 1)], [(0, 1), (1, 1)]]),
    3: np.array(
        [[(i, i), (i, (i + 1) % 3), (i, (i + 2) % 3)] for i in range(3)]
        + [[(0, 1), (1, 2), (2, 0)]]
    ),
}


@dataclass(frozen=True)
class SidePieces:
    corners: Floats  # (piece, corner, axis)
    areas: Floats  # (piece, axis): outward, and as long as the piece is large
    bends: Floats  # the angle through which the side turns at each piece, if it stands for a curve
    radius: float | None = None  # of the sphere onto which the pieces are projected
    curve: Callable[[Floats], Floats] | None = None  # or else any map to their true shape

    def __len__(self) -> int:
        return len(self.corners)

    @property
    def sizes(self) -> Floats:
        return np.linalg.norm(self.areas, axis=1)

    @property
    def centres(self) -> Floats:
        count = self.corners.shape[1]
        return self.at(np.full((1, count), 1 / count))[0][:, 0]

    def at(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the points with these barycentric weights, and the outward area vectors there."""
        points, areas = weights @ self.corners, self.areas[:, None]
        if self.curve is not None:
            steps = DIFFERENCE * abs(self.corners).max() * np.eye(points.shape[-1])
            ahead, behind = (self.curve(points[..., None, :] + way * steps) for way in (1, -1))
            slopes = (ahead - behind) / (2 * steps.max())
            areas = np.linalg.solve(slopes, (areas + 0 * points)[..., None])[..., 0]
            return self.curve(points), areas * abs(np.linalg.det(slopes))[..., None]
        if self.radius is None:
            return points, areas
        shrinkage = self.radius / np.linalg.norm(points, axis=-1, keepdims=True)
        points = points * shrinkage
        along = (areas * points).sum(axis=-1, keepdims=True) / self.radius**2
        return points, points * along * shrinkage ** (points.shape[-1] - 1)

    def samples(self) -> tuple[Floats, Floats]:
        """Return some points near the corners of all pieces, and the outward unit normals there."""
        count = self.corners.shape[1]
        points, areas = self.at(0.9 * np.eye(count) + 0.1 / count)
        normals = areas / np.linalg.norm(areas, axis=2, keepdims=True) + 0 * points
        return points.reshape(-1, count), normals.reshape(-1, count)

    def divided(self) -> SidePieces:
        """Return the children, those of one piece together."""
        children = _CHILDREN[self.corners.shape[1]]
        corners = self.corners[:, children].mean(axis=3).reshape(-1, *self.corners.shape[1:])
        areas, bends = (np.repeat(v, len(children), axis=0) for v in (self.areas, self.bends))
        return replace(self, corners=corners, areas=areas / len(children), bends=bends)

    def chosen(self, mask: Mask) -> SidePieces:
        return replace(
            self, corners=self.corners[mask], areas=self.areas[mask], bends=self.bends[mask]
        )


def side_surface(domain: Domain, side: int) -> SidePieces:
    """Return a side with its true shape."""
    is_mapped, roots = domain.concentric and not domain.is_round, domain.roots
    points = roots.points if is_mapped else domain.place(roots.points)
    cells, facets = np.nonzero(roots.labels == side)
    pieces = np.array([_simplices(roots.reference_corners, f) for f in roots.reference_facets])
    vertices = roots.cells[cells[:, None, None], pieces[facets]].reshape(-1, domain.dimension)
    corners = points[vertices]
    edges = corners[:, 1:] - corners[:, :1]
    is_flat = domain.dimension == 2
    areas = edges[:, 0, ::-1] * [1, -1] if is_flat else np.cross(edges[:, 0], edges[:, 1]) / 2
    inside = np.repeat(points[roots.cells[cells]].mean(axis=1), pieces.shape[1], axis=0)
    areas *= np.sign(((corners[:, 0] - inside) * areas).sum(axis=1))[:, None]
    if is_mapped:
        return SidePieces(corners, areas, np.zeros(len(areas)), curve=domain.curve)
    if domain.is_round:
        return SidePieces(
            corners, areas, np.zeros(len(areas)), float(np.linalg.norm(corners[0, 0]))
        )
    return SidePieces(corners, areas, _bends(vertices, areas))


def _simplices(reference: Floats, facet: Integers) -> Integers:
    """Cut a quadrilateral face along a diagonal."""
    if len(facet) < 4:
        return facet[None]
    order = np.argsort(abs(reference[facet] - reference[facet[0]]).sum(axis=1))
    return facet[order][np.array([[0, 1, 3], [0, 2, 3]])]


def _bends(vertices: Integers, areas: Floats) -> Floats:
    normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)
    means = np.zeros((vertices.max() + 1, areas.shape[1]))
    np.add.at(means, vertices, normals[:, None])
    means = means[vertices]
    means /= np.linalg.norm(means, axis=2, keepdims=True).clip(1e-300)
    angles = np.linalg.norm(means - normals[:, None], axis=2)
    return 2 * np.where(angles < SHARPEST_BEND, angles, 0.0).max(axis=1)
