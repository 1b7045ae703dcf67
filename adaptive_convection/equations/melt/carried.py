"""Melting in time. Its rate is a difference along the flow, so no step skips latent heat.

The fraction F is no polynomial. So the part of its change that the temperature causes is taken
point by point, and only the rest from projections. The rise then vanishes with the step.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import ufl
from firedrake import Function, TestFunction
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import Parameter

from ...fields.clock import Clock
from ...fields.evolving import Arrays, Evolving
from ...fields.projector import Projector
from ...fields.scalar import Field
from ...fields.transport import Transport
from ...formulas.operations import UFL
from ...mesh.grid import Grid
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats
from ...runtime.timing import phase
from ...solvers.assembly import BoundVector
from ..site import Site
from .part import MeltPart


class MeltMemory(Evolving):
    """What the heat of a step needs of the steps before.

    Attributes:
        melted: The fraction that has melted so far.
        rise: Its change along the flow in the latest step.
        equilibrium: The projection of F after that step.
        earlier_rise: The rise of the step before, carried to the present.
        earlier_heat: The temperature at the start of the step.
        shift: The rise that the step would have at that temperature.
        lead: How far `melted` was above `equilibrium` at the start of the step.
        weights: Those of the two rises, in the rate of melting.
        produced: The volume that has melted so far.
        rate: The rate at which that grows.
    """

    def __init__(self, grid: Grid, degree: int) -> None:
        self.grid = grid
        space = grid.space(degree)
        self.melted = Function(space)
        self.rise = Function(space)
        self.equilibrium = Function(space)
        self.earlier_rise = Function(space)
        self.earlier_heat = Function(space)
        self.shift = Function(space)
        self.lead = Function(space)
        self.weights = Parameter([0.0, 0.0])
        self.produced = 0.0
        self.rate = 0.0

    def functions(self) -> dict[str, Function]:
        return {name: each for name, each in vars(self).items() if isinstance(each, Function)}

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        self._take(old._numbers())

    def save(self) -> Arrays:
        return super().save() | {"numbers": self._numbers()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self._take(arrays["numbers"])

    def _numbers(self) -> list[float]:
        return [*self.weights.values().tolist(), self.produced, self.rate]

    def _take(self, numbers: list[float]) -> None:
        self.weights.assign(numbers[:2])
        self.produced, self.rate = numbers[2:]


class _MeltTransport(Transport):
    """It carries `melted` and `rise`."""

    entering: Expr

    def inflow(self, means: Expr) -> Expr:
        return ufl.as_vector([self.entering, means[1]])


class CarriedMelt(MeltPart):
    """The melt of a run in time. With a depletion, the melted fraction never falls."""

    def __init__(self, equation: Any, site: Site) -> None:
        super().__init__(equation, site)
        self._memory = MeltMemory(site.grid, equation.degree)
        self._projector = Projector(site.grid, equation.degree)
        self._leaves = bool(equation.settings.depletion)
        self.fields = {name: Field(site.grid, site.values[name]) for name in equation.unknowns}

    def melting_rate(self, fraction: Expr) -> Expr:
        """Return DF/Dt at the end of a step, given the fraction that its temperature would melt."""
        memory = self._memory
        return memory.weights[0] * self._rise(fraction) + memory.weights[1] * memory.earlier_rise

    def restart(self) -> None:
        """Melt that a new start brings has taken no heat."""
        memory = self._memory
        memory.weights.assign([0.0, 0.0])
        memory.rise.assign(0.0)
        memory.earlier_heat.assign(self.site.values["T"])
        self.settle()
        for field in self.fields.values():
            present = field.value.dat.data_ro, memory.equilibrium.dat.data_ro
            means = self._projector.means(np.column_stack(present))
            is_more = np.repeat(means[:, 1] > means[:, 0], field.cell_weights.shape[1])
            memory.melted.dat.data_wo[:] = np.where(is_more, *reversed(present))
            field.rate.assign(0.0)
        self._show_depletion()

    def settle(self) -> None:
        """Nor does the melt that another mesh sees."""
        memory = self._memory
        memory.equilibrium.dat.data_wo[:] = self._projected(self._of_fraction)
        if not self._leaves:
            memory.melted.assign(memory.equilibrium)

    @phase("melting")
    def go_halfway(self, clock: Clock, start: float) -> None:
        memory = self._memory
        self.site.symbols.set_time(start)
        values = np.column_stack([memory.melted.dat.data_ro, memory.rise.dat.data_ro])
        self._carried, memory.earlier_rise.dat.data_wo[:] = self._transport(clock, values).T

    @phase("melting")
    def advance(self, clock: Clock, start: float) -> None:
        """Prepare the heat's step, and give it a forecast of the depletion."""
        memory = self._memory
        self.site.symbols.set_time(clock.time)
        newest, _, oldest = clock.weights()
        memory.weights.assign([newest, -oldest])
        memory.earlier_heat.assign(self.site.values["T"])
        lead = memory.melted.dat.data_ro - memory.equilibrium.dat.data_ro
        memory.lead.dat.data_wo[:] = lead
        memory.shift.dat.data_wo[:] = self._projected(self._of_fraction) + lead - self._carried
        reach = clock.step / clock.previous_step if clock.is_past_first_step else 0.0
        for field in self.fields.values():
            self._before = field.value.dat.data_ro.copy()
            field.value.dat.data_wo[:] = self._carried + reach * memory.earlier_rise.dat.data_ro

    @phase("melting")
    def follow_heat(self) -> None:
        """Call when the step's temperature is known."""
        memory = self._memory
        memory.equilibrium.dat.data_wo[:] = equilibrium = self._projected(self._of_fraction)
        rise = self._projected(self._of_rise) if self._leaves else equilibrium - self._carried
        memory.rise.dat.data_wo[:] = rise
        memory.melted.dat.data_wo[:] = self._carried + rise
        self._show_depletion()
        for field in self.fields.values():
            change = field.value.dat.data_ro - self._before
            field.rate.dat.data_wo[:] = change / self.site.clock.step

    def end_step(self, clock: Clock, start: float) -> None:
        """Only a cell's mean counts, since the rest of its rise may be the projection's error."""
        memory = self._memory
        volumes = np.column_stack([*self._risen_volumes().values()])
        total = self.site.grid.ranks.sum
        memory.produced += total(np.maximum(volumes[:, 0], 0.0).sum())
        memory.rate = total(np.maximum(volumes @ memory.weights.values(), 0.0).sum())

    def follow_mesh(self) -> None:
        super().follow_mesh()
        self._projector.follow_mesh()

    def states(self) -> Mapping[str, Evolving]:
        return {"melt": self._memory, **super().states()}

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        self._memory.receive(old._memory, transfer)

    def _volumes(self) -> dict[str, float]:
        memory = self._memory
        return super()._volumes() | {"melt_rate": memory.rate, "melt_produced": memory.produced}

    def _integrands(self) -> dict[str, Expr]:
        return {"melt_volume": self._share * self._fraction}

    def _rise(self, fraction: Expr) -> Expr:
        memory = self._memory
        earlier = self.site.symbols(self._melt.fraction, T=memory.earlier_heat)
        rise = fraction - earlier + memory.shift
        if not self._leaves:
            return rise
        return UFL["min"](UFL["max"](rise - UFL["max"](memory.lead, 0.0), 0.0), fraction)

    def _show_depletion(self) -> None:
        for field in self.fields.values():
            melted = self._memory.melted.dat.data_ro[:, None]
            field.value.dat.data_wo[:] = self._projector.not_negative(melted)[:, 0]

    def _projected(self, moments: BoundVector) -> Floats:
        return self._projector.solve(moments(), 1)[:, 0]

    def _moments(self, value: Expr) -> BoundVector:
        test = TestFunction(self._memory.rise.function_space())
        return BoundVector(value * test * ufl.dx(degree=self._rule))

    @cached_property
    def _of_fraction(self) -> BoundVector:
        return self._moments(self._fraction)

    @cached_property
    def _of_rise(self) -> BoundVector:
        return self._moments(self._rise(self._fraction))

    @cached_property
    def _risen_volumes(self) -> CellIntegrals:
        rises = {"latest": self._memory.rise, "earlier": self._memory.earlier_rise}
        terms = {name: [(self._share * rise, ufl.dx)] for name, rise in rises.items()}
        return CellIntegrals(self.mesh, terms, self._rule)

    @cached_property
    def _transport(self) -> Transport:
        transport = _MeltTransport("the melt", self.site.medium, self._projector, 2)
        least = self.site.symbols(self.equation.settings.initial_depletion or 0.0)
        transport.entering = ufl.max_value(self._fraction, least)
        return transport
