"""The extension point for numbers that describe a solution."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime.errors import InputError, RunError, quoted
from ..runtime.registry import Registry
from ..runtime.settings import Reader, explained

if TYPE_CHECKING:
    from ..model.discretisation import Discretisation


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

    def evaluate(self, solution: Discretisation) -> float | Mapping[str, float]:
        """Return a number for the column NAME, or a dictionary for the columns NAME_KEY.

        `solution` is a `Solution`. The numbers must be the same on all ranks.
        """
        raise NotImplementedError

    def pictures(self, solution: Discretisation) -> Mapping[str, Any]:
        """Return UFL expressions by name, to be shown in ParaView."""
        return {}

    def start(self) -> None:
        """Forget any earlier simulation."""

    def save(self) -> Any:
        """Return what a checkpoint should keep, as numbers, texts, lists and dictionaries."""
        return None

    def load(self, saved: Any) -> None:
        """Take back what `save` returned."""


MEASURES = Registry(Measure)


def read_measures(given: Mapping[str, Any], reader: Reader | None = None) -> dict[str, Measure]:
    measures = {}
    for name, value in given.items():
        _check_column("measure", name)
        try:
            measures[name] = MEASURES.create(value, reader)
        except ValueError as error:
            raise InputError(explained(error, f"measure.{name}")) from None
        if type(measures[name]).evaluate is Measure.evaluate:
            raise InputError(f"measure.{name}: it must define evaluate(solution)")
    return measures


def measured(name: str, measure: Measure, solution: Discretisation) -> dict[str, float]:
    """Return a measure's columns, once they are known to be numbers on which the ranks agree."""
    result = measure.evaluate(solution)
    columns = (
        {f"{name}_{k}": v for k, v in result.items()}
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
