"""From a residual, a space, a goal and a tolerance to a solution with a bar."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

from firedrake import MeshGeometry

from estimators import Estimate, GoalEstimate, Marking
from estimators.fem import Space
from estimators.forms import (
    Conditions,
    Functional,
    Regularisation,
    ResidualForm,
    Richer,
    no_conditions,
)
from estimators.goal import TOO_COARSE

from ..mesh.adaptive import AdaptiveMesh
from ..runtime.errors import InputError, quoted
from .drift import Quoted, measured_bar
from .indicators import GOAL, ProblemIndicator
from .problem import Problem, require_richer
from .refinement import Refinement
from .result import AdaptiveResult, History

MAX_CELLS = {2: 100_000, 3: 20_000}  # by dimension; the adjoint's factors then take a few gigabytes
MAX_CYCLES = 100


def solve_adaptively(
    residual: ResidualForm,
    space: Callable[[MeshGeometry], Space],
    mesh: MeshGeometry | AdaptiveMesh,
    *,
    conditions: Conditions = no_conditions,
    goal: Functional | None = None,
    tolerance: float | None = None,
    indicator: Any = None,
    initial: Callable[[MeshGeometry], Any] | None = None,
    boundary: Any = None,
    richer: Richer | None = None,
    regularisation: Regularisation | None = None,
    solver_parameters: Mapping[str, Any] | None = None,
    marking: Marking | None = None,
    max_cells: int | None = None,
    max_cycles: int = MAX_CYCLES,
) -> AdaptiveResult:
    """Solve a steady problem F(w; v) = 0 on ever finer meshes, until a goal is accurate enough.

    Each mesh starts from the solution on the one before. The functions are called on every mesh, so
    they must take it from their argument, as in `SpatialCoordinate(w)`. All ranks make the call.

    Args:
        residual: `residual(w, v)` returns the form F. It may be nonlinear in w.
        space: `space(mesh)` returns the function space, which may be mixed.
        mesh: The coarsest mesh, of triangles or tetrahedra, or an `AdaptiveMesh`.
        conditions: `conditions(space)` returns the strong boundary conditions.
        goal: `goal(w)` returns the form of the quantity of interest.
        tolerance: The bar to reach, in the goal's own units. Without a goal, it is for the
            indicator's total. If it is not met, there is a warning.
        indicator: What the mesh follows: "goal", "residual", "hierarchical", "kelly", "uniform", or
            your own function of the solution. By default it is the goal, or else "residual".
        initial: `initial(mesh)` returns the guess for the first mesh. By default, it is zero.
        boundary: The true boundary, as for `AdaptiveMesh`. The cells get the degree of the elements.
        richer: `richer(mesh)` returns the space for the adjoint, as for `estimators.Goal`.
        regularisation: `regularisation(trial, test)` is added to each matrix, to fix what F leaves
            free, such as the mean pressure.
        solver_parameters: PETSc options, in place of Newton's method with a direct solver.
        marking: An `estimators.Marking`. By default, it marks half of the estimate (Dörfler 1996).
        max_cells: The most cells. By default, that is 100,000 in 2D and 20,000 in 3D.
        max_cycles: The most refinements.

    Returns:
        An `AdaptiveResult`.

    Raises:
        InputError: If a function returns the wrong kind of thing, or an element has no richer space.
        RunError: If the problem or its adjoint cannot be solved on some mesh.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> result = ac.solve_adaptively(
        ...     lambda w, v: (fd.dot(fd.grad(w), fd.grad(v)) - v) * fd.dx,
        ...     lambda mesh: fd.FunctionSpace(mesh, "CG", 1),
        ...     fd.UnitSquareMesh(2, 2),
        ...     conditions=lambda space: [fd.DirichletBC(space, 0, (1, 2))],
        ...     goal=lambda w: w * fd.dx,
        ...     tolerance=1e-2,
        ... )
        >>> result.is_met, abs(result.best - 1 / 12) <= result.bar
        (True, True)
    """
    problem = Problem(
        residual,
        space,
        mesh,
        conditions=no_conditions if conditions is None else conditions,
        goal=goal,
        initial=initial,
        boundary=boundary,
        richer=richer,
        regularisation=regularisation,
        solver_parameters=solver_parameters,
    )
    result = solved(problem, tolerance, indicator, marking, max_cells, max_cycles)
    if result.remark:
        warnings.warn(f"the tolerance is not met: {result.remark}", stacklevel=2)
    return result


def solved(
    problem: Problem,
    tolerance: float | None = None,
    indicator: Any = None,
    marking: Marking | None = None,
    max_cells: int | None = None,
    max_cycles: int = MAX_CYCLES,
) -> AdaptiveResult:
    _check_limits(tolerance, marking, max_cells, max_cycles)
    usual = "residual" if problem.goal is None else GOAL
    chosen = ProblemIndicator.read(usual if indicator is None else indicator, problem)
    first = problem.mesh.mesh if isinstance(problem.mesh, AdaptiveMesh) else problem.mesh
    budget = max_cells or MAX_CELLS.get(first.topological_dimension, 1)
    refinement = Refinement(problem, chosen, marking or Marking(), budget)
    judge = _Judge(problem, chosen, refinement, tolerance or 0.0)
    history = History()
    started = time.perf_counter()
    while True:
        iterations = refinement.solve()
        estimate = chosen(refinement.solution)
        row = {"cells": refinement.cells, "unknowns": refinement.solution.function_space().dim()}
        row |= {"iterations": iterations, "estimate": estimate.total} | judge.columns(estimate)
        history.append(row | {"seconds": first.comm.bcast(time.perf_counter() - started)})
        is_met = tolerance is not None and not judge.doubt
        if is_met or len(history) > max_cycles or not refinement.refine(estimate):
            break
    obstacle = refinement.obstacle or f"the mesh has been refined {max_cycles} times (max_cycles)"
    return AdaptiveResult(
        refinement.solution,
        row.get("best"),
        row.get("bar"),
        is_met,
        "" if is_met or tolerance is None else f"{judge.doubt}, and {obstacle}",
        history,
        estimate,
        refinement.adaptive,
    )


class _Judge:
    """Holds each mesh's result against the tolerance. `doubt` says why it fails, or is ""."""

    def __init__(
        self, problem: Problem, chosen: ProblemIndicator, refinement: Refinement, tolerance: float
    ) -> None:
        self._refinement = refinement
        self._tolerance = tolerance
        self._has_goal = problem.goal is not None
        self._quoted: list[Quoted] = []
        self._goal: ProblemIndicator | None = None  # if the mesh follows another indicator
        self.doubt = ""
        if self._has_goal and not chosen.is_our(GOAL):
            self._goal = ProblemIndicator.read(GOAL, problem)
            require_richer(problem, refinement.solution.function_space())

    def columns(self, estimate: Estimate) -> dict[str, Any]:
        if not self._has_goal:
            is_small = estimate.total <= self._tolerance
            self.doubt = "" if is_small else f"the estimate is {estimate.total:.2g}"
            return {}
        goal = self._goal(self._refinement.solution) if self._goal else estimate
        assert isinstance(goal, GoalEstimate)
        self._quoted.append(Quoted(goal.best, goal.bar))
        bar, is_checked = measured_bar(self._quoted, self._tolerance)
        self.doubt = self._doubt_about(goal, bar, is_checked)
        columns = {"value": goal.value, "error": goal.error}
        return columns | {"algebraic_error": goal.algebraic_error, "best": goal.best, "bar": bar}

    def _doubt_about(self, goal: GoalEstimate, bar: float, is_checked: bool) -> str:
        if not bar <= self._tolerance:
            is_unsolved = abs(goal.algebraic_error) > abs(goal.error - goal.algebraic_error)
            cause = ", mostly because the solver stops too soon" if is_unsolved else ""
            return f"the bar is {bar:.2g}{cause}"
        if goal.remark == TOO_COARSE:
            return TOO_COARSE
        return "" if is_checked else "the bar has not yet halved, so nothing has confirmed it"


def _check_limits(tolerance: Any, marking: Any, max_cells: Any, max_cycles: Any) -> None:
    if not (tolerance is None or (isinstance(tolerance, Real) and 0 < float(tolerance) < math.inf)):
        raise InputError(f"tolerance must be a positive number, not {quoted(tolerance)}")
    if not isinstance(marking, Marking | None):
        raise InputError(f"marking must be an estimators.Marking, not {quoted(marking)}")
    if not (max_cells is None or (isinstance(max_cells, Integral) and int(max_cells) > 0)):
        raise InputError(f"max_cells must be a whole number above 0, not {quoted(max_cells)}")
    if not (isinstance(max_cycles, Integral) and int(max_cycles) >= 0):
        raise InputError(f"max_cycles must be a whole number, not {quoted(max_cycles)}")
