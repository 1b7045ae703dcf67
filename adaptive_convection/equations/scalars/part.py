"""The scalars of a run, which pass unchanged from mesh to mesh."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from firedrake import Function

from ...fields.clock import Clock
from ...fields.evolving import Arrays, Evolving
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats
from ..part import Part, Turn
from ..site import Site, Watched
from .coupling import Coupling

# What is kept of each scalar: its last two values, its budget's last two excesses, and its travel.
ROWS = VALUE, PREVIOUS, EXCESS, EARLIER_EXCESS, TRAVEL = range(5)


class ColumnObserver(Protocol):
    """What measures the columns that the rates use.

    Attributes:
        scope: What must take its step before they are known: "nothing", "heat" or the "model".
        felt: The scalars that may change a column within a step.
        noise: The relative error that the solvers leave in a column.
    """

    scope: str
    felt: list[str]
    noise: float

    def __call__(self, solution: Any) -> Floats: ...


class ScalarPart(Part, Evolving):
    """The values of all scalars. Within a step, the formulas see them through their courses."""

    turn = Turn.SCALARS

    def __init__(self, equation: Any, site: Site) -> None:
        super().__init__(equation, site)
        self.grid = site.grid
        self.names = list(equation.scalars)
        self.observed: dict[str, float] = {}  # the columns behind the latest rates
        self.damping = 0.0  # the rate at which their errors died away in the latest step
        self._table = np.zeros((len(ROWS), len(self.names)))
        self._table[[VALUE, PREVIOUS]] = [each.initial for each in equation.scalars.values()]
        for course in equation.courses.values():
            course.bind()

    def start(self) -> None:
        self.follow_states()

    def assign(self, name: str, value: float) -> None:
        """Give one scalar a new value, outside any step."""
        self._table[[VALUE, PREVIOUS], self.names.index(name)] = value
        self.follow_states()

    def restart(self) -> None:
        self.follow_states()

    def predict(self, clock: Clock) -> None:
        """Let the formulas see the extrapolated values, until `solve` knows better."""
        self._guess = self._table[VALUE].copy()
        if clock.is_past_first_step:
            move = self._table[VALUE] - self._table[PREVIOUS]
            self._guess += clock.step / clock.previous_step * move
        self._show(self._guess, clock)

    def solve(self, clock: Clock, attempt: Callable[[], Floats], observer: ColumnObserver) -> None:
        """Take the step. Each `attempt` takes that of the fields anew, and returns the columns."""

        def trial(values: Floats) -> Floats:
            self._show(values, clock)
            return attempt()

        table = self._table
        equation = self.equation
        levels = table[VALUE].copy(), table[PREVIOUS].copy()
        coupling = Coupling(equation.scalars, equation.observed, clock, levels, observer.noise)
        coupling.solve(trial, self._guess, [self.names.index(name) for name in observer.felt])
        self._show(coupling.values, clock)
        self.damping = coupling.damping()
        self.observed = dict(zip(equation.observed, coupling.columns, strict=True))

        newest, middle, oldest = clock.weights()
        carried = -(middle * table[EXCESS] + oldest * table[EARLIER_EXCESS]) / newest
        table[TRAVEL] += abs(coupling.values - table[VALUE])
        table[[VALUE, PREVIOUS]] = coupling.values, levels[0]
        table[[EXCESS, EARLIER_EXCESS]] = carried + coupling.defects, table[EXCESS].copy()
        self._fill()

    def states(self) -> Mapping[str, Evolving]:
        return {"scalars": self}

    def follow_states(self) -> None:
        for name, value in zip(self.names, self._table[VALUE], strict=True):
            self.equation.courses[name].assign(value, self.site.clock.time)
        self._fill()

    def receive(self, old: Self, transfer: Transfer) -> None:
        self.load(old.save())
        self.follow_states()

    def save(self) -> Arrays:
        return dict(zip(self.names, self._table.T.tolist(), strict=True))

    def load(self, arrays: Arrays) -> None:
        self._table = np.array([arrays[name] for name in self.names]).T

    def watched(self) -> dict[str, Watched]:
        return {f"the scalar '{n}'": Watched(f, "scalar") for n, f in self._functions.items()}

    def statistics(self) -> dict[str, float]:
        return dict(zip(self.names, self._table[VALUE].tolist(), strict=True))

    def imbalances(self) -> dict[str, float]:
        """Each value is held against the sum of its rates, as a share of the way that it has come."""
        table = self._table
        scales = table[TRAVEL] + 1e-9 * abs(table[VALUE])
        shares = table[EXCESS] / np.where(scales > 0, scales, 1.0)
        labels = (f"the scalar '{name}'" for name in self.names)
        return dict(zip(labels, shares.tolist(), strict=True))

    def _show(self, values: Floats, clock: Clock) -> None:
        slopes = (values - self._table[VALUE]) / clock.step
        for name, value, slope in zip(self.names, values, slopes, strict=True):
            self.equation.courses[name].assign(value, clock.time, slope)

    @cached_property
    def _functions(self) -> dict[str, Function]:
        """Each scalar as an even field, which the control of the steps can watch like any other."""
        return {name: Function(self.grid.space(0)) for name in self.names}

    def _fill(self) -> None:
        for function, value in zip(self._functions.values(), self._table[VALUE], strict=True):
            function.dat.data_wo[:] = value
