"""The extension point for whatever watches a simulation, and when it does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from pydantic import model_validator

from ..fields.clock import Clock
from ..runtime.errors import InputError
from ..runtime.settings import Count, Flag, Positive, Settings

Watched: TypeAlias = Any  # the simulation, whose own module imports this one


class Schedule(Settings):
    """When a callback is called: at the start, and then whenever one of the conditions holds.

    A schedule never changes the steps, so watching a simulation does not change its result.

    Example:
        >>> import adaptive_convection as ac
        >>> schedule = ac.Schedule(steps=100, new_mesh=True)
    """

    steps: Count | None = None
    """Every so many steps, or cycles of a steady run."""
    interval: Positive | None = None
    """After the first step that reaches each multiple of this span of the model's time."""
    new_mesh: Flag = False
    """After the first step or cycle on each new mesh."""

    def is_due(self, clock: Clock, has_new_mesh: bool) -> bool:
        """Tell whether the step that the clock has just taken is one to call back for."""
        if clock.index == 0 or (self.new_mesh and has_new_mesh):
            return True
        if self.steps and clock.index % self.steps == 0:
            return True
        if self.interval is None:
            return False
        before, now = (int(t / self.interval + 1e-9) for t in (clock.time - clock.step, clock.time))
        return now > before

    @model_validator(mode="after")
    def _has_a_condition(self) -> Schedule:
        if not (self.steps or self.interval or self.new_mesh):
            raise InputError("a Schedule needs steps, interval or new_mesh")
        return self


class Callback:
    """The base class of callbacks that have a state. Any function of a simulation is one without.

    Define `__call__`, and whichever of the other methods you need. All ranks make each call.

    Example:
        >>> import adaptive_convection as ac
        >>> class Fastest(ac.Callback):
        ...     def begin(self, simulation, saved):
        ...         self.speed = saved or 0.0
        ...
        ...     def __call__(self, simulation):
        ...         self.speed = max(self.speed, simulation.statistics()["vrms"])
        ...
        ...     def save(self):
        ...         return self.speed
        >>> simulation = ac.Simulation.from_case("plume", {"adapt.max_cells": 400})
        >>> fastest = simulation.add(Fastest())
        >>> simulation.step() and fastest.speed > 0
        True
    """

    order = 0  # those with a lower one are called earlier, and finish later

    def schedule(self, simulation: Watched) -> Schedule | None:
        """Return when to be called, unless `Simulation.add` is told. None means only `finish`."""
        return Schedule(steps=1)

    def begin(self, simulation: Watched, saved: Any) -> None:
        """Get ready. `saved` is what `save` gave, if the simulation is from a checkpoint, or None."""

    def __call__(self, simulation: Watched) -> None:
        """Look at the simulation."""

    def finish(self, simulation: Watched) -> None:
        """Wrap up. This is called whenever `run` returns, and when `step` finds the end."""

    def save(self) -> Any:
        """Return what a checkpoint should keep, as numbers, texts, lists and dictionaries."""
        return None


class FunctionCallback(Callback):
    def __init__(self, function: Callable[[Any], object]) -> None:
        self._function = function

    def __call__(self, simulation: Watched) -> None:
        self._function(simulation)


@dataclass
class _Entry:
    callback: Callback
    schedule: Schedule | None
    name: str  # under which a checkpoint keeps its state
    seen: int  # the latest step that it was offered


class Callbacks:
    """The callbacks of one simulation, in the order in which they are called."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self.saved: dict[str, Any] = {}  # by a checkpoint, for callbacks that are yet to be added

    def add(
        self, simulation: Watched, callback: Callback, schedule: Schedule | None, seen: int
    ) -> None:
        kind = type(callback).__name__
        count = sum(type(entry.callback).__name__ == kind for entry in self._entries)
        name = f"{kind} {count + 1}" if count else kind
        callback.begin(simulation, self.saved.get(name))
        self._entries.append(
            _Entry(callback, schedule or callback.schedule(simulation), name, seen)
        )
        self._entries.sort(key=lambda entry: entry.callback.order)

    def notify(self, simulation: Watched, clock: Clock, has_new_mesh: bool) -> None:
        """Offer the present step to each callback that has not had it yet."""
        for entry in list(self._entries):
            is_new = entry.seen < clock.index
            entry.seen = clock.index
            if is_new and entry.schedule and entry.schedule.is_due(clock, has_new_mesh):
                entry.callback(simulation)

    def finish(self, simulation: Watched) -> None:
        for entry in reversed(self._entries):
            entry.callback.finish(simulation)

    def save(self) -> dict[str, Any]:
        states = {entry.name: entry.callback.save() for entry in self._entries}
        return self.saved | {name: state for name, state in states.items() if state is not None}
