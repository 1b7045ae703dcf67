"""A free surface that erodes, lays down sediment, and bears water."""

import numpy as np
import pytest

import adaptive_convection as ac
from adaptive_convection.formulas.units import UNITS
from support import amplitude, case_of, final, last_row, slope

mpi, wide, verify = pytest.mark.mpi, pytest.mark.wide, pytest.mark.verify
KYR, MYR = UNITS["kyr"], UNITS["Myr"]

ROCK = {
    "physics": {"density": 3300, "gravity": 10, "viscosity": 1e21},
    "temperature": {"method": "none"},
    "velocity": {"boundary": {"top": "free-surface"}},
    "adapt": {"indicator": "none"},
}
WAVE = ROCK | {
    "domain": {"size": [1400e3, 700e3], "cells": [32, 6], "grading": [0, 2]},
    "surface": {"topography": "10 * cos(pi * x / 1400e3)", "diffusivity": 1},
    "time": {"end": "3.06547 * kyr"},
}
HILL = ROCK | {
    "domain": {"size": [100e3, 10e3], "cells": [160, 2]},
    "physics": ROCK["physics"] | {"viscosity": 1e30},
    "surface": {"topography": "10 * exp(-x^2 / 2e8)", "diffusivity": 1e-6},
    "time": {"end": "1 * Myr"},
}


@mpi
def test_a_hill_spreads():
    assert last_row(HILL)["topography_max"] == pytest.approx(7.82984, rel=1e-3)


RIDGE = {
    "domain": {"size": [100e3, 50e3], "cells": [8, 2]},
    "surface.topography": "100 * cos(pi * x / 100e3) + 1000 * exp(-((x - 41.4e3) / 250)^2)",
    "measure.volume": {"kind": "integral", "of": 1},
    "estimator.error_bars": True,
    "time.end": "0.1 * kyr",
}


@wide
@mpi
def test_a_ridge_between_the_vertices_is_warned_of_and_has_no_bars():
    with pytest.warns(UserWarning, match="surface.topography has a feature"):
        assert np.isnan(last_row(HILL, RIDGE)["volume_bar"])


@verify
@mpi
def test_the_first_mesh_finds_that_ridge():
    row = last_row(HILL, RIDGE | {"adapt": {"max_cells": 500, "max_level": 16}})
    ridge = 1000 * 250 * np.sqrt(np.pi)
    assert abs(row["volume_best"] - 100e3 * 50e3 - ridge) < row["volume_bar"] < 0.1 * ridge


@wide
@mpi
@pytest.mark.parametrize(
    ("diffusivity", "is_seen"),
    [
        ("1e-6 / (1 + 1e3 * exp(-((x - 21.1e3) / 50)^2))", False),
        ("1e-6 + 2e-6 * (depth > 1)", True),
    ],
)
def test_a_barrier_that_the_erosion_passes_over_leaves_no_bars(diffusivity, is_seen):
    slope = {"surface.topography": "100 * cos(pi * x / 100e3)", "surface.diffusivity": diffusivity}
    assert np.isfinite(last_row(HILL, RIDGE | slope)["volume_bar"]) == is_seen


@wide
@mpi
def test_the_rates_of_flow_and_erosion_add_to_second_order(figure):
    assert amplitude(last_row(WAVE)) == pytest.approx(10 / np.e, rel=1e-3)
    heights = [amplitude(last_row(WAVE, {"time.step": 3.06547 * KYR / n})) for n in (10, 20, 40)]
    order = np.log2((heights[0] - heights[1]) / (heights[1] - heights[2]))
    figure(f"error {heights[-1] * np.e / 10 - 1:.1e}, order {order:.2f}")
    assert order > 1.9


@wide
def test_one_long_step_is_implicit_in_both():
    row = last_row(WAVE, {"time": {"end": 10 * 3.06547 * KYR, "step": 10 * 3.06547 * KYR}})
    assert amplitude(row) == pytest.approx(10 / 11, rel=3e-3)


@verify
def test_a_wave_decays_in_three_dimensions():
    overrides = {
        "domain": {"size": [1400e3, 200e3, 700e3], "cells": [24, 2, 4], "grading": [0, 0, 2]},
        "time.step": 3.06547 * KYR / 30,
    }
    assert amplitude(last_row(WAVE, overrides)) == pytest.approx(10 / np.e, rel=5e-3)


@wide
@mpi
def test_a_rising_block_settles_between_fixed_ends():
    overrides = {
        "domain": {"size": [10e3, 10e3], "cells": [16, 2]},
        "velocity.boundary.bottom": ["free", 1e-12],
        "surface": {"diffusivity": 1e-6, "fixed": ["left", "right"]},
        "time": {"end": 2e14, "step": 4e12},
    }
    simulation = final(HILL, overrides)
    row = simulation.statistics()
    assert row["topography_max"] == pytest.approx(1e-12 * 5e3**2 / 2e-6, rel=1e-3)
    assert row["topography_min"] == pytest.approx(0, abs=1e-9)
    assert abs(simulation.solution.imbalances()["the domain"]) < 1e-4


@wide
@mpi
@pytest.mark.parametrize("adapt", [{"indicator": "none"}, {"max_cells": 500, "every": 4}])
def test_what_is_eroded_comes_back_as_sediment(adapt):
    """A wave of 100 m loses half its height, and so moves 50 m × the width/π."""
    overrides = {
        "domain": {"size": [10e3, 2e3], "cells": [20, 4]},
        "surface.topography": "100 * cos(pi * x / 10e3)",
        "surface.sediment": "sand",
        "composition.fields": {"sand": {"initial": 0}, "crust": {"initial": 1}},
        "time.end": np.log(2) * (10e3 / np.pi) ** 2 / 1e-6,
        "adapt": adapt,
    }
    simulation = final(HILL, overrides)
    row = simulation.statistics()
    assert row["composition_sand_volume"] == pytest.approx(50 * 10e3 / np.pi, rel=0.02)
    assert row["composition_sand_volume"] + row["composition_crust_volume"] == pytest.approx(2e7)
    assert -1e-9 < row["composition_sand_min"] < row["composition_sand_max"] < 1 + 1e-9
    assert max(map(abs, simulation.solution.imbalances().values())) < 3e-3


@wide
def test_under_water_a_wave_relaxes_by_the_difference_of_the_densities():
    time = 5.97709 * KYR * 3300 / 2300
    overrides = {"surface.diffusivity": None, "surface.sea_level": 3e3, "time.end": time}
    overrides["measure.top"] = {"kind": "mean", "of": "p", "side": "top"}
    counts = [10, 20, 40]
    rows = [last_row(WAVE, overrides | {"time.step": time / count}) for count in counts]
    errors = [amplitude(row) * np.e / 10 - 1 for row in rows]
    assert abs(errors[-1]) < 1e-3
    assert slope(counts[:2], abs(np.diff(errors))) > 1.8
    assert rows[-1]["top"] == pytest.approx(1000 * 10 * 3e3, rel=1e-4)


@verify
def test_a_lithostatic_floor_bears_the_sea_too():
    overrides = {"surface": {"sea_level": 3e3}, "velocity.boundary.bottom": "lithostatic"}
    overrides["velocity.boundary.left"] = "no-slip"
    row = last_row(WAVE, overrides | {"time.step": KYR})
    assert abs(row["topography_min"]) < 1e-3


@verify
def test_water_deepens_a_basin_by_its_own_weight():
    """A load that would sink dry land by 10 m sinks it by 33/23 of that, where it floods."""
    overrides = {
        "surface": {"sea_level": 0},
        "velocity.traction.top": [0, "-33000 * 10 * cos(pi * x / 1400e3)"],
        "time": {"end": 400 * KYR, "step": 4 * KYR},
    }
    row = last_row(WAVE, overrides)
    shore = np.linspace(-10, 10, 200001)[:, None] - 10 * np.cos(np.linspace(0, np.pi, 201))[None]
    heights = np.where(shore < 0, 33 / 23, 1) * shore
    expected = heights[abs(np.trapezoid(heights, axis=1)).argmin()]
    found = [row["topography_min"], row["topography_max"]]
    assert found == pytest.approx([expected.min(), expected.max()], rel=5e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"surface.diffusivity": -1}, "must be zero or more"),
        ({"surface.stabilised": False}, "needs stabilised"),
        ({"surface.sediment": "sand"}, "'sand' is no composition"),
        ({"surface.fixed": ["lfet"]}, "did you mean 'left'"),
        ({"surface.fixed": ["bottom"]}, "does not end at the side"),
        ({"surface.sea_level": "x"}, "not from place to place"),
        ({"surface.sea_level": 0, "physics.density": 1}, "not below the rock's"),
    ],
)
def test_bad_settings_are_refused(overrides, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(HILL, overrides)
