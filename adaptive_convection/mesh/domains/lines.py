"""The grid lines of a coarsest mesh along one axis: graded, and moved onto layers."""

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import InputError

Grading = float | Sequence[float]  # one strength for both ends, or one for each
SAME = 1e-14  # of the largest coordinate; lines that are closer than this are one


def graded(start: float, length: float, count: int, grading: Grading = 0.0) -> Floats:
    """Return the lines of `count` blocks, which crowd towards each end as a tanh does."""
    unit = np.arange(count + 1) / count
    low, high = np.broadcast_to(grading, 2)
    if low and low == high:
        unit = (1 + np.tanh(low * (unit - 0.5)) / np.tanh(low / 2)) / 2
    elif low != high:
        bent = np.tanh((low + high) / 2 * unit - low / 2)
        unit = (bent - bent[0]) / (bent[-1] - bent[0])
    return unit * length + start


def with_split(lines: Sequence[float] | Floats, depth: float) -> tuple[Floats, float]:
    """Move the nearest inner line to a depth. Return the lines, and the height of that one."""
    heights = np.array(lines, dtype=float)
    wanted = heights[-1] - depth
    if len(heights) < 3 or wanted <= heights[0]:
        raise InputError("domain.split_depth needs a deeper domain, of two or more layers")
    heights[1 + abs(heights[1:-1] - wanted).argmin()] = wanted
    return heights, wanted


def with_layers(
    lines: Sequence[float] | Floats, layers: Sequence[float], held: Sequence[float] = ()
) -> Floats:
    """Return the lines with one at each layer.

    The nearest line moves there. If that is an end, is `held` or has a layer already, one is added.
    """
    lines = np.array(lines, dtype=float)
    is_taken = np.isin(lines, [lines[0], lines[-1], *held])
    added = []
    for layer in sorted(set(layers), key=lambda place: abs(lines - place).min()):
        if not lines[0] < layer < lines[-1]:
            raise InputError(
                f"domain.layers: {layer:g} is not inside the domain, which spans {lines[0]:g} to "
                f"{lines[-1]:g} there"
            )
        nearest = abs(lines - layer).argmin()
        if abs(lines[nearest] - layer) <= SAME * abs(lines).max():
            is_taken[nearest] = True
        elif is_taken[nearest]:
            added.append(layer)
        else:
            lines[nearest] = layer
            is_taken[nearest] = True
    return np.sort([*lines, *added])
