"""Fit a line to each mixed cell, so that it best predicts the fractions of the cells around it."""

from ....runtime.arrays import Floats
from ....runtime.native import doubles
from .plic import loops
from .polygons import Polygons

# A start from the gradient sometimes ends in a wrong minimum. So unless the misfit is within this
# share of that of no interface at all, the best of some evenly spaced angles starts another descent.
GOOD_FIT = 3e-3
TRIAL_ANGLES = 16


def reconstruct(cells: Polygons, fractions: Floats, previous: Floats) -> Floats:
    """Return the lines of the mixed cells, and zeros for the others.

    Rectangles take ELVIRA, which also tries the normal of the `previous` line. Triangles take
    LVIRA, and so does a rectangle at a wall, which lacks the 3×3 block that ELVIRA needs.
    """
    lines = doubles(previous).copy()
    fits = loops(__file__, cells.shapes, GOOD_FIT=GOOD_FIT, TRIAL_ANGLES=TRIAL_ANGLES)
    fits.reconstruct(len(lines), doubles(fractions), *cells.geometry, lines)
    return lines
