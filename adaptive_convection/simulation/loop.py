"""Adapt, solve, estimate: the loop."""

from collections.abc import Iterator

from ..adapt.strategies import FULL
from ..runtime.memory import young_objects_only
from .simulation import State

# The first mesh has found its shape once it grows and changes by less than these shares of its cells.
GROWTH, CHANGE = 0.02, 0.1


def simulate(state: State, is_resumed: bool = False) -> Iterator[State]:
    """Yield the state after each step or cycle, beginning with the initial one unless resumed."""
    with young_objects_only():
        yield from (_steady if state.setup.case.time.steady else _transient)(state, is_resumed)


def _steady(state: State, is_resumed: bool) -> Iterator[State]:
    if not is_resumed:
        state.start()
        yield state
    while state.clock.index < state.setup.adapt.max_cycles and not state.is_accurate():
        cells, forest = len(state.model.grid), state.next_forest()
        if forest is None or len(forest) <= cells:
            break
        state.move_to(forest)
        state.solve_next_cycle()
        yield state
        if len(forest) >= FULL * state.setup.adapt.max_cells:
            break


def _transient(state: State, is_resumed: bool) -> Iterator[State]:
    adapt, end = state.setup.adapt, state.setup.case.time.end or 0.0
    if not is_resumed:
        state.start()
        for _ in range(adapt.initial_cycles):
            grid, forest = state.model.grid, state.next_forest()
            if forest is None:
                break
            state.start(forest)
            has_grown = len(forest) - len(grid) >= GROWTH * len(forest)
            if not has_grown and forest.distance(grid.forest) < CHANGE * len(forest):
                break
        state.begin_bound()
        yield state
    while state.clock.time < end:
        if state.clock.index and state.clock.index % adapt.every == 0:
            forest = state.next_forest()
            if forest is not None:
                state.move_to(forest)
        state.advance()
        yield state
