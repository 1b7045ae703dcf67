"""Half of a step's sources act before the flow carries the compositions, and half after (Strang)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from estimators.fem import Parameter

from ...fields.clock import Clock
from ...fields.flow import Flow
from ...fields.scalar import Field
from ...runtime.arrays import Floats
from ...runtime.timing import phase
from ..flow.terms import FlowTerms
from .ensemble import Ensemble
from .sources import Sources


class SplitSources:
    """`made` has the coefficients that each source has added since `forget`, and `amounts` their
    integrals, on the mesh as it then was.
    """

    def __init__(
        self,
        compositions: Mapping[str, Any],
        ensemble: Ensemble,
        energy: Field,
        flow: Flow,
        equations: FlowTerms,
    ) -> None:
        self._fields = {name: part for name, part in compositions.items() if part.data.source}
        self._ensemble = ensemble
        self._energy = energy
        self._flow = flow
        self._equations = equations
        self._elapsed = Parameter(0.0)
        self.made: dict[str, Floats] = {}
        self.amounts: dict[str, float] = {}

    def forget(self) -> None:
        self.made = {}
        self.amounts = {}

    def begin_step(self, clock: Clock, start: float) -> None:
        """Call before the flow carries the compositions."""
        self.forget()
        self._apply_half(clock, start, clock.step / 4)
        for name, part in self._fields.items():
            part.lead_inflow(self.made[name], clock.step / 2)

    def end_step(self, clock: Clock, start: float) -> None:
        self._apply_half(clock, start, 3 * clock.step / 4)

    def _apply_half(self, clock: Clock, start: float, middle: float) -> None:
        """Act for half of the clock's step, with the data of the time `start + middle`."""
        if not self._fields:
            return
        with phase("composition"):
            sources = self._sources
            self._elapsed.assign(middle)
            self._equations.symbols.set_time(start + middle)
            self._flow.predict(start + middle, clock.order)
            before = {name: part.value.dat.data_ro.copy() for name, part in self._fields.items()}
            sources.apply(clock.step / 2)
            for name, part in self._fields.items():
                added = part.value.dat.data_ro - before[name]
                amount = part.grid.ranks.sum(part.cell_weights.ravel() @ added)
                self.made[name] = self.made.get(name, 0.0) + added
                self.amounts[name] = self.amounts.get(name, 0.0) + amount
            self._ensemble.limit()

    @cached_property
    def _sources(self) -> Sources:
        equations = self._equations
        gradient = equations.gradient(self._flow.predicted)
        known = {
            "T": self._energy.value + self._elapsed * self._energy.rate,
            "strain_rate": equations.stokes.rate_invariant(gradient),
            "p": self._flow.pressure,
        }
        return Sources(self._fields, equations.symbols, **known)
