"""Fit a line to each mixed cell, so that it best predicts the fractions of the cells around it."""

import math

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.jit import compiled
from .plic import cut, is_mixed, place

# A start from the gradient sometimes ends in a wrong minimum. So unless the misfit is within this
# share of that of no interface at all, the best of some evenly spaced angles starts another descent.
GOOD_FIT, TRIAL_ANGLES = 3e-3, 16


@compiled()
def _misfit(
    cell: int, angle: float, fractions: Floats, shapes: Floats, centres: Floats, patch: np.ndarray
) -> tuple[float, float, float]:
    """Return Σ(F_j − f_j)² over the patch, with the Gauss–Newton gradient and curvature."""
    nx, ny = math.cos(angle), math.sin(angle)
    offset = place(shapes, cell, nx, ny, fractions[cell])
    pivot = cut(shapes, cell, nx, ny, offset)[2]
    total = gradient = curvature = 0.0
    for other in patch:
        dx, dy = centres[other, 0] - centres[cell, 0], centres[other, 1] - centres[cell, 1]
        share, slope, middle = cut(shapes, other, nx, ny, offset - nx * dx - ny * dy)
        rate = -slope * (middle + nx * dy - ny * dx - pivot)
        miss = share - fractions[other]
        total, gradient, curvature = (
            total + miss * miss,
            gradient + miss * rate,
            curvature + rate * rate,
        )
    return total, gradient, curvature


@compiled()
def _least_squares(
    cell: int, fractions: Floats, shapes: Floats, centres: Floats, patch: np.ndarray
) -> float:
    """LVIRA (Puckett 1991)."""
    gx = gy = scale = 0.0
    for other in patch:
        gx += (fractions[cell] - fractions[other]) * (centres[other, 0] - centres[cell, 0])
        gy += (fractions[cell] - fractions[other]) * (centres[other, 1] - centres[cell, 1])
        scale += min(fractions[other], 1 - fractions[other]) ** 2 * (other != cell)
    first = math.atan2(gy, gx)
    angle, misfit = _descend(cell, first, fractions, shapes, centres, patch)
    if misfit <= GOOD_FIT * scale:
        return angle
    start, least = first, np.inf
    for i in range(TRIAL_ANGLES):
        trial = first + 2 * math.pi * i / TRIAL_ANGLES
        found = _misfit(cell, trial, fractions, shapes, centres, patch)[0]
        if found < least * (1 - 1e-9):
            start, least = trial, found
    if start == first:
        return angle
    other_angle, other_misfit = _descend(cell, start, fractions, shapes, centres, patch)
    return other_angle if other_misfit < misfit * (1 - 1e-9) else angle


@compiled()
def _descend(
    cell: int, angle: float, fractions: Floats, shapes: Floats, centres: Floats, patch: np.ndarray
) -> tuple[float, float]:
    """Return the nearest minimum and its misfit, by damped Gauss–Newton."""
    best = _misfit(cell, angle, fractions, shapes, centres, patch)
    damping = 1.0
    for _ in range(60):
        step = damping * min(max(-best[1] / (best[2] + 1e-300), -0.4), 0.4)
        if abs(step) < 1e-14 + 1e-3 * math.sqrt(best[0]):  # exact if the interface is straight
            break
        found = _misfit(cell, angle + step, fractions, shapes, centres, patch)
        # Near the minimum the misfit is flat to round-off, and only its gradient can tell.
        if found[0] < best[0] * (1 - 1e-12) or (
            found[0] < best[0] * (1 + 1e-12) and abs(found[1]) < abs(best[1])
        ):
            angle, best, damping = angle + step, found, min(1.0, 2 * damping)
        else:
            damping /= 4
    return angle, best[0]


@compiled()
def _elvira(
    cell: int,
    previous: float,
    fractions: Floats,
    shapes: Floats,
    centres: Floats,
    patch: np.ndarray,
) -> float:
    """The best of six difference slopes (Pilliod and Puckett 2004) and the previous normal."""
    width, height = 2 * abs(shapes[cell, 0, 0]), 2 * abs(shapes[cell, 0, 1])
    columns, rows = np.zeros(3), np.zeros(3)
    for other in patch:
        columns[round((centres[other, 0] - centres[cell, 0]) / width) + 1] += (
            fractions[other] * height
        )
        rows[round((centres[other, 1] - centres[cell, 1]) / height) + 1] += fractions[other] * width
    right, up = math.copysign(1.0, columns[0] - columns[2]), math.copysign(1.0, rows[0] - rows[2])
    angle, best = previous, _misfit(cell, previous, fractions, shapes, centres, patch)[0]
    for start, end in ((0, 1), (0, 2), (1, 2)):
        for trial in (
            math.atan2(up, (columns[start] - columns[end]) / ((end - start) * width)),
            math.atan2((rows[start] - rows[end]) / ((end - start) * height), right),
        ):
            found = _misfit(cell, trial, fractions, shapes, centres, patch)[0]
            if found < best * (1 - 1e-9):
                angle, best = trial, found
    return angle


@compiled()
def reconstruct(
    fractions: Floats,
    lines: Floats,
    shapes: Floats,
    centres: Floats,
    starts: np.ndarray,
    patches: np.ndarray,
) -> None:
    """Set (n_x, n_y, d) of the mixed cells, and zero for the others.

    A cell's patch holds itself and all that share a vertex with it. A rectangle at a wall lacks
    the 3×3 block that ELVIRA needs, and takes the least-squares fit too.
    """
    for cell in range(len(fractions)):
        if not is_mixed(fractions[cell]):
            lines[cell, 0] = lines[cell, 1] = lines[cell, 2] = 0.0
            continue
        patch = patches[starts[cell] : starts[cell + 1]]
        if shapes.shape[1] == 4 and len(patch) == 9:
            previous = math.atan2(lines[cell, 1], lines[cell, 0])
            angle = _elvira(cell, previous, fractions, shapes, centres, patch)
        else:
            angle = _least_squares(cell, fractions, shapes, centres, patch)
        nx, ny = math.cos(angle), math.sin(angle)
        lines[cell, 0], lines[cell, 1] = nx, ny
        lines[cell, 2] = place(shapes, cell, nx, ny, fractions[cell])
