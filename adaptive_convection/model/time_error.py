"""The error of a step in all fields and in the flow, estimated once the step is taken."""

import math
from typing import NamedTuple, Self

import numpy as np

from ..equations.flow.base import StokesFlow
from ..fields.evolving import Arrays, Evolving, under
from ..mesh.transfer import Transfer
from ..runtime.arrays import Floats
from .discrete_model import DiscreteModel
from .gauges import GAUGES, SOLVED, CompositionGauge, Finding, Gauge, Lag
from .step_budget import StepBudget
from .step_scales import ScaleMeter
from .tracks import ALIGNED, STRIDE, Snapshot, Track, differences

FLOW = "the flow"
TOO_LARGE = 3.0  # the excess from which a step is repeated
NEW_MESH = 3  # the steps in which the fields settle into a new mesh
JOLT = 1e-5  # the share of an elastic stress that may be out of equilibrium after a step
CREEPING = 1e-10  # the share of the depth that a flow of round-off may cross in the whole run


class Verdict(NamedTuple):
    """What one step has done."""

    findings: dict[str, Finding]
    lag: float  # the error of the extrapolated flow
    growth: float  # the e-foldings by which some disturbance has grown in the step
    flow: Floats | None

    @property
    def excess(self) -> float:
        return max((finding.excess for finding in self.findings.values()), default=0.0)

    @property
    def culprit(self) -> str:
        return max(self.findings, key=lambda name: self.findings[name].excess, default=FLOW)


class TimeError(Evolving):
    """The gauges of one mesh. `budgets` belong to the run, and gain an entry for each quantity."""

    def __init__(self, solution: DiscreteModel, budgets: dict[str, StepBudget]) -> None:
        self.grid = grid = solution.grid
        self._solution = solution
        self._gauges: dict[str, Gauge] = {}
        parts = reversed(
            solution.parts.values()
        )  # the scalars look at the others, and so come last
        self._watched = {n: w for part in parts for n, w in part.watched().items()}
        for name, watched in self._watched.items():
            meter = ScaleMeter(solution, watched.value, watched.diffusivity, watched.is_carried)
            budget = budgets.setdefault(name, StepBudget())
            self._gauges[name] = GAUGES[watched.kind](solution, watched.value, budget, meter)
        fields = [
            budgets[name] for name, watched in self._watched.items() if watched.kind != "scalar"
        ]
        for gauge in self._gauges.values():
            gauge.others = fields
        self._tracks = {name: gauge.track for name, gauge in self._gauges.items()}
        self._velocity = None
        if isinstance(solution.flow, StokesFlow) and self._gauges:
            self._velocity = solution.flow.velocity_values
            self._tracks[FLOW] = Track(grid, grid.polynomials(self._velocity.function_space()))

    @property
    def needs_halves(self) -> bool:
        """Whether there are too few earlier steps to judge the next one by."""
        return any(not track.stencils for track in self._tracks.values())

    def restart(self, is_smooth: bool) -> None:
        """Forget the past. The present counts as a level only if it `is_smooth` enough for that."""
        clock = self._solution.clock
        for track in self._tracks.values():
            track.clear()
        if is_smooth:
            if composition := self._solution.parts.get("composition"):
                composition.sources.forget()
            for name, rows in self.read().items():
                tracked = rows if name == FLOW else self._gauges[name].tracked(rows)
                self._tracks[name].add(Snapshot(clock.index, clock.time, tracked))

    def read(self) -> dict[str, Floats]:
        rows = {name: gauge.read() for name, gauge in self._gauges.items()}
        if self._velocity is not None:
            rows[FLOW] = self.grid.read(self._velocity)
        return rows

    def by_halves(self, thirds: list[dict[str, Floats]], tolerance: float | None) -> Verdict:
        """Judge the latest step by the start, the middle and the end of two half steps."""
        start, middle, end = thirds
        findings = {
            name: gauge.first_finding(end[name], tolerance) for name, gauge in self._gauges.items()
        }
        growth = 0.0
        for name in self._unstable():
            track = self._tracks[name]
            first = middle[name] - start[name]
            second = end[name] - middle[name]
            is_felt = min(track.norm(first), track.norm(second)) > self._noise(name)
            if is_felt and track.cosine(first, second) > ALIGNED:
                growth = max(growth, 2 * math.log(track.norm(second) / track.norm(first)))
        flow = None if self._velocity is None else self.grid.read(self._velocity)
        return Verdict(findings, 0.0, growth, flow)

    def by_past(self, tolerance: float | None) -> Verdict:
        """Judge the latest step by its distance from the course of the earlier ones."""
        clock = self._solution.clock
        flow = None if self._velocity is None else self.grid.read(self._velocity)
        lag = Lag() if flow is None else self._lag(flow)
        age = clock.index - clock.mesh_index
        is_old = age % STRIDE == NEW_MESH or clock.index - clock.restart_index <= STRIDE

        def is_due(excess: float) -> bool:
            return is_old or excess > TOO_LARGE

        findings = {n: gauge.finding(lag, tolerance, is_due) for n, gauge in self._gauges.items()}
        growth = 0.0
        for name in self._unstable():
            rows = flow if name == FLOW else findings[name].rows
            assert rows is not None
            track = self._tracks[name]
            level = Snapshot(clock.index, clock.time, rows)
            for past in track.stencils:
                growth = max(
                    growth, clock.step * track.growth_rate([*past, level], self._noise(name))
                )
        return Verdict(findings, lag.size, growth, flow)

    def accept(self, verdict: Verdict, tolerance: float | None) -> None:
        clock = self._solution.clock
        for name, finding in verdict.findings.items():
            self._gauges[name].budget.spend(finding.error, clock.step, clock.time, tolerance)
            self._tracks[name].add(Snapshot(clock.index, clock.time, finding.rows))
        if verdict.flow is not None:
            self._tracks[FLOW].add(Snapshot(clock.index, clock.time, verdict.flow))

    def receive(self, old: Self, transfer: Transfer) -> None:
        present = self.read()
        for name, track in self._tracks.items():
            is_made = isinstance(self._gauges.get(name), CompositionGauge)
            track.receive(old._tracks[name], transfer, None if is_made else present[name])

    def save(self) -> Arrays:
        return {
            f"{index}/{key}": value
            for index, track in enumerate(self._in_order)
            for key, value in track.save().items()
        }

    def load(self, arrays: Arrays) -> None:
        for index, track in enumerate(self._in_order):
            track.load(under(str(index), arrays))

    @property
    def _in_order(self) -> list[Track]:
        return [self._tracks[name] for name in sorted(self._tracks)]

    def _lag(self, flow: Floats) -> Lag:
        """What is within the tolerance of a nonlinear flow is no error of the step."""
        clock = self._solution.clock
        track = self._tracks[FLOW]
        factor = 1 + clock.previous_step / clock.step
        level = Snapshot(clock.index, clock.time, flow)
        bends = [differences([*past[1:], level], clock.step)[1] for past in track.stencils]
        lags = [Lag(factor * track.norm(bend), bend) for bend in bends]
        lag = min(lags, key=lambda each: each.size)
        share = max(*self._solution.flow.convergence, SOLVED)
        return lag._replace(size=max(lag.size - share * track.norm(flow), 0.0))

    def _unstable(self) -> list[str]:
        """Return the quantities in which a disturbance may grow by itself."""
        names = [FLOW, *(name for name, watched in self._watched.items() if watched.may_grow)]
        return [name for name in names if name in self._tracks]

    def _noise(self, name: str) -> float:
        """Return the change of a quantity below which it may be round-off."""
        if name != FLOW:
            return SOLVED * self._tracks[name].norm(self._gauges[name].read())
        width = float(np.ptp(self.grid.domain.vertical_range()))
        creeping = CREEPING * width / (self._solution.model.time.end or 1.0)
        if (stress := self._solution.stress) is not None:
            creeping = max(creeping, JOLT * stress.memory.stored_speed())
        return max(SOLVED * self._solution.flow.trend.size, creeping)
