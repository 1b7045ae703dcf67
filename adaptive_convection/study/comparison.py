"""Run one case under several indicators and strategies, and measure the true errors."""

import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..adapt.indicators import read_indicator
from ..adapt.plan import Plan
from ..cases.case import Case
from ..cases.loading import as_case
from ..cases.saved import write_case
from ..cases.unused_settings import warn_of_idle_keys
from ..mesh.domains.shapes import Ruled
from ..mesh.forest.forest import Forest
from ..model.model import Model
from ..model.resolved import ResolvedModel
from ..output import files
from ..output.claims import claimed
from ..runtime.errors import InputError, RunError
from ..runtime.keys import Overrides
from ..runtime.parallel import on_first_rank
from ..simulation.drivers import driver_for, simulate
from ..simulation.transient import TransientDriver
from . import tables
from .samples import Sample

CSV, REPORT = "comparison.csv", "report.html"
REFERENCE_SHARE = 0.5  # of the best run's estimate, above which a reference is no better than it


def compare(
    case: str | Path | Model | Case,
    indicators: Sequence[Any] = ("residual", "kelly", "uniform"),
    output: str | Path | None = None,
    overrides: Overrides | None = None,
    *,
    overwrite: bool = False,
    say: Callable[[str], None] = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[dict[str, Any]]:
    """Run a model under several indicators. Write `comparison.csv` and `report.html`.

    Args:
        case: The name of a built-in case, a case file, or a `Model`.
        indicators: Their names, or your own `Indicator` objects.
        output: The folder. By default, it is a new one in `results`.
        overrides: Values for dotted keys. None restores a default.
        overwrite: Whether to replace earlier results in the folder.
        say: It is called with each line of progress.
        comm: The ranks to run on.

    Returns:
        The rows of `comparison.csv`.

    Example:
        >>> import adaptive_convection as ac
        >>> rows = ac.compare("boundary-layer", ["residual", "kelly"], "out", {"adapt.max_cells": 200})
        >>> sorted({row["indicator"] for row in rows})
        ['kelly', 'residual']
    """
    case = as_case(case, overrides)
    warn_of_idle_keys(case, "comparison")
    plans, reference_plan = _plans(case, indicators), _reference_plan(case)
    products = (CSV, REPORT, files.CASE, files.MESH)
    name = f"{case.name}-comparison"
    with claimed(comm, output, name, products, overwrite, case.inputs) as folder:
        return _compare(case, plans, reference_plan, folder, say, comm)


def _compare(
    case: Case,
    plans: list[Plan],
    reference_plan: Plan | None,
    folder: Path,
    say: Callable[[str], None],
    comm: MPI.Comm,
) -> list[dict[str, Any]]:
    on_first_rank(comm, lambda: write_case(folder, case))
    reference = None
    if reference_plan is not None:
        say(f"Reference run with up to {reference_plan.adapt.max_cells} cells")
        reference = samples_of(reference_plan, comm, last_only=True)[-1]
        goal = case.model.estimator.goal.replace("-", "_")
        reference.row["goal_reference"] = reference.row.get(
            goal, reference.row.get("goal_value", float("nan"))
        )

    samples: list[Sample] = []
    for plan in plans:
        say(
            f"Running {plan.adapt.indicator} ({plan.adapt.strategy}) with up to {plan.adapt.max_cells} cells"
        )
        _warm_up(plan, comm)
        for sample in samples_of(plan, comm):
            if reference is not None:
                sample.measure_against(reference)
            samples.append(sample)
        on_first_rank(
            comm, lambda: files.write_atomically(folder / CSV, tables.as_csv(tables.rows(samples)))
        )

    if reference is not None:
        _check_reference(reference, samples)

    from .report import report  # Matplotlib is slow to import

    write = report(case, samples, reference)
    on_first_rank(comm, lambda: files.write_atomically(folder / REPORT, write()))
    say(f"\n{tables.as_text(samples)}\n\nThe report is {folder / REPORT}")
    return tables.rows(samples)


def _plans(case: Case, indicators: Sequence[Any]) -> list[Plan]:
    model, adapt, roots = case.model, case.plan.adapt, case.model.system.domain.roots
    if not isinstance(roots, Forest):
        raise InputError("compare needs a mesh that can adapt: triangles or tetrahedra")
    if not model.temperature.is_solved:
        raise InputError(
            "compare measures the error of the temperature, but temperature.method is 'none'"
        )
    shares = [max(adapt.max_cells // n, len(roots) << adapt.min_level) for n in (4, 2, 1)]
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
        "min_level": rules.min_level,
    }
    return Plan(
        case.model.given.changed(_extras(case.model) | {"adapt": adapt, "estimator.bound": False})
    )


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
    keys = ["estimator.error_bars", "estimator.accuracy"]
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
