"""One measurement of this project, in a process of its own. Prints one line of JSON.

Usage: ours.py NAME JSON_ARGUMENTS
"""

import json
import resource
import sys
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

name, arguments = sys.argv[1], json.loads(sys.argv[2])
del sys.argv[1:]  # PETSc would take them for its own

import numpy as np  # noqa: E402
from firedrake import errornorm  # noqa: E402

from adaptive_convection.adapt.strategies import next_forest  # noqa: E402
from adaptive_convection.cases.loading import load_case  # noqa: E402
from adaptive_convection.mesh.transfer import Transfer  # noqa: E402
from adaptive_convection.runtime import timing  # noqa: E402
from adaptive_convection.simulation.loop import simulate  # noqa: E402
from adaptive_convection.simulation.state import State  # noqa: E402

Result = dict[str, Any]


def states(case: str, overrides: Result) -> Iterator[State]:
    """Take the steps of a run with their statistics, which a user's run always has."""
    for state in simulate(State(load_case(case, overrides).plan)):
        with timing.phase("statistics"):
            state.diagnostics.statistics()
        yield state


def timed(run: Iterator[State]) -> tuple[State, Result]:
    timing.seconds.clear()
    started = time.perf_counter()
    *_, state = run
    seconds, solution = time.perf_counter() - started, state.solution
    unknowns = solution.energy.unknowns + solution.flow.state.function_space().dim()
    result = {"seconds": seconds, "phases": dict(timing.seconds), "steps": state.clock.index}
    return state, result | {"cells": len(solution.grid), "unknowns": unknowns}


def warm_up(case: str, overrides: Result) -> None:
    """Compile and load every kernel, on a small mesh."""
    small = {
        "adapt.max_cells": 1500,
        "adapt.every": 2,
        "adapt.initial_cycles": 1,
        "adapt.min_level": 0,
    }
    list(islice(states(case, overrides | small | {"domain.cells": [8, 8]}), 5))


def whole(case: str, overrides: Result) -> Result:
    """Time the start of a run, and then all its steps."""
    warm_up(case, overrides)
    run = states(case, overrides)
    start = timed(islice(run, 1))[1]["seconds"]
    return timed(run)[1] | {"start_seconds": start}


def steps(case: str, overrides: Result, warm: int, count: int) -> Result:
    """Time `count` steps after the first `warm`."""
    warm_up(case, overrides)
    run = states(case, overrides | {"time.end": 1000 * overrides["time.step"]})
    start = timed(islice(run, warm + 1))[1]["seconds"]
    state, result = timed(islice(run, count))
    tracers = getattr(state.solution.energy, "tracers", None)
    return (
        result
        | state.diagnostics.statistics()
        | {
            "start_seconds": start,
            "seconds_per_step": result["seconds"] / count,
            "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            "tracers": tracers and len(tracers.swarm),
        }
    )


def against_reference(
    case: str, common: Result, reference: Result, runs: list[Result]
) -> list[Result]:
    """Time some runs, and give the L² distance of each one's temperature from the reference's."""
    truth = timed(states(case, common | reference))[0].solution
    warm_up(case, common)
    results = []
    for overrides in runs:
        state, result = timed(states(case, common | overrides))
        solution = state.solution
        union = solution.grid.with_forest(solution.grid.forest.union(truth.grid.forest))
        fields = [Transfer(each.grid, union)(each.temperature) for each in (truth, solution)]
        results.append(result | {"error": errornorm(*fields, degree_rise=0)})
    return results


def serial_part(blocks: int) -> Result:
    """Time what no number of ranks speeds up in an adaptation: the marking and the next forest."""
    plan = load_case(
        "plume", {"domain.cells": [blocks, blocks], "adapt.max_cells": 4 * blocks**2}
    ).plan
    forest = plan.model.system.domain.roots
    forest = forest.refined(forest.levels == 0)
    squares = np.exp(3 * np.sin(8 * forest.points[forest.cells[:, 0]].sum(axis=1)))
    started = time.perf_counter()
    forest = next_forest(forest, squares, plan.adapt, degree=2, steady=False)
    seconds = time.perf_counter() - started
    arrays = (forest.points, forest.cells, forest.labels, forest.keys, forest.levels)
    return {
        "cells": len(forest),
        "seconds": seconds,
        "bytes": sum(array.nbytes for array in arrays),
    }


if __name__ == "__main__":
    from mpi4py import MPI

    measurements = {each.__name__: each for each in (whole, steps, against_reference, serial_part)}
    outcome = measurements[name](**arguments)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outcome))
