"""The heating and the sources may use the flow, its pressure and the viscosity."""

import math

import pytest

import adaptive_convection as ac
from support import case_of, run_of, slope

FIXED = {"domain": {"cells": [2, 2]}, "adapt": {"indicator": "none"}}


@pytest.mark.wide
def test_a_source_uses_the_velocity_and_the_viscosity():
    """Between periodic sides, the flow (y, 0) has the strain rate ½ and moves nothing that is layered."""
    case = FIXED | {
        "domain": {"cells": [3, 3], "periodic": ["x"]},
        "physics": {"viscosity": 3, "heating": "4 * viscosity * strain_rate^2 + ux"},
        "velocity": {"boundary": {"bottom": "no-slip", "top": [1, 0]}},
        "composition": {"fields": {"C": {"initial": 0, "source": "viscosity * ux^2"}}},
        "time": {"end": 0.1, "step": 0.05},
    }
    row = run_of(case).statistics()
    assert [row["mean_temperature"], row["composition_volume"]] == pytest.approx([0.35, 0.1])


@pytest.mark.wide
@pytest.mark.mpi
def test_the_pressure_enters_the_heating_and_a_source_at_second_order():
    """The fluid rests under a weight that grows, so its mean pressure is exp(t)/2."""
    case = FIXED | {
        "physics": {"density": "exp(t)", "heating": "p"},
        "composition": {"fields": {"C": {"initial": 0, "source": "p"}}},
        "time": {"end": 1},
    }
    counts = [20, 40, 80]
    rows = [run_of(case, {"time.step": 1 / n}).statistics() for n in counts]
    for name in ("mean_temperature", "composition_volume"):
        errors = [abs(row[name] - (math.e - 1) / 2) for row in rows]
        assert slope(counts, errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"physics.heating": "p", "velocity.prescribed": [1, 0]}, "physics.heating uses p"),
        ({"physics.heating": "uz"}, "a 2D domain has no 'uz'"),
        ({"physics.viscosity": "1 + ux^2"}, "unknown name 'ux'"),
        ({"physics.density": "viscosity"}, "unknown name 'viscosity'"),
    ],
)
def test_a_variable_is_refused_where_it_makes_no_sense(changes, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(FIXED | {"time": {"end": 1}}, changes)


def test_a_users_own_viscosity_wins():
    changes = {"constants.viscosity": 7, "physics.heating": "viscosity", "time.end": 1}
    assert case_of(FIXED, changes).model.physics.heating.number == 7


@pytest.mark.wide
def test_the_steps_find_a_narrow_window_of_the_strain_rate():
    """Twice the strain rate is the time, so the window releases the heat 1."""
    case = {
        "domain": {"cells": [3, 2], "periodic": ["x"]},
        "physics": {"heating": "100 * (0.63 < 2 * strain_rate < 0.64)"},
        "velocity": {"boundary": {"bottom": "no-slip", "top": ["t", 0]}},
        "time": {"end": 1},
        "adapt": {"indicator": "none"},
    }
    assert run_of(case).statistics()["mean_temperature"] == pytest.approx(1, rel=1e-2)
