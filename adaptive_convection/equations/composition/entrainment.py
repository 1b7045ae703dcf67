"""The amount of a field above a height, which cuts through cells."""

import numpy as np
from firedrake import Function

from ...mesh.grid import CURVED_DEGREE, Grid
from ...mesh.lattices import lattice
from ...mesh.patchwork import Patchwork
from ...mesh.pieces import Pieces
from ...runtime.arrays import Floats

HALVINGS = {2: 6, 3: 3}  # of a cell that a round level cuts, by the dimension


def amount_above(grid: Grid, value: Function, height: float, radial: bool) -> float:
    """Return ∫C above the height over the volume below it (van Keken et al. 1997)."""
    polynomials = grid.polynomials(value.function_space())
    reference = grid.layout.reference_corners
    values = grid.read(value)
    volumes = grid.volumes

    def level(points: Floats) -> Floats:
        return (np.linalg.norm(points, axis=-1) if radial else points[..., -1]) - height

    corners = level(grid.locate(reference))
    span = np.ptp(corners, axis=1)
    is_above = corners.min(axis=1) >= -1e-10 * span
    is_cut = ~is_above & (corners.max(axis=1) > 1e-10 * span)
    amount = volumes[is_above] @ values[is_above, :, 0] @ polynomials.mass.sum(axis=0)
    below = volumes[~is_above].sum()
    if is_cut.any():
        degree = CURVED_DEGREE if grid.domain.concentric else 1
        positions = Patchwork(reference, grid.locate(lattice(reference, degree)))
        pieces = Pieces.joined([group[is_cut] for group in Pieces.of_cells(grid.layout)])
        for _ in range(HALVINGS[grid.layout.dimension] if radial else 0):
            pieces = pieces.halved()
        pieces, levels = pieces.split(level(positions.at(pieces.leaves, pieces.corners)))
        pieces = pieces[levels.max(axis=1) > 0]
        points, weights = pieces.rule(2 * polynomials.degree + 2, positions.slopes)
        amount += np.vdot(weights, Patchwork(reference, values).at(pieces.leaves, points))
        below -= weights.sum()
    amount, below = grid.comm.allreduce(np.array([amount, below]))
    return float(amount / below) if below > 0 else 0.0
