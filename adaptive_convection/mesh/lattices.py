"""Evenly spaced points of a reference cell. They are i/k for the integer tuples i, in order."""

import numpy as np

from ..runtime.arrays import Floats


def lattice(corners: Floats, degree: int) -> Floats:
    if degree == 0:
        return corners.mean(axis=0, keepdims=True)
    dimension = corners.shape[1]
    index = np.indices([degree + 1] * dimension).reshape(dimension, -1).T
    is_simplex = len(corners) == dimension + 1
    return (index[index.sum(axis=1) <= degree] if is_simplex else index) / degree


def corner_weights(corners: Floats, points: Floats) -> Floats:
    """Return the linear or multilinear shape functions of a reference cell's corners at points."""
    if len(corners) == corners.shape[1] + 1:
        return np.column_stack([1 - points.sum(axis=1), points])
    return np.where(corners, points[:, None], 1 - points[:, None]).prod(axis=2)
