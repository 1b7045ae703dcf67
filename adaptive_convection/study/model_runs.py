"""The runs of a comparison on a convection model, and their true errors."""

import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..adapt.indicators import read_indicator
from ..adapt.plan import Plan, first_cells
from ..cases.case import Case
from ..cases.saved import as_text, write_case
from ..cases.unused_settings import warn_of_idle_keys
from ..mesh.domains.shapes import Ruled
from ..mesh.forest.forest import Forest
from ..model.resolved import ResolvedModel
from ..model.settings import BARRED
from ..runtime.errors import InputError, RunError, listed
from ..simulation.drivers import driver_for, simulate
from ..simulation.transient import TransientDriver
from .problem_errors import REFERENCE_SHARE
from .ranking import GOAL, ranked_column
from .samples import Sample, Subject


class ModelComparison:
    """Making one checks all that was asked for, and solves nothing."""

    def __init__(self, case: Case, indicators: Sequence[Any], rank_by: Any, comm: MPI.Comm) -> None:
        warn_of_idle_keys(case, "comparison")
        self._case = case
        self.name = case.name
        self.inputs = case.inputs
        self.comm = comm
        self.column = ranked_column(rank_by, "gradient_error")
        self._plans = _plans(case, indicators)
        self._reference_plan = _reference_plan(case)
        self._goal = case.model.estimator.goal.replace("-", "_")
        self._goal_plan = _goal_plan(case, self._goal) if self.column == GOAL else None

    def write_inputs(self, folder: Path) -> None:
        write_case(folder, self._case)

    def carry_out(
        self, say: Callable[[str], None], keep: Callable[[Sequence[Sample]], None]
    ) -> Subject:
        """Give `keep` the samples of each run, and return what the report says of the whole."""
        reference = self._last_of(self._reference_plan, say)
        finest = self._last_of(self._goal_plan, say)
        if reference is not None:
            row = reference.row
            row["goal_reference"] = row.get(self._goal, row.get("goal_value", float("nan")))
        measured: list[Sample] = []
        for plan in self._plans:
            adapt = plan.adapt
            say(f"Running {adapt.indicator} ({adapt.strategy}) with up to {adapt.max_cells} cells")
            _warm_up(plan, self.comm)
            samples = samples_of(plan, self.comm)
            for sample in samples:
                if reference is not None:
                    sample.measure_against(reference)
                if finest is not None:
                    sample.row[GOAL] = finest.row["goal_best"] - sample.row[self._goal]
            keep(samples)
            measured += samples
        truth = "the exact solution"
        if reference is not None:
            _check_reference(reference, measured)
            truth = f"a reference run with {len(reference.grid):,} cells"
        model = self._case.model
        return Subject(self.name, model.description, truth, model.time.steady, as_text(self._case))

    def _last_of(self, plan: Plan | None, say: Callable[[str], None]) -> Sample | None:
        if plan is None:
            return None
        say(f"Reference run with up to {plan.adapt.max_cells} cells")
        return samples_of(plan, self.comm, last_only=True)[-1]


def _plans(case: Case, indicators: Sequence[Any]) -> list[Plan]:
    model, adapt, roots = case.model, case.plan.adapt, case.model.system.domain.roots
    if not isinstance(roots, Forest):
        raise InputError("compare needs a mesh that can adapt: triangles or tetrahedra")
    if not model.temperature.is_solved:
        raise InputError(
            "compare measures the error of the temperature, but temperature.method is 'none'"
        )
    first = first_cells(model.adapt, model.system.domain)
    shares = [max(adapt.max_cells // n, first) for n in (4, 2, 1)]
    budgets = [adapt.max_cells] if model.time.steady else case.compare.budgets or shares
    strategies: Sequence[str] = case.compare.strategies or (adapt.strategy,)
    # The bound costs time and is not compared, unless it is what chooses the steps.
    common = _extras(model) | ({} if adapt.tolerance else {"estimator.bound": False})
    named = [each for each in indicators if not isinstance(each, str) or each.strip()]
    plans: dict[tuple, Plan] = {}
    for given, strategy, budget in itertools.product(named, strategies, sorted(budgets)):
        indicator = read_indicator(given, case.reader)
        changes = {
            "adapt.indicator": indicator,
            "adapt.strategy": strategy,
            "adapt.max_cells": budget,
        }
        plan = Plan(model.given.changed(changes | common))
        key = plan.adapt.indicator, plan.adapt.is_marked and strategy, budget
        if (
            plans.setdefault(key, plan).fingerprints["adapt.indicator"]
            != plan.fingerprints["adapt.indicator"]
        ):
            raise InputError(f"two indicators are called '{key[0]}'; give each its own `name`")
    if not plans:
        raise InputError("--indicators names no indicator")
    return list(plans.values())


def _reference_plan(case: Case) -> Plan | None:
    section, rules = case.compare, case.plan.adapt
    if case.model.temperature.exact:
        return None
    adapt = {
        "indicator": read_indicator(section.reference_indicator, case.reader),
        "strategy": "equidistribute",
        "max_cells": section.reference_cells or 4 * max(rules.max_cells, *section.budgets or [0]),
        "every": rules.every,
        "min_level": case.model.given.adapt.min_level,
    }
    return Plan(
        case.model.given.changed(_extras(case.model) | {"adapt": adapt, "estimator.bound": False})
    )


def _goal_plan(case: Case, column: str) -> Plan:
    """The true goal is the corrected value of a run that adapts to it, with more cells."""
    if column not in BARRED:
        names = listed((name.replace("_", "-") for name in BARRED), "or")
        raise InputError(f"rank_by: to rank a model by its goal, estimator.goal must be {names}")
    cells = case.compare.reference_cells or 2 * case.plan.adapt.max_cells
    adapt = {"indicator": "goal", "strategy": "equidistribute", "max_cells": cells}
    changes = _extras(case.model) | {"adapt": adapt, "temperature.transport": None}
    try:
        return Plan(case.model.given.changed(changes))
    except InputError as error:
        raise InputError(f"rank_by: the true goal comes from a run with {error}") from None


def _check_reference(reference: Sample, samples: Sequence[Sample]) -> None:
    best = min(sample.residual for sample in samples)
    if reference.residual > REFERENCE_SHARE * best > 0:
        warnings.warn(
            f"the reference is unresolved: its residual estimate is {reference.residual / best:.0%} "
            "of the best run's. The errors leave out what it misses too; raise "
            "compare.reference_cells, unless the data have jumps",
            stacklevel=1,
        )


def _extras(model: ResolvedModel) -> dict[str, Any]:
    """Return overrides that give all runs one coarsest mesh, and take out what is not compared.

    The rate of a scalar may need a measure.
    """
    keys = [
        f"estimator.{key}" for key in ("error_bars", "accuracy", "sensitivities", "uncertainties")
    ]
    extras: dict[str, Any] = dict.fromkeys(keys if model.scalar else [*keys, "measure"])
    if isinstance(model.domain, Ruled):
        extras["domain.layers"] = model.system.domain.layers or False
    return extras


def _warm_up(plan: Plan, comm: MPI.Comm) -> None:
    """Compile the kernels, so that the first run's time is as fair as the others'."""
    state = driver_for(plan, comm)
    state.start()
    if isinstance(state, TransientDriver):
        state.advance()
    state.estimate()


def samples_of(plan: Plan, comm: MPI.Comm, last_only: bool = False) -> list[Sample]:
    """Measure every cycle of a steady run, or the end of a transient one."""
    samples, history, seconds, weighted = [], [], 0.0, 0.0
    state, steady = driver_for(plan, comm), plan.model.time.steady
    started = time.perf_counter()
    try:
        for _ in simulate(state):
            clock, unknowns = state.clock, state.solution.energy.unknowns
            if steady and plan.adapt.is_marked:
                state.estimate()
            seconds += time.perf_counter() - started
            weighted += clock.step * unknowns
            row = {"step": clock.index, "time": clock.time, "cells": len(state.solution.grid)}
            row |= {
                "temperature_dofs": unknowns,
                "mean_dofs": weighted / clock.time if clock.time else unknowns,
            }
            row["wall_seconds"] = comm.bcast(seconds)
            is_due = state.steps.cadence.is_due or clock.index == 0
            if not steady and (is_due or clock.time == plan.model.time.end):
                history.append(row | ({} if last_only else state.diagnostics.errors()))
            if steady or clock.time == plan.model.time.end:
                samples.append(Sample.of(state, row | state.diagnostics.statistics()))
                samples[-1].history = history
                del samples[: -1 if last_only else 0]
            started = time.perf_counter()
    except RunError as error:
        raise RunError(
            f"with the indicator {plan.adapt.indicator}, at step {state.clock.index}: {error}"
        ) from None
    return samples
