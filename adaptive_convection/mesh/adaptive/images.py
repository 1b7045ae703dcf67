"""The periodic sides of a user's mesh, from the vertices that its cells see in several places."""

import numpy as np

from ...runtime.arrays import Floats, Integers
from ...runtime.errors import InputError
from ..domains.periodic import Images, families, joined_names
from ..forest import bisection
from ..forest.sorting import facet_rows, row_classes

TOLERANCE = 1e-9  # of the mesh's size


def separated(vertices: Integers, corners: Floats) -> tuple[Integers, Integers]:
    """Give a vertex a number for each place that it has. Return the cells, and each one's vertex."""
    flat = corners.reshape(-1, corners.shape[2])
    first = flat[np.unique(vertices, return_index=True)[1]]
    shifts = _rounded(flat - first[vertices.ravel()], flat)
    cells = row_classes(np.column_stack([vertices.ravel(), shifts]))
    origins = np.empty(cells.max() + 1, dtype=np.int64)
    origins[cells] = vertices.ravel()
    return cells.reshape(vertices.shape), origins


def periodic_names(points: Floats, cells: Integers, origins: Integers) -> np.ndarray:
    """Return the names of the points, of which those with one origin are images of each other."""
    images = _images(points, cells, origins)
    if len(images) > 3 or len({*families(len(points), images)}) != len({*origins}):
        raise InputError(
            "AdaptiveMesh cannot adapt this mesh: its coordinates are discontinuous, but not just "
            "along up to three pairs of periodic sides that are shifted copies of each other"
        )
    try:
        return joined_names(points, cells, images)
    except ValueError as error:
        raise InputError(f"AdaptiveMesh cannot adapt this periodic mesh: {error}") from None


def _images(points: Floats, cells: Integers, origins: Integers) -> list[Images]:
    facets = facet_rows(cells, bisection.facets(points.shape[1]))
    classes = row_classes(facets)
    facets = facets[np.bincount(classes)[classes] == 1]
    facets = np.take_along_axis(facets, np.argsort(origins[facets], axis=1), axis=1)
    classes = row_classes(origins[facets])
    paired = np.flatnonzero(np.bincount(classes)[classes] == 2)
    pairs = facets[paired[np.argsort(classes[paired])]].reshape(-1, 2, facets.shape[1])
    shifts = _rounded(points[pairs[:, 1]] - points[pairs[:, 0]], points)
    is_shifted = (shifts == shifts[:, :1]).all(axis=(1, 2))
    pairs = pairs[is_shifted]
    shifts = shifts[is_shifted, 0]
    leading = np.take_along_axis(shifts, (shifts != 0).argmax(axis=1)[:, None], axis=1)
    pairs = np.where(leading[:, :, None] < 0, pairs[:, ::-1], pairs)
    kinds = row_classes(shifts * np.sign(leading))
    return [
        (pairs[kinds == kind, 0].ravel(), pairs[kinds == kind, 1].ravel())
        for kind in np.unique(kinds)
    ]


def _rounded(shifts: Floats, points: Floats) -> Integers:
    return np.round(shifts / (TOLERANCE * np.ptp(points, axis=0).max())).astype(np.int64)
