"""The choice between the two drivers, and the bare loop."""

from collections.abc import Iterator

from mpi4py import MPI

from ..adapt.plan import Plan
from ..runtime.memory import young_objects_only
from .accuracy import Effort
from .run_state import RunState
from .steady import SteadyDriver
from .transient import TransientDriver


def driver_for(
    plan: Plan, comm: MPI.Comm = MPI.COMM_WORLD, effort: Effort | None = None
) -> RunState:
    """Return a run that has not begun."""
    kind = SteadyDriver if plan.model.time.steady else TransientDriver
    return kind(plan, comm, effort)


def simulate(state: RunState) -> Iterator[RunState]:
    """Yield the state at the start and after each step or cycle, without measuring anything."""
    with young_objects_only():
        state.begin()
        yield state
        while state.proceed():
            yield state
