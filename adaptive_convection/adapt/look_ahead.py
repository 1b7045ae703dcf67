"""Indicators for the coming steps, so that the mesh is fine before a front arrives."""

import math

import numpy as np

from ..equations.tracers.locating import Locator, VelocityTable
from ..equations.tracers.polynomials import evaluate
from ..fields.flow import Flow
from ..mesh.grid import Grid
from ..runtime.arrays import Floats

STEPS_A_STAGE = 2.5  # in which the fastest flow crosses about one cell
MOST_STAGES = 20


def carried_ahead(
    grid: Grid, flow: Flow, squares: Floats, gain: float, step: float, steps: int
) -> Floats:
    """Return the mean of ζ_K² over some steps, if the present flow only carries the field along.

    Where the field is smooth, ζ_K²/|K|^gain is the integral over K of a density that belongs to the
    field and not to the mesh. Each leaf's amount of it is moved along the path of its centre.
    """
    locator = Locator(grid)
    velocity = VelocityTable(grid, flow).read()
    scales = grid.forest.volumes**gain
    count = len(grid.forest)
    leaves = grid.start + np.arange(count)
    amounts = squares / scales
    points = locator.corners.mean(axis=1)
    stages = min(math.ceil(steps / STEPS_A_STAGE), MOST_STAGES)
    visits = np.zeros(count)
    for _ in range(stages + 1):
        reference, sides = locator.locate(points, leaves)
        leaves, amounts, points, reference, sides = locator.migrated(
            leaves, amounts, points, reference, sides
        )
        visits += np.bincount(leaves - grid.start, amounts, count)
        durations = (sides == 0) * (step * steps / stages)  # a point that has left stays put
        points += durations[:, None] * evaluate(velocity, reference, leaves - grid.start)
    return scales * visits / (stages + 1)
