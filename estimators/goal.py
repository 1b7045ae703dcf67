"""The error in one quantity, by dual-weighted residuals (Becker and Rannacher 2001)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    LinearSolver,
    MixedFunctionSpace,
    TestFunction,
    TrialFunction,
    adjoint,
    assemble,
    derivative,
)
from ufl.core.expr import Expr

from .calculus import Parameter
from .estimate import Estimate
from .geometry import Floats
from .internals import Space, cell_nodes, summed_at_nodes

REMARK = "an estimate of the error in one quantity, which becomes sharp as the mesh resolves it"
# Refining a cell whose part opposes the total raises the error, so such parts count for less. Much
# more than this, and the parts cancel so well that the estimate of their sum loses its accuracy.
SIGN_PREFERENCE = 0.15
FACTORISED = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}


@dataclass(frozen=True, eq=False)
class GoalEstimate(Estimate):
    """`total` is |error|, and `cells` shares its square out by the size of each cell's part."""

    value: float = 0.0  # J(w_h)
    error: float = 0.0  # the estimate of J(w) − J(w_h), with its sign
    magnitude: float = 0.0  # the sum of the cells' parts without their signs


class Goal:
    """Estimates J(w) − J(w_h) ≈ −F(w_h; z − I_h z) for a steady problem F(w; v) = 0.

    The adjoint z solves the transposed Newton system one degree higher. So each argument is a
    function, and is called for both degrees: `residual(w, v)` and `functional(w)` return forms, and
    `conditions(space)` the strong boundary conditions. `regularisation(trial, test)` is added to
    the adjoint's matrix, to fix what F leaves free, such as the mean pressure.
    """

    def __init__(
        self,
        residual: Callable[[Function, Expr], ufl.Form],
        functional: Callable[[Function], ufl.Form],
        conditions: Callable[[Space], Sequence[DirichletBC]] = lambda _: (),
        regularisation: Callable[[Expr, Expr], ufl.Form] | None = None,
        solver_parameters: Mapping[str, Any] = FACTORISED,
    ) -> None:
        self._residual, self._functional, self._conditions = residual, functional, conditions
        self._regularisation, self._parameters = regularisation, dict(solver_parameters)

    def estimate(self, solution: Function) -> GoalEstimate:
        """The solution may be mixed; each field must have continuous or DG Lagrange elements."""
        fields = solution.subfunctions
        mesh = fields[0].function_space().mesh()
        spaces = [_enriched(field.function_space()) for field in fields]
        space = MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0]
        lifted, dual, test = Function(space), Function(space), TestFunction(space)
        for part, field in zip(lifted.subfunctions, fields, strict=True):
            part.interpolate(field)

        conditions = self._conditions(space)
        homogeneous = [condition.reconstruct(g=0) for condition in conditions]
        jacobian = adjoint(derivative(self._residual(lifted, test), lifted))
        if self._regularisation is not None:
            jacobian += self._regularisation(TrialFunction(space), test)
        sensitivity = assemble(derivative(self._functional(lifted), lifted), bcs=homogeneous)
        matrix = assemble(jacobian, bcs=homogeneous, mat_type="aij")
        LinearSolver(matrix, solver_parameters=self._parameters).solve(dual, sensitivity)

        residual = assemble(self._residual(solution, test))
        parts = []
        for field, weight, moments in zip(
            fields, dual.subfunctions, residual.subfunctions, strict=True
        ):
            coarse = Function(field.function_space().collapse()).interpolate(weight)
            detail = (
                weight.dat.data_ro
                - Function(weight.function_space().collapse()).interpolate(coarse).dat.data_ro
            )
            parts.append(_to_cells(weight.function_space(), -moments.dat.data_ro * detail))

        error = mesh.comm.allreduce(float(np.sum(parts)))
        magnitude = mesh.comm.allreduce(float(np.abs(parts).sum()))
        sizes = {
            f"field_{index}": abs(part) + SIGN_PREFERENCE * np.sign(error) * part
            for index, part in enumerate(parts)
        }
        factor = error**2 / (magnitude + SIGN_PREFERENCE * abs(error)) if magnitude else 0.0
        shared = Estimate.from_terms(mesh, {name: factor * size for name, size in sizes.items()})
        value = float(assemble(self._functional(solution)))
        return GoalEstimate(
            abs(error), shared.cells, shared.terms, False, REMARK, value, error, magnitude
        )


def _enriched(space: Space) -> Space:
    element = space.ufl_element()
    return FunctionSpace(
        space.mesh(), element.reconstruct(degree=int(np.max(element.degree())) + 1)
    )


def _to_cells(space: Space, products: Floats) -> Floats:
    """Share each node's value equally among the cells that hold the node."""
    element = space.ufl_element()
    scalars = FunctionSpace(
        space.mesh(), element.sub_elements[0] if element.sub_elements else element
    )
    shares = summed_at_nodes(Parameter(1.0), scalars)
    shares.dat.data[:] = products.reshape(len(products), -1).sum(axis=1) / shares.dat.data_ro
    return shares.dat.data_ro_with_halos[cell_nodes(scalars)].sum(axis=1)
