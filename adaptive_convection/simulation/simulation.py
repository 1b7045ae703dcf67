"""A simulation as its callbacks see it. It knows of no file."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from firedrake import Function, MeshGeometry
from mpi4py import MPI

import estimators

from ..adapt.plan import Plan
from ..diagnostics.inflow import warn_of_unknown_inflow
from ..diagnostics.measures import BuiltIn, tabular
from ..fields.evolving import Arrays
from ..model.diagnosis import explained
from ..model.discrete_model import DiscreteModel
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, RunError, SolverError, quoted, suggestion
from ..runtime.memory import young_objects_only
from ..runtime.timing import phase
from .accuracy import Effort, excesses
from .callbacks import Callback, Callbacks, FunctionCallback, Schedule
from .drivers import driver_for
from .ending import Ending
from .statistics import Row, measure_row

Watcher = TypeVar("Watcher", bound=Callable[..., object])


class BaseSimulation:
    """It sets up its initial fields when it is first asked to step or run, unless it was restored."""

    def __init__(
        self, plan: Plan, comm: MPI.Comm = MPI.COMM_WORLD, effort: Effort | None = None
    ) -> None:
        self.model = plan.model.given
        self.comm = comm
        self.state = driver_for(plan, comm, effort)
        self.history: list[Row] = []
        self.stopped_by = self.flow_remark = ""
        self.has_ended = False  # whether the latest attempt found no step or cycle left
        self.landing: float | None = None  # a step ends at each multiple of this time
        self._request = ""  # to stop, on this rank
        self.provenance: dict[str, Any] = {}  # what a checkpoint says of where the model came from
        self.resumed_from: tuple[Path, Row] | None = None  # the checkpoint, and its row
        self._callbacks = Callbacks()
        self._ending = Ending(plan.model, comm)
        self._row: Row | None = None
        self._is_started = self._has_new_mesh = self._has_ended = False
        self._is_sound = True
        self._seconds = self._seconds_at_rest = 0.0  # of work; of work when `run` last returned
        self._since: float | None = None  # when the present work began
        for measure in plan.measures.values():
            measure.start()

    @property
    def time(self) -> float:
        """The model's time."""
        return self.state.clock.time

    @property
    def solution(self) -> DiscreteModel:
        """The `Solution` on the present mesh."""
        return self.state.solution

    @property
    def mesh(self) -> MeshGeometry:
        """The present Firedrake mesh."""
        return self.solution.mesh

    @property
    def fields(self) -> Mapping[str, Function]:
        """The Functions on the present mesh: temperature, velocity, pressure and the compositions."""
        return self.solution.fields

    @property
    def ended_by(self) -> str:
        """The key `time.stop_when` or `time.settled` if that has ended the run, or else ""."""
        return self._ending.cause

    @property
    def seconds(self) -> float:
        """The real time that it has worked for."""
        return self._seconds + (0.0 if self._since is None else time.perf_counter() - self._since)

    def add(self, callback: Watcher, schedule: Schedule | None = None) -> Watcher:
        """Have a `Callback`, or a function of the simulation, called on a `Schedule`. Return it.

        A function's default is every step or cycle.
        """
        if isinstance(callback, type) or not callable(callback):
            raise InputError(f"a callback must be a function or a Callback, not {quoted(callback)}")
        if not isinstance(schedule, Schedule | None):
            raise InputError(f"the schedule must be a Schedule, not {quoted(schedule)}")
        if schedule and schedule.interval and self.state.model.time.steady:
            warnings.warn("Schedule.interval has no effect: a steady run has no time", stacklevel=1)
        own = callback if isinstance(callback, Callback) else FunctionCallback(callback)
        seen = int(self.resumed_from[1]["step"]) if self.resumed_from else -1
        self._callbacks.add(self, own, schedule, seen)
        return callback

    def step(self) -> bool:
        """Take one step or cycle, adapting when due. Return False if there was none left."""
        with self.working():
            if self._has_ended and self._is_sound:
                warnings.warn("step() has no effect: the simulation has ended", stacklevel=1)
            self._notify()
            has_moved = self.proceed()
            self._notify()
            self._has_ended = not has_moved
            if has_moved == (
                self.time == self.state.model.time.end
            ):  # the last step, or no further cycle
                self._finish()
        return has_moved

    def run(self, until: float | None = None) -> Row:
        """Go on to the end, or exactly to the time `until`. Return the last statistics."""
        end = self.state.model.time.end
        if until is not None and not (end and self.time <= until <= end):
            span = (
                f"lie between now, {self.time:g}, and time.end = {end:g}" if end else "be left out"
            )
            raise InputError(f"until must {span}{'' if end else ' in a steady run'}")
        with self.working(), young_objects_only():
            self._notify()
            while not self._must_stop() and until != self.time and self.proceed(until):
                self._notify()
            self._finish()
        self._seconds_at_rest = self.seconds
        return self.statistics()

    def stop(self, cause: str = "a callback") -> None:
        """Make `run` return after this step. It is enough that one rank calls this."""
        self._request = cause

    def set(self, name: str, value: Any) -> None:
        """Set "temperature", another field or a scalar, restart the time scheme, and solve for the flow.

        `value` is UFL on the present mesh, or anything that `Solution.expression` takes. In a steady
        run, it is the guess from which the next cycle starts. A space-time bound starts anew.
        """
        with self.working():
            expression, source = self.solution.read_new(name, value)
            with self._changing():
                self.state.set(name, expression, source)
        self._has_ended = False

    def statistics(self) -> Row:
        """Return the present row of `statistics.csv`."""
        if self._row is None:
            self._check_soundness()
            with self.working():
                earlier = self.history[-1] if self.history else None
                self._row = measure_row(self.state, earlier, self.seconds)
            if earlier and earlier["step"] == self._row["step"]:
                self.history.pop()  # a field was set since
            self.history.append(self._row)
            self._review(self._row)
        return dict(self._row)

    def table(self, name: str) -> dict[str, Floats]:
        """Return the present columns of a measure that makes a table, such as a profile."""
        self.statistics()
        if name not in (known := tabular(self.state.plan.measures)):
            advice = suggestion(name, known) if known else "the model has none"
            raise InputError(f"{quoted(name)} is no measure that makes a table; {advice}")
        return known[name].table(self.solution).columns

    def estimate(self) -> estimators.Estimate:
        """Return the present error estimate, with its value on each cell and its guarantee."""
        self._check_soundness()
        return self.state.estimate()

    def viscosity_sensitivity(self, result: str) -> Function:
        """Return how a result, such as "vrms", changes with ln η, as a DG0 density.

        If η grows by a small share s(x), the result changes by the integral of s times this density.
        The model needs `estimator.sensitivities`.
        """
        self._check_soundness()
        return self.state.sensitivities().to_viscosity(result)

    def begin(self) -> None:
        """Set up the initial fields and the first mesh, unless that has been done."""
        if not self._is_started:
            with self.working(), self._changing():
                self.state.begin()
            self._is_started = True
            if not self.state.model.time.steady:
                self._warn_of_flow()

    def proceed(self, until: float | None = None) -> bool:
        """Take one step or cycle without the callbacks."""
        mesh = self.mesh
        row = self._row
        if self.ended_by and row is not None:
            return False
        with self.working(), self._changing():
            has_moved = self.state.proceed(self._next_stop(until))
        if has_moved:
            self._has_new_mesh = self.mesh is not mesh
        else:
            self._row = row
        self.has_ended = not has_moved
        return has_moved

    def snapshot(self) -> tuple[dict[str, Any], Arrays]:
        """Return all that `restore` needs, in a form that does not depend on the ranks."""
        row = self.statistics()
        (progress, arrays) = self.state.save()
        measures = {name: measure.save() for name, measure in self.state.plan.measures.items()}
        header = {
            "progress": progress,
            "row": row,
            "measures": measures,
            "settled": self._ending.anchor,
        }
        return header | {"callbacks": self._callbacks.save()}, arrays

    def restore(self, header: dict[str, Any], arrays: Arrays, path: Path) -> None:
        self._seconds = self._seconds_at_rest = header["row"]["wall_seconds"]
        with self.working(), self._changing():
            self.state.load(header["progress"], arrays)
        self._is_started, self._row, self.history = True, header["row"], [header["row"]]
        self._callbacks.saved, self.resumed_from = header["callbacks"], (path, header["row"])
        for name, measure in self.state.plan.measures.items():
            saved = header["measures"].get(name)
            if isinstance(measure, BuiltIn):
                measure.worker.load(saved, self.solution)
            elif saved is not None:
                measure.load(saved)
        self._ending.anchor = header.get("settled")
        with suppress(InputError):  # the condition may name a measure that is new
            self._review(header["row"])

    def forget_statistics(self) -> None:
        """Call when the state has been changed behind this object's back."""
        self._row = None

    @contextmanager
    def working(self) -> Iterator[None]:
        """Count the time spent inside. A notebook's pauses are outside."""
        is_outermost = self._since is None
        self._since = self._since or time.perf_counter()
        try:
            yield
        finally:
            if is_outermost:
                self._seconds = self.seconds
                self._since = None

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Unless the change succeeds, the clock and the fields no longer fit together."""
        self._check_soundness()
        row = self._row
        self._row = None
        self._is_sound = False
        self.state.steps.failed = None
        try:
            yield
        except RunError as error:
            if self.state.steps.failed:
                # That step has been undone, but a bound cannot go back to the mesh before it.
                self._row = row
                self._is_sound = self.state.bound is None
                raise
            if isinstance(error, SolverError) and hasattr(self.state, "solution"):
                raise SolverError(explained(error, self.state.solution)) from None
            raise
        self._is_sound = True

    def _next_stop(self, until: float | None) -> float | None:
        end = until or self.state.model.time.end
        if self.landing is None or end is None:
            return until
        stop = self.landing * (math.floor(self.time / self.landing + 1e-6) + 1)
        return stop if stop < end - 1e-6 * self.landing else until

    def _review(self, row: Row) -> None:
        if bars := self.state.bars:
            self.state.excesses = excesses(self.state.plan, row, bars.parts)
        self._ending.review(row)

    def _check_soundness(self) -> None:
        if not self._is_sound:
            raise RunError(
                "an earlier error or interrupt left this simulation in the middle of a step; make a "
                "new one, or load a checkpoint"
            )

    @phase("output")
    def _notify(self) -> None:
        self.begin()
        self._callbacks.notify(self, self.state.clock, self._has_new_mesh)
        self.statistics()

    def _warn_of_flow(self) -> None:
        warn_of_unknown_inflow(self.solution)
        self.flow_remark = self.solution.flow.warning()
        if self.flow_remark:
            warnings.warn(self.flow_remark, stacklevel=1)

    def _must_stop(self) -> bool:
        limit = self.state.model.time.wall_limit
        request = self._request
        self._request = ""
        has_worked = len(self.history) > bool(self.resumed_from)
        if limit and has_worked and self.seconds - self._seconds_at_rest >= limit:
            request = request or "time.wall_limit"
        is_over = self.ended_by or self.time == self.state.model.time.end
        causes = [] if is_over else self.comm.allgather(request)
        self.stopped_by = next(filter(None, causes), "")
        return bool(self.stopped_by)

    @phase("output")
    def _finish(self) -> None:
        self._callbacks.finish(self)
        self.state.assessment.warn_if_unresolved()
        if (bars := self.state.bars) and bars.remark:
            subject = "some error bars are missing" if bars.parts else "there are no error bars"
            warnings.warn(f"{subject} while {bars.remark}", stacklevel=1)
        for sentence in self.state.failed_checks():
            warnings.warn(sentence, stacklevel=1)
        self._warn_of_flow()
