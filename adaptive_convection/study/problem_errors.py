"""The true errors of a user's own problem, against its exact solution or a finer one."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import ufl
from firedrake import Function, MeshGeometry, TestFunction, assemble
from ufl.core.expr import Expr

from estimators import FormResidual
from estimators.forms import (
    Enrichment,
    checked_form,
    degree_of_field,
    differentiated_fields,
    integrals_by_cell,
    natural_squares,
)

from ..laboratory.problem import Problem, by_field, refusing, space_on
from ..laboratory.solving import solved
from ..mesh.adaptive.adaptive_mesh import common_refinement, grid_of
from ..mesh.adaptive.functions import FunctionTransfer, moved_field
from ..mesh.adaptive.grids import InheritingGrid
from ..runtime.arrays import Floats

REFERENCE_SHARE = 0.5  # of the best run's error or estimate, above which a reference is no better


class Truth:
    """What the solutions of a problem are measured against. Making one may solve the problem.

    The problem's mesh must be an `AdaptiveMesh`, from which all its runs start.
    """

    def __init__(self, problem: Problem, reference_cells: int) -> None:
        self._problem = problem
        self._cells = reference_cells
        self._reference = None
        self._goal_bar = 0.0
        self.goal = problem.exact_goal
        self.description = "the exact solution"
        if problem.exact is None:
            richer = replace(problem, space=self._richer_space, goal=None, exact_goal=None)
            with refusing():
                self._reference = solved(richer, max_cells=reference_cells)
            cells = self._reference.history[-1]["cells"]
            self.description = f"a solution in a richer space, on {cells:,} cells"
        if problem.goal is not None and self.goal is None:
            result = solved(problem, max_cells=reference_cells)
            self.goal = result.best
            self._goal_bar = abs(result.history[-1]["error"])

    def errors(self, grid: InheritingGrid, solution: Function) -> tuple[Floats, float]:
        """Return the squared error of each of this rank's leaves, and the error in L²."""
        if self._reference is None:
            assert self._problem.exact is not None
            exact = by_field(self._problem.exact(grid.mesh), solution.function_space(), "exact")
            errors = [a - b for a, b in zip(exact, solution.subfunctions, strict=True)]
            local, l2_error = self._norms(errors, solution, grid.mesh)
            return grid.by_leaf(local), l2_error
        finer = grid_of(self._reference.adaptive_mesh)
        union = common_refinement(finer, grid)
        pairs = zip(self._reference.solution.subfunctions, solution.subfunctions, strict=True)
        transfers = FunctionTransfer(finer, union), FunctionTransfer(grid, union)
        errors = [moved_field(transfers[0], a) - moved_field(transfers[1], b) for a, b in pairs]
        local, l2_error = self._norms(errors, solution, union.mesh)
        keys, local = grid.forest.collect(union.forest.keys, union.by_leaf(local))
        return np.bincount(grid.forest.containing(keys), local, len(grid.forest)), l2_error

    def goal_columns(self, solution: Function) -> dict[str, float]:
        if self._problem.goal is None or self.goal is None:
            return {}
        value = float(assemble(self._problem.goal(solution)))
        return {"goal_value": value, "goal_true_error": self.goal - value}

    def warn_if_no_better(self, finest: Sequence[Function], goal_errors: Sequence[float]) -> None:
        """Hold the references against the last solution and the goal's error of each run."""
        advice = "raise compare.reference_cells, or give the exact one"
        if self._reference is not None:
            indicator = FormResidual(self._problem.residual, self._problem.conditions)
            best = min(indicator.estimate(solution).total for solution in finest)
            if self._reference.estimate.total > REFERENCE_SHARE * best > 0:
                warnings.warn(f"the reference solution is hardly better; {advice}", stacklevel=1)
        if self._goal_bar > max(goal_errors, default=np.inf):
            warnings.warn(f"the goal's reference value is hardly better; {advice}", stacklevel=1)

    def _richer_space(self, mesh: MeshGeometry) -> object:
        return Enrichment(space_on(self._problem, mesh), self._problem.richer).space

    def _norms(
        self, errors: list[Expr], solution: Function, mesh: MeshGeometry
    ) -> tuple[Floats, float]:
        problem = self._problem
        space = solution.function_space()
        volume = ufl.dx(domain=mesh, degree=2 * max(map(degree_of_field, space)) + 6)
        if problem.norm is None:
            differentiated = differentiated_fields(problem.residual(solution, TestFunction(space)))
            form = sum(natural_squares(errors, space, differentiated)) * volume
        else:
            given = problem.norm(tuple(errors) if len(errors) > 1 else errors[0])
            with refusing():
                form = checked_form(given, mesh, "norm", 0)
        plain = sum(ufl.inner(error, error) for error in errors) * volume
        return integrals_by_cell(form, mesh), float(assemble(plain)) ** 0.5
