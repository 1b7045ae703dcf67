"""The surroundings of a field that the flow carries."""

from dataclasses import dataclass
from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from ..formulas.variables import FormulaVariables
from .flow import Flow, PrescribedFlow


class Erosion(NamedTuple):
    """The volume that enters through a unit of the free surfaces in a unit of time."""

    sides: tuple[int, ...]
    latest: Expr
    in_step: Expr  # its mean over the present step
    sediment: str | None  # the composition that enters

    def deposit(self, name: str) -> float | None:
        """Return the value that a composition has in a deposit, or None for that of the rock below."""
        return None if self.sediment is None else float(name == self.sediment)


class Crossing(NamedTuple):
    """Sides that material may cross, and the mass that leaves through a unit of them."""

    sides: tuple[int, ...]
    leaving: Expr
    is_eroded: bool  # so that what enters is a deposit


@dataclass(frozen=True)
class Medium:
    """The flow, the density and the sides, as a carried field feels them."""

    symbols: FormulaVariables
    flow: Flow
    density: Expr | None  # None where it is 1
    open_sides: tuple[int, ...]  # those that the flow may cross
    drift: Expr | None = None  # the velocity of the mesh, if that moves
    erosion: Erosion | None = None

    @property
    def is_flow_given(self) -> bool:
        return isinstance(self.flow, PrescribedFlow)

    @property
    def relative_velocity(self) -> Expr:
        """The predicted velocity, relative to the mesh."""
        return self.flow.predicted if self.drift is None else self.flow.predicted - self.drift

    @property
    def mass_flux(self) -> Expr:
        return self._weighed(self.relative_velocity)

    def crossings(self, is_latest: bool = False) -> list[Crossing]:
        """Return the ways out and in: within the present step, or else as last solved for."""
        crossings = []
        if self.open_sides:
            flux = self._weighed(self.flow.velocity) if is_latest else self.mass_flux
            normal = ufl.FacetNormal(self.symbols.grid.mesh)
            crossings.append(Crossing(self.open_sides, ufl.dot(flux, normal), False))
        if (erosion := self.erosion) is not None:
            entering = erosion.latest if is_latest else erosion.in_step
            crossings.append(Crossing(erosion.sides, -self._weighed(entering), True))
        return crossings

    def _weighed(self, volume: Expr) -> Expr:
        return volume if self.density is None else self.density * volume
