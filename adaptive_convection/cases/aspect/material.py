"""A material as formulas for its properties, and what its model may ask of the rest of the file."""

from dataclasses import dataclass, field
from typing import Any

from .algebra import MISSING, Term
from .compositions import AspectFields
from .draft import Draft
from .gravity import Gravity
from .profile import AspectProfile
from .rocks import Rocks
from .shape import AspectShape


@dataclass
class AspectMaterial:
    density: Term = MISSING
    # One, or one for the background and for each rock, which are then mixed by `mean`.
    viscosities: list[Term] = field(default_factory=lambda: [MISSING])
    # More keys of `[physics.rheology]`: those with a value for each material, and those with one.
    laws: dict[str, list[Term]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    mean: str = ""
    specific_heat: Term = MISSING
    conductivity: Term = MISSING
    expansivity: Term = MISSING
    has_insulator: bool = False  # one of its rocks does not conduct
    is_compressible: bool = False


@dataclass
class Context:
    draft: Draft
    shape: AspectShape
    fields: AspectFields
    rocks: Rocks
    gravity: Gravity
    profile: AspectProfile
    heating: list[str]  # the names of the models
    formulation: str
    uses_profile: bool  # whether the energy equation has the reference density
    pressure: Term

    def heated_density(self, density: Term) -> Term:
        """Return the density in the energy equation."""
        return self.profile.at("density") if self.uses_profile else density

    def reference_temperature(self, stated: float) -> Term:
        """Return the temperature at which a rock has its stated density."""
        return self.profile.at("temperature") if "adiabatic heating" in self.heating else stated
