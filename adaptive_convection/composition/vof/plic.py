"""Compiled geometry of straight interfaces in triangles and rectangles.

In a cell the material is where n·(x − c) ≤ d, for the unit normal n, the centroid c and the offset
d. `shapes` lists each cell's corners relative to c, anticlockwise. The inner loops take it whole
with a cell's number, since Numba counts references to every slice.
"""

import math

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.jit import compiled

PURE = 1e-12  # a fraction this close to 0 or 1 has no interface


@compiled(inline="always")
def is_mixed(fraction: float) -> bool:
    return PURE < fraction < 1 - PURE


@compiled(inline="always")
def _cut_triangle(
    shapes: Floats, cell: int, last: int, nx: float, ny: float, offset: float
) -> tuple[float, float, float]:
    """For the corners 0, last − 1 and last: the share of material, its derivative by the offset,
    and the position of the chord's midpoint along the tangent (−n_y, n_x)."""
    s1, t1 = (
        nx * shapes[cell, 0, 0] + ny * shapes[cell, 0, 1],
        nx * shapes[cell, 0, 1] - ny * shapes[cell, 0, 0],
    )
    s2 = nx * shapes[cell, last - 1, 0] + ny * shapes[cell, last - 1, 1]
    t2 = nx * shapes[cell, last - 1, 1] - ny * shapes[cell, last - 1, 0]
    s3, t3 = (
        nx * shapes[cell, last, 0] + ny * shapes[cell, last, 1],
        nx * shapes[cell, last, 1] - ny * shapes[cell, last, 0],
    )
    if s1 > s2:
        s1, s2, t1, t2 = s2, s1, t2, t1
    if s2 > s3:
        s2, s3, t2, t3 = s3, s2, t3, t2
    if s1 > s2:
        s1, s2, t1, t2 = s2, s1, t2, t1
    if offset <= s1 or offset >= s3:
        return (0.0 if offset <= s1 else 1.0), 0.0, 0.0
    if offset < s2:
        near, far = (offset - s1) / (s2 - s1), (offset - s1) / (s3 - s1)
        return near * far, 2 * near / (s3 - s1), t1 + (near * (t2 - t1) + far * (t3 - t1)) / 2
    near, far = (s3 - offset) / (s3 - s2), (s3 - offset) / (s3 - s1)
    return 1 - near * far, 2 * near / (s3 - s1), t3 + (near * (t2 - t3) + far * (t1 - t3)) / 2


@compiled(inline="always")
def cut(
    shapes: Floats, cell: int, nx: float, ny: float, offset: float
) -> tuple[float, float, float]:
    """Return what `_cut_triangle` does, for a triangle or a rectangle."""
    share, slope, middle = _cut_triangle(shapes, cell, 2, nx, ny, offset)
    if shapes.shape[1] == 3:
        return share, slope, middle
    other, other_slope, other_middle = _cut_triangle(shapes, cell, 3, nx, ny, offset)
    total = slope + other_slope
    middle = (slope * middle + other_slope * other_middle) / total if total > 0 else 0.0
    return (share + other) / 2, total / 2, middle


@compiled()
def place(shapes: Floats, cell: int, nx: float, ny: float, fraction: float) -> float:
    """Return the offset that leaves `fraction` of the cell behind the line."""
    s1 = nx * shapes[cell, 0, 0] + ny * shapes[cell, 0, 1]
    s2 = nx * shapes[cell, 1, 0] + ny * shapes[cell, 1, 1]
    s3 = nx * shapes[cell, 2, 0] + ny * shapes[cell, 2, 1]
    if shapes.shape[1] == 4:
        short, long = min(abs(s2 - s1), abs(s3 - s2)), max(abs(s2 - s1), abs(s3 - s2))
        less = min(fraction, 1 - fraction)
        if 2 * less * long < short:
            return math.copysign(
                (short + long) / 2 - math.sqrt(2 * less * short * long), fraction - 0.5
            )
        return (fraction - 0.5) * long
    low, high = min(s1, s2, s3), max(s1, s2, s3)
    middle = max(min(s1, s2), min(max(s1, s2), s3))
    if fraction * (high - low) <= middle - low:
        return low + math.sqrt(fraction * (middle - low) * (high - low))
    return high - math.sqrt((1 - fraction) * (high - middle) * (high - low))


@compiled()
def clip(polygon: Floats, count: int, nx: float, ny: float, offset: float, result: Floats) -> int:
    """Keep the part of a polygon where n·x ≤ offset (Sutherland and Hodgman 1974)."""
    kept = 0
    if count == 0:
        return 0
    x0, y0 = polygon[count - 1, 0], polygon[count - 1, 1]
    before = nx * x0 + ny * y0 - offset
    for i in range(count):
        x1, y1 = polygon[i, 0], polygon[i, 1]
        after = nx * x1 + ny * y1 - offset
        if (before <= 0) != (after <= 0):
            share = before / (before - after)
            result[kept, 0], result[kept, 1] = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
            kept += 1
        if after <= 0:
            result[kept, 0], result[kept, 1] = x1, y1
            kept += 1
        x0, y0, before = x1, y1, after
    return kept


@compiled()
def area(polygon: Floats, count: int) -> float:
    """Return the signed area."""
    twice = 0.0
    for i in range(count):
        j = i - 1 if i else count - 1
        twice += polygon[j, 0] * polygon[i, 1] - polygon[j, 1] * polygon[i, 0]
    return twice / 2


@compiled()
def shares(shapes: Floats, lines: Floats) -> Floats:
    """Return the share of each shape behind its line (n_x, n_y, d)."""
    result = np.empty(len(shapes))
    for i in range(len(shapes)):
        result[i] = cut(shapes, i, lines[i, 0], lines[i, 1], lines[i, 2])[0]
    return result


@compiled()
def chords(shapes: Floats, lines: Floats) -> Floats:
    """Return the two ends of each line within its shape."""
    ends = np.empty((len(shapes), 2, 2))
    for i in range(len(shapes)):
        nx, ny, offset = lines[i, 0], lines[i, 1], lines[i, 2]
        _, slope, middle = cut(shapes, i, nx, ny, offset)
        length = slope * area(shapes[i], shapes.shape[1])
        for end in range(2):
            along = middle + (end - 0.5) * length
            ends[i, end, 0], ends[i, end, 1] = offset * nx - along * ny, offset * ny + along * nx
    return ends


@compiled()
def bounded_slopes(
    fractions: Floats,
    lines: Floats,
    centres: Floats,
    points: Floats,
    cells: np.ndarray,
    corners: np.ndarray,
) -> Floats:
    """Return, at the chosen corners, the steepest linear field along each normal within [0, 1]."""
    values = np.zeros((len(cells), len(corners)))
    for cell, fraction in enumerate(fractions):
        slope = np.inf if is_mixed(fraction) else 0.0
        for i in range(len(corners) * is_mixed(fraction)):
            vertex = cells[cell, corners[i]]
            rise = lines[cell, 0] * (centres[cell, 0] - points[vertex, 0])
            rise += lines[cell, 1] * (centres[cell, 1] - points[vertex, 1])
            values[cell, i] = rise
            if rise:
                slope = min(slope, (1 - fraction) / rise if rise > 0 else -fraction / rise)
        for i in range(len(corners)):
            values[cell, i] = fraction + slope * values[cell, i]
    return values
