"""Perfect plasticity, for which Newton's matrix is singular wherever a whole layer yields."""

import numpy as np
import pytest

from adaptive_convection import RunError
from support import final, rms

mpi, verify = pytest.mark.mpi, pytest.mark.verify
SHEAR = {
    "domain": {"size": ["30 * km", "10 * km"], "cells": [3, 2], "periodic": ["x"]},
    "physics": {
        "rheology": {
            "viscosity": 1e24,
            "yielding": {
                "cohesion": 40e6,
                "strain": "damage",
                "weakening": [0.1, 0.5],
                "weak_cohesion": 10e6,
            },
        }
    },
    "temperature": {"method": "none"},
    "composition": {
        "fields": {"damage": {"initial": 0.8, "source": "strain_rate - damage / (0.4 * Myr)"}}
    },
    "velocity": {"boundary": {"top": ["1 * cm / yr", 0], "bottom": "no-slip"}},
    "time": {"end": "1 * Myr", "max_step": "50 * kyr"},
    "adapt": {"indicator": "none"},
}
STRESS = "2 * viscosity * strain_rate"
# The cohesion is 17.5 MPa in the third row of cells, and 25 MPa in the others.
WEAK_LAYER = {
    "domain.cells": [3, 5],
    "composition.fields.damage.initial": "0.3 + 0.1 * (abs(y - 5 * km) < km)",
    "time": {"end": 0},
}


def cohesion(damage):
    return np.interp(damage, [0.1, 0.5], [40e6, 10e6])


@pytest.mark.wide
@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=mpi),
        {"domain.cells": [9, 6]},
        pytest.param({"solver.stokes": "iterative"}, marks=verify),
        pytest.param({"domain.cell_type": "quadrilateral"}, marks=verify),
        pytest.param({"adapt": {"max_cells": 100}}, marks=verify),
    ],
    ids=str,
)
def test_simple_shear_at_the_yield_stress(changes):
    """The strain rate is 0.5 per Myr, so the damage relaxes from 0.8 towards 0.2."""
    solution = final(SHEAR, changes).solution
    damage = 0.2 + 0.6 * np.exp(-2.5)
    assert rms(solution, f"damage - {damage}") < 1e-5
    assert rms(solution, STRESS) == pytest.approx(cohesion(damage), rel=1e-4)


@verify
def test_simple_shear_with_friction():
    solution = final(SHEAR, {"physics.rheology.yielding.friction": 20}).solution
    stress = cohesion(0.2 + 0.6 * np.exp(-2.5)) * np.cos(np.radians(20))
    assert rms(solution, STRESS) == pytest.approx(stress, rel=1e-4)


@verify
@mpi
def test_simple_shear_stays_uniform_while_the_wall_speeds_up():
    """With the strain rate (1 + t)/2, the damage tends to 0.12 + 0.2 t.

    It must not weaken the rock, or else the even flow would be unstable.
    """
    changes = {
        "velocity.boundary.top": ["(1 + t / Myr) * cm / yr", 0],
        "physics.rheology.yielding.weak_cohesion": 40e6,
    }
    solution = final(SHEAR, changes).solution
    assert rms(solution, f"damage - {0.32 + 0.68 * np.exp(-2.5)}") < 1e-3


@verify
@mpi
def test_the_weakest_layer_sets_the_stress():
    """Outside it, the rock creeps at that stress."""
    solution = final(SHEAR, WEAK_LAYER).solution
    assert rms(solution, f"{STRESS} / 17.5e6 - 1") < 1e-6
    outside = rms(solution, "strain_rate * (abs(y - 5 * km) > km)") / 0.8**0.5
    assert outside == pytest.approx(17.5e6 / 2e24, rel=1e-5, abs=0)


@verify
def test_a_barely_weaker_layer_is_found_too():
    """Picard's iteration alone would need tens of thousands of steps."""
    initial = {"composition.fields.damage.initial": "0.3 + 1e-4 * (abs(y - 5 * km) < km)"}
    solution = final(SHEAR, WEAK_LAYER | initial).solution
    assert rms(solution, f"{STRESS} / {cohesion(0.3001)} - 1") < 1e-6


@verify
def test_a_flow_that_has_not_localised_yet_is_not_accepted():
    with pytest.raises(RunError, match="did not converge in 4 steps"):
        final(SHEAR, WEAK_LAYER | {"solver.nonlinear_iterations": 4})
