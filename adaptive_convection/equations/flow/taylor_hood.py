"""Continuous velocity of degree k with continuous pressure of degree k − 1."""

from collections.abc import Callable, Mapping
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
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import (
    FastPath,
    Parameter,
    Space,
    facet_diameter,
    has_straight_simplices,
    magnitude,
)
from estimators.residual import StressLaw

from ...runtime.arrays import Floats
from ...solvers.assembly import BoundMatrix, BoundVector, entries
from ...solvers.dissection.cell_matrices import CELL_MATRICES, CellMatrices, integral_kinds
from ...solvers.dissection.solver import DissectionSolver
from ...solvers.linear import LinearSolver
from ...solvers.presets import direct
from .base import StokesFlow
from .multigrid.cycle import SideTerms
from .multigrid.solver import MultigridSolver
from .operators.cells import CellOperator
from .operators.matrix import FreeMatrix
from .operators.points import PointOperator
from .problem import StokesProblem
from .resolution import error_meter, warning_about
from .schur import schur_preset
from .wall_values import WallValues
from .walls import wall_conditions

LARGEST_DIRECT = {2: 700_000, 3: 10_000}  # unknowns, by dimension
LARGEST_REUSED = {2: 700_000, 3: 60_000}
SOLVER_SHARE = 1e-4  # of the relative error in space, for the relative residual
TIGHTEST = 1e-9
LOOSEST = 1e-7
MULTIGRID = FastPath(
    frozenset(f"{cell} of degree {k}" for cell in ("triangle", "tetrahedron") for k in (2, 3))
)
MATRIX_FREE = FastPath(
    MULTIGRID.knows
    | {"viscosity", "law", "is_evolving", "walls", "free_axes", "open_sides", "free_motions"}
    | {"force", "whole_force", "hydrostatic", "refresh", "wall_flow"}  # which are in the load
    | {"tractions", "surface", "weak free slip"}  # which are assembled on their sides
    | {"datum_side"}  # which shifts the pressure after the solve
)
POINTS = FastPath(
    MATRIX_FREE.knows
    | {"is_nonlinear", "feels_pressure", "density", "pressure_force", "curved cells"}
)


class TaylorHood(StokesFlow):
    """Stokes flow by Taylor–Hood elements.

    Free slip is strong on walls normal to an axis, and by Nitsche's method on the others.
    """

    names = ("velocity", "pressure")

    def make_space(self) -> Space:
        return taylor_hood_space(self.grid.mesh, self.degree)

    def vector_of(self, state: Function) -> Expr:
        return self.unknowns(state)["velocity"]

    def residual(self, state: Function, test: Expr, law: StressLaw) -> ufl.Form:
        return self.weak_form(
            self.problem, self.unknowns(state), self.unknowns(test), law, self.degree
        )

    def weak_form(
        self,
        problem: StokesProblem,
        unknowns: Mapping[str, Expr],
        tests: Mapping[str, Expr],
        law: StressLaw,
        degree: int,
    ) -> ufl.Form:
        velocity = unknowns["velocity"]
        pressure = unknowns["pressure"]
        test = tests["velocity"]
        pressure_test = tests["pressure"]
        mesh = self.grid.mesh
        density = 1 if problem.density is None else problem.density
        if problem.held:
            test, pressure_test, gradient = (
                problem.held.free * v for v in (test, pressure_test, grad(test))
            )
        else:
            gradient = grad(test)
        quadrature = {"domain": mesh, "degree": 2 * degree + 2}

        stress = law.stress(grad(velocity))
        test_stress = law.response(gradient)
        form = (
            inner(stress, gradient)
            - pressure * ufl.tr(gradient)
            - pressure_test * div(density * velocity)
            - dot(problem.body_force(pressure), test)
        ) * ufl.dx(**quadrature)

        if sides := self._weak_sides:
            # The pressure terms need the mesh's own normal, or the hydrostatic pressure would
            # drive a flow. The others use the true one, so that rigid rotations slip exactly.
            facet = ufl.FacetNormal(mesh)
            normal = self._true_normal()
            through = dot(velocity, normal)
            test_through = dot(test, normal)
            form += (
                self._stiffness(law.viscosity, degree) * through * test_through
                - dot(stress * normal, normal) * test_through
                - dot(test_stress * normal, normal) * through
                + pressure * dot(test, facet)
                + pressure_test * density * dot(velocity, facet)
            ) * ufl.ds(sides, **quadrature)
        for side, traction in problem.tractions.items():
            form -= dot(traction(velocity), test) * ufl.ds(side, **quadrature)
        return form

    def boundary_conditions(
        self, space: Space, values: Function | None = None
    ) -> list[DirichletBC]:
        problem = self.problem
        conditions = wall_conditions(space.sub(0), problem, self.grid.domain.normal_axes, values)
        return conditions + (
            [problem.held.pressure_condition(space.sub(1))] if problem.held else []
        )

    def impose_walls(self, time: float) -> None:
        problem = self.problem
        velocities = self.values_of("velocity")
        if problem.moving_walls:
            self._walls.impose(velocities, time)
        if problem.held:
            problem.held.impose(velocities, self._velocities)
            if not problem.fixes_pressure:
                self._check.balance(*self._imbalance())

    def follow_mesh(self) -> None:
        for name in ("_cells", "_points"):
            if name in vars(self):
                getattr(self, name).follow_mesh()
        formulas = self.problem.wall_flow.formulas.values() if self.problem.wall_flow else ()
        if any(part.variables - {"t"} for parts in formulas for part in parts):
            vars(self).pop("_walls", None)

    def make_matrix(self, conditions: list[DirichletBC]) -> Any:
        terms = self._terms()
        space = self.state.function_space()
        if self._is_dissected and POINTS.applies(terms):
            return CellMatrices(space, self._on_sides(), conditions, self._points.write_matrices)
        if self._is_dissected:
            return CellMatrices(space, self.linearised(self._form), conditions)
        if not (self._has_own_multigrid and POINTS.applies(terms)):
            return super().make_matrix(conditions)
        points = None if MATRIX_FREE.applies(terms) else self._points
        form = self._on_sides()
        sides = None if form is None else BoundMatrix(form)
        return FreeMatrix(self._cells, self.is_free, self.grid.comm, points, sides)

    def make_solver(self, jacobian: Any) -> LinearSolver:
        space = self.state.function_space()
        problem = self.problem
        constraints = self.constraints
        pressures = self.state.dat[1].data_ro.size
        motions = [np.concatenate([mode, np.zeros(pressures)]) for mode in self._motions]
        constants = [] if problem.fixes_pressure else [constraints.astype(float)]
        structure = constraints, constants, motions
        symmetric = problem.is_symmetric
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
        self.tolerance = float(np.clip(SOLVER_SHARE * self.mesh_error(), TIGHTEST, LOOSEST))
        if self.tolerance < LOOSEST:
            self.move_to(entries(self.state) - self.correction(self.present_residual()))

    def fix_gauge(self, state: Function) -> None:
        """Also remove the net rotation, or the mean flow along periodic sides."""
        super().fix_gauge(state)
        velocity = state.dat[0]
        comm = self.grid.comm
        if self._motions:
            moments = np.array(self._motion_moments)
            inertia = comm.allreduce(moments @ np.transpose(self._motions))
            spin = np.linalg.solve(inertia, comm.allreduce(moments @ velocity.data_ro.ravel()))
            velocity.data[:] -= (spin @ self._motions).reshape(velocity.data_ro.shape)

    def mesh_error(self) -> float:
        return self._error_meter()

    def warning(self) -> str:
        return warning_about(self)

    def _true_normal(self) -> Expr:
        facet = ufl.FacetNormal(self.grid.mesh)
        position = ufl.SpatialCoordinate(self.grid.mesh)
        if not self.grid.domain.concentric:
            return facet
        radial = position / ufl.sqrt(dot(position, position))
        outward = ufl.sign(dot(facet, radial)) * radial
        return ufl.conditional(ufl.gt(dot(facet, outward), 0.5), outward, facet)

    def _stiffness(self, viscosity: Expr, degree: int) -> Expr:
        """Return Nitsche's penalty on flow through a side."""
        dimension = self.grid.domain.dimension
        distortion = self.grid.domain.distortion
        penalty = Parameter(4 * degree * (degree + dimension - 1) / dimension * distortion)
        return penalty * viscosity / facet_diameter(self.grid.mesh)

    def _terms(self) -> set[str]:
        """Name all that the matrix has to hold."""
        own = {
            "curved cells": not has_straight_simplices(self.grid.mesh),
            "weak free slip": self._weak_sides,
        }
        names = (name for name, is_there in own.items() if is_there)
        return {self._element, *self.problem.terms(), *names}

    @property
    def _element(self) -> str:
        return f"{self.grid.mesh.ufl_cell().cellname} of degree {self.degree}"

    def _on_sides(self) -> ufl.Form | None:
        """Return the bilinear form of the sides, if they have one."""
        integrals = [
            each
            for each in self._form.integrals()
            if each.integral_type() != "cell" and self.state in extract_coefficients(each)
        ]
        return self.linearised(ufl.Form(integrals)) if integrals else None

    @cached_property
    def _has_own_multigrid(self) -> bool:
        """PETSc's options need PETSc's solvers."""
        return not (self._is_direct or self._options) and MULTIGRID.applies(
            {self._element} | self.problem.unknown_terms()
        )

    @cached_property
    def _cells(self) -> CellOperator:
        velocities, pressures = (part.collapse() for part in self.state.function_space())
        return CellOperator(velocities, pressures, self.viscosity, self.problem.density is not None)

    @cached_property
    def _points(self) -> PointOperator:
        return PointOperator(self.state.function_space(), self.problem, *self._felt, self._newton)

    def _sides(self) -> SideTerms:
        domain = self.grid.domain
        normal = self._true_normal()
        conditions = partial(wall_conditions, problem=self.problem, normal_axes=domain.normal_axes)
        if not self._weak_sides:
            return SideTerms(conditions, None, None)
        weak = ufl.ds(self._weak_sides, degree=2 * self.degree)
        facet = ufl.FacetNormal(self.grid.mesh)
        stiffness = self._stiffness(self.viscosity, self.degree)
        return SideTerms(
            conditions,
            lambda trial, test: stiffness * dot(trial, normal) * dot(test, normal) * weak,
            lambda velocity, pressure: pressure * dot(velocity, facet) * weak,
        )

    @property
    def _is_direct(self) -> bool:
        limits = LARGEST_REUSED if self.limits.is_reused else LARGEST_DIRECT
        is_small = self.state.function_space().dim() <= limits[self.grid.domain.dimension]
        is_elastic = self.problem.elastic_law is not None  # too stiff for the multigrid
        return self._preset == "direct" or (self._preset == "auto" and (is_small or is_elastic))

    @cached_property
    def _is_dissected(self) -> bool:
        """PETSc's options need PETSc's solvers."""
        is_wanted = self._is_direct and not self._options
        return is_wanted and CELL_MATRICES.applies(
            {*integral_kinds(self._form), *self.problem.unknown_terms()}
        )

    @cached_property
    def _error_meter(self) -> Callable[[], float]:
        return error_meter(self)

    @cached_property
    def _walls(self) -> WallValues:
        return WallValues(self.grid, self._velocities, self.problem)

    @cached_property
    def _velocities(self) -> Space:
        return self.space_of("velocity")

    def _imbalance(self) -> tuple[float, float]:
        """Return the net flow out of the free cells that the fixed nodes cause, and a scale for it."""
        fixed, moments = self._outflows
        values = self.state.dat[0].data_ro
        fixed.dat.data_wo[:] = values * ~self.is_free[: values.size].reshape(values.shape)
        net, gross = (self.grid.comm.allreduce(part.sum()) for part in moments().values())
        return net, gross

    @cached_property
    def _outflows(self) -> tuple[Function, CellIntegrals]:
        fixed = Function(self._velocities)
        problem = self.problem
        assert problem.held is not None
        momentum = fixed if problem.density is None else problem.density * fixed
        free = problem.held.free
        terms = {"net": [(free * div(momentum), ufl.dx)]}
        if self._weak_sides:
            leak = dot(momentum, ufl.FacetNormal(self.grid.mesh))
            terms["net"].append((-free * leak, ufl.ds(self._weak_sides)))
        terms["gross"] = [(free * magnitude(grad(momentum)), ufl.dx)]
        return fixed, CellIntegrals(self.grid.mesh, terms, 2 * self.degree)

    @cached_property
    def _weak_sides(self) -> tuple[int, ...]:
        aligned = self.grid.domain.normal_axes
        return tuple(
            s for s, wall in self.problem.walls.items() if wall is None and s not in aligned
        )

    @cached_property
    def _motions(self) -> list[Floats]:
        """The free motions. The corners of straight cells hold a round domain."""
        domain = self.grid.domain
        motions = self.problem.free_motions
        if not motions or (domain.is_round and not domain.concentric):
            return []
        points = Function(self._velocities).interpolate(ufl.SpatialCoordinate(self.grid.mesh))
        return [motion.at(points.dat.data_ro).ravel() for motion in motions]

    @cached_property
    def _motion_moments(self) -> list[Floats]:
        rotation = Function(self._velocities)
        test = TestFunction(rotation.function_space())
        moments = BoundVector(dot(rotation, test) * ufl.dx(degree=2 * self.degree + 2))
        result = []
        for mode in self._motions:
            rotation.dat.data_wo[:] = mode.reshape(rotation.dat.data_ro.shape)
            result.append(moments())
        return result


def taylor_hood_space(mesh: Any, degree: int) -> Space:
    return VectorFunctionSpace(mesh, "CG", degree) * FunctionSpace(mesh, "CG", degree - 1)
