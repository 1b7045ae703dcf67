"""Run one case under several indicators and strategies, and measure the true errors."""

import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..adapt.estimation import check_indicator
from ..cases.effects import warn_of_idle_keys
from ..cases.loading import Overrides, load_case, varied
from ..cases.setup import Setup
from ..mesh.forest.forest import Forest
from ..output import files
from ..output.recorder import write_case
from ..runtime.errors import InputError, RunError
from ..runtime.parallel import on_first_rank
from ..simulation.loop import simulate
from ..simulation.simulation import State
from . import tables
from .samples import Sample

CSV, REPORT = "comparison.csv", "report.html"
REFERENCE_SHARE = 0.5  # of the best run's estimate, above which a reference is no better than it


def compare(
    case: str | Path | Setup,
    indicators: Sequence[str] = ("residual", "kelly", "uniform"),
    output: str | Path | None = None,
    overrides: Overrides | None = None,
    *,
    overwrite: bool = False,
    say: Callable[[str], None] = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[dict[str, Any]]:
    """Write `comparison.csv` and `report.html`, and return the rows of the former."""
    setup = case if isinstance(case, Setup) else load_case(case, overrides)
    warn_of_idle_keys(setup, is_comparison=True)
    plans, reference_plan = _plans(setup, indicators), _reference_plan(setup)
    wanted, products = (
        None if output is None else Path(output),
        (CSV, REPORT, files.CASE, files.MESH),
    )
    folder = on_first_rank(
        comm,
        lambda: files.claim_folder(
            wanted, f"{setup.name}-comparison", products, overwrite, setup.inputs
        ),
    )
    on_first_rank(comm, lambda: write_case(folder, setup))
    reference = None
    if reference_plan is not None:
        say(f"Reference run with up to {reference_plan.adapt.max_cells} cells")
        reference = _samples(reference_plan, comm, last_only=True)[-1]
        goal = setup.case.estimator.goal.replace("-", "_")
        reference.row["goal_reference"] = reference.row.get(
            goal, reference.row.get("goal_value", float("nan"))
        )

    samples: list[Sample] = []
    for plan in plans:
        say(
            f"Running {plan.adapt.indicator} ({plan.adapt.strategy}) with up to {plan.adapt.max_cells} cells"
        )
        _warm_up(plan, comm)
        for sample in _samples(plan, comm):
            if reference is not None:
                sample.measure_against(reference)
            samples.append(sample)
        on_first_rank(comm, lambda: files.write_atomically(folder / CSV, tables.as_csv(samples)))

    if reference is not None:
        _check_reference(reference, samples)

    from .report import report  # Matplotlib is slow to import

    write = report(setup, samples, reference)
    on_first_rank(comm, lambda: files.write_atomically(folder / REPORT, write()))
    say(f"\n{tables.as_text(samples)}\n\nThe report is {folder / REPORT}")
    return tables.rows(samples)


def _plans(setup: Setup, indicators: Sequence[str]) -> list[Setup]:
    case, roots = setup.case, len(setup.domain.roots) << setup.adapt.min_level
    if not isinstance(setup.domain.roots, Forest):
        raise InputError("compare needs a mesh that can adapt: triangles or tetrahedra")
    if case.temperature.method == "none":
        raise InputError(
            "compare measures the error of the temperature, but temperature.method is 'none'"
        )
    most = setup.adapt.max_cells
    budgets = (
        [most]
        if case.time.steady
        else case.compare.budgets or [max(most // n, roots) for n in (4, 2, 1)]
    )
    strategies: Sequence[str] = case.compare.strategies or (setup.adapt.strategy,)
    plans = {}
    for indicator in [name.strip() for name in indicators if name.strip()]:
        for strategy in strategies:
            for budget in sorted(budgets):
                changes = {
                    "adapt.indicator": indicator,
                    "adapt.strategy": strategy,
                    "adapt.max_cells": budget,
                }
                plan = varied(setup, changes | _without_bound(setup))
                check_indicator(plan)
                is_marked = plan.adapt.indicator not in ("uniform", "none")
                plans[plan.adapt.indicator, is_marked and strategy, budget] = plan
    if not plans:
        raise InputError("--indicators names no indicator")
    return list(plans.values())


def _without_bound(setup: Setup) -> dict[str, Any]:
    """The bound costs time and is not compared, unless it is what chooses the steps."""
    return {} if setup.adapt.tolerance else {"estimator.bound": False}


def _reference_plan(setup: Setup) -> Setup | None:
    section = setup.case.compare
    if setup.case.temperature.exact:
        return None
    cells = section.reference_cells or 4 * max(setup.adapt.max_cells, *section.budgets or [0])
    adapt = {
        "indicator": section.reference_indicator,
        "strategy": "equidistribute",
        "max_cells": cells,
    }
    adapt |= {"every": setup.adapt.every, "min_level": setup.adapt.min_level}
    plan = varied(setup, {"adapt": adapt, "estimator.bound": False})
    check_indicator(plan)
    return plan


def _check_reference(reference: Sample, samples: Sequence[Sample]) -> None:
    best = min(sample.residual for sample in samples)
    if reference.residual > REFERENCE_SHARE * best > 0:
        warnings.warn(
            f"the reference is unresolved: its residual estimate is {reference.residual / best:.0%} "
            "of the best run's. The errors leave out what it misses too; raise "
            "compare.reference_cells, unless the data have jumps",
            stacklevel=1,
        )


def _warm_up(plan: Setup, comm: MPI.Comm) -> None:
    """Compile the kernels, so that the first run's time is as fair as the others'."""
    state = State(plan, comm)
    state.start()
    if not plan.case.time.steady:
        state.advance()
    state.estimate()


def _samples(plan: Setup, comm: MPI.Comm, last_only: bool = False) -> list[Sample]:
    """Measure every cycle of a steady run, or the end of a transient one."""
    samples, history, seconds, weighted = [], [], 0.0, 0.0
    state, steady = State(plan, comm), plan.case.time.steady
    started = time.perf_counter()
    try:
        for _ in simulate(state):
            clock, unknowns = state.clock, state.model.energy.unknowns
            if steady and plan.adapt.indicator not in ("uniform", "none"):
                state.estimate()
            seconds += time.perf_counter() - started
            weighted += clock.step * unknowns
            row = {"step": clock.index, "time": clock.time, "cells": len(state.model.grid)}
            row |= {
                "temperature_dofs": unknowns,
                "mean_dofs": weighted / clock.time if clock.time else unknowns,
            }
            row["wall_seconds"] = comm.bcast(seconds)
            if not steady and (
                clock.index % plan.adapt.every == 0 or clock.time == plan.case.time.end
            ):
                history.append(row | ({} if last_only else state.diagnostics.errors()))
            if steady or clock.time == plan.case.time.end:
                samples.append(Sample.of(state, row | state.diagnostics.statistics()))
                samples[-1].history = history
                del samples[: -1 if last_only else 0]
            started = time.perf_counter()
    except RunError as error:
        raise RunError(
            f"with the indicator {plan.adapt.indicator}, at step {state.clock.index}: {error}"
        ) from None
    return samples
