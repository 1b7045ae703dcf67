"""The cells' terms of Newton's matrix, from their data at the points of the quadrature rule.

Firedrake evaluates the viscosity and its two derivatives once at each point. The loops in `points.c`
then serve any viscosity, on straight and curved cells, with or without a density.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import TestFunction, VectorFunctionSpace
from ufl.core.expr import Expr

from estimators.fem import (
    Simplices,
    Space,
    basis,
    bound_assembly,
    cell_nodes,
    cell_rule,
    element_of,
    gradient,
    has_straight_simplices,
)
from estimators.residual import strain_rate

from ....runtime.arrays import Floats
from ....runtime.native import Native
from ..problem import StokesProblem
from .tables import nodal_slopes
from .unknowns import Unknowns


class PointOperator:
    """The viscosity is that of a flow with the `slope` and the full `pressure`.

    `newton` weighs its derivatives. The call of `stokes` is that of a `CellOperator`.
    """

    def __init__(
        self, space: Space, problem: StokesProblem, slope: Expr, pressure: Expr, newton: Expr
    ) -> None:
        self._spaces = velocities, pressures = [part.collapse() for part in space]
        self._mesh = mesh = velocities.mesh()
        self._is_curved = not has_straight_simplices(mesh)
        degree = 2 * velocities.ufl_element().degree() + 2  # as in the forms
        columns = _columns(mesh, problem, slope, pressure, newton)
        points = VectorFunctionSpace(mesh, "Quadrature", degree, dim=len(columns))
        test = TestFunction(points)
        form = sum(each * test[i] for i, each in enumerate(columns)) * ufl.dx(mesh, degree=degree)
        self._data, self._evaluate = bound_assembly(form)
        self._places = np.ascontiguousarray(cell_nodes(points), np.intc)
        self._tables = _tables(element_of(velocities), element_of(pressures), degree)
        self._kernels = Native(
            __file__,
            BULK=(problem.density is not None) / 3,
            CURVED=int(self._is_curved),
            NEWTON=int(problem.is_nonlinear),
            DENSITY=int(problem.density is not None),
            PULL=int(problem.pressure_force is not None),
            **self._tables,
        )

    def follow_mesh(self) -> None:
        vars(self).pop("_inverses", None)

    def update(self) -> None:
        """Follow the data."""
        self._evaluate()

    def viscous_moments(self) -> Floats:
        """Return the viscosity's integrals with the products of the pressure's basis, by cell."""
        shapes = self._tables["SHAPES"]
        first, second = np.tril_indices(shapes.shape[1])
        return self._data.dat.data_ro[:, 1][self._places] @ (shapes[:, first] * shapes[:, second])

    def write_matrices(self, values: Floats) -> None:
        """Follow the data, and write (cell, test, trial), the velocity before the pressure."""
        self.update()
        self._kernels.matrices(*self._cells(), values)

    def stokes(self, velocity: Floats, pressure: Floats) -> tuple[Floats, Floats]:
        forces = np.zeros(len(velocity))
        outflows = np.zeros(len(pressure))
        of_velocity = self.velocity.nodes, self.velocity.spread(velocity), forces
        of_pressure = self.pressure.nodes, self.pressure.spread(pressure), outflows
        self._kernels.stokes(*self._cells(), *of_velocity, *of_pressure)
        return self.velocity.collect(forces), self.pressure.collect(outflows)

    @cached_property
    def velocity(self) -> Unknowns:
        return Unknowns(self._spaces[0])

    @cached_property
    def pressure(self) -> Unknowns:
        return Unknowns(self._spaces[1])

    def _cells(self) -> tuple[Any, ...]:
        return len(self._places), self._inverses, self._places, self._data.dat.data_ro

    @cached_property
    def _inverses(self) -> Floats:
        if self._is_curved:
            return np.empty(0)
        return Simplices(self._mesh).inverses.transpose(2, 0, 1).copy()


def _columns(
    mesh: Any, problem: StokesProblem, slope: Expr, pressure: Expr, newton: Expr
) -> list[Expr]:
    """Return the data of a point, in the order of `Point` in `points.c`."""
    dimension = mesh.topological_dimension
    invariant = ufl.variable(problem.rate_invariant(slope))
    pressure = ufl.variable(pressure)
    viscosity = problem.viscosity(invariant, pressure)
    columns = [ufl.as_ufl(1.0), viscosity]
    if not has_straight_simplices(mesh):
        columns += [ufl.JacobianInverse(mesh)[index] for index in np.ndindex(dimension, dimension)]
    if problem.is_nonlinear:
        rate = strain_rate(slope, problem.density is not None)
        columns += [rate[i, j] for i in range(dimension) for j in range(i + 1)]
        columns.append(newton * ufl.diff(viscosity, invariant) / (4 * invariant))
        columns.append(newton * ufl.diff(viscosity, pressure))
    if problem.density is not None:
        columns += [problem.density, *gradient(problem.density, mesh)]
    if problem.pressure_force is not None:
        columns += [*problem.pressure_force]
    return columns


@cache
def _tables(velocity: Any, pressure: Any, degree: int) -> dict[str, Any]:
    points, _ = cell_rule(velocity.get_reference_element(), degree)
    slopes = nodal_slopes(velocity, pressure)
    sizes = dict(zip("QDN", slopes.shape, strict=True), P=len(points))
    tables = {"SHAPES": basis(pressure, points), "VALUES": basis(velocity, points)}
    return sizes | tables | {"SLOPES": slopes}
