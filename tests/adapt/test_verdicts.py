"""What a run says of its estimate, and that the estimate sees every field that is solved for."""

import numpy as np
import pytest

from support import final, history, measure, states, whole

mpi, verify = pytest.mark.mpi, pytest.mark.verify
# Mitchell (2013), problem 4. The solution exp(−1e5 r²) has the energy √π.
PEAK = {
    "constants": {"r2": "(x - 0.51)^2 + (y - 0.117)^2"},
    "domain": {"cells": [3, 3]},
    "physics": {"heating": "(4e5 - 4e10 * r2) * exp(-1e5 * r2)"},
    "temperature": {"boundary": {"all": 0}},
    "velocity": {"prescribed": [0, 0]},
    "time": {"steady": True},
    "adapt": {"tolerance": 1e-2, "max_cells": 500},
}
# Schmid and Podladchikov (2003): a stiff circle in pure shear.
INCLUSION = {
    "constants": {
        "A": "999 / 1001 * 0.04",
        "a": "atan2(y, x)",
        "s": "max(r, 0.2)",
        "u1": "x - A / s * (cos(a) + (1 - 0.04 / s^2) * cos(3 * a))",
        "u2": "-y + A / s * (sin(a) - (1 - 0.04 / s^2) * sin(3 * a))",
    },
    "domain": {"size": [2, 2], "origin": [-1, -1], "cells": [16, 16]},
    "physics": {"viscosity": "where(r < 0.2, 1000, 1)"},
    "temperature": {"method": "none"},
    "velocity": {"boundary": {"all": ["u1", "u2"]}},
    "time": {"steady": True},
}


def cavity(length=1.0, speed=1.0, viscosity=1.0):
    return {
        "domain": {"size": [length, length], "cells": [4, 4]},
        "physics": {"viscosity": viscosity},
        "temperature": {"method": "none", "initial": "x^3"},
        "velocity": {"boundary": {"top": [speed, 0]}},
        "time": {"steady": True},
        "adapt": {"max_cycles": 2},
    }


def verdict_of(simulation):
    simulation.state.assessment.warn_if_unresolved()
    return simulation.state.assessment.verdict()


@pytest.mark.parametrize(
    "indicator",
    [
        pytest.param("residual", marks=mpi),
        *[pytest.param(name, marks=verify) for name in ("equilibrated", "kelly")],
    ],
)
def test_a_peak_between_the_quadrature_points_meets_no_tolerance_and_draws_the_mesh(indicator):
    run = states(PEAK, {"adapt.indicator": indicator, "adapt.max_cycles": 6})
    with pytest.warns(UserWarning, match="does not resolve"):
        first = verdict_of(next(run))
    assert not first["tolerance_met"] and first["estimate_guarantee"] == "indicator"
    *_, state = run
    forest = whole(state.solution.grid.forest)
    finest = forest.points[forest.cells[forest.levels == forest.levels.max()]].mean(axis=1)
    assert forest.levels.max() >= 5
    assert np.linalg.norm(finest - [0.51, 0.117], axis=1).min() < 0.04


@verify
@mpi
def test_the_first_mesh_finds_a_narrow_initial_peak():
    changes = {
        "physics.heating": 0,
        "temperature.initial": "exp(-1e6 * r2)",
        "domain.cells": [8, 8],
    }
    state = next(states(PEAK | {"time": {"end": 1e-6}, "adapt": {"max_cells": 1000}}, changes))
    assert measure(state)["mean_temperature"] == pytest.approx(np.pi * 1e-6, rel=0.05)


@verify
def test_the_peak_is_resolved_in_the_end(figure):
    changes = {"temperature.exact": "exp(-1e5 * r2)", "adapt.tolerance": 0.1}
    state = final(PEAK, changes | {"adapt.indicator": "equilibrated"})
    row, verdict = measure(state, estimate=True), verdict_of(state)
    figure(f"{row['cells']} cells, estimate {row['estimate']:.3f}, error {row['error']:.3f}")
    assert verdict["tolerance_met"] and verdict["estimate_guarantee"] == "constant-free"
    assert row["error"] <= row["estimate"]


@verify
@pytest.mark.parametrize(("rayleigh", "guarantee"), [(0, "constant-free"), (2000, "indicator")])
def test_a_computed_velocity_voids_the_bound(rayleigh, guarantee):
    changes = {"physics.rayleigh": rayleigh, "velocity.method": "stream-function"}
    changes |= {"adapt.indicator": "equilibrated", "adapt.max_cycles": 0, "velocity.degree": 1}
    verdict = verdict_of(final("blankenbach-1a", changes))
    assert verdict["estimate_guarantee"] == guarantee
    assert ("the velocity is computed" in verdict["estimate_remark"]) == bool(rayleigh)


@verify
def test_a_flow_alone_adapts_to_its_exact_speed(figure):
    speeds = history(INCLUSION, {"adapt.max_cells": 4000})["vrms"]
    figure(speeds[[0, -1]].round(5))
    assert speeds[-1] == pytest.approx(0.77856, abs=1e-3)
    assert abs(speeds[-1] - 0.77856) < abs(speeds[0] - 0.77856) / 5


@pytest.mark.wide
@mpi
def test_the_estimate_of_a_flow_alone_has_no_units():
    plain, mantle = (
        history(cavity(*scales), estimate=True) for scales in ((), (2.0**20, 1e-9, 1e21))
    )
    assert (np.diff(plain["cells"]) > 0).all() and len(plain["cells"]) == 3
    assert list(mantle["cells"]) == list(plain["cells"])
    assert mantle["estimate"] == pytest.approx(plain["estimate"], rel=1e-5)


def test_an_indicator_that_cannot_see_the_flow_says_so():
    with pytest.warns(UserWarning, match="choose 'coupled'"):
        blind = history(cavity(), {"adapt.indicator": "kelly"}, estimate=True)
    assert blind["estimate"] == pytest.approx(history(cavity(), estimate=True)["estimate"][:1])


@verify
@pytest.mark.parametrize(
    "changes",
    [
        {"velocity.boundary": {"all": ["y^2", "x^2"]}},
        {"velocity.boundary": {"all": ["-y", "x"]}},
        {"velocity.boundary": {"top": "no-slip"}, "physics.density": 3300, "physics.gravity": 10},
        {"velocity.boundary": {"all": ["y", 0]}, "temperature.method": "dg"}
        | {"temperature.boundary": {"all": "y"}},
    ],
    ids=["quadratic", "rotating", "resting", "sheared"],
)
def test_an_exact_flow_is_not_refined(changes):
    case = cavity() | {"velocity": {}}
    assert list(history(case, changes)["cells"]) == [32]


def test_a_composition_alone_has_an_estimate():
    state = next(states("rotating-disc", {"adapt.indicator": "none"}))
    assert state.estimate().total > 0
    assert "compositions" in verdict_of(state)["estimate_remark"]
