"""Take a run up from a checkpoint, so that each change to its model takes effect or is named."""

import math
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..adapt.plan import Plan
from ..mesh.communication import ranks_of
from ..mesh.forest.forest import Forest
from ..model.fitting import starting_alpha
from ..runtime.errors import InputError, RunError, listed
from ..runtime.keys import outside, within
from ..simulation.run_state import RunState
from ..simulation.simulation import BaseSimulation
from ..simulation.transient import TransientDriver
from .archive import Checkpoint
from .checkpoints import FEATURES, completed, structure

# These leave the results so far as they are. The domain is compared through its structure, and data
# through the formulas that use them.
FREE = (
    "description",
    "output",
    "compare",
    "measure",
    "trim",
    "time.end",
    "time.wall_limit",
    "time.stop_when",
    "time.settled",
    "physics.units",
    "domain",
    "data",
)
_PHYSICAL = ("physics", "temperature", "velocity", "surface", "composition", "scalar", "equation")


class Resumption:
    """`changes` are the keys that differ from the checkpoint's. Making one refuses what it must."""

    def __init__(
        self, plan: Plan, checkpoint: Checkpoint, path: Path, changes: list[str], comm: MPI.Comm
    ) -> None:
        self._plan, self._model, self._path = plan, plan.model, path
        self._header, self._arrays = completed(checkpoint.header), checkpoint.arrays
        self._changes = outside(changes, *FREE)
        _check_structure(plan, self._header)
        if not plan.model.time.steady:
            self._check_transient()
        self._check_mesh(comm)

    def restore(self, simulation: BaseSimulation) -> None:
        """Load the checkpoint, and see to it that what follows is under the changed model."""
        simulation.restore(self._header, self._arrays, self._path)
        state, changes = simulation.state, self._changes
        if self._model.time.steady:
            # The old state is no safe guess: under a larger Rayleigh number, conduction stays a root.
            if within(changes, *_PHYSICAL, "estimator") or not self._still_holds(state):
                state.unsolved = "from the start"
            elif within(changes, "solver", "adapt.indicator"):
                state.unsolved = state.unsolved or "from nearby"
            return
        is_changed = within(
            changes,
            "estimator.alpha",
            *(f"physics.{key}" for key in ("diffusivity", "conductivity", "heat_capacity")),
        )
        if is_changed and not self._model.estimator.max_weight_ratio:
            state.use_alpha(starting_alpha(self._model))
        if within(changes, *_PHYSICAL):
            assert isinstance(state, TransientDriver)
            state.follow_new_physics()
            state.solution.heat.budget.begin()  # the same field may now stand for other heat
            simulation.forget_statistics()

    def restore_and_try(self, simulation: BaseSimulation) -> bool:
        """Under a changed model, also take a step before anything is written.

        Return False if the changes lead to no further cycle.
        """
        if not self._changes:
            self.restore(simulation)
            return True
        try:
            self.restore(simulation)
            has_effect = simulation.proceed()
        except RunError as error:
            raise type(error)(
                f"with the new {listed(self._changes)}: {error}; {self._path.parent.parent} is as it was"
            ) from None
        if not has_effect:
            warnings.warn(
                f"the change of {listed(self._changes)} has no effect, and the run does not save "
                "it: there is no further cycle within adapt.max_cells, max_cycles and tolerance",
                stacklevel=1,
            )
        return has_effect

    def _still_holds(self, state: RunState) -> bool:
        """The first release kept no case in its checkpoints, so only the equations show an edit."""
        if {"case", "model"} & self._header.keys():
            return True
        state.solution.solve_steady(is_close=True)
        now, then = state.diagnostics.statistics(), self._header["row"]
        names = ("vrms", "mean_temperature")
        return all(math.isclose(now[name], then[name], rel_tol=1e-6) for name in names)

    def _check_transient(self) -> None:
        model, reached = self._model, self._header["row"]["time"]
        assert model.time.end is not None
        if model.time.end < reached:
            raise InputError(
                f"time.end is {model.time.end:g}, but the run has already reached {reached:g}"
            )
        initial = [f"composition.fields.{name}.initial" for name in model.composition.fields]
        initial += [f"scalar.{name}.initial" for name in model.scalar]
        for key, declaration in model.equation.items():
            initial += [f"equation.{key}.unknowns.{name}.initial" for name in declaration.unknowns]
        initial += [
            "temperature.initial",
            "surface.topography",
            "physics.rheology.initial_stress",
            "adapt.initial_cycles",
        ]
        if keys := within(self._changes, *initial):
            raise InputError(
                f"{listed(keys)} cannot change when a run is resumed, directly or through a "
                "constant, since only the start uses it; begin a new run"
            )
        if model.estimator.bound and (keys := within(self._changes, "estimator")):
            raise InputError(
                f"{listed(keys)} cannot change when a run is resumed, since estimator.bound has "
                "been summed in the norm that it defines"
            )
        if self._changes and model.time.end == reached:
            raise InputError(
                f"{listed(self._changes)} cannot take effect, since the run has reached time.end "
                f"= {reached:g}; set a later time.end too, or begin a new run"
            )

    def _check_mesh(self, comm: MPI.Comm) -> None:
        adapt, roots, cells = (
            self._plan.adapt,
            self._model.system.domain.roots,
            self._header["row"]["cells"],
        )
        if not adapt.is_fixed and cells > adapt.max_cells:
            raise InputError(
                f"adapt.max_cells is {adapt.max_cells}, but the checkpoint has {cells} cells"
            )
        if "adapt.min_level" in self._changes and isinstance(roots, Forest):
            levels = roots.regrown(self._arrays["keys"], ranks_of(comm)).levels
            coarsest = comm.allreduce(levels.min(initial=adapt.max_level), MPI.MIN)
            if adapt.min_level > coarsest or not adapt.is_marked:
                raise InputError(
                    f"adapt.min_level cannot become {adapt.min_level} when this run is resumed, "
                    f"since it only limits coarsening; the coarsest cell has level {coarsest}"
                )


def _check_structure(plan: Plan, header: dict[str, Any]) -> None:
    present = structure(plan)
    for key in FEATURES:
        if present.get(key) != header["structure"].get(key):
            raise InputError(f"{key} cannot change when a run is resumed; begin a new run")
    if header.get("model", {}).get("time.end") == 0 and not plan.model.time.steady:
        raise InputError("a run with time.end = 0 cannot go on in time; begin a new run")
    for key, saved in header["structure"].items():
        # The first release listed "domain.curved" for every shape.
        if present.get(key, saved if key == "domain.curved" else None) != saved:
            raise InputError(
                f"{key} cannot change when a run is resumed; the checkpoint has {saved}"
            )
