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
from ufl import dot, grad, inner, outer, sym
from ufl.core.expr import Expr

from estimators.fem import Sampler, Space, boundary_nodes, one_sided

from ..solvers.assembly import BoundMatrix, BoundVector
from ..solvers.linear import LinearSolver
from ..solvers.presets import direct
from .base import StokesFlow
from .wall_values import WallValues

DELTA = 2**0.5  # the least value that Lemma 4.2 allows, and that of the paper's tables


def curl(scalar: Expr) -> Expr:
    return ufl.as_vector([scalar.dx(1), -scalar.dx(0)])


class StreamFunction(StokesFlow):
    """φ has degree `degree` + 1, on triangles in a domain without holes."""

    def make_space(self) -> Space:
        return FunctionSpace(self.grid.mesh, "CG", self.degree + 1)

    def vector_of(self, state: Function) -> Expr:
        return curl(state)

    def residual(self, state: Function, test: Expr, viscosity: Expr) -> ufl.Form:
        """(17) and (19), with the weights and the penalty of (26) and (27)."""
        mesh, velocity, test = self.grid.mesh, curl(state), curl(test)
        quadrature = {"domain": mesh, "degree": 2 * self.degree + 4}
        normal, viscosity = ufl.FacetNormal(mesh), one_sided(viscosity, mesh)
        stress, test_stress = (2 * viscosity * sym(grad(field)) for field in (velocity, test))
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
            if wall is not None:  # a free-slip wall has no terms at all
                slip = velocity - (self._wall_velocity if side in moving else wall)
                form += (
                    dot(slip, test) / zeta**2
                    - dot(slip, test_stress * normal)
                    - dot(stress * normal, test)
                ) * ufl.ds(side, **quadrature)
        return form

    def boundary_conditions(self, space: Space) -> list[DirichletBC]:
        return [DirichletBC(space, 0, "on_boundary")]

    def make_solver(self, jacobian: Any) -> LinearSolver:
        return LinearSolver(
            "Stokes",
            jacobian.matrix,
            direct(self._options, symmetric=not self.problem.is_nonlinear),
        )

    def before_assembly(self) -> None:
        """The maxima in (27) are over a cell's vertices, and stay out of the Jacobian."""
        twice, degree = 2 * self._vertex_viscosities()["viscosity"], self.degree + 1
        with np.errstate(invalid="ignore", divide="ignore"):
            contrast = twice.max(axis=1) / np.sqrt(twice.min(axis=1))
        self._stiffness.dat.data_wo[:] = DELTA * (1.5 * degree * (degree - 1)) ** 0.5 * contrast

    def impose_walls(self, time: float) -> None:
        """Integrate ∂φ/∂s = u·n round the boundary, by least squares."""
        self._walls.impose(self._wall_velocity.dat.data, time)
        solver, load, nodes = self._boundary_problem
        self.state.dat.data[nodes] = solver.solve(load(), tolerance=1e-13)[nodes]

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
    def _boundary_problem(self) -> tuple[LinearSolver, BoundVector, np.ndarray]:
        space, normal = self.state.function_space(), ufl.FacetNormal(self.grid.mesh)
        trial, test = (
            dot(curl(argument(space)), normal) for argument in (TrialFunction, TestFunction)
        )
        matrix = BoundMatrix(
            trial * test * ufl.ds, allocation_integral_types=("cell", "exterior_facet")
        )()
        nodes = boundary_nodes(space)
        # Ones hold the inner nodes, and one more on the boundary fixes the free constant.
        diagonal = matrix.createVecLeft()
        diagonal.set(1.0)
        is_first = not any(self.grid.comm.allgather(len(nodes))[: self.grid.comm.rank])
        diagonal.array_w[nodes] = 0.0
        diagonal.array_w[nodes[: int(is_first)]] = matrix.getDiagonal().array_r[
            nodes[: int(is_first)]
        ]
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        load = dot(self._wall_velocity, normal) * test * ufl.ds(tuple(self.problem.moving_walls))
        return (
            LinearSolver("stream function's boundary", matrix, direct({})),
            BoundVector(load),
            nodes,
        )
