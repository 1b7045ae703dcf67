"""One measurement of this project, in a process of its own. Prints one line of JSON.

Usage: ours.py NAME JSON_ARGUMENTS
"""

import ctypes
import json
import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from itertools import islice
from timeit import repeat
from typing import Any

name, arguments = sys.argv[1], json.loads(sys.argv[2])
del sys.argv[1:]  # PETSc would take them for its own

import numpy as np  # noqa: E402
from firedrake import errornorm  # noqa: E402
from mpi4py import MPI  # noqa: E402

from adaptive_convection import Simulation  # noqa: E402
from adaptive_convection.cases.loading import load_case  # noqa: E402
from adaptive_convection.mesh.transfer import Transfer  # noqa: E402
from adaptive_convection.runtime import timing  # noqa: E402
from adaptive_convection.runtime.internals import c_library  # noqa: E402
from adaptive_convection.simulation.drivers import driver_for, simulate  # noqa: E402
from adaptive_convection.simulation.run_state import RunState  # noqa: E402

Result = dict[str, Any]


def states(case: str, overrides: Result) -> Iterator[RunState]:
    """Take the steps of a run with their statistics, which a user's run always has."""
    for state in simulate(driver_for(load_case(case, overrides).plan)):
        with timing.phase("statistics"):
            state.diagnostics.statistics()
        yield state


def timed(run: Iterator[RunState]) -> tuple[RunState, Result]:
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
    is_flat = load_case(case, overrides).model.system.domain.dimension == 2
    small |= {"domain.cells": [8, 8] if is_flat else [4, 4, 4]}
    small |= {} if is_flat else {"solver.stokes": "iterative"}
    list(islice(states(case, overrides | small), 5))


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
            "iterations": state.solution.flow.iterations,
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


def first_flow(case: str, overrides: Result) -> Result:
    """Time a Stokes solve from nothing, with all of its set-up but the compiling."""
    for blocks in ([6] * 3, overrides["domain.cells"]):
        keys = overrides | {"domain.cells": blocks, "solver.stokes": "iterative"}
        solution = driver_for(load_case(case, keys).plan).build()
        solution.start()
        started = time.process_time()
        solution.flow.solve(0.0)
    return {
        "cpu_seconds": time.process_time() - started,
        "unknowns": solution.flow.state.function_space().dim(),
        "iterations": solution.flow.iterations,
    }


def peak(overrides: Result) -> Result:
    """Return the largest peak, on any rank, of all that Python and NumPy allocate in a short run."""

    def run(overrides: Result) -> Result:
        simulation = Simulation.from_case(
            "plume", overrides | {"time.end": 5 * overrides["time.step"]}
        )
        row = simulation.run()
        with tempfile.TemporaryDirectory() as folder:
            simulation.save(simulation.comm.bcast(f"{folder}/checkpoint.h5"))
        return row

    run(overrides | {"adapt.min_level": 3, "adapt.max_level": 5, "adapt.max_cells": 1500 * 8})
    tracemalloc.start()
    cells = run(overrides)["cells"]
    most = MPI.COMM_WORLD.allreduce(tracemalloc.get_traced_memory()[1], MPI.MAX)
    return {"cells": cells, "megabytes": most / 1e6}


# Twelve independent chains of fused multiplications and additions keep a core's vector units busy.
PEAK = """
typedef double lanes __attribute__((vector_size(WIDTH)));
void spin(long count, lanes *sums) {
    lanes own[12], factor = sums[12];
    for (int i = 0; i < 12; i++) own[i] = sums[i];
    while (count--) _Pragma("GCC unroll 12") for (int i = 0; i < 12; i++) own[i] = own[i] * factor + factor;
    for (int i = 0; i < 12; i++) sums[i] = own[i];
}
"""
# For a quadratic tetrahedron: the sparse reference gradients, the Jacobian, the strain and the
# weights; then the first two again, and the additions to the result.
FLOPS = 2 * (4 * 9 * 3) + 2 * (4 * 27) + 4 * 6 + 2 * (16 * 6) + 2 * (4 * 27) + 2 * (4 * 9 * 3) + 30


def kernel(case: str) -> Result:
    """Time the viscous term, and the fastest loop that the core can run."""
    state = driver_for(load_case(case).plan)
    cells, rates = state.build().flow._cells, []
    cells.update()
    velocity = np.ones(cells.velocity.size)
    seconds = min(repeat(lambda: cells.viscous(velocity), number=20, repeat=20)) / 20
    for width in (32, 64):
        spin = c_library(f"#define WIDTH {width}{PEAK}", MPI.COMM_WORLD).spin
        room = np.full(200, 0.5)
        arguments = ctypes.c_long(10**7), ctypes.c_void_p((room.ctypes.data // 64 + 1) * 64)
        rates.append(24 * width / 8 / 100 / min(repeat(partial(spin, *arguments), number=1)))
    each = 1e9 * seconds / len(cells.volumes)
    return {"nanoseconds": each, "rate": FLOPS / each, "peak": max(rates)}


if __name__ == "__main__":
    measurements = {
        each.__name__: each for each in (whole, steps, against_reference, first_flow, peak, kernel)
    }
    outcome = measurements[name](**arguments)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outcome))
