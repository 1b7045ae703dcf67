"""The tolerance that follows the mesh, and the warning of shear bands that do."""

import warnings

import pytest

import adaptive_convection as ac
from adaptive_convection.equations.flow import nonlinear
from adaptive_convection.runtime.errors import SolverError
from support import case_of

pytestmark = pytest.mark.wide

THINNING = {
    "domain": {"cells": [8, 8]},
    "physics": {"rayleigh": 1e4, "viscosity": "(1 + strain_rate)^-0.3"},
    "temperature": {
        "initial": "1 - y + 0.1 * cos(pi * x) * sin(pi * y)",
        "boundary": {"bottom": 1, "top": 0},
    },
    "time": {"end": 4e-4, "step": 1e-4},
    "adapt": {"indicator": "none"},
}
SHEARED = {
    "domain": {"cells": [3, 40], "periodic": ["x"]},
    "temperature": {"method": "none"},
    "velocity": {"boundary": {"bottom": "no-slip", "top": [2, 0]}},
    "time": {"end": 0},
    "adapt": {"indicator": "none"},
}


def last_row(case, overrides):
    return ac.Simulation.from_case(case_of(case, overrides)).run()


@pytest.mark.mpi
def test_the_default_tolerance_costs_far_less_than_the_mesh():
    tight = {"solver.nonlinear_tolerance": 1e-9}
    default, exact, finer = (
        last_row(THINNING, each)["vrms"] for each in ({}, tight, tight | {"domain.cells": [16, 16]})
    )
    assert abs(default - exact) < 0.05 * abs(finer - exact)


def test_a_stated_tolerance_is_met_or_fails():
    with pytest.raises(SolverError, match="did not converge"):
        last_row(THINNING, {"solver.nonlinear_tolerance": 1e-9, "solver.nonlinear_iterations": 3})


def stall_at(least, monkeypatch):
    misfits = nonlinear._misfits
    monkeypatch.setattr(
        nonlinear, "_misfits", lambda *arguments: (max(m, least) for m in misfits(*arguments))
    )


@pytest.mark.mpi
def test_a_flow_that_stalls_within_the_error_of_its_mesh_is_taken_with_a_warning(monkeypatch):
    exact = last_row(THINNING, {"solver.nonlinear_tolerance": 1e-9})["vrms"]
    stall_at(9e-5, monkeypatch)
    with pytest.warns(UserWarning, match="in 4 step.* stopped short of its tolerance"):
        assert last_row(THINNING, {})["vrms"] == pytest.approx(exact, rel=1e-4)


def test_a_flow_that_stalls_above_that_error_fails(monkeypatch):
    stall_at(2e-2, monkeypatch)
    with pytest.raises(SolverError, match="did not converge"):
        last_row(THINNING, {"solver.nonlinear_iterations": 60})


@pytest.mark.mpi
@pytest.mark.parametrize(("damper", "is_narrow"), [(1e-5, True), (0.1, False)])
def test_a_band_that_the_mesh_does_not_resolve_is_warned_of(damper, is_narrow):
    yielding = {"cohesion": "0.1 + 4 * (y - 0.5)^2", "damper": damper}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        last_row(SHEARED, {"physics.rheology": {"viscosity": 10, "yielding": yielding}})
    assert any("shear bands" in str(each.message) for each in caught) == is_narrow
