"""The error in one quantity, by dual-weighted residuals (Becker and Rannacher 2001)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Cofunction,
    DirichletBC,
    Function,
    FunctionSpace,
    MeshGeometry,
    MixedFunctionSpace,
    TestFunction,
    TrialFunction,
    action,
    adjoint,
    assemble,
    derivative,
)
from ufl.core.expr import Expr

from ..estimate import Estimate
from ..fem.calculus import Parameter
from ..fem.geometry import Floats
from ..fem.internals import Space, cell_nodes, node_count, summed_at_nodes
from .adjoints import FACTORISED, AdjointSystem
from .coarseness import effect_of_cell_size, has_changed_much
from .rule_errors import quadrature_error

REMARK = "an estimate of the error in one quantity, which becomes sharp as the mesh resolves it"
TOO_COARSE = "the mesh is too coarse for the estimate to settle, so the bar is only a rough guide"
# Refining a cell whose part opposes the total raises the error, so such parts count for less. Much
# more than this, and the parts cancel so well that the estimate of their sum loses its accuracy.
SIGN_PREFERENCE = 0.15
# One more degree is taken to leave at most this share of an error. Where the solution is smooth it
# leaves far less, and at the tip of a crack (k/(k + 1))², which is 0.64 at degree 4.
SATURATION = 2 / 3
SIZE_FACTOR = 3.0  # an error of first order in the cells' size is twice what halving that removes
ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class GoalEstimate(Estimate):
    """What `Goal` returns: an `Estimate` with the four further fields below.

    `total` is |error|, and `cells` shares its square out by the size of each cell's part.

    Args:
        value: J(w_h).
        error: The estimate of J(w) − J(w_h), with its sign.
        magnitude: The sum of the cells' parts without their signs.
        bar: J(w) should lie within `best` ± `bar`.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> def residual(w, v):  # of −Δw = 1
        ...     return (fd.dot(fd.grad(w), fd.grad(v)) - v) * fd.dx
        >>> def ends(space):
        ...     return [fd.DirichletBC(space, 0, (1, 2))]
        >>> space = fd.FunctionSpace(mesh, "CG", 1)
        >>> w = fd.Function(space)
        >>> w = fd.solve(residual(w, fd.TestFunction(space)) == 0, w, ends(space))
        >>> mean = estimators.Goal(residual, lambda w: w * fd.dx, ends).estimate(w)
        >>> abs(mean.best - 1 / 12) <= mean.bar
        True
    """

    value: float = 0.0
    error: float = 0.0
    magnitude: float = 0.0
    bar: float = 0.0

    @property
    def best(self) -> float:
        """The value, corrected by the estimate of its error."""
        return self.value + self.error


class Goal:
    """Estimates J(w) − J(w_h) ≈ −F(w_h; z) for a steady problem F(w; v) = 0.

    The adjoint z solves the transposed Newton system one degree higher. So the arguments are
    functions, which are called for both degrees.

    Args:
        residual: `residual(w, v)` returns the form F.
        functional: `functional(w)` returns the form J.
        conditions: `conditions(space)` returns the strong boundary conditions. Give their data as
            expressions, so that the higher degree sees what the solution's elements cannot hold.
        regularisation: `regularisation(trial, test)` is added to the adjoint's matrix, to fix what F
            leaves free, such as the mean pressure.
        solver_parameters: PETSc options for the adjoint, which by default is factorised.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> def residual(w, v):  # of −Δw = 1
        ...     return (fd.dot(fd.grad(w), fd.grad(v)) - v) * fd.dx
        >>> def ends(space):
        ...     return [fd.DirichletBC(space, 0, (1, 2))]
        >>> space = fd.FunctionSpace(mesh, "CG", 1)
        >>> w = fd.Function(space)
        >>> w = fd.solve(residual(w, fd.TestFunction(space)) == 0, w, ends(space))
        >>> mean = estimators.Goal(residual, lambda w: w * fd.dx, ends).estimate(w)
        >>> round(mean.value, 4), round(mean.best, 4)  # the truth is 1/12
        (0.0625, 0.0833)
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
        mesh = solution.subfunctions[0].function_space().mesh()
        total, lifted = mesh.comm.allreduce, _lifted(solution)
        space = lifted.function_space()
        test, conditions = TestFunction(space), self._conditions(space)
        residual, functional = self._residual(lifted, test), self._functional(lifted)

        held = lifted.copy(deepcopy=True)
        for condition in conditions:  # the higher degree holds their data better
            condition.apply(lifted)
        transposed = adjoint(derivative(residual, lifted))
        sensitivity = assemble(derivative(functional, lifted))
        system, dual = self._adjoint(transposed, sensitivity, conditions)

        own, quantity = self._residual(solution, test), self._functional(solution)
        z, coarse, moments = _entries(dual), _coarsened(dual, solution), _entries(assemble(own))
        parts = _by_cell(space, moments * (coarse - z))
        data = np.zeros_like(parts)  # what the equations themselves hold wrongly
        data[-1] = quadrature_error(quantity - action(own, dual), mesh)
        if _differ(lifted, held):  # each boundary value weighs as much as the adjoint's flux there
            flux = _entries(sensitivity) - _entries(assemble(action(transposed, dual)))
            data += _by_cell(space, flux * (_entries(lifted) - _entries(held)))
        # Parts can cancel by chance, and then their sum says nothing of what remains. Those of the
        # data count twice: at a jump inside a cell, two degrees can agree and both be wrong.
        scatter = _scatter(mesh, parts) + 2 * _scatter(mesh, data)
        parts += data
        unsolved = -total(float(moments @ coarse))  # zero if w_h solves its own equations
        value, error = float(assemble(quantity)), total(parts.sum()) + unsolved
        magnitude = total(abs(parts).sum()) + abs(unsolved)

        # After one Newton step at the higher degree, J − F(·; z) holds what linearising dropped.
        lifted -= system.solve_transposed(assemble(residual))
        improved = float(assemble(functional)) - total(float(_entries(assemble(residual)) @ z))
        dropped, noise = abs(improved - value - error), ROUND_OFF * abs(value)
        shared_error = abs(effect_of_cell_size(action(residual, dual), mesh.topological_dimension))
        is_settled = dropped + shared_error <= magnitude + noise
        if is_settled and magnitude > noise:
            is_settled = not has_changed_much(solution, lifted, total(abs(parts).sum(axis=1)))
        remark = REMARK if is_settled else TOO_COARSE
        dropped = dropped if np.isfinite(dropped) else magnitude
        # If a share β of the error remains, that is at most β/(1 − β) times the part that was seen.
        bar = SATURATION / (1 - SATURATION) * (abs(error) + scatter + dropped) + noise
        bar += SIZE_FACTOR * np.nan_to_num(shared_error)

        shared = _shared_out(mesh, parts, error)
        numbers = map(float, (value, error, magnitude, bar))
        return GoalEstimate(abs(float(error)), shared.cells, shared.terms, False, remark, *numbers)

    def _adjoint(
        self, form: ufl.Form, sensitivity: Cofunction, conditions: Sequence[DirichletBC]
    ) -> tuple[AdjointSystem, Function]:
        """Return the system of the transposed Newton form, and its solution z."""
        test = form.arguments()[0]
        if self._regularisation is not None:
            form += self._regularisation(TrialFunction(test.function_space()), test)
        system = AdjointSystem(form, conditions, self._parameters)
        dual = system.solve(sensitivity)
        if self._regularisation is not None:
            # What only the regularisation fixes can come out huge, and would swamp the cells' parts.
            dual -= system.solve(assemble(self._regularisation(dual, test)))
        return system, dual


def _lifted(solution: Function) -> Function:
    """Return the same function in elements of one degree more."""
    fields = solution.subfunctions
    spaces = [_enriched(field.function_space()) for field in fields]
    lifted = Function(MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0])
    for part, field in zip(lifted.subfunctions, fields, strict=True):
        part.interpolate(field)
    return lifted


def _differ(first: Function, second: Function) -> bool:
    """Tell whether any field differs by more than round-off."""
    gap = Function(first.function_space()).assign(first - second)
    return any(a.norm > ROUND_OFF * b.norm for a, b in zip(gap.dat, first.dat, strict=True))


def _entries(function: Function | Cofunction) -> Floats:
    """Return this rank's coefficients, field after field."""
    return np.concatenate([part.data_ro.ravel() for part in function.dat])


def _coarsened(dual: Function, solution: Function) -> Floats:
    """Return the entries of I_h z, in the space of z."""
    coarse = Function(solution.function_space())
    for part, field in zip(coarse.subfunctions, dual.subfunctions, strict=True):
        part.interpolate(field)
    return _entries(_lifted(coarse))


def _scatter(mesh: MeshGeometry, parts: Floats) -> float:
    """Return the size of the sum that the cells' parts would have with random signs."""
    return mesh.comm.allreduce(np.square(parts.sum(axis=0)).sum()) ** 0.5


def _shared_out(mesh: MeshGeometry, parts: Floats, error: float) -> Estimate:
    """Share error² out among the parts by their sizes."""
    sizes = abs(parts) + SIGN_PREFERENCE * np.sign(error) * parts
    if not (whole := mesh.comm.allreduce(sizes.sum())):
        sizes = np.ones_like(sizes)
        whole = mesh.comm.allreduce(sizes.size)
    return Estimate.from_terms(
        mesh, {f"field_{index}": error**2 * size / whole for index, size in enumerate(sizes)}
    )


def _by_cell(space: Space, products: Floats) -> Floats:
    """Turn a number for each entry into an array (field, cell)."""
    ends = np.cumsum([node_count(field) * field.block_size for field in space])
    rows = np.split(products, ends[:-1])
    return np.array([_to_cells(field, row) for field, row in zip(space, rows, strict=True)])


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
    shares.dat.data[:] = products.reshape(-1, space.block_size).sum(axis=1) / shares.dat.data_ro
    return shares.dat.data_ro_with_halos[cell_nodes(scalars)].sum(axis=1)
