"""Adapt, solve, estimate: the order of the work."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

from estimators.marking import FULL

from ..adapt.next_mesh import next_mesh
from ..mesh.forest.forest import Forest
from ..runtime.errors import RunError, SolverError
from ..runtime.memory import young_objects_only
from .accuracy import missed
from .run_state import RunState

# The first mesh has found its shape once it grows and changes by less than these shares of its cells.
GROWTH, CHANGE = 0.02, 0.1
# It has also found it once a mesh of about its size would keep more than this share of the indicator.
WORTHWHILE = 0.6
# A failed steady solve is tried again on a finer mesh, if its own has under this share of the budget.
COARSE, MOST_RETRIES = 0.1, 5


def begin(state: RunState) -> None:
    """Solve a steady model on its first mesh, or fit the mesh to a transient one's initial fields."""
    if state.model.time.steady:
        _persist(state, state.start)
        return
    state.start()
    has_missed = True  # for all that is known
    for _ in range(state.plan.adapt.initial_cycles):
        grid, (forest, remainder, has_missed) = state.solution.grid, state.proposal(has_missed)
        if forest is None or (remainder > WORTHWHILE and len(grid) > (1 - CHANGE) * forest.total):
            break
        state.start(forest)
        has_grown = forest.total - len(grid) >= GROWTH * forest.total
        if not has_grown and forest.distance(grid.forest) < CHANGE * forest.total:
            break
    state.begin_bound()
    if state.bars:
        state.bars.start(state.solution)


def proceed(state: RunState, until: float | None = None) -> bool:
    """Take one step or cycle, adapting when due. Return False if there is none left to take."""
    if state.model.time.steady:
        has_work = bool(state.unsolved) or _refine(state)
        if has_work:
            _persist(state, state.solve_next_cycle)
        return has_work
    if state.clock.time >= (until or state.model.time.end or 0.0):
        return False
    is_due = state.steps.cadence.is_due
    if is_due and (forest := state.next_forest()) is not None:
        state.move_to(forest)
    if is_due:
        state.choose_alpha()
    state.advance(until)
    return True


def simulate(state: RunState) -> Iterator[RunState]:
    """Yield the state at the start and after each step or cycle, without measuring anything."""
    with young_objects_only():
        begin(state)
        yield state
        while proceed(state):
            yield state


def _persist(state: RunState, solve: Callable[[], None]) -> None:
    """Solve for a steady state. A coarse mesh may have none, so refine where the attempt was worst."""
    for retries in count():
        try:
            return solve()
        except SolverError:
            if retries == MOST_RETRIES or (forest := _after_failure(state)) is None:
                raise
        solve, state.unsolved = partial(state.start, forest), ""
    return None


def _after_failure(state: RunState) -> Forest | None:
    adapt, solution = state.plan.adapt, state.solution
    can_grow = adapt.max_cycles and len(solution.grid) <= COARSE * adapt.max_cells
    if not (can_grow and adapt.is_marked) or solution.set_by_user:
        return None
    with suppress(RunError):  # the fields may be beyond any estimate
        state.assessment.forget()
        rules = replace(adapt, strategy="equidistribute", tolerance=None)
        forest = next_mesh(solution, state.assessment, state.steps, rules).forest
        return forest if forest is not None and forest.total > len(solution.grid) else None
    return None


def _refine(state: RunState) -> bool:
    """Move a steady run to a larger mesh, unless it is accurate enough or has reached a limit."""
    adapt, cells, cycle = state.plan.adapt, len(state.solution.grid), state.clock.index
    if cycle >= adapt.max_cycles or (cycle and cells >= FULL * adapt.max_cells):
        return False
    if state.excesses and not missed(state.excesses):
        return False
    is_blind = adapt.is_uniform and adapt.tolerance is None
    if not is_blind and state.assessment.is_within(adapt.tolerance or 0.0):
        return False
    forest = state.next_forest()
    if forest is None or forest.total <= cells:
        return False
    state.move_to(forest)
    return True
