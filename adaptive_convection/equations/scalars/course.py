"""A scalar as the formulas of one run see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...formulas.coefficients import Coefficient


class Course(Coefficient):
    """The value of a scalar, as a function of time that is linear within the present step.

    So it goes wherever the time goes, into kernels and into NumPy, and also to the sub-steps. It
    changes as a run goes on, and so each run has its own.
    """

    variables = frozenset({"t"})
    is_foreseeable = False

    def __init__(self, name: str, value: float) -> None:
        self.name = name
        self.key = f"<{name}>"  # among the values of `at`, it overrules the course
        self._numbers = np.array([value, 0.0, 0.0])  # a value, its time and the slope
        self._parameters: Any = None

    def assign(self, value: float, time: float, slope: float = 0.0) -> None:
        self._numbers = np.array([value, time, slope])
        if self._parameters is not None:
            self._parameters.assign(self._numbers)

    def bind(self) -> None:
        """Call before any form is built, so that the forms of all meshes have one signature."""
        from estimators.fem import Parameter  # checking a case needs no Firedrake

        if self._parameters is None:
            self._parameters = Parameter(self._numbers)

    def at(self, values: Mapping[str, Any]) -> Any:
        value, time, slope = self._numbers
        return values.get(self.key, value + slope * (values["t"] - time))

    def ufl(self, values: Mapping[str, Any]) -> Any:
        self.bind()
        value, time, slope = self._parameters
        return value + slope * (values["t"] - time)

    def settings_now(self) -> tuple:
        return tuple(self._numbers)

    def describe(self) -> Any:
        return ["scalar", self.name]

    @property
    def source(self) -> str:
        return self.name


def scalars_in(coefficient: Coefficient) -> set[str]:
    """Return the names of the scalars that a coefficient uses."""
    if isinstance(coefficient, Course):
        return {coefficient.name}
    return {name for part in coefficient.parts.values() for name in scalars_in(part)}
