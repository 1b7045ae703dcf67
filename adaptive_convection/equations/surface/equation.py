"""The free surfaces of a model."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from ..equation import ModelEquation
from ..features import Feature
from .settings import Surface


@dataclass(eq=False)
class SurfaceEquation(ModelEquation):
    """The kinematic condition, by which a side rises and sinks with the fluid."""

    settings: Surface

    def on(self, site: Any) -> Any:
        from .part import SurfacePart  # checking a case needs no Firedrake

        return SurfacePart(self, site)

    def features(self) -> Set[str]:
        return {Feature.FREE_SURFACE}

    def columns(self) -> list[str]:
        return ["topography_min", "topography_max"]

    def barred_columns(self) -> list[str]:
        return self.columns()
