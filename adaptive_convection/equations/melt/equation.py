"""The melting of a model: what it brings, and what it refuses."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from ...physics.system import System
from ..equation import Findings, ModelEquation, Unknown
from ..features import Feature, present


@dataclass(eq=False)
class MeltEquation(ModelEquation):
    """The melt that the flow carries, whose rise takes up heat.

    Attributes:
        degree: That of the temperature.
        taken: The names of the measures, to which its columns give way.
    """

    system: System
    degree: int
    is_steady: bool
    taken: Set[str]

    def __post_init__(self) -> None:
        assert self.system.physics.melting is not None
        self.settings = self.system.physics.melting
        if name := self.settings.depletion:
            self.unknowns = {name: Unknown(initial=self.system.initial[name], degree=self.degree)}

    def on(self, site: Any) -> Any:
        from .carried import CarriedMelt  # checking a case needs no Firedrake
        from .part import MeltPart

        return (MeltPart if self.is_steady else CarriedMelt)(self, site)

    def features(self) -> Set[str]:
        return present({Feature.MELTING: not self.is_steady})

    def faults(self, features: Set[str]) -> Findings:
        yield (
            self.is_steady and self.settings.depletion,
            "physics.melting.depletion needs a time.end above 0, since it is carried in time",
        )

    def columns(self) -> list[str]:
        own = [f"{name}_{end}" for name in self.unknowns for end in ("mean", "min", "max")]
        return [*self.barred_columns(), *own]

    def barred_columns(self) -> list[str]:
        names = ["melt_volume", "melt_rate"]
        if not self.is_steady:
            names.append("melt_produced")
        return [name for name in names if name not in self.taken]
