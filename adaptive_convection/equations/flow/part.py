"""The flow on one mesh."""

from collections.abc import Mapping
from typing import Any, Self

from ...fields.clock import Clock
from ...fields.evolving import Evolving
from ...fields.flow import Flow, PrescribedFlow
from ...fields.medium import Medium
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.presets import IterationLimits
from ..part import Part, Turn
from ..site import Site
from .terms import FlowTerms
from .view import FlowInUfl

MOST_SOLVES = 200


class FlowPart(Part):
    """The flow that the other fields drive. It carries them in its extrapolation to each step."""

    turn = Turn.FLOW

    def __init__(self, equation: Any, site: Site) -> None:
        super().__init__(equation, site)
        self._surface = site.parts["surface"].height if "surface" in site.parts else None
        self._stress = site.parts.get("stress")
        memory = None if self._stress is None else self._stress.memory
        self.terms = FlowTerms(
            site.system, site.symbols, equation.degree, self._surface, equation.undeclared, memory
        )
        self.flow = self._make_flow()
        drift = None if self._surface is None else self._surface.drift
        erosion = None if self._surface is None else self._surface.erosion
        site.medium = Medium(
            site.symbols, self.flow, self.terms.density, site.system.open_sides, drift, erosion
        )

    def predicted(self) -> FlowInUfl:
        """Return the flow at the time of its latest prediction."""
        return FlowInUfl(self.terms, self.flow.predicted, self.flow.predicted_pressure, True)

    def solve_now(self) -> None:
        """Find the flow of the present fields, outside any step."""
        time = self.site.clock.time
        if self._surface is not None:
            self._surface.brace(0.0)
        if self._stress is not None:
            self._stress.brace()
        self.flow.solve(time)
        if self._surface is not None:
            self._surface.measure_rate(self.flow.velocity)
        self.flow.predict(time, order=1)

    def solve_mean(self, clock: Clock, start: float) -> None:
        """Before a first step, find the flow that bears the loads of that step's end."""
        if self._surface is not None:
            self._surface.brace(clock.step)
        self.site.symbols.set_time(start)
        self._solve(start)

    def advance(self, clock: Clock, start: float) -> None:
        self._solve(clock.time)

    def follow_mesh(self) -> None:
        self.terms.follow_mesh()
        self.flow.follow_mesh()

    def states(self) -> Mapping[str, Evolving]:
        return {"flow": self.flow}

    def receive(self, old: Self, transfer: Transfer) -> None:
        self.flow.receive(old.flow, transfer)

    def roughness(self) -> dict[str, Floats]:
        return {"velocity": self.terms.held.roughness()} if self.terms.held else {}

    def _solve(self, time: float) -> None:
        """The flow bears what a step erodes, which depends on the flow in turn."""
        surface = self._surface
        if surface is None or surface.erosion is None:
            self.flow.solve(time)
            return
        self.flow.predict(time, self.site.clock.order)
        surface.expect_erosion(self.flow.predicted, slack=0.0)
        for _ in range(MOST_SOLVES):
            self.flow.solve(time)
            if surface.expect_erosion(self.flow.velocity):
                return
        raise SolverError(
            f"the flow and the erosion did not agree after {MOST_SOLVES} solves; take shorter steps"
        )

    def _make_flow(self) -> Flow:
        equation = self.equation
        settings = equation.settings
        solver = equation.solver
        if settings.prescribed:
            return PrescribedFlow(self.site.symbols, settings.prescribed)
        is_iterated = self.site.system.is_flow_nonlinear or equation.is_in_steady_iteration
        is_free = not (self.site.is_steady or solver.is_tolerance_stated)
        limits = IterationLimits(
            solver.nonlinear_tolerance,
            solver.nonlinear_iterations,
            is_final=not (is_iterated or equation.is_marking),
            is_reused=equation.is_in_steady_iteration,
            follows_mesh=is_free and not equation.is_observed,
            may_stall=is_free,
        )
        flow = equation.method.load()(
            self.site.grid,
            self.terms.stokes,
            equation.degree,
            solver.stokes,
            solver.stokes_options,
            limits,
        )
        if settings.penalty:
            flow.delta = settings.penalty
        if equation.needs_past_pressure:
            flow.predict_pressure()
        if self._stress is not None:
            flow.keep_in_time(self._stress.memory.levels)
        return flow
