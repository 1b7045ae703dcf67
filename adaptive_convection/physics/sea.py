"""Water that lies on a free surface."""

from dataclasses import dataclass
from typing import Any

from ..formulas.coefficients import Coefficient


@dataclass(frozen=True, eq=False)
class Sea:
    level: Coefficient  # above the highest point of the domain's own top
    density: float

    @classmethod
    def of(cls, surface: Any) -> "Sea | None":
        """Take the settings of a surface."""
        return None if surface.sea_level is None else cls(surface.sea_level, surface.water_density)
