"""The load on a lithostatic side is what a real column of the model weighs."""

import numpy as np
import pytest

from gmsh_files import encoded, unit_box
from support import FLOW_ONLY, case_of, run_of

# Land stands 3 km higher than the sea floor, and is so much lighter that all columns weigh the same.
COAST = {
    "constants": {"split": "500 * km", "rise": "3 * km * (x > split)"},
    "domain": {"size": ["1000 * km", "300 * km"], "cells": [40, 6]},
    "physics": {
        "density": "3300 - where(y > 200 * km, 3300 * rise / (100 * km + rise), 0)",
        "gravity": 10,
        "viscosity": "where(y > 200 * km, 1e22, 1e21)",
    },
    "temperature": {"method": "none"},
    "velocity": {
        "boundary": {
            "top": "free-surface",
            "bottom": [0, "lithostatic"],
            "left": "no-slip",
            "right": "no-slip",
        }
    },
    "surface": {"topography": "rise"},
    "time": {"end": "500 * kyr", "max_step": "25 * kyr"},
    "adapt": {"indicator": "none"},
}
WEIGHT = 3300 * 10 * 300e3
SECTOR = {"shape": "sector", "radii": ["1000 * km", "1300 * km"], "angles": [60, 120]}


def load_on(side, case, changes=None, height=0.0):
    system = case_of(case, changes).model.system
    return system.lithostatic_pressures[system.domain.label(side)](np.array([height]))[0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"constants.split": "450 * km"},
        {"constants.split": "550 * km"},
        {"constants.rise": "-4 * km * (x > split)"},
        {"constants.rise": "3 * km * cos(pi * x / split)"},
        {"constants.rise": "2 * km * (x > 300 * km) + 5 * km * (x > 700 * km)"},
        {
            "domain": {"size": ["1000 * km", "500 * km", "300 * km"], "cells": [4, 2, 3]},
            "physics.density": "3300 - where(z > 200 * km, 3300 * rise / (100 * km + rise), 0)",
            "velocity.boundary.bottom": "lithostatic",
        },
    ],
    ids=str,
)
def test_columns_in_isostasy_load_the_floor_with_their_common_weight(changes):
    assert load_on("bottom", COAST, changes) == pytest.approx(WEIGHT, rel=1e-9)


def test_a_round_floor_bears_the_same():
    changes = {
        "domain": SECTOR,
        "constants.split": 0,
        "physics.density": "3300 - where(depth < 100 * km, 3300 * rise / (100 * km + rise), 0)",
        "velocity.boundary.bottom": "lithostatic",
    }
    assert load_on("bottom", COAST, changes, 1e6) == pytest.approx(WEIGHT, rel=1e-9)


def test_the_floor_bears_the_plain_and_not_a_mountain_on_it():
    changes = {"physics.density": 3300, "constants.rise": "5 * km * (x < 200 * km)"}
    assert load_on("bottom", COAST, changes) == pytest.approx(WEIGHT, rel=1e-9)


def test_each_wall_bears_its_own_column():
    changes = {"velocity.boundary": {"top": "free-surface", "bottom": "no-slip"}}
    changes["velocity.boundary"] |= dict.fromkeys(("left", "right"), "lithostatic")
    assert load_on("left", COAST, changes, 300e3) == pytest.approx(0, abs=1e-9 * WEIGHT)
    assert load_on("right", COAST, changes, 303e3) == pytest.approx(0, abs=1e-9 * WEIGHT)
    assert load_on("right", COAST, changes) == pytest.approx(WEIGHT, rel=1e-9)


@pytest.mark.parametrize("shape", ["triangle", "tetra"])
def test_a_column_ends_where_a_mesh_file_puts_its_top(shape, tmp_path):
    """A hill of height 0.5 stands on the last quarter of a plain, and the air beside it weighs nothing."""

    def with_hill(x, y, z):
        stretch = 1 + 2 * np.maximum(x - 0.75, 0)
        return (x, y * stretch, z) if shape == "triangle" else (x, y, z * stretch)

    (tmp_path / "hill.msh").write_bytes(encoded(unit_box(shape, 4).moved(with_hill)))
    sides = {"top": "open", "left": "no-slip", "bottom": "lithostatic", "right": "lithostatic"}
    case = FLOW_ONLY | {
        "domain": {"shape": "gmsh", "file": str(tmp_path / "hill.msh")},
        "physics": {"density": 2},
        "velocity": {"boundary": sides},
    }
    assert load_on("bottom", case) == pytest.approx(2, rel=1e-9)
    assert load_on("right", case) == pytest.approx(3, rel=1e-9)


@pytest.mark.verify
@pytest.mark.mpi
def test_a_coast_in_isostasy_keeps_its_level(figure):
    """The mesh makes a ramp of the cliff, which lacks some weight, so the model rises a little."""
    measures = {
        "load": {"kind": "mean", "of": "p", "side": "bottom"},
        "level": {"kind": "mean", "of": "y - 300 * km", "side": "top"},
    }
    first, *_, last = run_of(COAST | {"measure": measures}).history
    figure(f"load {last['load']:.6g}, level from {first['level']:.0f} to {last['level']:.0f}")
    assert last["load"] == pytest.approx(WEIGHT, rel=5e-5)
    assert last["level"] == pytest.approx(first["level"], abs=60)
