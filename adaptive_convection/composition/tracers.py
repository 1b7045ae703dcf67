"""Composition carried by tracers, and projected conservatively at every step."""

from typing import Self

from firedrake import Function
from ufl.core.expr import Expr

from ..fields.clock import Clock
from ..fields.evolving import Arrays
from ..mesh.transfer import Transfer
from ..tracers.advection import TracerAdvection
from .base import Carriage, Composition


class TracerComposition(Composition):
    """The tracers keep their values; the projection may overshoot them near a jump."""

    def __init__(self, value: Function, carriage: Carriage) -> None:
        super().__init__(value, carriage)
        inflow = dict.fromkeys(carriage.open_sides, carriage.data.inflow)
        self.tracers = TracerAdvection(self, carriage.physics, carriage.flow, inflow)

    def start(self, initial: Expr) -> None:
        super().start(initial)
        self.tracers.seed(self.carriage.data.initial, columns=1)

    def advance(self, clock: Clock) -> None:
        self.carriage.physics.symbols.set_time(clock.time - clock.step / 2)
        self.tracers.advance(clock, [self.value], self.value, self.value)

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        self.tracers.take_over(old.tracers)

    def save(self) -> Arrays:
        return super().save() | {"tracers": self.tracers.save()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self.tracers.load(arrays["tracers"])
