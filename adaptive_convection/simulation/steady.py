"""The driver of a steady run: solve, estimate and refine, in cycles."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

from ufl.core.expr import Expr

from estimators.marking import FULL

from ..adapt.indicators import UNIFORM
from ..adapt.next_mesh import next_mesh
from ..formulas.coefficients import Coefficient
from ..mesh.forest.forest import Forest
from ..mesh.forest.roots import Layout
from ..model.fitting import starting_alpha
from ..runtime.errors import RunError, SolverError
from . import findings
from .accuracy import missed
from .run_state import RunState

# A failed solve is tried again on a finer mesh, if its own has under this share of the budget.
COARSE = 0.1
MOST_RETRIES = 5
LEAST_CYCLES = 2  # after the first, before a run stops for its accuracy


class SteadyDriver(RunState):
    """A run that finds a steady state on ever finer meshes."""

    def begin(self) -> None:
        self._persist(self.start)

    def proceed(self, until: float | None = None) -> bool:
        has_work = bool(self.unsolved) or self._refine()
        if has_work:
            self._persist(self._solve_next_cycle)
        return has_work

    def start(self, layout: Layout | None = None) -> None:
        solution = self.build(layout)
        solution.start()
        solution.solve_steady(is_close=False)
        self.choose_alpha()

    def set(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        super().set(name, expression, source)
        self.unsolved = "from afar"

    def heat_imbalance(self) -> float:
        if not self.model.temperature.is_solved:
            return 0.0
        return findings.beyond_noise(self.solution.heat.budget.steady_imbalance())

    def _solve_next_cycle(self) -> None:
        self.clock.index += 1
        if self.bars and self.unsolved in ("from the start", "from afar"):
            self.bars.forget_cycles()
        if self.unsolved == "from the start":
            self.alpha = starting_alpha(self.model)
            self.start(self.solution.grid.layout)
        else:
            self.solution.solve_steady(is_close=self.unsolved != "from afar")
            self.choose_alpha()
        self.unsolved = ""
        self._forget_measurements()

    def _persist(self, solve: Callable[[], None]) -> None:
        """A coarse mesh may have no steady state, so refine where a failed attempt was worst."""
        for retries in count():
            try:
                solve()
                return
            except SolverError:
                if retries == MOST_RETRIES or (forest := self._after_failure()) is None:
                    raise
            solve = partial(self.start, forest)
            self.unsolved = ""

    def _after_failure(self) -> Forest | None:
        adapt = self.plan.adapt
        solution = self.solution
        can_grow = adapt.max_cycles and len(solution.grid) <= COARSE * adapt.max_cells
        if not (can_grow and adapt.is_marked) or solution.set_by_user:
            return None
        with suppress(RunError):  # the fields may be beyond any estimate
            self.assessment.forget()
            rules = replace(adapt, strategy="equidistribute", tolerance=None)
            forest = next_mesh(solution, self.assessment, self.steps, rules).forest
            return forest if forest is not None and forest.total > len(solution.grid) else None
        return None

    def _refine(self) -> bool:
        """Move to a larger mesh, unless the run is accurate enough or has reached a limit."""
        adapt = self.plan.adapt
        cells = len(self.solution.grid)
        cycle = self.clock.index
        if cycle >= adapt.max_cycles or (cycle and cells >= FULL * adapt.max_cells):
            return False
        if cycle >= LEAST_CYCLES and self.excesses and not missed(self.excesses):
            return False
        is_blind = adapt.is_uniform and adapt.tolerance is None
        if is_blind or not self.assessment.is_within(adapt.tolerance or 0.0):
            forest = self.next_forest()
        elif missed(self.excesses) and adapt.is_marked and adapt.tolerance is None:
            # The bars see an error that the indicator does not, so no cell is to be preferred.
            rules = replace(adapt, indicator=UNIFORM)
            forest = next_mesh(self.solution, self.assessment, self.steps, rules).forest
        else:
            return False
        if forest is None or forest.total <= cells:
            return False
        self.move_to(forest)
        return True
