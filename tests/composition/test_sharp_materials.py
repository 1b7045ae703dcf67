"""Tracers and volume of fluid under a free surface, and tracers on curved and periodic meshes."""

import numpy as np
import pytest

import adaptive_convection as ac
from support import case_of, final, rms

mpi, wide, verify = pytest.mark.mpi, pytest.mark.wide, pytest.mark.verify
METHODS = ["vof", "tracers"]

# Pure shear, fed through the right side. The layer thickens by the factor exp(t), and a block
# above the floor keeps its shape but for the same stretch.
THICKENING = {
    "domain": {"cells": [12, 12], "layers": False},
    "physics": {"density": 1},
    "temperature": {"method": "none"},
    "velocity": {"boundary": {"top": "free-surface", "right": [-1, "free"]}},
    "composition": {
        "degree": 1,
        "fields": {
            "C": {
                "initial": "y < 0.8 - 0.5 * x",
                "inflow": "y * exp(-t) < 0.8 - 0.5 * x * exp(t)",
                "exact": "y * exp(-t) < 0.8 - 0.5 * x * exp(t)",
            }
        },
    },
    "time": {"end": 0.3, "step": 0.02},
    "adapt": {"indicator": "none"},
}
# A hill of a tenth of the depth sinks, and bends a thin layer on its way.
HILL = {
    "domain": {"cells": [16, 16], "layers": False},
    "physics": {"density": 1},
    "temperature": {"method": "none"},
    "velocity": {"boundary": {"top": "free-surface"}},
    "surface": {"topography": "0.1 * cos(pi * x)"},
    "composition": {"degree": 1, "fields": {"C": {"initial": "y > 0.8"}}},
    "time": {"end": 12, "step": 0.4},
    "adapt": {"indicator": "none"},
    "measure": {"moment": {"kind": "integral", "of": "C * (x - 0.5)"}},
}


def mixed(simulation):
    """Return the area in which the field is smeared, as ∫4C(1 − C)."""
    return 4 * rms(simulation.solution, "sqrt(abs(C * (1 - C)))") ** 2


@wide
@mpi
@pytest.mark.parametrize("method", METHODS)
def test_an_interface_keeps_its_place_in_a_layer_that_thickens(method, figure):
    row = final(THICKENING, {"composition.method": method}).statistics()
    stretch = np.exp(0.3)
    exact = stretch * (0.8 - 0.25 * stretch)
    figure(
        f"volume {row['composition_volume'] / exact - 1:.1e}, error {row['composition_error']:.3f}"
    )
    assert row["topography_max"] == pytest.approx(stretch - 1, rel=3e-3)
    assert row["composition_volume"] == pytest.approx(exact, rel=0.01)
    assert row["composition_error"] < 0.13


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=[wide, mpi]),
        pytest.param(
            {"domain.cells": [4, 4], "adapt": {"max_cells": 800, "every": 3}}, marks=[verify, mpi]
        ),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_a_layer_under_a_sinking_hill_keeps_its_volume(method, changes, figure):
    """The layer starts with the hill in it, so its first moment is −0.2/π²."""
    simulation = final(HILL, changes | {"composition.method": method})
    row = simulation.statistics()
    smooth = final(HILL, {"composition.degree": 2, "domain.cells": [30, 30]}).statistics()
    figure(f"volume {row['composition_volume'] / 0.2 - 1:.1e}, moment {row['moment']:.5f}")
    assert abs(simulation.solution.imbalances()["the composition 'C'"]) < 3e-4
    assert row["moment"] == pytest.approx(smooth["moment"], rel=0.02)
    assert mixed(simulation) < 0.06


@verify
@mpi
@pytest.mark.parametrize("method", METHODS)
def test_erosion_takes_a_sharp_layer_away(method):
    """A rigid hill loses half its height. What is eroded is of the layer, and what settles is not."""
    overrides = {
        "physics.viscosity": 1e9,
        "surface": {"topography": "0.1 * cos(pi * x)", "diffusivity": 1, "sediment": "sand"},
        "composition.method": method,
        "composition.fields.sand.initial": "y > 2",
        "time": {"end": np.log(2) / np.pi**2, "step": np.log(2) / np.pi**2 / 20},
    }
    row = final(HILL, overrides).statistics()
    assert row["composition_sand_volume"] == pytest.approx(0.05 / np.pi, rel=0.03)
    assert row["composition_C_volume"] == pytest.approx(0.2 - 0.05 / np.pi, rel=0.01)


@verify
@mpi
@pytest.mark.parametrize("method", METHODS)
def test_a_run_under_a_free_surface_resumes(method, tmp_path):
    overrides = {"composition.method": method, "time.end": 2.4}
    whole = ac.Simulation.from_case(case_of(HILL, overrides))
    whole.run(until=1.2)
    path = whole.comm.bcast(tmp_path / "saved")
    whole.save(path)
    resumed = ac.Simulation.load(path).run()
    assert resumed["moment"] == pytest.approx(whole.run()["moment"], rel=1e-6)


@verify
@pytest.mark.parametrize("method", [*METHODS, "cg"])
def test_an_elastic_rock_may_have_any_kind_of_composition(method):
    from elastic_models import BUILD_UP, BUILT_UP

    overrides = {
        "composition": {"method": method, "fields": {"C": {"initial": "x < 40e3"}}},
        "time": {"end": "10 * kyr", "step": "0.2 * kyr"},
    }
    row = final(BUILD_UP, overrides).statistics()
    assert row["stress_xx"] == pytest.approx(BUILT_UP[10], rel=1e-3)
    assert row["composition_volume"] == pytest.approx(4e9 * np.exp(3.15576e-3), rel=0.02)


TURNING = {
    "domain": {"shape": "annulus", "radii": [1, 2]},
    "temperature": {"method": "none"},
    "velocity": {"prescribed": ["-y", "x"]},
    "composition": {
        "method": "tracers",
        "fields": {"C": {"initial": "x", "exact": "x * cos(t) + y * sin(t)"}},
    },
    "time": {"end": 2, "step": 0.05},
    "adapt": {"indicator": "none"},
}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=[wide, mpi]),
        pytest.param({"adapt": {"max_cells": 600, "every": 5}}, marks=[wide, mpi]),
        pytest.param(
            {"domain.shape": "shell", "velocity.prescribed": ["-y", "x", 0], "time.end": 0.3},
            marks=[verify, mpi],
        ),
    ],
)
def test_tracers_turn_with_curved_cells(changes, figure):
    simulation = final(TURNING, changes)
    error = rms(simulation.solution, "C - x * cos(t) - y * sin(t)")
    figure(f"error {error:.1e}")
    assert error < (2e-2 if "domain.shape" in changes else 2e-3)
    assert abs(simulation.solution.imbalances()["the composition 'C'"]) < 1e-3


@mpi
@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=wide),
        pytest.param({"adapt": {"max_cells": 400, "every": 5}}, marks=verify),
    ],
)
def test_tracers_cross_periodic_sides(changes):
    wave = "1 + sin(2 * pi * (x - t)) * sin(2 * pi * (y + t / 2))"
    overrides = {
        "domain": {"cells": [8, 8], "periodic": ["x", "y"]},
        "velocity.prescribed": [1, -0.5],
        "composition.fields.C": {"initial": wave},
        "time": {"end": 1.3, "step": 0.025},
    }
    simulation = final(TURNING, overrides | changes)
    assert rms(simulation.solution, f"C - ({wave})") < 0.01
    assert simulation.statistics()["composition_volume"] == pytest.approx(1, abs=1e-9)


@wide
@mpi
def test_a_path_records_its_pressure_and_temperature():
    record = {"P": "p", "T": "T"}
    overrides = {
        "composition": None,
        "temperature.initial": "y",
        "physics.viscosity": 1e-6,
        "measure.rock": {"kind": "paths", "start": [[0.5, 0.5]], "record": record},
    }
    simulation = ac.Simulation.from_case(case_of(THICKENING, overrides))
    simulation.run()
    table = simulation.table("rock")
    assert table["y"] == pytest.approx([0.5 * np.exp(0.3)], rel=1e-3)
    assert table["P"] == pytest.approx([0.5 * np.exp(0.3)], rel=5e-3)
    assert 0.4 < table["T"][0] < 0.7


def test_rectangles_under_a_free_surface_are_refused():
    overrides = {"composition.method": "vof", "domain.cell_type": "quadrilateral"}
    with pytest.raises(ac.InputError, match="needs triangles"):
        case_of(HILL, overrides)
