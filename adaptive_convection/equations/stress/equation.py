"""The stress of an elastic model: what it brings, and what it refuses."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from ...formulas.vocabulary import components
from ...physics.system import System
from ...runtime.errors import listed
from ..equation import Findings, ModelEquation
from ..features import Feature


@dataclass(eq=False)
class StressEquation(ModelEquation):
    """Maxwell's law with Jaumann's rate: ε̇ = τ/2η + (Dτ/Dt − Wτ + τW)/2G + λτ/τ_II.

    Attributes:
        degree: That of the velocity.
        time: The settings of the time steps.
        taken: The names of the measures, to which its columns give way.
    """

    system: System
    degree: int
    time: Any
    taken: Set[str]

    def on(self, site: Any) -> Any:
        from .part import StressPart  # checking a case needs no Firedrake

        return StressPart(self, site)

    def features(self) -> Set[str]:
        return {Feature.ELASTICITY}

    def faults(self, features: Set[str]) -> Findings:
        start = "physics.rheology: a shear_modulus"
        yield self.time.steady, f"{start} needs a time.end above 0, since the stress takes time"
        yield self.system.prescribed, f"{start} needs Stokes flow, not velocity.prescribed"
        yield Feature.COMPRESSIBLE in features, f"{start} needs incompressible flow"
        free = components(self.system.domain.dimension)[:-1]
        assert self.system.physics.rheology is not None
        for name in self.system.physics.rheology.initial_stress:
            yield (
                name not in free,
                f"physics.rheology.initial_stress.{name}: give only {listed(free)}; the others "
                "follow, since the stress is symmetric and has no trace",
            )

    def columns(self) -> list[str]:
        return [name for name in ("elastic_energy", "elastic_strain") if name not in self.taken]

    def barred_columns(self) -> list[str]:
        return [name for name in self.columns() if name == "elastic_energy"]
