"""Take a run up from a checkpoint, so that each change to its case takes effect or is named."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..adapt.strategies import FULL
from ..cases.constants import check_lost_formulas
from ..cases.keys import differences, leaves, outside, within
from ..cases.loading import validated
from ..cases.saved import RECORD, saved_tables, without_record
from ..cases.setup import Setup
from ..cases.text import read_tables
from ..mesh.forest.forest import Forest
from ..runtime.errors import InputError, RunError, listed
from ..simulation.loop import simulate
from ..simulation.simulation import State
from .checkpoints import Checkpoint

# These leave the results so far as they are. The domain is compared through `Setup.structure`.
_FREE = ("description", "output", "compare", "time.end", "time.wall_limit", "domain")
_PHYSICAL = ("physics", "temperature", "velocity", "composition")


class Resumption:
    """Compares a case with the one that a checkpoint was written under, and refuses what it must."""

    def __init__(self, setup: Setup, checkpoint: Checkpoint) -> None:
        self.header, self._arrays = checkpoint
        _check_structure(setup, self.header)
        # The first release kept no case in its checkpoints, so the file has to stand in.
        earlier = self.header.get("case") or read_tables(setup.path)
        self._changes = outside(differences(validated(without_record(earlier)), setup.case), *_FREE)
        self.setup = self._continued(setup, earlier)
        self.has_effect = True  # until it turns out that the changes lead to no further cycle
        if not setup.case.time.steady:
            self._check_transient()
        self._check_mesh()

    def steps(self, state: State) -> Iterator[State]:
        """Load the checkpoint, and return the states that follow it.

        Under a changed case the first is computed at once, before anything is written.
        """
        steps = self._steady(state) if self.setup.case.time.steady else self._transient(state)
        if not self._changes:
            state.load(self.header["progress"], self._arrays)
            return steps
        try:
            state.load(self.header["progress"], self._arrays)
            first = list(itertools.islice(steps, 1))
        except RunError as error:
            raise type(error)(
                f"with the new {listed(self._changes)}: {error}; "
                f"{self.setup.path.parent} is as it was"
            ) from None
        if not first:
            self.has_effect = False
            warnings.warn(
                f"the change of {listed(self._changes)} has no effect, and the run does not save "
                "it: there is no further cycle within adapt.max_cells, max_cycles and tolerance",
                stacklevel=1,
            )
        return itertools.chain(first, steps)

    def _transient(self, state: State) -> Iterator[State]:
        is_changed = within(self._changes, "estimator.alpha", "physics.diffusivity")
        if is_changed and not self.setup.case.estimator.max_weight_ratio:
            state.progress.alpha = self.setup.alpha
        if within(self._changes, *_PHYSICAL):
            _renew_flow(state)
        yield from simulate(state, is_resumed=True)

    def _steady(self, state: State) -> Iterator[State]:
        # The old state is no safe guess: under a larger Rayleigh number, conduction stays a root.
        if within(self._changes, *_PHYSICAL, "estimator") or not self._still_holds(state):
            state.clock.index += 1
            state.progress.alpha = self.setup.alpha
            state.start(state.model.grid.layout)
            yield state
        elif within(self._changes, "solver", "adapt.indicator"):
            state.solve_next_cycle()
            yield state
        is_full = len(state.model.grid) >= FULL * self.setup.adapt.max_cells
        if not (is_full and self.header["row"]["step"]):  # where an unbroken run ends
            yield from simulate(state, is_resumed=True)

    def _still_holds(self, state: State) -> bool:
        """Without a case in the checkpoint, only the equations can show an edit of the file."""
        if "case" in self.header:
            return True
        state.model.solve_steady(is_close=True)
        now, then = state.diagnostics.statistics(), self.header["row"]
        names = ("vrms", "mean_temperature")
        return all(math.isclose(now[name], then[name], rel_tol=1e-6) for name in names)

    def _continued(self, setup: Setup, earlier: dict[str, Any]) -> Setup:
        """Return the setup with the run's name, and with this change added to its history."""
        old, new = leaves(without_record(earlier)), leaves(without_record(saved_tables(setup)))
        keys = [key for key in outside(old | new, *_FREE) if old.get(key) != new.get(key)]
        history = list(earlier.get(RECORD, {}).get("changes", []))
        if self._changes:
            moment = {name: self.header["row"][name] for name in ("step", "time")}
            history.append(moment | {"before": {key: old.get(key, "") for key in keys}})

        edited = outside(within(keys, "constants"), *setup.origin.overridden)
        if not setup.origin.has_formulas:
            values = {key.removeprefix("constants."): old[key] for key in edited if key in old}
            check_lost_formulas(setup, values)
        origin = replace(
            setup.origin, overridden=(*setup.origin.overridden, *edited), changes=tuple(history)
        )
        modules = Path(self.header["modules"])
        return replace(setup, name=self.header["name"], modules=modules, origin=origin)

    def _check_transient(self) -> None:
        case, reached = self.setup.case, self.header["row"]["time"]
        assert case.time.end is not None
        if case.time.end < reached:
            raise InputError(
                f"time.end is {case.time.end:g}, but the run has already reached {reached:g}"
            )
        initial = [f"composition.fields.{name}.initial" for name in case.composition.fields]
        initial += ["temperature.initial", "adapt.initial_cycles", "estimator.max_weight_ratio"]
        if keys := within(self._changes, *initial):
            raise InputError(
                f"{listed(keys)} cannot change when a run is resumed, directly or through a "
                "constant, since only the start uses it; begin a new run"
            )
        if case.estimator.bound and (keys := within(self._changes, "estimator")):
            raise InputError(
                f"{listed(keys)} cannot change when a run is resumed, since estimator.bound has "
                "been summed in the norm that it defines"
            )
        if self._changes and case.time.end == reached:
            raise InputError(
                f"{listed(self._changes)} cannot take effect, since the run has reached time.end "
                f"= {reached:g}; set a later time.end too, or begin a new run"
            )

    def _check_mesh(self) -> None:
        adapt, roots, cells = self.setup.adapt, self.setup.domain.roots, self.header["row"]["cells"]
        if adapt.indicator != "none" and cells > adapt.max_cells:
            raise InputError(
                f"adapt.max_cells is {adapt.max_cells}, but the checkpoint has {cells} cells"
            )
        if "adapt.min_level" in self._changes and isinstance(roots, Forest):
            coarsest = roots.with_keys(self._arrays["keys"]).levels.min()
            if adapt.min_level > coarsest or adapt.indicator in ("none", "uniform"):
                raise InputError(
                    f"adapt.min_level cannot become {adapt.min_level} when this run is resumed, "
                    f"since it only limits coarsening; the coarsest cell has level {coarsest}"
                )


def _check_structure(setup: Setup, header: dict[str, Any]) -> None:
    structure = setup.structure
    for key, saved in header["structure"].items():
        if structure.get(key) != saved:
            raise InputError(
                f"{key} cannot change when a run is resumed; the checkpoint has {saved}"
            )


def _renew_flow(state: State) -> None:
    """Solve for the flow under the new physics.

    Its earlier level shifts alike, or the next step would extrapolate the jump.
    """
    flow = state.model.flow
    levels = flow.functions()
    if not levels:
        return  # it is prescribed
    before = levels["latest"].dat.data_ro.copy()
    flow.solve(state.clock.time)
    levels["earlier"].dat.data[:] += levels["latest"].dat.data_ro - before
    flow.predict(state.clock.time, order=1)
