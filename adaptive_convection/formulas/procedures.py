"""Coefficients that take a few steps of an iteration, which written out would be too long a formula."""

import copy
from collections.abc import Mapping, Set
from typing import Any, Self

import numpy as np

from .coefficients import Coefficient
from .language import NESTED, NUMPY, SHARED, Backend

GRAIN = 2.0**30  # steps in a unit, to which a frozen value is rounded


class Procedure(Coefficient):
    """A subclass defines `result` once, and it then works both at points and in UFL."""

    def __init__(self, inputs: Mapping[str, Coefficient]) -> None:
        self._adopt(inputs)

    def result(self, given: Any, do: Backend) -> Any:
        """`given(name, **variables)` evaluates an input, and `do` has the language's functions."""
        raise NotImplementedError

    def at(self, values: Mapping[str, Any]) -> Any:
        def given(name: str, **changes: Any) -> Any:
            return self.parts[name].at({**values, **changes})

        with np.errstate(all="ignore"):
            return self.result(given, NUMPY)

    def ufl(self, values: Mapping[str, Any]) -> Any:
        from .operations import UFL  # checking a case needs no UFL

        shared: dict[str, Any] = {SHARED: values.get(SHARED, {})}
        return self.result(
            lambda name, **changes: values[NESTED](self.parts[name], **shared, **changes), UFL
        )

    def can_sample(self, known: Set[str]) -> bool:
        return all(part.can_sample(known) for part in self.parts.values())

    def substitute(self, names: Mapping[str, Coefficient]) -> Self:
        if not self.variables & names.keys():
            return self
        other = copy.copy(self)
        other._adopt({name: part.substitute(names) for name, part in self.parts.items()})
        return other

    def _adopt(self, inputs: Mapping[str, Coefficient]) -> None:
        self.parts = dict(inputs)
        self.variables = frozenset().union(*(part.variables for part in inputs.values()))


class Whole(Procedure):
    """Another coefficient, which does not count towards the length of a formula that uses it."""

    def __init__(self, value: Coefficient) -> None:
        super().__init__({"value": value})

    def result(self, given: Any, do: Backend) -> Any:
        return given("value")


def frozen(value: Any, do: Backend) -> Any:
    """Return nearly the same value, through which no derivative passes."""
    return do["floor"](value * GRAIN) / GRAIN
