"""The tables of a model, which it has both as it is given and as it is resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..equations.composition.settings import Composition
from ..equations.flow.settings import Velocity
from ..equations.heat.settings import Temperature
from ..equations.surface.settings import Surface
from ..equations.tracers.settings import Tracers
from ..mesh.domains.geometry import Geometry
from ..mesh.domains.shapes import Box
from ..physics.settings import Physics
from .settings import Adaptation, Estimation, Solver, Time


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelTables:
    """One object for each table of a case file that describes the model."""

    domain: Geometry = field(default_factory=Box)
    physics: Physics = field(default_factory=Physics)
    temperature: Temperature = field(default_factory=Temperature)
    velocity: Velocity = field(default_factory=Velocity)
    surface: Surface = field(default_factory=Surface)
    composition: Composition = field(default_factory=Composition)
    scalar: Mapping[str, Any] = field(default_factory=dict)
    equation: Mapping[str, Any] = field(default_factory=dict)
    tracers: Tracers = field(default_factory=Tracers)
    time: Time
    adapt: Adaptation = field(default_factory=Adaptation)
    estimator: Estimation = field(default_factory=Estimation)
    solver: Solver = field(default_factory=Solver)
    measure: Mapping[str, Any] = field(default_factory=dict)
    description: str = ""

    def tables(self) -> dict[str, Any]:
        """Return them by name."""
        return {entry.name: getattr(self, entry.name) for entry in fields(ModelTables)}
