"""The amount of a field above a height, which cuts through cells."""

import numpy as np
from firedrake import Function

from ..mesh.grid import Grid
from ..runtime.arrays import Floats

CUT_CELL_DEGREE = {2: 30, 3: 14}  # of the rule for the cells that the height cuts


def amount_above(grid: Grid, value: Function, height: float, radial: bool) -> float:
    """Return ∫C above the height over the volume below it (van Keken et al. 1997).

    In a cut cell, each point of a dense rule counts by a ramp as wide as the points are apart.
    """
    polynomials, layout = grid.polynomials(value.function_space()), grid.layout
    values, volumes = grid.read(value)[:, :, 0], grid.volumes

    def level(points: Floats) -> Floats:
        return (np.linalg.norm(points, axis=-1) if radial else points[..., -1]) - height

    corners = level(grid.locate(layout.reference_corners))
    span = np.ptp(corners, axis=1)
    is_above = corners.min(axis=1) >= -1e-10 * span
    is_cut = ~is_above & (corners.max(axis=1) > 1e-10 * span)
    amount = volumes[is_above] @ values[is_above] @ polynomials.mass.sum(axis=0)
    below = volumes[~is_above].sum()
    if is_cut.any():
        points, weights = polynomials.quadrature(CUT_CELL_DEGREE[layout.dimension])
        spacing = span[is_cut, None] / len(points) ** (1 / layout.dimension)
        shares = np.clip(0.5 + level(grid.locate(points, is_cut)) / spacing, 0, 1) * weights
        shares *= volumes[is_cut, None]
        amount += (shares * (values[is_cut] @ polynomials.evaluate(points).T)).sum()
        below -= shares.sum()
    amount, below = grid.comm.allreduce(np.array([amount, below]))
    return float(amount / below) if below > 0 else 0.0
