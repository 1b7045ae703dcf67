"""Ways to run cases that the tests share, and problems with known solutions."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import sympy
import tomli_w

from adaptive_convection.cases.loading import as_case, from_tables
from adaptive_convection.cases.saved import saved_tables, without_record
from adaptive_convection.runtime.keys import leaves, outside, overridden

ROOT = Path(__file__).parent.parent
MESHES = ROOT / "tests" / "meshes"
QUIET = {"output.plots": False, "output.paraview": False}
FLOW_ONLY = {
    "temperature": {"method": "none"},
    "time": {"steady": True},
    "adapt": {"indicator": "none"},
}
# A small transient run. Many tests vary only its numbers, so that they share its kernels.
SMALL_PLUME = {"time.end": 1.2e-4, "time.step": 1e-5, "adapt.every": 3, "adapt.max_cells": 400}
# Ten steps on a fixed mesh, for tests of what happens around a run.
TINY = ROOT / "tests" / "tiny.toml"


def case_of(case, overrides=None):
    if isinstance(case, dict):
        return from_tables(case, overrides, Path("case.toml"))
    return as_case(case, overrides)


def as_first_release_saved(case):
    """Return the case file that it wrote: every default, no record, and numbers for formulas of them."""
    tables, values = without_record(saved_tables(case)), leaves(case.filled())
    numbers = {key: values[key] for key in outside(values, "constants") if _is_numeric(values[key])}
    numbers |= {
        "time.courant": case.model.time.courant or 1.0,
        "time.max_change": case.model.time.max_change or 0.05,
        "velocity.degree": case.model.velocity.degree or 2,
        "time.steady": case.model.time.steady,
        "domain.curved": values.get("domain.curved", True),
    }
    return tomli_w.dumps(overridden(tables, numbers))


def _is_numeric(value):
    return all(map(_is_numeric, value)) if isinstance(value, list) else type(value) in (int, float)


def state_of(case, overrides=None, **options):
    """Return a driver that has not begun, for a test that needs a mesh or fields of its own."""
    from adaptive_convection.simulation.drivers import driver_for

    return driver_for(case_of(case, overrides).plan, **options)


def states(case, overrides=None, **options):
    """Yield a simulation at its start, and after each step or cycle."""
    from adaptive_convection import Simulation

    simulation = Simulation.from_case(case_of(case, overrides), **options)
    yield simulation
    while simulation.proceed():
        yield simulation


def final(case, overrides=None, **options):
    *_, simulation = states(case, overrides, **options)
    return simulation


def last_row(case, overrides=None):
    return final(case, overrides).statistics()


def amplitude(row):
    return (row["topography_max"] - row["topography_min"]) / 2


def measure(simulation, estimate=False):
    """Return most of a row of the statistics. A whole one would compile an estimator for each model."""
    state = simulation.state
    row = {
        "time": state.clock.time,
        "cells": len(state.solution.grid),
        "dofs": state.solution.energy.unknowns,
    }
    row |= state.diagnostics.statistics() | state.diagnostics.errors()
    if state.bound and "error" in row:
        row["space_time_error"] = state.bound.error.total
    return row | ({"estimate": state.estimate().total} if estimate else {})


def columns(rows):
    rows = list(rows)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def history(case, overrides=None, estimate=False, **options):
    return columns(measure(state, estimate) for state in states(case, overrides, **options))


def slope(sizes, errors):
    """The least-squares rate at which errors fall as sizes grow."""
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def launch(*arguments, ranks=1, **options):
    """Start Python in another process, or in several under MPI."""
    launcher = ["mpiexec", "--bind-to", "none", "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    environment["OMPI_MCA_mpi_yield_when_idle"] = "1"  # other tests share the cores
    environment["PYTHONPATH"] = os.pathsep.join([str(ROOT / "tests"), str(ROOT)])
    line = [*launcher, sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(line, env=environment, text=True, **(pipes | options))


def python(*arguments, **options):
    process = launch(*arguments, **options)
    output, errors = process.communicate(timeout=900)
    if output:
        output = output.replace("\x1b[0m", "")  # a colour reset, which ranks can print as they end
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def command(*arguments, overrides=None, **options):
    return python("-m", "adaptive_convection", *arguments, *settings(overrides), **options)


def errors_of(result):
    return [line for line in result.stderr.splitlines() if line.startswith("error")]


def wait_until(condition):
    """The limit only keeps a broken test from waiting for ever."""
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def settings(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in (overrides or {}).items()]


def statistics(folder):
    with (folder / "statistics.csv").open() as file:
        return columns(
            {name: float(text) for name, text in row.items()} for row in csv.DictReader(file)
        )


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def manufactured_transport(temperature, velocity, diffusivity):
    """Return a case whose exact solution is `temperature`, in a prescribed flow."""
    x, y, t = sympy.symbols("x y t")
    exact, (u, v) = sympy.sympify(temperature), sympy.sympify(velocity)
    heating = exact.diff(t) + u * exact.diff(x) + v * exact.diff(y)
    heating -= diffusivity * (exact.diff(x, 2) + exact.diff(y, 2))
    given = dict.fromkeys(("initial", "exact"), temperature)
    return {
        "physics": {"diffusivity": diffusivity, "heating": str(heating)},
        "temperature": given | {"boundary": {"all": temperature}},
        "velocity": {"prescribed": list(velocity)},
    }


def manufactured_convection():
    """Return a steady coupled case with a viscosity that depends on temperature and position."""
    x, y, heat = sympy.symbols("x y T")
    temperature = 1 - y + sympy.cos(sympy.pi * x) * sympy.sin(sympy.pi * y) / 4
    stream = sympy.sin(sympy.pi * x) * sympy.sin(sympy.pi * y)
    velocity, pressure = (
        sympy.Matrix([stream.diff(y), -stream.diff(x)]),
        sympy.cos(sympy.pi * x) * (1 - y),
    )
    viscosity = sympy.exp(x - 2 * heat)
    gradient = velocity.jacobian([x, y])
    stress = viscosity.subs(heat, temperature) * (gradient + gradient.T) - pressure * sympy.eye(2)
    force = -stress[:, 0].diff(x) - stress[:, 1].diff(y) - sympy.Matrix([0, 20 * temperature])
    case = manufactured_transport(str(temperature), [str(part) for part in velocity], 1)
    case["physics"] |= {
        "rayleigh": 20,
        "viscosity": str(viscosity),
        "force": [str(f) for f in force],
    }
    case["velocity"] = {"exact": case["velocity"]["prescribed"]}
    return case | {"time": {"steady": True}, "constants": {"pressure": str(pressure)}}


def layer(diffusivity, degree=2, dimension=2):
    """Return the outflow-layer problem of the built-in case, for any diffusivity or dimension."""
    axes = "xyz"[:dimension]
    profiles = {
        f"g{a}": f"(exp(({a} - 1) / eps) - 1) / (exp(-1 / eps) - 1) + {a} - 1" for a in axes
    }
    heating = " + ".join(" * ".join(g for g in profiles if g != left_out) for left_out in profiles)
    return {
        "constants": {"eps": diffusivity, **profiles},
        "domain": {"size": [1] * dimension},
        "physics": {"diffusivity": diffusivity, "heating": heating},
        "temperature": {"degree": degree, "boundary": {"all": 0}, "exact": " * ".join(profiles)},
        "velocity": {"prescribed": [1] * dimension},
        "time": {"steady": True},
    }


def spreading_layer():
    """Return the layer problem in the flow (x, y), with the reaction max(1, −2X)."""
    case = layer(0.01)
    case["constants"] |= {
        f"d{a}": f"1 + exp(({a} - 1) / eps) / eps / (exp(-1 / eps) - 1)" for a in "xy"
    }
    case["constants"]["c"] = "max(1, 2 * (1 - eps) * (2 - r^2))"
    heating = "(1 + (x - 1) * dx) * gy + (1 + (y - 1) * dy) * gx + c * gx * gy"
    case["physics"] |= {"reaction": "c", "heating": heating}
    return case | {"velocity": {"prescribed": ["x", "y"]}, "estimator": {"potential": "r^2 / 2"}}


def run_of(case, overrides=None):
    """Return a simulation that has reached its end."""
    import adaptive_convection as ac

    simulation = ac.Simulation(case_of(case, overrides).model.given)
    simulation.run()
    return simulation


def values_at(function, points):
    import firedrake as fd

    mesh = function.function_space().mesh()
    return np.array(fd.PointEvaluator(mesh, np.array(points, float)).evaluate(function))


def rms(solution, formula):
    import firedrake as fd

    volume = fd.dx(domain=solution.mesh, degree=8)
    square = fd.assemble(solution.expression(formula) ** 2 * volume)
    return (square / fd.assemble(fd.Constant(1) * volume)) ** 0.5


def whole(forest):
    """Return on every rank the cells of all, for a test to look at."""
    from mpi4py import MPI

    comm = getattr(forest.ranks, "_comm", MPI.COMM_SELF)
    return forest.from_rows([np.concatenate(comm.allgather(rows)) for rows in forest.rows()])
