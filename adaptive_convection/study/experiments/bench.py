"""What the experiments share: running a case, keeping its numbers, and drawing curves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpi4py import MPI

from ...adapt.plan import Plan
from ...cases.loading import load_case
from ...cases.unused_settings import warn_of_idle_keys
from ...output.pictures import Scene
from ...runtime import timing
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...runtime.keys import Overrides
from ...simulation.simulation import BaseSimulation

Drawing = Callable[[], Figure]


@dataclass
class Trace:
    """One run. If it failed, `failure` says how, and the columns end there."""

    simulation: BaseSimulation
    columns: dict[str, Floats]
    phases: dict[str, float]  # seconds
    failure: str

    def mean(self, name: str) -> float:
        return float(np.average(self.columns[name], weights=self.columns["time_step"]))

    def scene(self) -> Scene:
        """Return the last mesh, with the first composition or else the temperature as "field"."""
        solution = self.simulation.solution
        fields = [part.value for part in solution.compositions.values()] or [solution.temperature]
        return Scene(solution.grid, {"field": fields[0]})


@dataclass
class Bench:
    overrides: Overrides
    say: Callable[[str], None]
    comm: MPI.Comm
    table: list[dict[str, Any]] = field(default_factory=list)  # a row for each run
    series: list[dict[str, Any]] = field(default_factory=list)  # a row for each step of each

    def plan(self, label: str, case: str, changes: Overrides) -> Plan:
        loaded = load_case(case, {**changes, **self.overrides})
        warn_of_idle_keys(loaded, "simulation")
        self.say(f"Running {label}")
        return loaded.plan

    def run(
        self,
        label: str,
        case: str,
        changes: Overrides,
        may_fail: bool = False,
        fastest: float = np.inf,
    ) -> Trace:
        """A run whose V_rms passes `fastest` has blown up, and fails at once."""
        simulation, failure = BaseSimulation(self.plan(label, case, changes), self.comm), ""

        def check(_: object) -> None:
            if (speed := simulation.statistics()["vrms"]) > fastest:
                raise SolverError(f"the flow has blown up, to V_rms = {speed:.3g}")

        simulation.add(check)
        timing.seconds.clear()
        try:
            simulation.run()
        except SolverError as error:
            if not may_fail:
                raise SolverError(f"{label}: {error}") from None
            self.say(f"  It failed: {(failure := str(error))}")
        rows = simulation.history
        self.series += [{"run": label} | row for row in rows]
        columns = {name: np.array([row[name] for row in rows]) for name in (rows or [{}])[0]}
        return Trace(simulation, columns, dict(timing.seconds), failure)


def curves(axes: Axes, traces: Mapping[str, Trace], name: str, **settings: Any) -> None:
    """Draw a column of each run against time."""
    for label, trace in traces.items():
        axes.plot(trace.columns["time"], trace.columns[name], label=label, lw=1.2)
    finish(axes, **{"xlabel": "time"} | settings)


def finish(axes: Axes, **settings: Any) -> None:
    axes.set(**settings)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
