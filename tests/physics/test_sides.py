"""Velocity by component, tractions, open and lithostatic sides, inflow, and given regions."""

import numpy as np
import pytest

import adaptive_convection as ac
from support import FLOW_ONLY, case_of, final, history, measure, rms, run_of, slope

mpi, verify = pytest.mark.mpi, pytest.mark.verify
STREAM = {"velocity.method": "stream-function"}
STRETCHED = FLOW_ONLY | {
    "domain": {"cells": [3, 3]},
    "velocity": {
        "boundary": {
            "left": [0, "free"],
            "right": [1, "free"],
            "bottom": ["free", 0],
            "top": "open",
        },
        "exact": ["x", "-y"],
    },
}
CHANNEL = FLOW_ONLY | {
    "domain": {"size": [2, 1], "cells": [4, 4]},
    "velocity": {
        "boundary": {"all": "no-slip", "left": ["free", 0], "right": ["free", 0]},
        "traction": {"left": [8, 0]},
        "exact": ["2 * y * (1 - y)", 0],
    },
}
BOX_3D = {
    "domain.cells": [2, 2, 2],
    "velocity.boundary": {"right": [1, "free", "free"], "back": ["free", 2, "free"], "top": "open"},
    "velocity.exact": ["x", "2 * y", "-3 * z"],
}


@pytest.mark.wide
@pytest.mark.parametrize(
    ("changes", "pressure"),
    [
        pytest.param({}, -2, marks=mpi),
        pytest.param({"domain.cell_type": "quadrilateral"}, -2, marks=verify),
        pytest.param({"solver.stokes": "iterative"}, -2, marks=[verify, mpi]),
        pytest.param({"velocity.traction.top": [0, 3]}, -5, marks=verify),
        pytest.param(BOX_3D, -6, marks=[verify, mpi]),
        pytest.param(STREAM, None, marks=[verify, mpi]),
    ],
    ids=str,
)
def test_pure_shear_under_an_open_top(changes, pressure):
    state = final(STRETCHED, changes)
    row = measure(state, estimate=True)
    assert row["velocity_error"] < 1e-7 and row["estimate"] < 1e-5
    assert pressure is None or rms(state.solution, f"p - {pressure}") < 1e-5


@pytest.mark.wide
@pytest.mark.parametrize("changes", [{}, pytest.param(STREAM, marks=[verify, mpi])], ids=str)
def test_a_normal_traction_drives_a_channel(changes):
    """For the stream function, the flux between the two walls is an unknown."""
    row = measure(final(CHANNEL, changes), estimate=True)
    assert row["velocity_error"] < 1e-8 and row["estimate"] < 1e-6


@verify
@pytest.mark.parametrize("changes", [{}, STREAM], ids=str)
def test_a_power_law_channel_converges_with_a_steady_effectivity(changes, figure):
    creep = {"prefactor": 1 / 8, "exponent": 3}
    law = {"physics.rheology": {"dislocation": creep, "limits": [1e-3, 1e5]}}
    exact = {"velocity.exact": ["4 * (1 / 16 - (y - 0.5)^4)", 0]}
    sizes = np.array([4, 8, 16])
    rows = [
        measure(final(CHANNEL, law | exact | changes | {"domain.cells": [n, n]}), estimate=True)
        for n in sizes.tolist()
    ]
    errors, estimates = (np.array([row[k] for row in rows]) for k in ("velocity_error", "estimate"))
    figure(f"rates {slope(sizes, errors):.2f} and {slope(sizes, estimates):.2f}")
    assert slope(sizes, errors) > 2.6 and slope(sizes, estimates) == pytest.approx(2, abs=0.35)


LAYERS = FLOW_ONLY | {
    "domain": {"size": [300e3, 100e3], "cells": [3, 5]},
    "physics": {
        "density": "where(depth < 33e3, 2700, 3300 + depth / 1e3)",
        "gravity": 9.8,
        "viscosity": 1e21,
    },
    "velocity": {
        "boundary": {
            "left": "lithostatic",
            "right": "lithostatic",
            "bottom": "no-slip",
            "top": "open",
        }
    },
}
CRUST = {
    "physics.density": "3300 - 600 * crust",
    "composition.fields.crust.initial": "depth < 40e3",
}
SQUEEZED = {"physics.approximation": "ala", "physics.reference_density": "3000 * exp(depth / 1e6)"}
SQUEEZED |= {"physics.density": "3100 * exp(depth / 1e6)", "physics.adiabatic_heating": False}
WEDGE = {"shape": "sector", "radii": [6271e3, 6371e3], "angles": [80, 83], "cells": [3, 3]}


@pytest.mark.wide
@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(
            {"velocity.boundary": {"bottom": "lithostatic", "top": "free-slip"}}, marks=verify
        ),
        pytest.param(CRUST, marks=[verify, mpi]),
        pytest.param({"domain": WEDGE}, marks=verify),
        pytest.param({"domain": {"size": [3e5, 2e5, 1e5], "cells": [2, 2, 3]}}, marks=verify),
        pytest.param(SQUEEZED, marks=verify),
    ],
    ids=str,
)
def test_layers_rest_between_lithostatic_sides(changes):
    unit = 3300 * 9.8 * 100e3**2 / 1e21  # the speed that an open side would cause
    assert measure(final(LAYERS, changes))["vrms"] < (1e-6 if changes is SQUEEZED else 1e-9) * unit


@verify
def test_a_lithostatic_floor_floats_a_lighter_block():
    """Between free-slip walls the mean vertical velocity is zero, so the block rises as the rest sinks."""
    sides = {"bottom": "lithostatic", "top": "open", "left": "no-slip", "right": "no-slip"}
    changes = {
        "velocity.boundary": sides,
        "physics.density": "3300 - 100 * (abs(x - 150e3) < 50e3)",
    }
    solution = final(LAYERS, changes).solution
    assert rms(solution, "min(uy, 0)") < 0.01 * rms(solution, "max(uy, 0)")


@verify
@mpi
@pytest.mark.parametrize("indicator", ["residual", "goal"])
def test_a_temperature_holds_only_where_the_flow_enters(indicator, figure):
    """The flow enters on the left below y = ½ and leaves above. The data are wrong wherever it leaves."""
    exact = "cos(pi * x) * (2 + cos(pi * y))"
    heating = "0.2 * pi^2 * cos(pi * x) * (1 + cos(pi * y))"
    heating += " - (0.5 - y) * pi * sin(pi * x) * (2 + cos(pi * y))"
    case = {
        "domain": {"cells": [4, 4]},
        "physics": {"diffusivity": 0.1, "heating": heating},
        "temperature": {
            "exact": exact,
            "inflow": {"left": f"{exact} + 9 * (y > 0.5)", "right": f"{exact} + 9 * (y < 0.5)"},
        },
        "velocity": {"prescribed": ["0.5 - y", 0]},
        "time": {"steady": True},
        "adapt": {"indicator": indicator, "max_cells": 1200},
    }
    if indicator == "goal":
        goal = {"estimator": {"goal": "functional", "functional": "T^2"}, "adapt.max_cells": 200}
        estimate = final(case, goal).estimate()
        assert estimate.error == pytest.approx(2.25 - estimate.value, rel=0.1)
        return
    rows = history(case, estimate=True)
    ratios = (rows["estimate"] / rows["error"])[2:]
    figure(f"effectivity {ratios.min():.1f} to {ratios.max():.1f}")
    assert slope(rows["dofs"][2:], rows["error"][2:]) > 0.9 and ratios.max() < 1.6 * ratios.min()


COUETTE = FLOW_ONLY | {
    "domain": {"cells": [4, 4]},
    "velocity": {
        "boundary": {"top": "no-slip", "left": ["free", 0], "right": ["free", 0]},
        "region": {"slab": {"where": "y < 0.5", "velocity": [2, 0], "coupling": 0.5}},
        "exact": ["where(y < 0.5, 2, 2 * (1 - y))", 0],
    },
}
CLOSED = {"velocity.boundary": {"top": "no-slip", "all": ["2 * (1 - y)", 0]}}


@pytest.mark.wide
@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=mpi),
        pytest.param(CLOSED, marks=[verify, mpi]),
        pytest.param({"solver.stokes": "iterative"}, marks=[verify, mpi]),
    ],
    ids=str,
)
def test_a_region_drags_the_fluid_with_half_of_its_speed(changes):
    row = measure(final(COUETTE, changes), estimate=True)
    assert row["velocity_error"] < 1e-7 and row["estimate"] < 1e-5


@verify
@mpi
def test_the_mesh_finds_a_round_region_that_turns(figure):
    """Couette's flow between a disc of radius ¼ and a far field that decays like 1/r."""
    outside = ["-y / (16 * r^2)", "x / (16 * r^2)"]
    case = FLOW_ONLY | {
        "domain": {"size": [2, 2], "origin": [-1, -1]},
        "velocity": {
            "boundary": {"all": outside},
            "region": {"disc": {"where": "r < 0.25", "velocity": ["-y", "x"]}},
            "exact": ["-y / max(16 * r^2, 1)", "x / max(16 * r^2, 1)"],
        },
        "adapt": {"max_cells": 3000, "strategy": "equidistribute"},
    }
    errors = history(case)["velocity_error"]
    figure(errors)
    assert errors[-1] < 3e-3 and errors[-1] < errors[0] / 8


@verify
def test_a_region_that_pushes_into_a_closed_box_is_refused():
    piston = {"slab": {"where": "y < 0.5", "velocity": [0, 1]}}
    with pytest.raises(ac.InputError, match="push fluid into"):
        final(COUETTE, {"velocity.boundary": {}, "velocity.region": piston})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"velocity.boundary": {"all": ["free", 0]}}, "not determined"),
        ({"velocity.boundary": {"top": "open", "bottom": "lithostatic"}}, "not determined"),
        ({"velocity.boundary.left": "no-slip"}, "no traction can act"),
        ({"velocity.traction.left": [1]}, "needs 2 components"),
        ({"velocity.boundary.left": ["free", 0, 0]}, "needs 2 components"),
        (
            {"velocity.boundary.left": [1, "free"], "velocity.boundary.right": [2, "free"]},
            "flow in as out",
        ),
        ({"velocity.method": "hdg"}, "no open sides"),
        ({"domain.periodic": ["x"]}, "'left' is periodic"),
        ({"temperature.inflow.top": 1, "temperature.boundary.top": 1}, "two conditions"),
        ({"velocity.region.a": {"where": "x < t", "velocity": [0, 0]}}, "cannot depend on time"),
        ({"velocity.boundary.top": "free-surface"}, "needs time.end"),
        ({"velocity.boundary.top": "free-surface", "time.end": 1}, "no weight to hold it"),
        ({"velocity.boundary.bottom": "free-surface", "time.end": 1}, "face upwards"),
        ({"surface.topography": "x"}, "needs a side"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_solved_is_named_before_any_solve(changes, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(CHANNEL, changes)


def test_fast_inflow_without_a_temperature_is_warned_of():
    case = {
        "physics": {"diffusivity": 1e-4},
        "temperature": {"initial": "x^2"},
        "velocity": {"prescribed": [1, 0]},
        "time": {"end": 0.01, "step": 0.01},
        "adapt": {"indicator": "none"},
    }
    with pytest.warns(UserWarning, match="enters fast through the side 'left'") as caught:
        run_of(case)
    assert not any("'right'" in str(each.message) for each in caught)
