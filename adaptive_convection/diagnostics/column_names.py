"""The names that a model's output will use, so that a clash is refused before anything is solved.

Only what is sure to fail is refused here. The run itself still refuses any clash that it meets.
"""

from collections.abc import Iterator, Mapping
from itertools import product

from ..model.resolved import ResolvedModel
from ..runtime.errors import InputError, quoted
from .measures import BuiltIn, Measure

IN_EVERY_ROW = (
    *("step", "time", "time_step", "cells", "temperature_dofs", "estimate", "estimate_step"),
    *("nusselt_top", "nusselt_bottom", "heat_flux_top", "heat_flux_bottom", "vrms"),
    *("mean_temperature", "stokes_iterations", "energy_iterations", "wall_seconds"),
)
IN_THE_SUMMARY = (
    "case",
    "status",
    "ranks",
    "alpha",
    "indicator",
    "tolerance",
    "seconds",
    "folder",
    "goal",
)
OF_CHECKS = ("heat_imbalance", "rejected_steps", "checks")
BAR_SUFFIXES = ("best", "bar", "space", "time")
BOUND_TERMS = ("initial", "s1", "s2", "s3", "s4", "t1", "t2", "total")
LONGEST_FILE_NAME = 255  # bytes, on the usual file systems


def check_names(model: ResolvedModel, measures: Mapping[str, Measure], has_goal: bool) -> None:
    """Refuse names whose columns or files would clash, or that are too long for a file."""
    built_in = {name: each for name, each in measures.items() if isinstance(each, BuiltIn)}
    taken = {*own_columns(model, has_goal), *IN_THE_SUMMARY}
    barred = model.barred_columns
    _check_equations(model, has_goal)
    owners = {}
    for name, measure in built_in.items():
        for column in (name + suffix for suffix in measure.request.suffixes):
            if column in taken or column in owners:
                raise InputError(f"measure.{name}: the name '{column}' is taken; choose another")
            owners[column] = name
    for start, end in product([*barred, *owners], BAR_SUFFIXES):
        if model.estimator.has_bars and (column := f"{start}_{end}") in {*owners, *taken}:
            name = owners.get(column) or owners[start]
            raise InputError(f"measure.{name}: the name '{column}' is taken by the error bars")
    _check_files(model, built_in)


def derivative_column(result: str, constant: str) -> str:
    return f"d_{result}_d_{constant}"


def uncertainty_column(result: str) -> str:
    return f"{result}_uncertainty"


def own_columns(model: ResolvedModel, has_goal: bool) -> Iterator[str]:
    """Yield the columns of the statistics that a measure may not take."""
    yield from IN_EVERY_ROW
    if model.physics.has_shear_heating:
        yield "dissipation"
    if model.physics.has_adiabatic_heating:
        yield "work"
    yield from model.columns
    if any(field.exact for field in model.composition.fields.values()):
        yield "composition_error"
    if model.temperature.exact:
        yield from ("error", "l2_error", "effectivity")
    if model.velocity.exact:
        yield "velocity_error"
    if model.velocity.exact_pressure:
        yield "pressure_error"
    if model.estimator.bound:
        yield from (f"bound_{term}" for term in BOUND_TERMS)
        yield from ("log_gronwall", "log_bound")
    if model.estimator.bound and model.temperature.exact:
        yield "space_time_error"
    if has_goal:
        yield from ("goal_value", "goal_error", "goal_best", "goal_bar")


def _check_equations(model: ResolvedModel, has_goal: bool) -> None:
    """Refuse a scalar or an unknown whose column has another use."""
    columns = [*own_columns(model, has_goal), *IN_THE_SUMMARY, *OF_CHECKS]
    if model.estimator.has_bars:
        columns += map("_".join, product(model.barred_columns, BAR_SUFFIXES))
    for key, equation in model.equations.items():
        for column in equation.columns():
            if key != "composition" and columns.count(column) > 1:
                place = f"scalar.{column}" if key == "scalars" else key
                raise InputError(f"{place}: the column '{column}' is taken; choose another name")


def _check_files(model: ResolvedModel, measures: Mapping[str, BuiltIn]) -> None:
    """The longest of a table's files is its draft, and that of an interface the draft of a frame."""
    tables = [name for name, measure in measures.items() if measure.request.has_table]
    histories = [name for name in tables if measures[name].kind != "paths" and model.time.end]
    for name in tables:
        ending = "history.csv" if name in histories else "csv"
        _check_length("measure", name, f".{{}}.{ending}.partial")
        earlier = name.removesuffix(".history")
        if earlier != name and earlier in histories:
            raise InputError(
                f"measure.{name}: its file is the history of '{earlier}'; choose another name"
            )
    if model.composition.method == "vof":
        for name in model.composition.fields:
            _check_length("composition.fields", name, ".interface-{}_99999_99999.vtp.partial")


def _check_length(place: str, name: str, pattern: str) -> None:
    if len(pattern.format(name).encode()) > LONGEST_FILE_NAME:
        raise InputError(f"{place}: {quoted(name)} is too long for the name of a file")
