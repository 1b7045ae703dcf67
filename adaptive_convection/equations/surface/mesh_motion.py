"""Raising and lowering the vertices of a mesh, so that it follows its free surfaces."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import DirichletBC, Function, FunctionSpace, TestFunction, TrialFunction
from ufl import dot, grad
from ufl.core.expr import Expr

from estimators.fem import Sampler, bound_interpolation, largest, smallest

from ...mesh.grid import Grid
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import BoundMatrix, free_rows
from ...solvers.linear import LinearSolver
from ...solvers.presets import Preset, direct, quick_to_apply

SIDEWAYS = 0.1  # against 1 upwards, so that a whole column of cells shares the surface's move
THINNEST = 0.05  # the share of its first height to which a cell may be squeezed
CLEARANCE = 2  # the depth of a layer that stays level, over that of the deepest valley
LARGEST_DIRECT = {2: 1_000_000, 3: 20_000}  # vertices, by dimension


class MeshMotion:
    """Make it while the mesh has its first shape. `rise` is how far each vertex lies above that."""

    def __init__(self, grid: Grid, up: Expr, surfaces: Sequence[int], fixed: Sequence[int]) -> None:
        self._grid = grid
        self._up = up
        self._is_top_alone = list(surfaces) == [grid.domain.label("top")]
        mesh = grid.mesh
        self.space = space = FunctionSpace(mesh, "CG", 1)
        self.rise = Function(space)
        self._first = mesh.coordinates.dat.data_ro.copy()
        self.is_on_surface = ~free_rows(space, [DirichletBC(space, 0, tuple(surfaces))])

        walls = [DirichletBC(space, 0, (*surfaces, *fixed))]
        trial = grad(TrialFunction(space))
        test = grad(TestFunction(space))
        form = (dot(trial, up) * dot(test, up) + SIDEWAYS * dot(trial, test)) * ufl.dx(degree=2)
        self._whole = BoundMatrix(form)()
        self._is_inner = free_rows(space, walls)
        preset = Preset({"ksp_type": "cg", "pc_type": "gamg"})
        if space.dim() <= LARGEST_DIRECT[grid.domain.dimension]:
            preset = quick_to_apply(direct({}), mesh)
        self._solver = LinearSolver("mesh motion", BoundMatrix(form, walls)(), preset)

    def extended(self, values: Floats) -> Floats:
        """Return a smooth field that has these values on the surfaces."""
        given, load = self._whole.createVecs()
        given.array_w[:] = values = np.where(self.is_on_surface, values, 0.0)
        self._whole.mult(given, load)
        return values - self._is_inner * self._solver.solve(
            load.array_r * self._is_inner, None, 1e-12
        )

    def levelling(self, rise: Floats) -> Floats:
        """Return what to add to a rise of the top, so that the layers of the mesh stay where they are.

        Those that come close to the surface move with it, since their cells would collapse.
        """
        domain = self._grid.domain
        mesh = self._grid.mesh
        top = domain.vertical_range()[1]
        layers = domain.layers.get("r" if domain.radial else "xyz"[domain.dimension - 1], [])
        deepest = largest(mesh, -rise[self.is_on_surface].clip(max=0))
        level = [layer for layer in layers if top - layer > CLEARANCE * deepest]
        if not (level and self._is_top_alone):
            return 0 * rise
        position = ufl.SpatialCoordinate(mesh)
        now = Function(self.space).interpolate(dot(position, self._up))
        heights = now.dat.data_ro - self.rise.dat.data_ro
        share = ((heights - max(level)) / (top - max(level))).clip(0, 1)
        return np.where(self.is_on_surface, 0.0, (share - 1) * rise)

    def move_to(self, rise: Floats) -> None:
        grid = self._grid
        self.rise.dat.data_wo[:] = rise
        lifts = self._at_nodes().dat.data_ro[:, None] * grid.domain.ups(self._first)
        grid.mesh.coordinates.dat.data_wo[:] = self._first + lifts
        grid.note_rise(self.rise)
        shortness = 1 - self._slopes()["slope"]  # a cell's first height over its present one
        if not (
            smallest(grid.mesh, shortness) > 0 and largest(grid.mesh, shortness) < 1 / THINNEST
        ):
            raise SolverError(
                "the free surface has moved so far that cells of the mesh collapse. If it swings from "
                "step to step, take shorter steps or leave surface.stabilised on"
            )

    @cached_property
    def _at_nodes(self) -> Callable[[], Function]:
        element = self._grid.mesh.coordinates.ufl_element().sub_elements[0]
        return bound_interpolation(self.rise, Function(FunctionSpace(self._grid.mesh, element)))

    @cached_property
    def _slopes(self) -> Sampler:
        return Sampler(self._grid.mesh, 1, slope=dot(grad(self.rise), self._up))
