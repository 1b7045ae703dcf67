"""A helper process that goes through a case's work on a small mesh, only to compile its kernels.

It begins with what the run needs last, so the two meet in the middle. Firedrake's cache on the disk
is all that they share. Usage: python -m adaptive_convection.cli.rehearsal INDEX CASE [KEY=VALUE ...]
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..cases.case import Case
from ..cases.loading import load_case, parse_overrides
from ..mesh.forest.roots import Layout
from .startup import load_solver

if TYPE_CHECKING:
    from ..simulation.run_state import RunState

MOST_CELLS = 1000


def rehearse(case: Case, index: int = 0) -> None:
    """Each helper starts at another task, by its index."""
    from ..simulation.drivers import driver_for

    state = driver_for(case.plan)
    state.build(_small_mesh(case))
    tasks = list(_tasks(case, state))[::-1]
    for task in tasks[2 * index :] + tasks[: 2 * index]:
        with suppress(Exception):  # the fields make no sense, and the run reports real faults
            task()


def _small_mesh(case: Case) -> Layout:
    layout = case.model.system.domain.roots
    if len(layout) > MOST_CELLS:
        on_each_side = np.unique(layout.labels, return_index=True)[1] // layout.labels.shape[1]
        return layout.take(np.union1d(np.arange(MOST_CELLS), on_each_side))
    return layout


def _tasks(case: Case, state: RunState) -> Iterator[Callable[[], object]]:
    """Yield the parts of a run, in the order in which it first needs them."""
    from estimators import Estimate

    from ..equations.flow.base import StokesFlow
    from ..equations.heat.galerkin import GalerkinEnergy
    from ..output.frames import write_frame

    solution, is_steady = state.solution, case.model.time.steady
    flow, energy, clock = solution.flow, solution.energy, state.clock
    clock.index, clock.step = 1, 1e-9 * (case.model.time.end or 0)
    if isinstance(flow, StokesFlow):  # an estimator takes other paths if the flow is exact
        values = flow.predicted_values.dat.data_wo
        values[:] = 1e-3 * np.sin(np.arange(values.size)).reshape(values.shape)

    def frame() -> None:
        nothing = Estimate.from_terms(solution.mesh, {"none": np.zeros(len(solution.grid))})
        with tempfile.TemporaryDirectory() as folder:
            write_frame(Path(folder), solution, nothing, {}, 0, 0.0)

    yield lambda: flow.solve(0.0)
    if is_steady and isinstance(energy, GalerkinEnergy):
        yield energy.solve_steady
        yield lambda: energy.moments()
        if isinstance(flow, StokesFlow):
            yield lambda: flow.response(energy.value, energy.value.dat.data_ro)
            yield lambda: energy.response(flow.predicted_values, flow.predicted_values.dat.data_ro)
    elif not is_steady:
        yield lambda: energy.start_rate(solution.problem)
    yield state.estimate
    yield state.diagnostics.statistics
    yield state.diagnostics.errors
    yield flow.warning
    if case.output.paraview:
        yield frame
    if not is_steady:
        yield lambda: state.steps.take(clock.time + clock.step)
        if solution.compositions:
            yield lambda: solution.parts["composition"].go_halfway(clock, 0.0)
        yield lambda: energy.advance(clock)


if __name__ == "__main__":
    (number, name, *settings), sys.argv[1:] = sys.argv[1:], []
    loaded = load_case(name, parse_overrides(settings))
    load_solver(is_lean=True)
    rehearse(loaded, int(number))
