"""What an elastic model carries from step to step, and what the flow and the formulas see of it."""

from functools import cached_property
from typing import Self

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators.fem import Parameter, Sampler, largest, one_sided

from ...fields.evolving import Arrays, Evolving
from ...formulas.variables import FormulaVariables
from ...formulas.vocabulary import components
from ...materials.series import Solid
from ...mesh.transfer import Transfer
from ..flow.time_levels import TimeLevels
from .law import ElasticLaw, Viscosities, as_tensor, invariant, listed_components, viscosities

# What else each solve leaves: λ, the heat of creep and yielding, and the share of τ* that is kept.
PLASTIC_RATE, HEATING, RETENTION = range(3)
ROUND_OFF = 1e-11  # of the stored strain rate, in the flow's own


class StressMemory(Evolving):
    """The stress keeps its trace, which is the velocity's error, and so stays in equilibrium.

    Attributes:
        stress: Its components at the flow's time levels, which the flow keeps and extrapolates.
        rates: Likewise for `PLASTIC_RATE`, `HEATING` and `RETENTION`.
        earlier: The stress of the step before, carried to the present.
        remembered: τ* of the latest solve.
        span: θ of that solve.
        jump_index: The step after which the loads were last set anew.
    """

    def __init__(self, solid: Solid, symbols: FormulaVariables, degree: int) -> None:
        self.grid = grid = symbols.grid
        self._solid = solid
        self._symbols = symbols
        self._dimension = grid.domain.dimension
        space = grid.space(degree, len(components(self._dimension)))
        self.stress = TimeLevels(space, prefix="stress_")
        self.rates = TimeLevels(grid.space(degree, 3), prefix="inelastic_")
        self.earlier = Function(space)
        self.remembered = Function(space)
        self.span = Parameter(1.0)
        self.jump_index = 0

    @property
    def levels(self) -> list[TimeLevels]:
        return [self.stress, self.rates]

    @cached_property
    def compliance(self) -> Expr:
        return self._symbols(self._solid.compliance)

    @cached_property
    def stored_rate(self) -> Expr:
        return self.compliance / (2 * self.span) * as_tensor(self.remembered, self._dimension)

    def viscosities(self, rate: Expr, pressure: Expr | None) -> Viscosities:
        return viscosities(self._solid, self._symbols, self.compliance / self.span, rate, pressure)

    def law_at(self, gradient: Expr, pressure: Expr | None) -> ElasticLaw:
        viscosity = self.viscosities(self.rate_at(gradient), pressure).effective
        return ElasticLaw(viscosity, stored_rate=self.stored_rate)

    def rate_at(self, gradient: Expr) -> Expr:
        """Return the invariant of the strain rate that the law sees."""
        return invariant(ufl.sym(gradient) + self.stored_rate)

    def component(self, index: int | None, is_predicted: bool) -> Expr | None:
        """Return one component of the deviator, or for None its invariant."""
        vector = self.stress.predicted if is_predicted else self.stress.latest
        tensor = as_tensor(vector, self._dimension)
        if index is None:
            return invariant(tensor)
        return listed_components(ufl.dev(tensor))[index] if index < len(vector) else None

    def plastic_rate(self, is_predicted: bool) -> Expr:
        return (self.rates.predicted if is_predicted else self.rates.latest)[PLASTIC_RATE]

    def heating(self, is_predicted: bool) -> Expr:
        rates = self.rates.predicted if is_predicted else self.rates.latest
        return ufl.max_value(rates[HEATING], 0.0)

    def idle_speed(self) -> float:
        """Return the speed that the round-off of the stored stress can cause."""
        return ROUND_OFF * self.stored_speed()

    def stored_speed(self) -> float:
        """Return about the speed that would build up the stored stress within one step."""
        extent = float(np.ptp(self.grid.domain.vertical_range()))
        return extent * largest(self.grid.mesh, self._stored_rates()["rate"])

    def brace(self, duration: float) -> None:
        """Let the next flow be the mean one over that time from now."""
        self.remembered.dat.data_wo[:] = self.stress.latest.dat.data_ro
        self.span.assign(duration)

    def functions(self) -> dict[str, Function]:
        return {"earlier": self.earlier, "remembered": self.remembered}

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        self.span.assign(float(old.span))
        self.jump_index = old.jump_index

    def save(self) -> Arrays:
        return super().save() | {"span": float(self.span), "jump_index": self.jump_index}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self.span.assign(arrays["span"])
        self.jump_index = arrays["jump_index"]

    @cached_property
    def _stored_rates(self) -> Sampler:
        mesh = self.grid.mesh
        return Sampler(mesh, 0, rate=one_sided(invariant(self.stored_rate), mesh))
