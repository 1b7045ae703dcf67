"""The error in one quantity, by dual-weighted residuals (Becker and Rannacher 2001)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Cofunction,
    Function,
    MeshGeometry,
    TestFunction,
    action,
    adjoint,
    assemble,
    derivative,
)

from ..estimate import Estimate
from ..fem.geometry import Floats
from ..forms.boundaries import as_it_is_and_closer
from ..forms.by_cell import entries_by_cell, integrals_by_cell
from ..forms.enrichment import Enrichment, Richer
from ..forms.fields import copied_to, entries, joined, mesh_of, owned_values, sizes
from ..forms.problems import (
    Conditions,
    Functional,
    Regularisation,
    ResidualForm,
    checked_form,
    conditions_in,
    no_conditions,
    require_slope,
)
from ..forms.systems import FACTORISED, LinearSystem
from .coarseness import effect_of_cell_size, has_changed_much
from .rule_errors import has_stated_rules, quadrature_error
from .unseen import missed_barriers, missed_boundary_values

REMARK = "an estimate of the error in one quantity, which becomes sharp as the mesh resolves it"
TOO_COARSE = "the mesh is too coarse for the estimate to settle, so the bar is only a rough guide"
# Refining a cell whose part opposes the total raises the error, so such parts count for less. Much
# more than this, and the parts cancel so well that the estimate of their sum loses its accuracy.
SIGN_PREFERENCE = 0.15
# One more degree is taken to leave at most this share of an error. Where the solution is smooth it
# leaves far less, and at the tip of a crack (k/(k + 1))², which is 0.64 at degree 4.
SATURATION = 2 / 3
SIZE_FACTOR = 3.0  # an error of first order in the cells' size is twice what halving that removes
UNSEEN_FACTOR = 2.0
ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class GoalEstimate(Estimate):
    """What `Goal` returns: an `Estimate` with the five further fields below.

    `total` is |error|, and `cells` shares its square out by the size of each cell's part.

    Args:
        value: J(w_h).
        error: The estimate of J(w) − J(w_h), with its sign.
        magnitude: The sum of the cells' parts without their signs.
        bar: J(w) should lie within `best` ± `bar`.
        algebraic_error: The part of `error` that is there because w_h does not solve its discrete
            equations exactly. An iteration may stop once it is well below the rest.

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
    algebraic_error: float = 0.0

    @property
    def best(self) -> float:
        """The value, corrected by the estimate of its error."""
        return self.value + self.error


class Goal:
    """Estimates J(w) − J(w_h) ≈ −F(w_h; z) for a steady problem F(w; v) = 0.

    The adjoint z solves the transposed Newton system in a richer space. So the arguments are
    functions, which are called for both spaces. On a mesh of an `AdaptiveMesh` with a true boundary,
    the estimate includes what the cells miss of that boundary.

    Args:
        residual: `residual(w, v)` returns the form F.
        functional: `functional(w)` returns the form J.
        conditions: `conditions(space)` returns the strong boundary conditions. Give their data as
            expressions, so that the higher degree sees what the solution's elements cannot hold.
        regularisation: `regularisation(trial, test)` is added to the adjoint's matrix, to fix what F
            leaves free, such as the mean pressure.
        solver_parameters: PETSc options for the adjoint, which by default is factorised.
        richer: `richer(mesh)` returns the space of the adjoint, which must hold the solution's. By
            default, each field has one degree more, and a Crouzeix–Raviart field becomes continuous.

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
        residual: ResidualForm,
        functional: Functional,
        conditions: Conditions = no_conditions,
        regularisation: Regularisation | None = None,
        solver_parameters: Mapping[str, Any] = FACTORISED,
        *,
        richer: Richer | None = None,
    ) -> None:
        self._residual_form = residual
        self._functional_form = functional
        self._conditions = conditions
        self._regularisation = regularisation
        self._parameters = dict(solver_parameters)
        self._richer = richer

    def estimate(self, solution: Function) -> GoalEstimate:
        """Return the estimate for a discrete solution, which may be mixed.

        Its fields may have Lagrange, DG, Raviart–Thomas, BDM, Nédélec, Crouzeix–Raviart or real
        elements. Any other is tried, and refused before any solve if the richer space lacks it.
        """
        richer = Enrichment(solution.function_space(), self._richer)
        mesh = richer.mesh
        total = mesh.comm.allreduce
        test = TestFunction(richer.space)
        conditions = conditions_in(self._conditions, richer.space)
        conforming = richer.conforming(solution)
        held = richer.lift(conforming)
        lifted = held.copy(deepcopy=True)
        for condition in conditions:  # the richer space holds their data better
            condition.apply(lifted)
        residual = self._residual(lifted, test)
        functional = self._functional(lifted)
        require_slope(functional, lifted, "functional")
        transposed = adjoint(derivative(residual, lifted))
        sensitivity = assemble(derivative(functional, lifted))
        system = LinearSystem(transposed, conditions, self._parameters, self._regularisation)
        dual = system.solve_unique(sensitivity)

        own = self._residual(solution, test)
        quantity = self._functional(solution)
        moments = assemble(own)
        lowered = richer.lower(dual)
        coarse = richer.lift(lowered)
        parts = _weighted(moments, coarse, dual)
        lagrangian = quantity - action(own, dual)
        if not richer.is_nested:
            parts += _weighted(assemble(derivative(lagrangian, solution)), conforming, solution)
        data = np.zeros_like(parts)  # what the equations themselves hold wrongly
        data[-1] = quadrature_error(lagrangian, mesh)
        unseen = np.zeros_like(parts)
        unseen[-1] = missed_barriers(residual, lifted, dual)
        unheld = 0.0  # from boundary values that w_h could hold, but does not
        missed = missed_boundary_values(conditions, lifted)
        if _differ(lifted, held) or missed is not None:
            # Each boundary value weighs as much as the adjoint's flux there.
            flux = assemble(sensitivity - action(transposed, dual))
            data += _weighted(flux, lifted, held)
            unheld = total(_weighted(flux, self._held_fully(solution, richer), held).sum())
            if missed is not None:
                unseen += abs(_weighted(flux, missed, Function(richer.space)))
        shape = self._shape_error(lifted, dual)
        data[-1] += shape
        # Parts can cancel by chance, and then their sum says nothing of what remains. Those of the
        # data count twice: at a jump inside a cell, two degrees can agree and both be wrong.
        scatter = _scatter(mesh, parts) + 2 * _scatter(mesh, data)
        parts += data
        unsolved = -_product(moments, coarse)  # zero if w_h solves its equations by these rules
        value = float(assemble(quantity))
        error = total(parts.sum()) + unsolved
        magnitude = total(abs(parts).sum()) + abs(unsolved)

        # After one Newton step in the richer space, J − F(·; z) holds what linearising dropped.
        lifted -= system.solve_transposed(assemble(residual))
        improved = float(assemble(functional)) - _product(assemble(residual), dual)
        dropped = abs(improved + total(np.sum(shape)) - value - error)
        noise = ROUND_OFF * abs(value)
        shared_error = abs(effect_of_cell_size(action(residual, dual), mesh.topological_dimension))
        is_settled = dropped + shared_error <= magnitude + noise
        if is_settled and magnitude > noise:
            is_settled = not has_changed_much(solution, lifted, total(abs(parts).sum(axis=1)))
        remark = REMARK if is_settled else TOO_COARSE
        dropped = dropped if np.isfinite(dropped) else magnitude
        # If a share β of the error remains, that is at most β/(1 − β) times the part that was seen.
        bar = SATURATION / (1 - SATURATION) * (abs(error) + scatter + dropped) + noise
        bar += SIZE_FACTOR * np.nan_to_num(shared_error) + UNSEEN_FACTOR * total(unseen.sum())

        algebraic = unsolved
        if not has_stated_rules(own):  # the solver's test functions had other quadrature rules
            solved = self._residual(solution, TestFunction(richer.own))
            algebraic = -_product(assemble(solved), lowered)
        shared = _shared_out(mesh, parts, unseen, error)
        numbers = map(float, (value, error, magnitude, bar, algebraic + unheld))
        return GoalEstimate(abs(float(error)), shared.cells, shared.terms, False, remark, *numbers)

    def _residual(self, state: Function, test: ufl.Argument) -> ufl.Form:
        return checked_form(self._residual_form(state, test), mesh_of(state), "residual", 1)

    def _functional(self, state: Function) -> ufl.Form:
        return checked_form(self._functional_form(state), mesh_of(state), "functional", 0)

    def _held_fully(self, solution: Function, richer: Enrichment) -> Function:
        """Return the solution in the richer space, with the boundary values of its own space."""
        mended = solution.copy(deepcopy=True)
        for condition in conditions_in(self._conditions, richer.own):
            condition.apply(mended)
        return richer.lift(richer.conforming(mended))

    def _shape_error(self, state: Function, dual: Function) -> Floats | float:
        """Return how each cell's part of J − F(·; z) changes as it comes closer to the true boundary."""
        meshes = as_it_is_and_closer(mesh_of(state))
        if meshes is None:
            return 0.0
        elements = [field.ufl_element() for field in state.function_space()]
        parts = []
        for mesh in meshes:
            space = joined(mesh, elements)
            moved = copied_to(space, state)
            for condition in conditions_in(self._conditions, space):
                condition.apply(moved)
            weighted = action(self._residual(moved, TestFunction(space)), copied_to(space, dual))
            parts.append(integrals_by_cell(self._functional(moved) - weighted, mesh))
        return parts[1] - parts[0]


def _differ(first: Function, second: Function) -> bool:
    """Tell whether any field differs by more than round-off."""
    gap = Function(first.function_space()).assign(first - second)
    return bool((sizes(gap) > ROUND_OFF * sizes(first)).any())


def _product(moments: Cofunction, function: Function) -> float:
    return function.comm.allreduce(float(entries(moments) @ entries(function)))


def _weighted(moments: Cofunction, first: Function, second: Function) -> Floats:
    """Return the moments of the difference of two functions, as (field, cell)."""
    fields = zip(*map(owned_values, (moments, first, second)), strict=True)
    products = [moment * (one - other) for moment, one, other in fields]
    return entries_by_cell(first.function_space(), products)


def _scatter(mesh: MeshGeometry, parts: Floats) -> float:
    """Return the size of the sum that the cells' parts would have with random signs."""
    return mesh.comm.allreduce(np.square(parts.sum(axis=0)).sum()) ** 0.5


def _shared_out(mesh: MeshGeometry, parts: Floats, unseen: Floats, error: float) -> Estimate:
    """Share error² out among the parts by their sizes, or else what is unseen."""
    error = error or mesh.comm.allreduce(unseen.sum())
    shares = abs(parts) + unseen + SIGN_PREFERENCE * np.sign(error) * parts
    if not (whole := mesh.comm.allreduce(shares.sum())):
        shares = np.ones_like(shares)
        whole = mesh.comm.allreduce(shares.size)
    return Estimate.from_terms(
        mesh, {f"field_{index}": error**2 * share / whole for index, share in enumerate(shares)}
    )
