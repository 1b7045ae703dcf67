"""The surroundings of a field that the flow carries."""

from dataclasses import dataclass

from ufl.core.expr import Expr

from ..formulas.variables import FormulaVariables
from .flow import Flow, PrescribedFlow


@dataclass(frozen=True)
class Medium:
    """The flow, the density and the sides, as a carried field feels them."""

    symbols: FormulaVariables
    flow: Flow
    density: Expr | None  # None where it is 1
    open_sides: tuple[int, ...]  # those that the flow may cross
    drift: Expr | None = None  # the velocity of the mesh, if that moves

    @property
    def is_flow_given(self) -> bool:
        return isinstance(self.flow, PrescribedFlow)

    @property
    def relative_velocity(self) -> Expr:
        """The predicted velocity, relative to the mesh."""
        return self.flow.predicted if self.drift is None else self.flow.predicted - self.drift

    @property
    def mass_flux(self) -> Expr:
        velocity = self.relative_velocity
        return velocity if self.density is None else self.density * velocity
