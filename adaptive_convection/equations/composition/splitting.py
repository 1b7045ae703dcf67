"""Half of a step's sources act before the flow carries the compositions, and half after (Strang)."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from ufl.core.expr import Expr

from estimators.fem import Parameter

from ...fields.clock import Clock
from ...fields.medium import Medium
from ...runtime.arrays import Floats
from ...runtime.timing import phase
from .ensemble import Ensemble
from .sources import Sources


class SplitSources:
    """The sources of all compositions.

    `made` has the coefficients that each has added since `forget`, and `amounts` their integrals, on
    the mesh as it then was.
    """

    def __init__(
        self,
        compositions: Mapping[str, Any],
        ensemble: Ensemble,
        medium: Medium,
        variables: Callable[[Expr], dict[str, Expr]],
    ) -> None:
        """`variables` gives the flow and the other fields, some time into a step."""
        self._fields = {name: part for name, part in compositions.items() if part.data.source}
        self._ensemble = ensemble
        self._medium = medium
        self._variables = variables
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
            self._medium.symbols.set_time(start + middle)
            self._medium.flow.predict(start + middle, clock.order)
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
        return Sources(self._fields, self._medium.symbols, **self._variables(self._elapsed))
