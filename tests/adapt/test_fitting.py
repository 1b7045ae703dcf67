"""Where the exponential fitting gains over α = 0, in the bound and in the mesh."""

import numpy as np
import pytest

from support import measure, states

pytestmark = pytest.mark.verify
FITTINGS = {
    "none": {"estimator.alpha": 0},
    "helmholtz": {},
    "travel-time": {"estimator.potential": "travel-time"},
}
# The flow at the origin, its spreading, and its turning about the middle of the box.
FLOWS = {
    "uniform": (1, 0.3, 0, 0),
    "bending": (1, 0.8, 0, 1),
    "spreading": (0.3, 0.2, 1, 0),
    "converging": (1.3, 1.2, -1, 0),
    "closed": (0, 0, 0, 2),
}


def front(flow):
    a, b, spreading, turning = flow
    constants = {"a": a, "b": b, "s": spreading, "w": turning, "eps": 1e-4, "d": 0.08}
    constants |= {"u": "a + s * x + w * (0.5 - y)", "v": "b + s * y + w * (x - 0.5)"}
    constants["f"] = "tanh((2 * x - y - 0.25) / d)"
    return {
        "constants": constants,
        "physics": {
            "diffusivity": "eps",
            "heating": "(1 - f^2) * ((2 * u - v) / d + 10 * eps * f / d^2)",
        },
        "temperature": {"boundary": {"all": "f"}, "exact": "f"},
        "velocity": {"prescribed": ["u", "v"]},
        "time": {"steady": True},
        "adapt": {"strategy": "equidistribute", "max_cells": 2000},
    }


@pytest.mark.parametrize(
    ("flow", "bounds"),
    [
        ("uniform", {*FITTINGS}),
        ("bending", {*FITTINGS}),
        ("spreading", {"travel-time"}),
        ("converging", {*FITTINGS}),
        ("closed", {"none", "helmholtz"}),
    ],
)
def test_which_fitting_gives_a_bound(flow, bounds, figure, tabulate):
    found = set()
    entries = []
    for name, changes in FITTINGS.items():
        if (name, flow) == ("travel-time", "spreading"):
            changes = changes | {"estimator.alpha": 6}  # at 4, the flow's divergence still wins
        *_, state = states(front(FLOWS[flow]), changes)
        row, estimate = measure(state), state.estimate()
        figure(
            f"{name}: {estimate.is_bound}, {estimate.total / row['error']:.0f}, {row['l2_error']:.2e}"
        )
        entry = f"{estimate.total / row['error']:.0f}"
        entries.append(entry if estimate.is_bound else f"({entry})")
        found |= {name} if estimate.is_bound else set()
        assert estimate.total > row["error"]
    tabulate("fitting", flow.capitalize(), *entries)
    assert found == bounds


def test_alpha_follows_the_flow():
    """The potential of this flow doubles in the run, and the rate falls with α up to the limit on ψ."""
    changes = {
        "velocity": {"prescribed": ["(1 + t) * (x + 1)", 0]},
        "physics": {"diffusivity": 0.01},
    }
    changes |= {
        "estimator": {"max_weight_ratio": 2, "potential": "(1 + t) * x"},
        "time": {"end": 1.1, "step": 0.1},
    }
    alphas = [
        state.solution.alpha
        for state in states("plume", changes | {"adapt": {"indicator": "none", "every": 5}})
    ]
    assert np.array(alphas)[[0, 6, 11]] == pytest.approx(
        np.log(2) / np.array([1, 1.5, 2]), rel=1e-3
    )
