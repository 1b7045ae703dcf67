"""The geometry of straight interfaces in triangles and rectangles.

A line is a row (n_x, n_y, d). In a cell the material is where n·(x − c) ≤ d, for the unit normal n,
the centroid c and the offset d. `shapes` lists each cell's corners relative to c, anticlockwise.
"""

import numpy as np

from ....runtime.arrays import Floats, Integers
from ....runtime.native import Native, doubles

PURE = 1e-12  # a fraction this close to 0 or 1 has no interface


def loops(module: str, shapes: Floats, **constants: float) -> Native:
    """Return the C functions beside a module, for cells with as many corners as these."""
    return Native(module, N=shapes.shape[1], PURE=PURE, **constants)


def shares(shapes: Floats, lines: Floats) -> Floats:
    """Return the share of each shape behind its line."""
    result = np.empty(len(shapes))
    loops(__file__, shapes).shares(len(shapes), doubles(shapes), doubles(lines), result)
    return result


def chords(shapes: Floats, lines: Floats) -> Floats:
    """Return the two ends of each line within its shape."""
    ends = np.empty((len(shapes), 2, 2))
    loops(__file__, shapes).chords(len(shapes), doubles(shapes), doubles(lines), ends)
    return ends


def bounded_slopes(
    fractions: Floats,
    lines: Floats,
    centres: Floats,
    points: Floats,
    cells: Integers,
    corners: Integers,
) -> Floats:
    """Return, at the chosen corners, the steepest linear field along each normal within [0, 1]."""
    values = np.repeat(fractions[:, None], len(corners), axis=1)
    mixed = np.flatnonzero((fractions > PURE) & (fractions < 1 - PURE))
    inward = centres[mixed, None] - points[cells[mixed][:, corners]]
    rises = np.vecdot(inward, lines[mixed, None, :2])
    room = np.where(rises > 0, 1 - values[mixed], values[mixed])
    with np.errstate(divide="ignore"):
        slopes = (room / abs(rises)).min(axis=1, keepdims=True)
    values[mixed] += slopes * rises
    return values
