"""The cells of a 2D mesh as polygons, with all that moving an interface needs to know of them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from ....mesh.forest.roots import Layout
from ....runtime.arrays import Floats, Integers
from ....runtime.native import doubles

SUBDIVISIONS = 7  # of a cut cell, for its initial fraction; the error falls 4-fold with each


class Polygons:
    """Corners are anticlockwise, and edge i runs from corner i to the next."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        count = layout.cells.shape[1]
        corners = layout.points[layout.cells]
        first = corners[:, 1] - corners[:, 0]
        second = corners[:, 2] - corners[:, 0]
        is_flipped = first[:, 0] * second[:, 1] < first[:, 1] * second[:, 0]
        forward = np.arange(count)
        self.order = np.where(is_flipped[:, None], -forward % count, forward)  # into the leaf's own
        self.vertices = np.take_along_axis(layout.cells, self.order, axis=1)
        self.centres = corners.mean(axis=1)
        self.shapes = layout.points[self.vertices] - self.centres[:, None]

        facet_between = np.zeros((count, count), dtype=np.int64)
        for facet, (one, other) in enumerate(layout.reference_facets):
            facet_between[one, other] = facet_between[other, one] = facet
        self.facets = facet_between[self.order, np.roll(self.order, -1, axis=1)]
        self.behind = np.take_along_axis(layout.neighbours, self.facets, axis=1)
        self.labels = np.take_along_axis(layout.labels, self.facets, axis=1)
        self.edges = np.roll(self.shapes, -1, axis=1) - self.shapes
        cells = np.arange(len(layout))
        self.mirrors = (self.behind[self.behind] == cells[:, None, None]).argmax(axis=2)

        incidence = scipy.sparse.csr_array(
            (
                np.ones(self.vertices.size),
                self.vertices.ravel(),
                np.arange(len(layout) + 1) * count,
            ),
            (len(layout), len(layout.points)),
        )
        touching = incidence @ incidence.T
        touching.sort_indices()
        self.patches = touching.indptr.astype(np.int64), touching.indices.astype(np.int64)

    @cached_property
    def geometry(self) -> tuple[np.ndarray, ...]:
        """The shapes, the centres and the patches of cells that share a vertex, as C takes them."""
        return doubles(self.shapes), doubles(self.centres), *self.patches

    @cached_property
    def altitudes(self) -> Floats:
        """The least width of each cell."""
        factor = 2 if self.shapes.shape[1] == 3 else 1
        return factor * self.layout.volumes / np.linalg.norm(self.edges, axis=2).max(axis=1)

    def fractions_inside(
        self, level_set: Callable[[Floats], Floats], corners: Floats | None = None
    ) -> Floats:
        """Return the share of each cell where the function is positive; exact if it is linear.

        `corners` are where the cells lie, if they have moved.
        """
        corners = self.shapes + self.centres[:, None] if corners is None else corners
        fans = [[0, i, i + 1] for i in range(1, corners.shape[1] - 1)]
        triangles = corners[:, fans].reshape(-1, 3, 2)
        owners: Integers = np.repeat(np.arange(len(corners)), len(fans))
        fractions = np.zeros(len(corners))
        weight = 1 / len(fans)
        for depth in range(SUBDIVISIONS + 1):
            values = np.sort(level_set(triangles), axis=1)
            # A curve can dip into a triangle between its corners, so near ones are kept as well.
            margin = (
                (values[:, 2] - values[:, 0])
                * (depth < SUBDIVISIONS)
                * (2.0 if depth < 3 else 0.25)
            )
            is_inside = values[:, 0] > margin
            is_outside = values[:, 2] <= -margin
            if depth == 0:
                is_inside &= level_set(triangles.mean(axis=1)) > 0
                is_outside &= level_set(triangles.mean(axis=1)) <= 0
            fractions += weight * np.bincount(owners[is_inside], minlength=len(corners))
            is_cut = ~(is_inside | is_outside)
            triangles = triangles[is_cut]
            owners = owners[is_cut]
            values = values[is_cut]
            if depth < SUBDIVISIONS:
                nodes = np.concatenate(
                    [triangles, (triangles + np.roll(triangles, -1, axis=1)) / 2], axis=1
                )
                triangles = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 2)
                owners = np.repeat(owners, 4)
                weight = weight / 4
        low, middle, high = values.T
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(
                middle <= 0,
                high**2 / ((high - middle) * (high - low)),
                1 - low**2 / ((middle - low) * (high - low)),
            )
        return fractions + weight * np.bincount(owners, shares, minlength=len(corners))
