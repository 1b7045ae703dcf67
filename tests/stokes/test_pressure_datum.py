"""Where the pressure is zero."""

import pytest

import adaptive_convection as ac
from support import case_of

LAYER = {
    "domain": {"cells": [4, 4]},
    "physics": {"density": "2 - y", "gravity": 3, "viscosity": "1 + p^2"},
    "temperature": {"method": "none"},
    "time": {"end": 0},
    "adapt": {"indicator": "none"},
    "measure": {"floor": {"kind": "mean", "of": "p", "side": "bottom"}},
}


@pytest.mark.mpi
@pytest.mark.parametrize(("datum", "exact"), [("top", 4.5), ("volume", 2.5)])
def test_the_pressure_under_a_layer_at_rest(datum, exact):
    row = ac.Simulation.from_case(case_of(LAYER, {"physics.pressure_datum": datum})).run()
    assert row["floor"] == pytest.approx(exact, rel=1e-8)


@pytest.mark.wide
def test_the_mean_pressure_of_a_flow_is_zero():
    changes = {"physics.pressure_datum": "volume", "physics.density": "1 + x * y"}
    changes |= {"measure.floor": {"kind": "mean", "of": "p"}}
    assert (
        abs(ac.Simulation.from_case(case_of(LAYER | {"measure": {}}, changes)).run()["floor"])
        < 1e-10
    )


def test_an_open_side_leaves_no_datum_to_choose():
    with pytest.raises(ac.InputError, match="pressure_datum"):
        case_of(LAYER, {"physics.pressure_datum": "volume", "velocity.boundary.top": "open"})
