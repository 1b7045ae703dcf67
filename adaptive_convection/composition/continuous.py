"""Composition by continuous elements with entropy viscosity, the baseline of Cox (2017)."""

import ufl
from firedrake import Function

from estimators import ConvectionDiffusion

from ..energy.entropy_viscosity import EntropyViscosityEnergy
from ..fields.clock import Clock
from .base import Carriage, Composition

NO_DIFFUSION = 1e-100


class ContinuousComposition(Composition):
    """The energy equation without its physical diffusion. It is neither bounded nor conservative."""

    def __init__(self, value: Function, carriage: Carriage) -> None:
        super().__init__(value, carriage)
        sides, inflow = carriage.open_sides, carriage.physics.symbols(carriage.data.inflow)
        problem = ConvectionDiffusion(
            velocity=carriage.flow.transport,
            diffusivity=NO_DIFFUSION,
            capacity=ufl.as_ufl(1.0) if self.density is None else self.density,
            dirichlet={sides: inflow} if sides else {},
        )
        self._equation = EntropyViscosityEnergy(self.grid, value, problem, self.density)

    def functions(self) -> dict[str, Function]:
        return self._equation.functions()

    def advance(self, clock: Clock) -> None:
        self.carriage.physics.symbols.set_time(clock.time)
        self.carriage.flow.predict(clock.time, clock.order)
        self._equation.advance(clock)
