"""Telling equal rows apart, and ordering points along a curve."""

import numpy as np

from ...runtime.arrays import Floats, Integers


def row_classes(rows: Integers) -> Integers:
    """Number the rows so that equal rows, and only they, get equal numbers."""
    base = int(rows.max(initial=0)) + 1
    if rows.min(initial=0) >= 0 and base ** rows.shape[1] < 2**63:  # one key sorts much faster
        return np.unique(rows @ base ** np.arange(rows.shape[1]), return_inverse=True)[1]
    order = np.lexsort(rows.T)
    classes = np.empty(len(rows), dtype=np.int64)
    classes[order] = np.concatenate([[0], np.cumsum(np.diff(rows[order], axis=0).any(axis=1))])
    return classes


def facet_rows(cells: Integers, reference_facets: Integers) -> Integers:
    """Return the sorted vertices of each facet of each cell."""
    rows = cells.take(reference_facets, axis=1).reshape(-1, reference_facets.shape[1])
    if rows.shape[1] == 2:  # NumPy sorts short rows slowly
        return np.column_stack([np.minimum(*rows.T), np.maximum(*rows.T)])
    return np.sort(rows, axis=1)


def morton_order(points: Floats) -> Integers:
    """Return the order of points along the Z curve, in which any run of them is compact."""
    shifted = points - points.min(axis=0)
    return np.argsort(morton_codes(shifted / (shifted.max() or 1.0)), kind="stable")


def morton_codes(points: Floats, bits: int = 16) -> Integers:
    """Return the place along the Z curve of points in the unit box."""
    # The odd scale keeps regular grids off the bin edges, where round-off would decide the order.
    grid = (points * (2**bits - 1.2345) + 0.37).astype(np.int64)
    dimension, places = points.shape[1], np.arange(256)
    spread = sum((places >> bit & 1) << (dimension * bit) for bit in range(8))
    codes = np.zeros(len(points), dtype=np.int64)
    for byte in range(0, bits, 8):
        for axis in range(dimension):
            codes |= np.take(spread, grid[:, axis] >> byte & 255) << (
                dimension * (byte + 1) - 1 - axis
            )
    return codes


def mixed(state: np.ndarray) -> np.ndarray:
    """Return the SplitMix64 hash of unsigned integers (Steele, Lea and Flood 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    return state ^ state >> np.uint64(31)
