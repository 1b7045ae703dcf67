"""A nonlinear layer under a far softer one, whose fast flow hides it in every global norm.

A traction of 1 on the top shears both. The lower one then has the strain rate 1, so that its
velocity halfway up is 0.5.
"""

import pytest

from adaptive_convection.equations.flow import nonlinear_steps
from support import columns, final, states

pytestmark = pytest.mark.wide
POWER_LAW = "0.5 * (strain_rate^2 + 1e-20)^(-0.4)"
BARELY_YIELDING = "min(1e3, 5e-5 + 0.49995 / max(strain_rate, 1e-12))"
LAYERS = {
    "domain": {"cells": [3, 4], "periodic": ["x"]},
    "physics": {"viscosity": f"where(y > 0.5, 1e-8, {POWER_LAW})"},
    "temperature": {"method": "none"},
    "velocity": {
        "boundary": {"top": ["free", 0], "bottom": "no-slip"},
        "traction": {"top": [1, 0]},
    },
    "measure": {"slow": {"kind": "point", "of": "ux", "at": [0.4, 0.25]}},
    "time": {"end": 0},
    "adapt": {"indicator": "none"},
}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.mpi),
        {"physics.viscosity": f"where(y > 0.5, 1e-3, {BARELY_YIELDING})"},
        {
            "solver.stokes": "iterative",
            "physics.viscosity": f"where(y > 0.5, 1e-3, {BARELY_YIELDING})",
        },
    ],
    ids=["power law", "yielding", "iterative"],
)
def test_the_slow_layer_converges_too(changes):
    assert final(LAYERS, changes).statistics()["slow"] == pytest.approx(0.5, rel=1e-4)


def test_the_slow_layer_follows_a_load_that_varies():
    changes = {"velocity.traction.top": ["1 + t", 0], "time": {"end": 0.5, "step": 0.1}}
    rows = columns(state.statistics() for state in states(LAYERS, changes))
    assert rows["slow"] == pytest.approx(0.5 * (1 + rows["time"]) ** 5, rel=1e-4)


def test_a_viscosity_that_has_not_settled_is_warned_of(monkeypatch):
    monkeypatch.setattr(nonlinear_steps, "MOST_WAITS", 1)
    with pytest.warns(UserWarning, match="viscosity has not settled"):
        final(LAYERS)


def test_a_load_may_return_after_a_rest():
    changes = {
        "physics.viscosity": "0.5 * (strain_rate^2 + 1e-60)^(-0.4)",
        "velocity.traction.top": ["max(0, 0.95 - t) + max(0, t - 1.25)", 0],
        "time": {"end": 1.5, "step": 0.1},
    }
    assert final(LAYERS, changes).statistics()["slow"] == pytest.approx(0.5 * 0.25**5, rel=1e-4)
