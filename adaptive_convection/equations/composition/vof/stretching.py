"""A mesh that follows a free surface, seen from the straight one on which an interface is moved."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, TestFunction
from ufl.core.expr import Expr

from ....fields.medium import Medium
from ....mesh.grid import Grid
from ....mesh.halo import Halo
from ....runtime.arrays import Floats, Integers
from ....solvers.assembly import BoundVector


class Stretching:
    """Each triangle is an affine image of its first shape, which keeps lines and fractions."""

    def __init__(self, grid: Grid, halo: Halo, medium: Medium) -> None:
        self._grid = grid
        self._halo = halo
        self._medium = medium
        self._before = grid.volumes

    def prepare_move(self) -> None:
        """Call before a step moves the mesh."""
        self._before = self._grid.volumes

    def ratios(self) -> Floats:
        """Return each cell's volume over its first one, in the halo too."""
        return self._halo.extended(self._grid.volumes / self._grid.layout.volumes)

    def growth(self, step: float) -> Floats:
        """Return the rate at which each of this rank's cells grows, halfway through a step."""
        return 2 * (self._grid.volumes - self._before) / step

    def deposits(self) -> Floats:
        """Return the volume that enters each cell through the surface in a unit of time."""
        return self._halo.extended(self._grid.by_leaf(self._deposition()))

    def placed(self, points: Floats, cells: Integers) -> Floats:
        """Return where points of the straight mesh lie now. They are given as (cell, point, axis)."""
        layout = self._halo.layout
        first = layout.points[layout.cells[cells]]
        now = self._halo.extended(self._grid.place(np.eye(3)))[cells]
        maps = np.linalg.solve(first[:, 1:] - first[:, :1], now[:, 1:] - now[:, :1])
        return now[:, :1] + (points - first[:, :1]) @ maps

    def velocity(self) -> Expr:
        """Return that at which the rock moves through the straight mesh."""
        grid = self._grid
        first = Function(grid.space(1, 2))
        nodes = grid.polynomials(first.function_space()).points
        weights = np.column_stack([1 - nodes.sum(axis=1), nodes])
        grid.write(first, weights @ grid.layout.points[grid.layout.cells])
        return ufl.grad(first) * self._medium.relative_velocity

    @cached_property
    def _deposition(self) -> BoundVector:
        erosion = self._medium.erosion
        assert erosion is not None
        cell = TestFunction(self._grid.space(0))
        return BoundVector(erosion.in_step * cell * ufl.ds(erosion.sides, degree=2))
