"""The variables that a flow offers to formulas, in UFL."""

from collections.abc import Set
from typing import NamedTuple

from ufl.core.expr import Expr

from estimators.residual import strain_rate

from ...formulas.vocabulary import OF_FLOW, VISCOSITY
from .terms import FlowTerms


class FlowInUfl(NamedTuple):
    """A velocity with its whole pressure, which is None if it has none."""

    terms: FlowTerms
    velocity: Expr
    whole_pressure: Expr | None
    is_predicted: bool = False  # and so goes with the prediction of a stress that is carried

    def component(self, axis: int) -> Expr | None:
        return self.velocity[axis] if axis < len(self.velocity) else None

    def pressure(self) -> Expr | None:
        return self.whole_pressure

    def rate_invariant(self) -> Expr:
        return self.terms.stokes.rate_invariant(self.terms.gradient(self.velocity))

    def rate(self, row: int, column: int) -> Expr | None:
        if column >= len(self.velocity):
            return None
        gradient = self.terms.gradient(self.velocity)
        return strain_rate(gradient, self.terms.density is not None)[row, column]

    def stress(self, index: int | None) -> Expr | None:
        return self.terms.memory and self.terms.memory.component(index, self.is_predicted)

    def plastic_rate(self) -> Expr | None:
        return self.terms.memory and self.terms.memory.plastic_rate(self.is_predicted)

    def viscosity(self) -> Expr:
        """Return that of creep and yielding."""
        if self.terms.memory is not None:
            return self.terms.symbols(self.terms.system.stresses[VISCOSITY], **self.variables())
        return self.terms.stokes.viscosity(self.rate_invariant(), self.whole_pressure)

    def variables(self, wanted: Set[str] = OF_FLOW.keys()) -> dict[str, Expr]:
        """Return those of the wanted variables that this flow has."""
        values = {name: meaning(self) for name, meaning in OF_FLOW.items() if name in wanted}
        return {name: value for name, value in values.items() if value is not None}
