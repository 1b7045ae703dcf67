"""The driver of a run in time: take steps, and adapt the mesh when that is due."""

from collections.abc import Iterator
from typing import Any

from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from ..adapt.assessment import Assessment
from ..adapt.space_time_bound import RunningBound
from ..diagnostics.sources import unresolved_sources
from ..fields.flow import Flow
from ..formulas.coefficients import Coefficient
from ..formulas.switches import has_conditions
from ..mesh.forest.roots import Layout
from ..runtime.timing import phase
from . import findings
from .run_state import RunState

# The first mesh has found its shape once it grows and changes by less than these shares of its cells.
GROWTH = 0.02
CHANGE = 0.1
# It has also found it once a mesh of about its size would keep more than this share of the indicator.
WORTHWHILE = 0.6


class TransientDriver(RunState):
    """A run that goes through time."""

    _searched: tuple[object, list[str]] = None, []  # a solution, and its unresolved sources

    def begin(self) -> None:
        """Fit the mesh to the initial fields."""
        self.start()
        has_missed = True  # for all that is known
        for _ in range(self.plan.adapt.initial_cycles):
            grid = self.solution.grid
            forest, remainder, has_missed, is_owed = self.proposal(has_missed)
            if forest is None or (
                remainder > WORTHWHILE and len(grid) > (1 - CHANGE) * forest.total
            ):
                break
            self.start(forest, self.solution.flow)
            has_grown = forest.total - len(grid) >= GROWTH * forest.total
            if not (has_grown or is_owed) and forest.distance(grid.forest) < CHANGE * forest.total:
                break
        self.begin_bound()
        if self.bars:
            self.bars.companions.start(self.solution)

    def proceed(self, until: float | None = None) -> bool:
        if self.clock.time >= (until or self.model.time.end or 0.0):
            return False
        if self.steps.cadence.is_due:
            if (forest := self.next_forest()) is not None:
                self.move_to(forest)
            self.choose_alpha()
        self.advance(until)
        return True

    def start(self, layout: Layout | None = None, guess: Flow | None = None) -> None:
        solution = self.build(layout)
        solution.start()
        if guess is not None:
            solution.flow.guess_from(guess)
        solution.begin_steps()
        self.choose_alpha()

    def advance(self, end: float | None = None) -> None:
        """Take a time step, but not beyond `end`, which is the model's by default."""
        end = end or self.model.time.end or 0.0
        self._forget_measurements()
        if self.steps.is_at_jump():
            self.follow_new_physics()
        step = self.steps.take(end)
        if self.bars:
            self.bars.companions.advance(step, self.clock.time)
        if self.solution.surface is not None:  # these keep the sizes of the cells
            self.assessment = Assessment(self.solution, self.plan)
            self.diagnostics.follow_mesh(self.plan.indicator.norm(self.solution))
        temporal_error = None
        if self.bound is not None:
            with phase("estimating"):
                temporal_error = self.bound.add_step(self.solution)
                self.bound.add_error(self.diagnostics.errors, step)
            if self.bound.bound.spatial and self.plan.indicator.is_in_bound:
                self.assessment.remember(self.bound.bound.spatial)
        with phase("step control"):
            self.steps.review(temporal_error)
        # A step ends just before a jump of the data, which may be at the end.
        if self.steps.is_at_jump() and self.model.timetable.past_jump(self.clock.time) >= end:
            self.clock.time = end

    def follow_new_physics(self) -> None:
        """Restart the time scheme, since the equations have changed or their data jump now."""
        self.solution.follow_new_physics()
        self.steps.restart()
        if self.bars:
            self.bars.companions.follow_new_physics()

    @phase("estimating")
    def begin_bound(self, initial: Expr | None = None) -> None:
        if self.model.estimator.bound:
            self.bound = RunningBound(self.solution, initial)
            self.bound.add_error(self.diagnostics.errors, 0.0)

    def set(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        super().set(name, expression, source)
        self.steps.restart()
        # An expression of the old fields has changed along with them.
        is_exact = name == "temperature" and not extract_coefficients(expression)
        self.begin_bound(expression if is_exact else self.solution.temperature)

    @property
    def is_estimate_due(self) -> bool:
        return self.clock.time == self.model.time.end or self.steps.cadence.is_due

    def heat_imbalance(self) -> float:
        if not self.model.temperature.is_solved:
            return 0.0
        return findings.beyond_noise(self.solution.heat.budget.imbalance)

    def figures(self) -> dict[str, Any]:
        budgets = {name: each for name, each in self.steps.budgets.items() if each.spread}
        return {
            "step_errors": {name: each.error / each.spread for name, each in budgets.items()},
            "mesh_errors": {n: each.scales.mesh_error / each.spread for n, each in budgets.items()},
            "imbalances": self.solution.imbalances(),
            "temperature_excursion": self.solution.heat.limiter.excursion,
        } | super().figures()

    def unseen_data(self) -> str:
        solution = self.solution
        if self._searched[0] is not solution:
            self._searched = solution, list(unresolved_sources(solution))
        doubts = [super().unseen_data(), *findings.of_skipped_data(solution, self.steps)]
        doubts += [f"the mesh does not resolve {key}" for key in self._searched[1]]
        return next(filter(None, doubts), "")

    def step_errors(self) -> dict[str, float]:
        """Where a rate jumps, the run and its companions take the same short steps across the jump."""
        scalars = self.model.scalar.items()
        names = [name for name, each in scalars if has_conditions(each.rate)]
        return {name: self.steps.budgets[f"the scalar '{name}'"].error for name in names}

    def failed_checks(self) -> Iterator[str]:
        yield from super().failed_checks()
        yield from findings.of_steps(self.solution, self.steps)
        yield from findings.of_iteration(self.steps)
        yield from findings.of_data(self.solution, self.steps)
        yield from findings.of_amounts(self.solution)
        yield from findings.of_range(self.solution)
