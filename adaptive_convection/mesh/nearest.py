"""A search tree of points."""

from typing import Any

import numpy as np

from ..runtime.arrays import Floats

TINY = 1e-200


def point_tree(points: Floats) -> Any:
    """Return SciPy's k-d tree.

    A kernel that was compiled with fast mathematics makes the whole process take the smallest numbers
    for zero. SciPy then cannot split points at a coordinate of exactly 0, and recurses until it crashes.
    """
    from scipy.spatial import KDTree  # it is slow to import

    return KDTree(np.where(points == 0, TINY, points))
