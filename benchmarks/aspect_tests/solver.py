"""The first solve of a translated case by our own solver, on one uniform mesh."""

import json
import math
import signal
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_convection.cases.loading import from_tables
from adaptive_convection.cli.startup import load_solver
from adaptive_convection.runtime.errors import InputError, RunError

from .problem import Problem

FEWEST_CELLS = {2: 2000, 3: 1000}
TIME_LIMIT = 180  # seconds for one test


def first_solve(problem: Problem, cache: Path) -> dict[str, Any]:
    """Return the flow at the middles of the cells and its V_rms, or else the `failure`."""
    file = cache / f"solve-{problem.flow_key()}.json"
    if not file.exists():
        signal.signal(signal.SIGALRM, _give_up)
        signal.alarm(TIME_LIMIT)
        try:
            result = _solved(problem)
        except (InputError, RunError, TimeoutError) as error:
            result = {"failure": str(error)}
        finally:
            signal.alarm(0)
        file.write_text(json.dumps(result))
    return json.loads(file.read_text())


def _solved(problem: Problem) -> dict[str, Any]:
    load_solver()
    from adaptive_convection.simulation.drivers import driver_for

    dimension = problem.domain.dimension
    level = max(math.ceil(math.log2(FEWEST_CELLS[dimension] / len(problem.domain.roots))), 0)
    tables = problem.tables | {
        "time": {"end": 0},
        "measure": {},
        "adapt": {"indicator": "none", "min_level": level},
    }
    with warnings.catch_warnings(action="ignore"):
        state = driver_for(from_tables(tables, {"solver.stokes": "direct"}, problem.path).plan)
        state.start()
    grid = state.solution.grid
    middle = grid.layout.reference_corners.mean(axis=0, keepdims=True)
    result: dict[str, Any] = {"points": grid.locate(middle)[:, 0].tolist()}
    for name in ("pressure", "velocity"):
        field = state.solution.fields[name]
        polynomials = grid.polynomials(field.function_space())
        values = grid.read(field)
        result[name] = (polynomials.evaluate(middle) @ values)[:, 0].tolist()
    points, weights = polynomials.quadrature(4)
    squares = np.square(polynomials.evaluate(points) @ values).sum(axis=-1)
    mean = np.average(squares @ weights / weights.sum(), weights=grid.volumes)
    return result | {"vrms": math.sqrt(mean)}


def _give_up(*_: object) -> None:
    raise TimeoutError(f"no solution within {TIME_LIMIT} s")
