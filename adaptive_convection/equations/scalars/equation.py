"""The scalars of a model."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

from ..equation import ModelEquation
from ..features import Feature
from .course import Course
from .settings import Scalar


@dataclass(eq=False)
class ScalarEquation(ModelEquation):
    """Ordinary differential equations, whose rates may depend on what the fields do.

    Attributes:
        courses: What stands for each scalar in the formulas.
    """

    scalars: Mapping[str, Scalar]
    courses: Mapping[str, Course]
    is_steady: bool

    @property
    def observed(self) -> list[str]:
        """The columns of the statistics that the rates use."""
        used = {name for each in self.scalars.values() for name in each.rate.variables}
        return sorted(used - {"t", *self.scalars})

    def on(self, site: Any) -> Any:
        from .part import ScalarPart  # checking a case needs no Firedrake

        return ScalarPart(self, site)

    def features(self) -> Set[str]:
        """In a steady run they are constants."""
        return set() if self.is_steady else {Feature.SCALARS}

    def columns(self) -> list[str]:
        return list(self.scalars)

    def barred_columns(self) -> list[str]:
        return [] if self.is_steady else self.columns()
