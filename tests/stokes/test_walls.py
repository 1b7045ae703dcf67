"""Each side passes the flux that its data give, and data without a solution are refused."""

import numpy as np
import pytest
import ufl
from firedrake import assemble

from adaptive_convection.runtime.errors import InputError
from support import FLOW_ONLY, case_of, final, history, measure

verify = pytest.mark.verify
METHODS = [
    pytest.param("taylor-hood", marks=pytest.mark.mpi),
    pytest.param("hdg", marks=verify),
    pytest.param("stream-function", marks=verify),
]


def flowing(boundary, **changes):
    return case_of(FLOW_ONLY | {"velocity": {"boundary": boundary}}, changes)


def crossings(state):
    """Return the net outflow and the integral of the squared normal velocity, by side."""
    solution = state.solution
    through = ufl.dot(solution.flow.velocity, ufl.FacetNormal(solution.grid.mesh))
    return {
        name: [assemble(value * ufl.ds(label, degree=8)) for value in (through, through**2)]
        for name, label in solution.grid.domain.sides.items()
    }


@pytest.mark.wide
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "boundary",
    [
        {"top": [1, 0], "left": ["0 * y", 0], "right": [0, 1], "bottom": "no-slip"},
        {"all": ["where(y >= 1, 1, 0)", 0]},
    ],
    ids=["by-side", "by-formula"],
)
def test_no_corner_of_a_closed_box_leaks(boundary, method):
    state = final(flowing(boundary, **{"velocity.method": method}))
    assert max(square for _, square in crossings(state).values()) < 1e-20
    assert measure(state)["vrms"] > 0.2


@verify
@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_edges_in_three_dimensions(cell_type):
    window = "where((y - 0.5)^2 + (z - 0.45)^2 < 0.3^2, 1, 0)"
    boundary = {"top": [0.3, 1, 0], "left": [window, 0, 0], "right": ["0.09 * pi", 0, 0]}
    found = crossings(
        final(flowing(boundary | {"all": "no-slip"}, domain={"cell_type": cell_type}))
    )
    assert (-found.pop("left")[0], found.pop("right")[0]) == pytest.approx(
        (0.09 * np.pi,) * 2, 1e-4
    )
    assert max(square for _, square in found.values()) < 1e-20


@pytest.mark.wide
@pytest.mark.parametrize("method", METHODS)
def test_steps_in_the_data_pass_their_exact_flux(method):
    boundary = {"left": ["where(y > 0.87, 1, 0)", 0], "bottom": [0, "where(x > 0.35, -0.2, 0)"]}
    found = crossings(final(flowing(boundary | {"all": "no-slip"}, **{"velocity.method": method})))
    assert (found["left"][0], found["bottom"][0]) == pytest.approx((-0.13, 0.13), rel=1e-8)
    assert found["top"][1] + found["right"][1] < 1e-20


@pytest.mark.wide
def test_an_inlet_between_two_nodes_is_not_lost():
    boundary = {"left": ["where(0.51 < y < 0.53, 1, 0)", 0], "right": [0.02, 0]}
    with pytest.warns(UserWarning, match="too coarse for the flow through the side 'left'"):
        found = crossings(final(flowing(boundary, domain={"layers": False})))
    assert found["left"][0] == pytest.approx(-0.02, rel=1e-8)


@pytest.mark.parametrize("height", [0.13, 0.5, 1 / 3, 0.004])
def test_a_balanced_step_is_accepted(height):
    case = flowing({"left": [f"where(y > 1 - {height}, 1, -{height} / (1 - {height}))", 0]})
    flow = case.model.system.wall_flow
    (flux,) = flow.fluxes(0.0).values()
    assert flux.parts == pytest.approx((height, height), rel=1e-7)


@pytest.mark.parametrize(("shape", "area"), [("annulus", 2 * np.pi), ("shell", 4 * np.pi)])
def test_the_flux_through_a_round_side(shape, area):
    axes = "xy" if shape == "annulus" else "xyz"
    source = [f"{axis} / r^{len(axes)}" for axis in axes]
    fluxes = flowing({"all": source}, domain={"shape": shape}).model.system.wall_flow.fluxes(0.0)
    assert (fluxes[1].net, fluxes[2].net) == pytest.approx((-area, area), rel=1e-7)


@pytest.mark.wide
def test_a_formula_may_have_no_value_at_a_corner():
    singular, plain = (final(flowing({"bottom": [speed, 0]})) for speed in ("x / r", 1))
    assert measure(singular)["vrms"] == pytest.approx(measure(plain)["vrms"], rel=1e-9)


def test_a_fast_lid_hides_no_inflow_without_an_outlet():
    with pytest.raises(InputError, match=r"0\.001 flows in and 0 out"):
        final(flowing({"top": [100, 0], "left": [0.001, 0]}))


@pytest.mark.wide
def test_a_rounded_balance_is_mended_and_mentioned():
    with pytest.warns(UserWarning, match="differ slightly"):
        found = crossings(final(flowing({"left": [0.3333, 0], "right": ["1 / 3", 0]})))
    assert -found["left"][0] == pytest.approx(found["right"][0], rel=1e-12)


@verify
def test_a_closed_box_keeps_its_composition():
    case = {
        "temperature": {"method": "none"},
        "velocity": {"boundary": {"top": [1, 0], "left": ["0 * y", 0], "all": "no-slip"}},
        "composition": {"fields": {"C": {"initial": 1, "inflow": 0}}},
        "time": {"end": 1, "max_step": 0.1},
        "adapt": {"indicator": "none"},
    }
    rows = history(case)
    assert rows["composition_min"] == pytest.approx(1, abs=1e-9)
    assert rows["composition_volume"] == pytest.approx(1, abs=1e-12)


@pytest.mark.wide
@pytest.mark.mpi
def test_a_net_torque_between_free_slip_walls_is_refused():
    case = FLOW_ONLY | {"domain": {"shape": "annulus", "cells": [3, 24]}}
    with pytest.raises(InputError, match="net torque"):
        final(case, {"physics.force": ["-y", "x"]})


@verify
def test_couette_flow_between_turning_cylinders():
    """A torque is no fault once a wall holds it, and a wall that only slides needs no outlet."""
    flow = [f"{axis} * (2.22^2 / r^2 - 1)" for axis in ("-y", "x")]
    case = FLOW_ONLY | {"domain": {"shape": "annulus"}}
    row = measure(final(case, {"velocity": {"boundary": {"all": flow}, "exact": flow}}))
    area = np.pi * (2.22**2 - 1.22**2)
    assert row["velocity_error"] < 1e-3 * row["vrms"] * area**0.5
