"""The row of numbers that describes each step or cycle."""

from ..diagnostics.column_names import IN_THE_SUMMARY
from ..diagnostics.measures import measured
from ..runtime.errors import InputError
from ..runtime.timing import phase
from .run_state import RunState

Row = dict[str, float]


def measure_row(state: RunState, earlier: Row | None, seconds: float) -> Row:
    """The estimate is costly, so between adaptations it is carried over from the `earlier` row."""
    solution = state.solution
    clock = state.clock
    row: Row = {"step": clock.index, "time": clock.time, "time_step": clock.step}
    row |= {"cells": len(solution.grid), "temperature_dofs": solution.energy.unknowns}
    with phase("statistics"):
        row |= state.diagnostics.statistics()
        errors = state.diagnostics.errors()
    if state.bound and "error" in errors:
        errors["space_time_error"] = state.bound.error.total
    is_due = state.is_estimate_due
    is_owed = is_due or "error" in errors or state.bound or clock.index == clock.restart_index
    if earlier is None or is_owed or state.assessment.is_current:
        row |= {"estimate": state.estimate().total, "estimate_step": clock.index}
        row |= state.assessment.statistics()
    else:
        row |= {name: earlier[name] for name in ("estimate", "estimate_step")}
    row |= errors
    if "error" in row:
        row["effectivity"] = row["estimate"] / row["error"] if row["error"] else 0.0
    row |= state.bound.statistics() if state.bound else {}
    last: Row = {
        "stokes_iterations": solution.flow.iterations,
        "energy_iterations": solution.energy.iterations,
        "wall_seconds": round(seconds, 3),
    }
    by_measure = {}
    with phase("statistics"):
        for name, measure in state.plan.measures.items():
            columns = measured(name, measure, solution)
            by_measure[name] = list(columns)
            if taken := columns.keys() & {*row, *last, *IN_THE_SUMMARY}:
                raise InputError(
                    f"measure.{name}: the name '{min(taken)}' is taken; choose another"
                )
            row |= columns
    if state.bars:
        with phase("error bars"):
            columns = state.bars.columns(
                solution,
                row,
                by_measure,
                state.unseen_data(),
                state.step_errors(),
                state.steps.misfit,
            )
        if taken := columns.keys() & row.keys():
            raise InputError(f"measure: the name '{min(taken)}' is taken by the error bars")
        row |= columns
    if state.plan.variations:
        with phase("sensitivities"):
            columns = state.sensitivities().columns()
        if taken := columns.keys() & row.keys():
            raise InputError(f"measure: the name '{min(taken)}' is taken by the sensitivities")
        row |= columns
    checks = {"heat_imbalance": state.heat_imbalance(), "rejected_steps": state.steps.rejected}
    # A measure of the same name comes first.
    return row | {name: value for name, value in checks.items() if name not in row} | last
