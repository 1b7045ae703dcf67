"""Temperature carried by tracers and diffused on the mesh (Sime et al. 2022, §3)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from firedrake import Function
from ufl.core.expr import Expr

from estimators import ConvectionDiffusion
from estimators.space_time import semidiscrete_rate

from ...fields.clock import Clock
from ...fields.evolving import Arrays
from ...fields.medium import Medium
from ...fields.scalar import Field
from ...formulas.coefficients import Coefficient
from ...mesh.transfer import Transfer
from ..tracers.advection import TracerAdvection
from ..tracers.settings import Tracers
from .hybrid import HybridDiffusion


class TracerEnergy(Field):
    """A step moves the tracers, projects them, and diffuses the result by backward Euler.

    The tracers are never overwritten. They gain the mean of this step's and the last step's rate of
    diffusion (65), which makes the splitting second order.
    """

    def __init__(
        self,
        value: Function,
        problem: ConvectionDiffusion,
        medium: Medium,
        tracers: Tracers,
        temperatures: Mapping[int, Coefficient],
        options: Mapping[str, Any],
        datum: float,
    ) -> None:
        super().__init__(medium.symbols.grid, value, medium.density, datum)
        self._problem = problem
        self._flow = medium.flow
        self._options = options
        # `_carried` is the mesh's copy of what the tracers hold, T* of (67).
        self._carried, self._diffusion_rate, self._moved = (
            Function(value.function_space()) for _ in range(3)
        )
        inflow = {side: temperatures.get(side) for side in medium.open_sides}
        self.tracers = TracerAdvection(self, medium, tracers, inflow)

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        super().start(initial, source)
        self._carried.assign(self.value)
        self.tracers.seed(source, columns=2)

    def start_rate(self, problem: ConvectionDiffusion) -> None:
        self.rate.assign(semidiscrete_rate(problem, self.value))

    def advance(self, clock: Clock) -> None:
        before = self.value.dat.data_ro.copy()
        earlier_rate = self._diffusion_rate.dat.data_ro.copy()
        self.tracers.advance(
            clock, [self._carried, self._diffusion_rate], self._carried, self._moved
        )
        self._flow.predict(clock.time, clock.order)
        self.iterations = self._diffusion(clock.step)

        moved = self._moved.dat.data_ro
        diffused = self.value.dat.data_ro
        self._diffusion_rate.dat.data_wo[:] = rate = (diffused - moved) / clock.step
        newer = 0.5 if clock.is_past_first_step and clock.order == 2 else 1.0
        self._carried.dat.data_wo[:] = moved + clock.step * (
            newer * rate + (1 - newer) * earlier_rate
        )
        values = self.tracers.swarm.values
        rates = self.tracers.at_tracers(self._diffusion_rate)
        values[:, 0] += clock.step * (newer * rates + (1 - newer) * values[:, 1])
        values[:, 1] = rates
        self.rate.dat.data_wo[:] = (diffused - before) / clock.step

    def functions(self) -> dict[str, Function]:
        return {
            "value": self.value,
            "carried": self._carried,
            "diffusion_rate": self._diffusion_rate,
            "rate": self.rate,
        }

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        self.tracers.take_over(old.tracers)
        if self.density is not None:
            for name in ("carried", "diffusion_rate"):
                function = self.functions()[name]
                function.dat.data[:] += (
                    old.content(old.functions()[name]) - self.content(function)
                ) / self.mass

    def save(self) -> Arrays:
        return super().save() | {"tracers": self.tracers.save()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self.tracers.load(arrays["tracers"])

    @cached_property
    def _diffusion(self) -> HybridDiffusion:
        return HybridDiffusion(self._problem, self._moved, self.value, self.volume, self._options)
