"""Data that are too large for a kernel, as fields on one mesh."""

import numpy as np
import ufl
from firedrake import Function

from ..mesh.grid import Grid
from ..runtime.parallel import on_every_rank
from .coefficients import position_variables
from .language import Lookup
from .operations import UFL

INSET = 1e-9  # of the nodes, so that each cell sees its own side of a jump along a facet
LEEWAY = 0.1  # of a cell's range of values, for extremes between its nodes


class LookupField:
    """`value` interpolates the data in each cell, and is clipped where it would swing at a jump."""

    def __init__(self, grid: Grid, lookup: Lookup, degree: int) -> None:
        self._grid = grid
        self.lookup = lookup
        self._fit = Function(grid.space(degree))
        self._low = Function(grid.space(0))
        self._high = Function(grid.space(0))
        self.value: ufl.core.expr.Expr = UFL["max"](self._low, UFL["min"](self._high, self._fit))

    def update(self, time: float) -> None:
        grid = self._grid
        (least, most) = self.lookup.samples.limits
        nodes = grid.polynomials(self._fit.function_space()).points
        points = grid.locate(nodes + INSET * (nodes.mean(axis=0) - nodes))
        with np.errstate(all="ignore"):
            variables = position_variables(points, time)
            # A gap in the data may lie in the cells of one rank alone.
            values = on_every_rank(grid.mesh.comm, lambda: self.lookup.evaluate(variables))
        values = values + 0 * points[..., 0]
        low = values.min(axis=1)
        high = values.max(axis=1)
        leeway = LEEWAY * (high - low)
        slack = 1e-8 * np.maximum(abs(low), abs(high))
        low = np.maximum(low - np.where(low > 0, np.minimum(leeway, low / 2), leeway), least)
        grid.write(self._fit, values[..., None])
        grid.write(self._low, (low - np.minimum(slack, abs(low) / 2))[:, None, None])
        grid.write(self._high, (np.minimum(high + leeway, most) + slack)[:, None, None])
