"""Stokes flow from a continuous stream function, u = (∂φ/∂y, −∂φ/∂x) (Sime et al. 2023).

The velocity is divergence-free at every point. Only its tangential part jumps between cells, and
a robust interior penalty holds that in check. Numbers in brackets are the paper's equations.
"""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
)
from firedrake.petsc import PETSc
from ufl import dot, grad, inner, outer
from ufl.core.expr import Expr

from estimators.fem import Sampler, Space, one_sided
from estimators.residual import StressLaw, along

from ...runtime.arrays import Integers
from ...runtime.internals import FixedNodes
from ...solvers.assembly import BoundMatrix, BoundVector
from ...solvers.linear import LinearSolver
from ...solvers.presets import direct
from .base import StokesFlow
from .wall_constants import TiedMatrix, TiedSolver, chains, first_nodes
from .wall_values import WallValues


def curl(scalar: Expr) -> Expr:
    return ufl.as_vector([scalar.dx(1), -scalar.dx(0)])


class StreamFunction(StokesFlow):
    """Stokes flow from a stream function of degree `degree` + 1, on triangles without holes."""

    names = ("stream_function",)
    delta = 2**0.5  # that of the paper's tables, though its Lemma 4.2 holds only for more

    def make_space(self) -> Space:
        return FunctionSpace(self.grid.mesh, "CG", self.degree + 1)

    def vector_of(self, state: Function) -> Expr:
        return curl(state)

    def residual(self, state: Function, test: Expr, law: StressLaw) -> ufl.Form:
        """(17) and (19), with the weights and the penalty of (26) and (27)."""
        mesh = self.grid.mesh
        velocity = curl(state)
        test = curl(test)
        quadrature = {"domain": mesh, "degree": 2 * self.degree + 4}
        normal = ufl.FacetNormal(mesh)
        law = law.on_facets(mesh)
        stress = law.stress(grad(velocity))
        test_stress = law.response(grad(test))
        zeta = 1 / (self._stiffness * ufl.sqrt(ufl.FacetArea(mesh) / ufl.CellVolume(mesh)))
        total = zeta("+") + zeta("-")

        def mean(value: Expr) -> Expr:
            return 2 * ufl.avg(zeta * value) / total

        gap, test_gap = (2 * ufl.avg(outer(field, normal)) for field in (velocity, test))
        form = (inner(stress, grad(test)) - dot(self.problem.force, test)) * ufl.dx(**quadrature)
        form += (
            inner(gap, test_gap) / total**2
            - inner(gap, mean(test_stress))
            - inner(mean(stress), test_gap)
        ) * ufl.dS(**quadrature)
        moving = self.problem.moving_walls
        for side, wall in self.problem.walls.items():
            if wall is None or (side in self.problem.free_axes and side in self._closed):
                continue  # a side that only fixes the normal velocity has no terms at all
            axes = tuple(self.problem.given_axes(side))
            slip = along(velocity - (self._wall_velocity if side in moving else wall), axes)
            form += (
                dot(slip, test) / zeta**2
                - dot(slip, test_stress * normal)
                - dot(along(stress * normal, axes), test)
            ) * ufl.ds(side, **quadrature)
        for side, traction in self.problem.tractions.items():  # (4)
            free = self.problem.free_axes.get(side, (0, 1))
            form -= dot(along(traction(velocity), free), test) * ufl.ds(side, **quadrature)
        return form

    def boundary_conditions(self, space: Space) -> list[DirichletBC]:
        if not self.problem.open_sides:
            return [DirichletBC(space, 0, "on_boundary")]
        is_first = Function(space)
        is_first.dat.data_wo[:] = self._chains == 1
        if not self._closed and self.grid.start == 0:  # then any one node fixes the free constant
            is_first.dat.data[:1] = 1
        return [FixedNodes(space, 0, np.flatnonzero(is_first.dat.data_ro_with_halos))]

    def make_matrix(self, conditions: list[DirichletBC]) -> Any:
        whole = super().make_matrix(conditions)
        return TiedMatrix(self.grid, whole, self._chains) if self._has_ties else whole

    def make_solver(self, jacobian: Any) -> LinearSolver:
        preset = direct(self._options, symmetric=not self.problem.is_nonlinear)
        if not self._has_ties:
            return LinearSolver("Stokes", jacobian.matrix, preset)
        self.is_free = self.is_free & ~jacobian.is_tied
        return TiedSolver(jacobian, preset)

    def before_assembly(self) -> None:
        """The maxima in (27) are over a cell's vertices, and stay out of the Jacobian."""
        twice = 2 * self._vertex_viscosities()["viscosity"]
        degree = self.degree + 1
        with np.errstate(invalid="ignore", divide="ignore"):
            contrast = twice.max(axis=1) / np.sqrt(twice.min(axis=1))
        self._stiffness.dat.data_wo[:] = (
            self.delta * (1.5 * degree * (degree - 1)) ** 0.5 * contrast
        )

    def impose_walls(self, time: float) -> None:
        """Integrate ∂φ/∂s = u·n along the closed sides, by least squares."""
        self._walls.impose(self._wall_velocity.dat.data, time)
        if self.problem.moving_walls.keys() & self._closed:
            (solver, load), is_closed = self._boundary_problem, self._chains > 0
            self.state.dat.data[is_closed] = solver.solve(load(), tolerance=1e-13)[is_closed]

    @cached_property
    def _closed(self) -> list[int]:
        return [side for side in self.problem.walls if side not in self.problem.open_sides]

    @cached_property
    def _chains(self) -> Integers:
        return chains(self.grid, self.state.function_space(), self._closed)

    @cached_property
    def _has_ties(self) -> bool:
        return bool(self.problem.open_sides) and self.grid.ranks.any(self._chains > 1)

    @cached_property
    def _wall_velocity(self) -> Function:
        return Function(VectorFunctionSpace(self.grid.mesh, "CG", self.degree + 1))

    @cached_property
    def _walls(self) -> WallValues:
        return WallValues(self.grid, self._wall_velocity.function_space(), self.problem)

    @cached_property
    def _stiffness(self) -> Function:
        return Function(self.grid.space(0))

    @cached_property
    def _vertex_viscosities(self) -> Sampler:
        return Sampler(self.grid.mesh, 1, viscosity=one_sided(self.viscosity, self.grid.mesh))

    @cached_property
    def _boundary_problem(self) -> tuple[LinearSolver, BoundVector]:
        space = self.state.function_space()
        normal = ufl.FacetNormal(self.grid.mesh)
        trial, test = (
            dot(curl(argument(space)), normal) for argument in (TrialFunction, TestFunction)
        )
        matrix = BoundMatrix(
            trial * test * ufl.ds(tuple(self._closed)),
            allocation_integral_types=("cell", "exterior_facet"),
        )()
        # Ones hold the other nodes, and one more in each chain fixes its free constant.
        diagonal = matrix.getDiagonal()
        rows = np.arange(*matrix.getOwnershipRange())
        is_first = np.isin(rows, first_nodes(self.grid, self._chains))
        diagonal.array_w[:] = np.where(is_first, diagonal.array_r, self._chains == 0)
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        moving = tuple(side for side in self._closed if side in self.problem.moving_walls)
        load = dot(self._wall_velocity, normal) * test * ufl.ds(moving)
        return LinearSolver("stream function's boundary", matrix, direct({})), BoundVector(load)
