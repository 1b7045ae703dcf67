"""The runs of a comparison on a user's own problem."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from firedrake import Function

from estimators import Estimate, GoalEstimate, Marking
from estimators.fem import magnitude
from estimators.forms import degree_of_field

from ..cases.schema import Compare
from ..laboratory.indicators import UNIFORM, ProblemIndicator
from ..laboratory.problem import Problem, first_mesh
from ..laboratory.refinement import Refinement
from ..laboratory.solving import MAX_CYCLES
from ..mesh.adaptive.adaptive_mesh import grid_of
from ..model.settings import Adaptation
from ..runtime.errors import InputError, listed
from ..runtime.keys import Overrides, overridden
from .problem_errors import Truth
from .ranking import COLUMNS, GOAL, ranked_column
from .samples import Sample, Subject

KEYS = (
    *("adapt.max_cells", "adapt.strategy", "adapt.refine_fraction"),
    *("compare.strategies", "compare.reference_cells"),
)
MAX_CELLS = 4000


@dataclass(frozen=True)
class _Run:
    indicator: ProblemIndicator
    marking: Marking

    @property
    def strategy(self) -> str:
        return "" if self.indicator.is_our(UNIFORM) else self.marking.strategy


class ProblemComparison:
    """Making one checks all that was asked for, and solves nothing."""

    inputs = ()

    def __init__(
        self, problem: Problem, indicators: Sequence[Any], overrides: Overrides, rank_by: Any
    ) -> None:
        for key in overrides.keys() - set(KEYS):
            raise InputError(f"{key}: a problem of your own takes only {listed(KEYS)}")
        tables = overridden({}, overrides)
        adapt = Adaptation.read(tables.get("adapt", {}), key="adapt")
        section = Compare.read(tables.get("compare", {}), key="compare")
        if callable(rank_by):
            problem = replace(problem, norm=rank_by)
        self.column = ranked_column(None if callable(rank_by) else rank_by, "error")
        if self.column == COLUMNS["gradient"]:
            raise InputError("rank_by: for a problem of your own, give that norm as a function")
        if self.column == GOAL and problem.goal is None:
            raise InputError("rank_by: the problem has no goal")
        self._problem = replace(problem, mesh=first_mesh(problem), boundary=None)
        self.name = problem.name
        self.comm = first_mesh(self._problem).mesh.comm
        self._max_cells = adapt.max_cells or MAX_CELLS
        self._reference_cells = section.reference_cells or 2 * self._max_cells
        self._runs = self._planned(indicators, adapt, section)

    def write_inputs(self, folder: Any) -> None:
        """A problem is Python code, so there is no case file to keep."""

    def carry_out(
        self, say: Callable[[str], None], keep: Callable[[Sequence[Sample]], None]
    ) -> Subject:
        """Give `keep` the samples of each run, and return what the report says of the whole."""
        truth = Truth(self._problem, self._reference_cells)
        finest = []
        goal_errors = []
        for run in self._runs:
            say(f"Running {run.indicator.name} with up to {self._max_cells} cells")
            self._warm_up(run)
            samples, solution = self._samples(run, truth)
            keep(samples)
            finest.append(solution)
            goal_errors += [abs(samples[-1].row[GOAL])] if GOAL in samples[-1].row else []
        truth.warn_if_no_better(finest, goal_errors)
        return Subject(self.name, "", truth.description, is_steady=True)

    def _planned(
        self, indicators: Sequence[Any], adapt: Adaptation, section: Compare
    ) -> list[_Run]:
        named = [each for each in indicators if not isinstance(each, str) or each.strip()]
        chosen = [ProblemIndicator.read(each, self._problem) for each in named]
        names = [indicator.name for indicator in chosen]
        if not names:
            raise InputError("--indicators names no indicator")
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"two indicators are called '{name}'; give each its own `name`")
        runs = {}
        for indicator in chosen:
            for strategy in section.strategies or [adapt.strategy or "dorfler"]:
                run = _Run(indicator, self._marking(strategy, adapt.refine_fraction))
                self._start(run)
                runs[indicator.name, run.strategy] = run
        return list(runs.values())

    def _marking(self, strategy: str, share: float | None) -> Marking:
        if strategy == "equidistribute":
            space = self._problem.space(first_mesh(self._problem).mesh)
            return Marking(strategy, degree=max(1, *map(degree_of_field, space)))
        usual = 0.5 if strategy == "dorfler" else 0.3
        return Marking(strategy, usual if share is None else share)

    def _start(self, run: _Run) -> Refinement:
        return Refinement(self._problem, run.indicator, run.marking, self._max_cells)

    def _warm_up(self, run: _Run) -> None:
        """Compile the kernels, so that the first run's time is as fair as the others'."""
        refinement = self._start(run)
        refinement.solve()
        refinement.refine(run.indicator(refinement.solution))

    def _samples(self, run: _Run, truth: Truth) -> tuple[list[Sample], Function]:
        refinement = self._start(run)
        samples: list[Sample] = []
        seconds = 0.0
        started = time.perf_counter()
        while True:
            refinement.solve()
            solved = time.perf_counter()
            estimate = run.indicator(refinement.solution)
            seconds += (time.perf_counter() if run.strategy else solved) - started
            row: dict[str, float] = {"step": len(samples), "cells": refinement.cells}
            row |= {"mean_dofs": refinement.solution.function_space().dim()}
            row |= {"wall_seconds": self.comm.bcast(seconds), "estimate": estimate.total}
            samples.append(_sample(run, refinement, estimate, row, truth))
            started = time.perf_counter()
            if len(samples) > MAX_CYCLES or not refinement.refine(estimate):
                return samples, refinement.solution


def _sample(
    run: _Run, refinement: Refinement, estimate: Estimate, row: dict[str, Any], truth: Truth
) -> Sample:
    grid = grid_of(refinement.adaptive)
    solution = refinement.solution
    first = solution.subfunctions[0]
    shown = Function(grid.space(max(degree_of_field(first.function_space()), 1)))
    shown.interpolate(magnitude(first) if first.ufl_shape else first)
    sample = Sample.of_estimate(run.indicator.name, run.strategy, row, grid, shown, estimate)
    sample.score(*truth.errors(grid, solution))
    sample.row |= truth.goal_columns(solution)
    if isinstance(estimate, GoalEstimate) and GOAL in sample.row:
        sample.row["effectivity"] = estimate.total / (abs(sample.row[GOAL]) or np.nan)
    return sample
