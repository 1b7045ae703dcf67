"""Find what makes a list of cells a different domain from the one that it seems to be."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...runtime.arrays import Floats, Integers
from ..forest.blocks import Blocks
from ..forest.roots import Layout
from ..nearest import point_tree

# A gap counts as a crack if it is narrower than this part of the way from a cell's centre to it.
GAP = 1e-3
FARTHEST = 100  # a point is looked for among about this many of the nearest cells


@dataclass(frozen=True)
class Crack:
    """Boundary facets that have another cell right behind them."""

    centres: Floats
    labels: Integers
    is_matching: bool  # they coincide in pairs, so the nodes are doubled; otherwise some hang


class FacetGeometry:
    """The geometry of a mesh's facets. Each finding comes with the places to look at."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._neighbours = layout, layout.neighbours
        self._corners = layout.points[layout.cells]
        self._centres = self._corners.mean(axis=1)

    def flat_cells(self) -> Floats:
        """Return the centres of the cells that have no area or volume."""
        volumes = self._layout.volumes
        return self._centres[volumes <= 1e-14 * volumes.max()]

    def folds(self) -> Floats:
        """Return the centres of the facets with both cells on one side, and of twisted blocks."""
        cell, facet = np.nonzero(self._neighbours > np.arange(len(self._layout))[:, None])
        centres, normals = (values[cell, facet] for values in self._facets)
        beyond = self._centres[self._neighbours[cell, facet]] - centres
        is_twisted = (self._jacobians[:, self._layout.reference_facets].mean(axis=2) < 0).any(
            axis=1
        )
        return np.vstack([centres[np.vecdot(beyond, normals) < 0], self._centres[is_twisted]])

    def dented_cells(self) -> Floats:
        """Return the centres of the blocks that are inside out at some corner."""
        return self._centres[self._jacobians.min(axis=1) < -1e-6]

    def pieces(self) -> Floats:
        """Return a point in each set of cells that are joined by facets, the smallest first."""
        cell, facet = np.nonzero(self._neighbours >= 0)
        links = np.ones(len(cell)), (cell, self._neighbours[cell, facet])
        _, piece = connected_components(coo_array(links, (len(self._layout),) * 2), directed=False)
        _, first, sizes = np.unique(piece, return_index=True, return_counts=True)
        return self._centres[first[np.argsort(sizes, kind="stable")]]

    def crack(self) -> Crack | None:
        """Step just outside each boundary facet, and see whether that is inside another cell."""
        cell, facet = np.nonzero(self._layout.labels)
        centres = self._facets[0][cell, facet]
        steps = GAP * (centres - self._centres[cell])
        covered = self._covered(centres + steps, np.unique(cell))
        if not len(covered):
            return None
        distances = point_tree(centres).query(centres[covered], k=2)[0][:, 1]
        is_unmatched = distances > 2 * np.linalg.norm(steps[covered], axis=1)
        covered = covered[is_unmatched] if is_unmatched.any() else covered
        labels = self._layout.labels[cell, facet]
        return Crack(centres[covered], labels[covered], not is_unmatched.any())

    def cells_at(self, points: Floats) -> Integers:
        """Return the cell that holds each point, or the one that it is least far outside of."""
        (centres, normals), count = self._facets, min(8, len(self._centres))
        normals = normals / np.linalg.norm(normals, axis=2, keepdims=True)
        tree, noise = point_tree(self._centres), 1e-9 * np.ptp(self._corners)
        found, lost = np.zeros(len(points), dtype=np.int64), np.arange(len(points))
        while len(lost):
            near = tree.query(np.nan_to_num(points[lost]), range(1, count + 1))[1]
            beyond = np.vecdot(points[lost, None, None] - centres[near], normals[near]).max(axis=2)
            found[lost] = near[np.arange(len(lost)), beyond.argmin(axis=1)]
            is_last = count == len(self._centres) or count > FARTHEST
            lost, count = (
                lost[(beyond.min(axis=1) > noise) & (not is_last)],
                min(4 * count, len(self._centres)),
            )
        return found

    def _covered(self, points: Floats, cells: Integers) -> Integers:
        """Return the indices of the points that lie in any of the cells."""
        tree, (centres, normals), found = point_tree(points), self._facets, []
        # A few cells at a time, since each long and thin one has many points near it.
        for some in np.array_split(cells, len(cells) // 256 + 1):
            radii = np.linalg.norm(self._corners[some] - self._centres[some, None], axis=2)
            near = tree.query_ball_point(self._centres[some], radii.max(axis=1))
            cell = np.repeat(some, [len(indices) for indices in near])
            point = np.concatenate(near).astype(np.int64)
            heights = np.vecdot(points[point, None] - centres[cell], normals[cell])
            found.append(point[(heights <= 0).all(axis=1)])
        return np.unique(np.concatenate(found))

    @cached_property
    def _facets(self) -> tuple[Floats, Floats]:
        """The centre of each facet of each cell, and an outward normal there."""
        corners = self._corners[:, self._layout.reference_facets]
        centres, first = corners.mean(axis=2), corners[:, :, 1] - corners[:, :, 0]
        if corners.shape[2] == 2:
            normals = first[..., ::-1] * [1, -1]
        elif corners.shape[2] == 3:
            normals = np.cross(first, corners[:, :, 2] - corners[:, :, 0])
        else:  # the cross product of the diagonals
            reference = self._layout.reference_corners[self._layout.reference_facets]
            order = np.argsort(reference @ [1, 2, 4], axis=1)[None, :, :, None]
            corners = np.take_along_axis(corners, order, axis=2)
            normals = np.cross(*np.moveaxis(corners[:, :, [3, 2]] - corners[:, :, [0, 1]], 2, 0))
        outward = np.sign(np.vecdot(centres - self._centres[:, None], normals))
        return centres, normals * outward[..., None]

    @cached_property
    def _jacobians(self) -> Floats:
        """The Jacobian determinant at each corner of each cell, over the cell's mean of them."""
        if not isinstance(self._layout, Blocks):
            return np.ones(self._layout.cells.shape)
        reference = self._layout.reference_corners
        steps = reference[None] - reference[:, None]
        edges = steps * (abs(steps).sum(axis=2, keepdims=True) == 1)  # from each corner
        jacobians = np.column_stack(
            [
                np.linalg.det(leaving.T @ (self._corners - self._corners[:, [corner]]))
                for corner, leaving in enumerate(edges)
            ]
        )
        return jacobians / jacobians.mean(axis=1, keepdims=True)
