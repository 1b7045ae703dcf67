"""Composition by continuous elements with entropy viscosity, the baseline of Cox (2017)."""

import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators import ConvectionDiffusion

from ...fields.clock import Clock
from ...fields.evolving import Arrays
from ...fields.medium import Medium
from ...formulas.coefficients import Coefficient
from ..heat.entropy_viscosity import EntropyViscosityEnergy
from ..tracers.settings import Tracers
from .base import CarriedField
from .settings import Composition, CompositionField

NO_DIFFUSION = 1e-100


class ContinuousComposition(CarriedField):
    """The energy equation without its physical diffusion. It is neither bounded nor conservative."""

    def __init__(
        self,
        value: Function,
        medium: Medium,
        data: CompositionField,
        method: Composition,
        tracers: Tracers,
    ) -> None:
        super().__init__(value, medium, data, method, tracers)
        sides = medium.open_sides
        inflow = medium.symbols(data.inflow)
        problem = ConvectionDiffusion(
            velocity=medium.flow.predicted,
            diffusivity=NO_DIFFUSION,
            capacity=ufl.as_ufl(1.0) if self.density is None else self.density,
            dirichlet={sides: inflow} if sides else {},
        )
        self._equation = EntropyViscosityEnergy(self.grid, value, problem, self.density)

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        self._equation.start(initial, source)

    def functions(self) -> dict[str, Function]:
        return self._equation.functions()

    def keep(self) -> Arrays:
        return self._equation.keep()

    def rewind(self, kept: Arrays) -> None:
        self._equation.rewind(kept)

    def advance(self, clock: Clock) -> None:
        self.medium.symbols.set_time(clock.time)
        self.medium.flow.predict(clock.time, clock.order)
        self._equation.advance(clock)
