"""A case on one mesh: its fields, its flow, and how they advance, move and are saved."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from firedrake import Function

import estimators

from ..cases.setup import Setup
from ..cases.trim import tables
from ..energy.galerkin import GalerkinEnergy
from ..fields.clock import Clock
from ..fields.evolving import Arrays, Evolving
from ..mesh.grid import Grid
from ..mesh.transfer import Transfer
from ..physics.equations import Physics
from ..physics.symbols import Symbols
from ..runtime.timing import phase
from ..stokes.base import StokesFlow
from . import methods
from .steady import SteadyState


@dataclass
class Progress:
    """What a run knows apart from any mesh."""

    clock: Clock
    alpha: float
    numbers: dict[str, float] = field(default_factory=dict)  # running totals of the observers


class Model:
    def __init__(self, setup: Setup, grid: Grid, progress: Progress) -> None:
        case = setup.case
        self.setup, self.grid = setup, grid
        self.progress = progress
        self.clock = self.progress.clock

        self.temperature = Function(grid.space(case.temperature.degree), name="temperature")
        compositions = methods.composition_values(setup, grid)
        values = {"T": self.temperature, **compositions}
        self.symbols = Symbols(grid, values, tables(case.trim), case.temperature.degree + 2)
        self.symbols.set_time(self.clock.time)
        self.physics = Physics(setup, self.symbols, values)
        self.flow = methods.make_flow(self.physics)
        self.problem = self.physics.energy(
            self.flow.transport, self.flow.pressure, case.temperature.degree
        )
        self.energy = methods.make_energy(self.physics, self.temperature, self.problem, self.flow)
        self.compositions = methods.make_compositions(self.physics, compositions, self.flow)

    @cached_property
    def fitting(self) -> estimators.Fitting:
        return self.physics.fitting(self.progress.alpha)

    @property
    def time_derivative(self) -> Function | None:
        return None if self.setup.case.time.steady else self.energy.rate

    def start(self) -> None:
        """Set the initial fields, and in a transient run their flow."""
        case = self.setup.case
        with phase("energy"):
            self.energy.start(self.symbols(case.temperature.initial))
        with phase("composition"):
            for name, composition in self.compositions.items():
                composition.start(self.symbols(case.composition.fields[name].initial))
        if not case.time.steady:
            self._solve_flow()
            with phase("energy"):
                self.energy.start_rate(self.problem)

    def advance(self, step: float) -> None:
        """Move the fields in the extrapolated flow, then find the flow that they drive."""
        clock = self.clock
        clock.advance(step, self.setup.case.time.end)
        with phase("composition"):
            for composition in self.compositions.values():
                composition.advance(clock)
        with phase("energy"):
            self.symbols.set_time(clock.time)
            self.flow.predict(clock.time, clock.order)
            self.energy.advance(clock)
        self.flow.solve(clock.time)

    @phase("energy")
    def solve_steady(self, is_close: bool) -> None:
        energy, flow = self.energy, self.flow
        if not isinstance(energy, GalerkinEnergy):
            self._solve_flow()
            return
        for _ in energy.steady_passes():
            if isinstance(flow, StokesFlow):
                SteadyState(flow, energy, self.physics.strength).solve(is_close)
            else:
                energy.solve_steady()
            is_close = True

    def moved_to(self, grid: Grid) -> Model:
        model, transfer = Model(self.setup, grid, self.progress), Transfer(self.grid, grid)
        for name, part in model._parts().items():
            part.receive(self._parts()[name], transfer)
        return model

    def save(self) -> Arrays:
        return {
            f"{name}/{key}": array
            for name, part in self._parts().items()
            for key, array in part.save().items()
        }

    def load(self, arrays: Arrays) -> None:
        for name, part in self._parts().items():
            prefix = f"{name}/"
            part.load(
                {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            )

    def _solve_flow(self) -> None:
        self.flow.solve(self.clock.time)
        self.flow.predict(self.clock.time, order=1)

    def _parts(self) -> dict[str, Evolving]:
        """The flow comes last, since it is solved for from the others."""
        compositions = {f"composition/{name}": part for name, part in self.compositions.items()}
        return {"temperature": self.energy, **compositions, "flow": self.flow}
