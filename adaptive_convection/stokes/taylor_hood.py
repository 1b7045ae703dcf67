"""Continuous velocity of degree k with continuous pressure of degree k − 1."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    TestFunction,
    VectorFunctionSpace,
)
from ufl import div, dot, grad, inner
from ufl.core.expr import Expr

from estimators.fem import FastPath, Parameter, Space, facet_diameter

from ..physics.stokes_problem import StokesProblem
from ..runtime.arrays import Floats
from ..solvers.assembly import BoundVector, entries
from ..solvers.dissection.cell_matrices import CELL_MATRICES, CellMatrices, integral_kinds
from ..solvers.dissection.solver import DissectionSolver
from ..solvers.linear import LinearSolver
from ..solvers.presets import direct
from .base import StokesFlow
from .modes import rigid_motions
from .multigrid.cells import CellOperator
from .multigrid.cycle import Sides
from .multigrid.matrix import FreeMatrix
from .multigrid.solver import MultigridSolver
from .resolution import divergence_error, doubt_about
from .schur import schur_preset
from .wall_values import WallValues
from .walls import wall_conditions

LARGEST_DIRECT = {2: 700_000, 3: 10_000}  # unknowns, by dimension
SOLVER_SHARE = 1e-4  # of the relative error in space, for the relative residual
TIGHTEST, LOOSEST = 1e-9, 1e-7
MATRIX_FREE = FastPath(frozenset({"viscosity"}))
MULTIGRID = FastPath(
    frozenset(f"{cell} of degree {k}" for cell in ("triangle", "tetrahedron") for k in (2, 3))
)


class TaylorHood(StokesFlow):
    """Free slip is strong on walls normal to an axis, and by Nitsche's method on the others."""

    def make_space(self) -> Space:
        return taylor_hood_space(self.grid.mesh, self.degree)

    def vector_of(self, state: Function) -> Expr:
        return ufl.split(state)[0]

    def pressure_of(self, state: Function) -> Expr:
        return ufl.split(state)[1]

    def residual(self, state: Function, test: Expr, viscosity: Expr) -> ufl.Form:
        return self.weak_form(
            self.problem, ufl.split(state), ufl.split(test), viscosity, self.degree
        )

    def weak_form(
        self,
        problem: StokesProblem,
        unknowns: Sequence[Expr],
        tests: Sequence[Expr],
        viscosity: Expr,
        degree: int,
    ) -> ufl.Form:
        (velocity, pressure), (test, pressure_test) = unknowns, tests
        mesh = self.grid.mesh
        density = 1 if problem.density is None else problem.density
        quadrature = {"domain": mesh, "degree": 2 * degree + 2}

        def stress(field: Expr) -> Expr:
            return 2 * viscosity * problem.strain_rate(grad(field))

        form = (
            inner(stress(velocity), grad(test))
            - pressure * div(test)
            - pressure_test * div(density * velocity)
            - dot(problem.body_force(pressure), test)
        ) * ufl.dx(**quadrature)

        if sides := self._weak_sides:
            # The pressure terms need the mesh's own normal, or the hydrostatic pressure would
            # drive a flow. The others use the true one, so that rigid rotations slip exactly.
            facet, normal = ufl.FacetNormal(mesh), self._true_normal()
            through, test_through = dot(velocity, normal), dot(test, normal)
            form += (
                self._stiffness(viscosity, degree) * through * test_through
                - dot(stress(velocity) * normal, normal) * test_through
                - dot(stress(test) * normal, normal) * through
                + pressure * dot(test, facet)
                + pressure_test * density * dot(velocity, facet)
            ) * ufl.ds(sides, **quadrature)
        for side, traction in problem.tractions.items():
            form -= dot(traction(velocity), test) * ufl.ds(side, **quadrature)
        return form

    def boundary_conditions(self, space: Space) -> list[DirichletBC]:
        return wall_conditions(space.sub(0), self.problem.walls, self.grid.domain.normal_axes)

    def impose_walls(self, time: float) -> None:
        self._walls.impose(self.state.dat[0].data, time)

    def make_matrix(self, form: ufl.Form, conditions: list[DirichletBC]) -> Any:
        if self._has_own_multigrid and MATRIX_FREE.applies(self._terms()):
            return FreeMatrix(self._cells, self.is_free, self.grid.comm)
        if not self._is_dissected:
            return super().make_matrix(form, conditions)
        return CellMatrices(form, conditions)

    def make_solver(self, jacobian: Any) -> LinearSolver:
        space, problem = self.state.function_space(), self.problem
        constraints, pressures = self.pressure_rows, self.state.dat[1].data_ro.size
        rotations = [np.concatenate([mode, np.zeros(pressures)]) for mode in self._rotations]
        constants = [] if problem.fixes_pressure else [constraints.astype(float)]
        structure = constraints, constants, rotations
        symmetric = problem.density is None and not problem.is_nonlinear
        if self._is_dissected:
            order = np.argsort(self.grid.leaves)
            return DissectionSolver("Stokes", jacobian, order, symmetric, *structure)
        if self._has_own_multigrid:
            return MultigridSolver(jacobian, self._cells, self._sides(), self.is_free, *structure)
        if self._is_direct:
            preset = direct(self._options, symmetric, self.grid.domain.dimension)
        else:
            preset = schur_preset(space, self.viscosity, self._conditions, self._options)
        return LinearSolver("Stokes", jacobian.matrix, preset, *structure)

    def solve_linear(self) -> None:
        """An iteration may stop once its error is far below that of the mesh's first flow."""
        if self.tolerance or self._is_direct or not self.limits.is_final:
            super().solve_linear()
            return
        self.tolerance = LOOSEST
        super().solve_linear()
        self.tolerance = float(np.clip(SOLVER_SHARE * divergence_error(self), TIGHTEST, LOOSEST))
        if self.tolerance < LOOSEST:
            self.move_to(entries(self.state) - self.correction(self.present_residual()))

    def fix_gauge(self, state: Function) -> None:
        """Also remove the net rotation."""
        super().fix_gauge(state)
        velocity, comm = state.dat[0], self.grid.comm
        if self._rotations:
            moments = np.array(self._rotation_moments)
            inertia = comm.allreduce(moments @ np.transpose(self._rotations))
            spin = np.linalg.solve(inertia, comm.allreduce(moments @ velocity.data_ro.ravel()))
            velocity.data[:] -= (spin @ self._rotations).reshape(velocity.data_ro.shape)

    def doubt(self) -> str:
        return doubt_about(self)

    def _true_normal(self) -> Expr:
        facet, position = ufl.FacetNormal(self.grid.mesh), ufl.SpatialCoordinate(self.grid.mesh)
        if not self.grid.domain.concentric:
            return facet
        return ufl.sign(dot(facet, position)) * position / ufl.sqrt(dot(position, position))

    def _stiffness(self, viscosity: Expr, degree: int) -> Expr:
        """Return Nitsche's penalty on flow through a side."""
        dimension, distortion = self.grid.domain.dimension, self.grid.domain.distortion
        penalty = Parameter(4 * degree * (degree + dimension - 1) / dimension * distortion)
        return penalty * viscosity / facet_diameter(self.grid.mesh)

    def _terms(self) -> set[str]:
        """Name all that the matrix has to hold."""
        problem = self.problem
        terms = {
            "viscosity": True,
            "curved cells": self.grid.domain.concentric,
            "weak free slip": self._weak_sides,
            "density": problem.density is not None,
            "pressure force": problem.pressure_force is not None,
            "Newton's terms": problem.is_nonlinear,
        }
        return {name for name, is_there in terms.items() if is_there}

    @cached_property
    def _has_own_multigrid(self) -> bool:
        """PETSc's options need PETSc's solvers."""
        kinds = {f"{self.grid.mesh.ufl_cell().cellname} of degree {self.degree}"}
        return not (self._is_direct or self._options) and MULTIGRID.applies(kinds)

    @cached_property
    def _cells(self) -> CellOperator:
        velocities, pressures = (part.collapse() for part in self.state.function_space())
        return CellOperator(velocities, pressures, self.viscosity, self.problem.density is not None)

    def _sides(self) -> Sides:
        domain, normal = self.grid.domain, self._true_normal()
        at_rest = ufl.zero(domain.dimension)
        walls = {side: None if w is None else at_rest for side, w in self.problem.walls.items()}
        conditions = partial(wall_conditions, walls=walls, normal_axes=domain.normal_axes)
        if not self._weak_sides:
            return Sides(conditions, None, None)
        weak, facet = (
            ufl.ds(self._weak_sides, degree=2 * self.degree),
            ufl.FacetNormal(self.grid.mesh),
        )
        stiffness = self._stiffness(self.viscosity, self.degree)
        return Sides(
            conditions,
            lambda trial, test: stiffness * dot(trial, normal) * dot(test, normal) * weak,
            lambda velocity, pressure: pressure * dot(velocity, facet) * weak,
        )

    @property
    def _is_direct(self) -> bool:
        is_small = self.state.function_space().dim() <= LARGEST_DIRECT[self.grid.domain.dimension]
        return self._preset == "direct" or (self._preset == "auto" and is_small)

    @cached_property
    def _is_dissected(self) -> bool:
        """PETSc's options need PETSc's solvers."""
        is_wanted = self._is_direct and not self._options
        return is_wanted and CELL_MATRICES.applies(integral_kinds(self._form))

    @cached_property
    def _walls(self) -> WallValues:
        return WallValues(self.grid, self.state.function_space().sub(0).collapse(), self.problem)

    @cached_property
    def _weak_sides(self) -> tuple[int, ...]:
        aligned = self.grid.domain.normal_axes
        return tuple(
            s for s, wall in self.problem.walls.items() if wall is None and s not in aligned
        )

    @cached_property
    def _rotations(self) -> list[Floats]:
        domain = self.grid.domain
        if not (domain.concentric and self.problem.can_turn):
            return []
        return rigid_motions(self.state.subfunctions[0].function_space().collapse())[
            domain.dimension :
        ]

    @cached_property
    def _rotation_moments(self) -> list[Floats]:
        rotation = Function(self.state.subfunctions[0].function_space().collapse())
        test = TestFunction(rotation.function_space())
        moments, result = BoundVector(dot(rotation, test) * ufl.dx(degree=2 * self.degree + 2)), []
        for mode in self._rotations:
            rotation.dat.data_wo[:] = mode.reshape(rotation.dat.data_ro.shape)
            result.append(moments())
        return result


def taylor_hood_space(mesh: Any, degree: int) -> Space:
    return VectorFunctionSpace(mesh, "CG", degree) * FunctionSpace(mesh, "CG", degree - 1)
