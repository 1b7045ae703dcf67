"""Numbers that describe a solution: the extension point, and the way to the built-in kinds."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime.errors import InputError, RunError, quoted
from ..runtime.registry import Registry
from ..runtime.settings import Reader, explained
from .measured.checks import fitted
from .measured.requests import KINDS, Request

if TYPE_CHECKING:
    from ..model.discrete_model import DiscreteModel
    from ..model.resolved import ResolvedModel
    from .measured.worker import MeasuredTable


class Measure:
    """The base class of measures. Give one a name in `Model(measure={...})`, and it adds a column.

    Define `evaluate`. It is called on every rank, once for each step or cycle and once more after
    `Simulation.set`. A measure that remembers earlier steps also defines `start`, `save` and `load`.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> class Heat(ac.Measure):
        ...     def evaluate(self, solution):
        ...         return fd.assemble(solution.fields["temperature"] * fd.dx)
        >>> overrides = {"adapt.max_cells": 400, "measure.heat": Heat()}
        >>> row = ac.Simulation.from_case("plume", overrides).statistics()
        >>> round(row["heat"] / row["mean_temperature"], 9)
        1.0
    """

    def evaluate(self, solution: DiscreteModel) -> float | Mapping[str, float]:
        """Return a number for the column NAME, or a dictionary for the columns NAME_KEY.

        `solution` is a `Solution`. The numbers must be the same on all ranks.
        """
        raise NotImplementedError

    def pictures(self, solution: DiscreteModel) -> Mapping[str, Any]:
        """Return UFL expressions by name, to be shown in ParaView."""
        return {}

    def start(self) -> None:
        """Forget any earlier simulation."""

    def save(self) -> Any:
        """Return what a checkpoint should keep, as numbers, texts, lists and dictionaries."""
        return None

    def load(self, saved: Any) -> None:
        """Take back what `save` returned."""


class BuiltIn(Measure):
    """One of the kinds in `KINDS`. It can be evaluated once it is `fitted` to a model."""

    def __init__(
        self, key: str, kind: str, request: Request, accuracy: float | None = None
    ) -> None:
        self.key = key
        self.kind = kind
        self.request = request
        self._accuracy = accuracy

    def fitted(self, model: ResolvedModel, accuracies: Mapping[str, float]) -> BuiltIn:
        accuracy = accuracies.get(self.key.removeprefix("measure."))
        return BuiltIn(self.key, self.kind, fitted(self.key, self.request, model), accuracy)

    @cached_property
    def worker(self) -> Any:
        module, name = self.request.worker.split(".")
        kind = getattr(import_module(f".measured.{module}", __package__), name)
        worker = kind(self.key, self.kind, self.request)
        worker.accuracy = self._accuracy
        return worker

    def evaluate(self, solution: DiscreteModel) -> Mapping[str, float]:
        return self.worker.columns(solution)

    def table(self, solution: DiscreteModel) -> MeasuredTable:
        return self.worker.table(solution)

    def pictures(self, solution: DiscreteModel) -> Mapping[str, Any]:
        return self.worker.pictures(solution)

    def start(self) -> None:
        vars(self).pop("worker", None)

    def save(self) -> Any:
        return self.worker.save()


MEASURES = Registry(Measure)
MEASURES.kinds = dict.fromkeys(KINDS, BuiltIn)


def tabular(measures: Mapping[str, Measure]) -> dict[str, BuiltIn]:
    """Return the measures that make a table."""
    return {n: m for n, m in measures.items() if isinstance(m, BuiltIn) and m.request.has_table}


def measures_of(
    model: ResolvedModel, accuracies: Mapping[str, float] | None = None
) -> dict[str, Measure]:
    """Return a model's measures, for its own `estimator.accuracy` by default."""
    accuracies = accuracies or model.estimator.accuracy or {}
    measures = read_measures(model.measure).items()
    return {n: m.fitted(model, accuracies) if isinstance(m, BuiltIn) else m for n, m in measures}


def read_measures(given: Mapping[str, Any], reader: Reader | None = None) -> dict[str, Measure]:
    measures = {}
    for name, value in given.items():
        _check_column("measure", name)
        try:
            measures[name] = _created(f"measure.{name}", value, reader)
        except ValueError as error:
            raise InputError(explained(error, f"measure.{name}")) from None
        if type(measures[name]).evaluate is Measure.evaluate:
            raise InputError(f"measure.{name}: it must define evaluate(solution)")
    return measures


def _created(key: str, given: Any, reader: Reader | None) -> Measure:
    if isinstance(given, Measure) or MEASURES.split(given, reader)[0] is not BuiltIn:
        return MEASURES.create(given, reader)
    keys = dict(given) if isinstance(given, Mapping) else {"kind": given}
    kind = MEASURES.built_in(keys.pop("kind"))
    return BuiltIn(key, kind, KINDS[kind].read(keys, reader, key))


def measured(name: str, measure: Measure, solution: DiscreteModel) -> dict[str, float]:
    """Return a measure's columns, once they are known to be numbers on which the ranks agree."""
    result = measure.evaluate(solution)
    columns = (
        {f"{name}_{k}" if k != "" else name: v for k, v in result.items()}
        if isinstance(result, Mapping)
        else {name: result}
    )
    for column, value in columns.items():
        _check_column(f"measure.{name}", column)
        if not isinstance(value, Real | np.bool_):
            raise RunError(f"measure.{name}: it must return numbers, not {quoted(value)}")
    values = solution.grid.comm.allgather([float(value) for value in columns.values()])
    if not all(np.allclose(values[0], theirs, 1e-9, 0, equal_nan=True) for theirs in values):
        raise RunError(
            f"measure.{name}: the ranks disagree, so it has seen only each rank's own cells; "
            "combine them, as in solution.mesh.comm.allreduce(value, max)"
        )
    return dict(zip(columns, values[0], strict=True))


def _check_column(place: str, name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w.-]*", name)):
        raise InputError(f"{place}: the name {quoted(name)} must be letters, digits, _, . and -")
