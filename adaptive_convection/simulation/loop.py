"""Adapt, solve, estimate: the order of the work."""

from collections.abc import Iterator

from estimators.marking import FULL

from ..runtime.memory import young_objects_only
from .state import State

# The first mesh has found its shape once it grows and changes by less than these shares of its cells.
GROWTH, CHANGE = 0.02, 0.1
# It has also found it once a mesh of about its size would keep more than this share of the indicator.
WORTHWHILE = 0.6


def begin(state: State) -> None:
    """Solve a steady model on its first mesh, or fit the mesh to a transient one's initial fields."""
    state.start()
    if state.model.time.steady:
        return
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


def proceed(state: State, until: float | None = None) -> bool:
    """Take one step or cycle, adapting when due. Return False if there is none left to take."""
    if state.model.time.steady:
        has_work = bool(state.unsolved) or _refine(state)
        if has_work:
            state.solve_next_cycle()
        return has_work
    if state.clock.time >= (until or state.model.time.end or 0.0):
        return False
    is_due = state.clock.index and state.clock.index % state.plan.adapt.every == 0
    if is_due and (forest := state.next_forest()) is not None:
        state.move_to(forest)
    state.advance(until)
    return True


def simulate(state: State) -> Iterator[State]:
    """Yield the state at the start and after each step or cycle, without measuring anything."""
    with young_objects_only():
        begin(state)
        yield state
        while proceed(state):
            yield state


def _refine(state: State) -> bool:
    """Move a steady run to a larger mesh, unless it is accurate enough or has reached a limit."""
    adapt, cells, cycle = state.plan.adapt, len(state.solution.grid), state.clock.index
    if cycle >= adapt.max_cycles or (cycle and cells >= FULL * adapt.max_cells):
        return False
    is_blind = adapt.is_uniform and adapt.tolerance is None
    if not is_blind and state.assessment.is_within(adapt.tolerance or 0.0):
        return False
    forest = state.next_forest()
    if forest is None or forest.total <= cells:
        return False
    state.move_to(forest)
    return True
