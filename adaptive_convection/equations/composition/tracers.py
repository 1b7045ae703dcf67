"""Composition carried by tracers, and projected conservatively at every step."""

from typing import Self

from firedrake import Function
from ufl.core.expr import Expr

from ...fields.clock import Clock
from ...fields.evolving import Arrays
from ...fields.medium import Medium
from ...formulas.coefficients import Coefficient, Formula
from ...mesh.transfer import Transfer
from ..tracers.advection import TracerAdvection
from ..tracers.settings import Tracers
from .base import CarriedField
from .settings import Composition, CompositionField


class TracerComposition(CarriedField):
    """The tracers keep their values; the projection may overshoot them near a jump."""

    def __init__(
        self,
        value: Function,
        medium: Medium,
        data: CompositionField,
        method: Composition,
        tracers: Tracers,
    ) -> None:
        super().__init__(value, medium, data, method, tracers)
        inflow: dict[int, Coefficient | None] = dict.fromkeys(medium.open_sides, data.inflow)
        if medium.erosion is not None:
            deposit = None if self._deposit is None else Formula(self._deposit)
            inflow |= dict.fromkeys(medium.erosion.sides, deposit)
        self.tracers = TracerAdvection(self, medium, tracers, inflow)

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        super().start(initial, source)
        self.tracers.seed(source, columns=1)

    def advance(self, clock: Clock) -> None:
        self.medium.symbols.set_time(clock.time - clock.step / 2)
        self.tracers.advance(clock, [self.value], self.value, self.value)

    def prepare_move(self) -> None:
        self.tracers.prepare_move()

    def follow_mesh(self) -> None:
        super().follow_mesh()
        self.tracers.follow_mesh()

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        self.tracers.take_over(old.tracers)

    def save(self) -> Arrays:
        return super().save() | {"tracers": self.tracers.save()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self.tracers.load(arrays["tracers"])
