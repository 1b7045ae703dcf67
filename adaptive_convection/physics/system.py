"""The data of a model's equations, with what follows from them for the flow."""

from collections.abc import Callable
from functools import cached_property

from ..runtime.arrays import Floats
from .motions import Motion, free_motions
from .system_data import SystemData
from .weight import lithostatic_pressure


class System(SystemData):
    """All that the equations need to know of a model. Asking for either property checks the sides."""

    @property
    def datum_side(self) -> int | None:
        """The side over which the pressure has a mean of zero, or None for the whole domain."""
        return None if self.physics.pressure_datum == "volume" else self.domain.sides.get("top")

    @cached_property
    def free_motions(self) -> list[Motion]:
        return free_motions(self)

    @cached_property
    def lithostatic_pressures(self) -> dict[int, Callable[[Floats], Floats]]:
        """By the side, as functions of the height."""
        walls = self.boundaries.walls.items()
        return {side: lithostatic_pressure(self, side) for side, w in walls if w.is_lithostatic}
