"""Measures within `where`: thin and small regions are found, and their error is known."""

import warnings

import numpy as np
import pytest

from adaptive_convection.diagnostics.measures import measures_of
from adaptive_convection.simulation.accuracy import verdict as accuracy_verdict
from gmsh_files import encoded, unit_box
from support import case_of, run_of

mpi = pytest.mark.mpi
verify = pytest.mark.verify
PI = np.pi
STILL = {
    "temperature": {"initial": "x * y"},
    "velocity": {"prescribed": ["x * y", "-y^2 / 2"]},
    "time": {"end": 0},
    "adapt": {"indicator": "none"},
}
SQUARE = "((x - 0.52)^2 + (y - 0.45)^2)"
WAVE = "y - 0.5 - 0.1 * sin(2 * pi * x)"


def area(where, **keys):
    return {"kind": "integral", "of": 1, "where": where} | keys


def under_hyperbola(level):
    return level - level * np.log(level)


# The keys of a measure, its exact value, and the relative error that it may admit to.
IN_A_SQUARE = [
    (area("depth > 0.30 and depth < 0.32"), 0.02, 1e-12),
    (area("0.3 < y < 0.3 + 1e-7"), 1e-7, 1e-12),
    (area("abs(x + y - 0.7) < 1e-6"), 1.4e-6, 1e-12),
    (area("(y - 0.3)^2 < 1e-10"), 2e-5, 1e-12),
    (area("exp(-((y - 0.3) / 1e-4)^2) > 0.5"), 2e-4 * np.log(2) ** 0.5, 1e-12),
    (area("max(abs(x - 0.52), abs(y - 0.45)) < 1e-4"), 4e-8, 1e-12),
    (area("where(x < 0.3, y, 2 * y) < 0.01"), 0.003 + 0.0035, 1e-12),
    (area("min(abs(x - 0.1), abs(x - 0.3), abs(x - 0.52), abs(x - 0.9)) < 1e-4"), 8e-4, 1e-12),
    (area("log(x) < -10"), np.exp(-10), 1e-12),
    (area("not (y < 0.3 or y > 0.301)"), 0.001, 1e-12),
    (area("(x - 0.5)^2 + (y - 0.45)^2 < 0.01"), PI / 100, 1e-5),
    (area(f"{SQUARE} < 1e-10"), PI * 1e-10, 1e-5),
    (area(f"sqrt({SQUARE}) < 1e-3"), PI * 1e-6, 1e-5),
    (area(f"abs(sqrt({SQUARE}) - 0.3) < 1e-4"), PI * 1.2e-4, 1e-3),
    (area(f"abs({WAVE}) < 1e-3"), 2e-3, 1e-3),
    (area("y < 0.5 + 0.01 * x * (1 - x)"), 0.5 + 0.01 / 6, 1e-5),
    (area("sin(8 * pi * y) > 0.99"), np.arccos(0.99) / PI, 1e-3),
    (area("y < sqrt(0.25 - x^2)"), PI / 16, 1e-5),
    (area("y < 0.2 + 0.5 * exp(-((x - 0.33) / 1e-3)^2)"), 0.2 + 5e-4 * PI**0.5, 1e-3),
    (area("0.3 < T < 0.301"), under_hyperbola(0.301) - under_hyperbola(0.3), 1e-3),
    (area("ux > 0.3"), 1 - under_hyperbola(0.3), 1e-5),
    (area("abs(x - 0.3) < 1e-6", side="top"), 2e-6, 1e-12),
    (area("T * (1 - T) > 0.25 - 1e-6", side="top"), 2e-3, 1e-8),
    (area("x > 2"), 0.0, 0.0),
    ({"kind": "integral", "of": "T * (0.3 < y < 0.301)"}, 0.3005e-3 / 2, 1e-12),
    ({"kind": "mean", "of": "T", "where": "0.3 < y < 0.301"}, 0.3005 / 2, 1e-12),
    ({"kind": "mean", "of": "T", "where": f"{SQUARE} < 1e-4"}, 0.52 * 0.45, 1e-5),
    ({"kind": "rms", "of": "x - 0.52", "where": f"{SQUARE} < 1e-4"}, 0.005, 1e-4),
    (
        {"kind": "integral", "of": "sqrt(r - 0.5)", "where": "0.5 < r < 1"},
        PI * 0.5**2.5 * 8 / 15,
        1e-4,
    ),
    ({"kind": "max", "of": "T", "where": "0.3 < y < 0.301"}, 0.301, 1e-12),
    ({"kind": "min", "of": "x + y", "where": f"{SQUARE} < 1e-4"}, 0.97 - 0.01 * 2**0.5, 1e-5),
    ({"kind": "max", "of": "y", "where": f"y < 0.1 or {SQUARE} < 1e-12"}, 0.45 + 1e-6, 1e-6),
    ({"kind": "max", "of": "r", "where": "r < 0.3"}, 0.3, 1e-3),
    ({"kind": "max", "of": "x", "where": "abs(T - 0.3) < 1e-5", "side": "top"}, 0.30001, 1e-12),
]
BALL = "(x - 0.52)^2 + (y - 0.45)^2 + (z - 0.4)^2"
IN_A_CUBE = [
    (area("0.3 < depth < 0.3001"), 1e-4, 1e-12),
    (area(f"{BALL} < 0.01"), 4e-3 * PI / 3, 1e-2),
    (area(f"{BALL} < 1e-8"), 4e-12 * PI / 3, 1e-2),
    (area(f"{SQUARE} < 0.04 and 0.3 < z < 0.301"), 4e-5 * PI, 1e-2),
    (area(f"{SQUARE} < 1e-6", side="top"), 1e-6 * PI, 1e-5),
    (area("T > 0.3"), 1 - under_hyperbola(0.3), 1e-2),
    ({"kind": "max", "of": "x + z", "where": f"{BALL} < 1e-4"}, 0.92 + 0.01 * 2**0.5, 1e-4),
]
# The radii are 1 and 2. Cubic cells are nearly round, and their walls are no part of these regions.
IN_AN_ANNULUS = [
    (area("0.3 < depth < 0.301"), PI * (1.7**2 - 1.699**2), 1e-3),
    (area("1.25 < r < 1.5"), PI * (1.5**2 - 1.25**2), 1e-4),
    (area("theta > 3 and 1.2 < r < 1.7"), (PI - 3) / 2 * (1.7**2 - 1.2**2), 1e-4),
    (area("(x - 1)^2 + (y + 1.1)^2 < 1e-6"), 1e-6 * PI, 1e-5),
    ({"kind": "min", "of": "x", "where": "0.3 < depth < 0.301"}, -1.7, 1e-5),
]
IN_A_SHELL = [
    (area("0.3 < depth < 0.32"), 4 * PI / 3 * (1.7**3 - 1.68**3), 1e-2),
    (
        area("theta < 0.5 and 1.2 < r < 1.7"),
        2 * PI / 3 * (1 - np.cos(0.5)) * (1.7**3 - 1.2**3),
        1e-2,
    ),
]
SOLID = {"velocity": {"prescribed": [0, 0, 0]}}
CUBE = {"size": [1, 1, 1], "cells": [3, 3, 3]}
SHAPES = {
    "quadrilaterals": (STILL | {"domain": {"cell_type": "quadrilateral"}}, IN_A_SQUARE),
    "tetrahedra": (STILL | SOLID | {"domain": CUBE}, IN_A_CUBE),
    "hexahedra": (STILL | SOLID | {"domain": CUBE | {"cell_type": "hexahedron"}}, IN_A_CUBE),
    "annulus": (
        STILL | {"domain": {"shape": "annulus", "radii": [1, 2], "cells": [4, 24]}},
        IN_AN_ANNULUS,
    ),
    "shell": (
        STILL | SOLID | {"domain": {"shape": "shell", "radii": [1, 2], "cells": [2, 16]}},
        IN_A_SHELL,
    ),
}


def evaluated(case, solution, keys):
    """Return a measure's value and the error that it admits to. Any warning fails the test."""
    measure = measures_of(case_of(case, {"measure.m": keys}).model)["m"]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "measure")
        value = measure.evaluate(solution)[""]
    return value, measure.worker.error


def check(case, expected, floor=1e-9):
    solution = run_of(case).solution
    for keys, exact, limit in expected:
        value, error = evaluated(case, solution, keys)
        assert abs(value - exact) <= error + floor * abs(exact), keys
        assert error <= limit * abs(exact), keys


@pytest.mark.wide
@mpi
def test_thin_and_small_regions_are_found_and_their_errors_are_known():
    check(STILL, IN_A_SQUARE)


@verify
@pytest.mark.parametrize("name", SHAPES)
def test_regions_in_other_cells(name):
    check(*SHAPES[name])


@mpi
def test_regions_of_a_composition_and_of_the_viscosity():
    """There are only two cells, so a third rank has none."""
    case = STILL | {
        "domain": {"cells": [1, 1]},
        "physics": {"viscosity": f"where({SQUARE} < 1e-4, 1000, 1) * exp(T)"},
        "composition": {"fields": {"C": {"initial": "x + y"}}},
    }
    expected = [
        (area("0.5 < C < 0.5001"), 0.5e-4 + 0.5e-8, 1e-12),
        (area("viscosity > 100"), 1e-4 * PI, 1e-5),
        ({"kind": "integral", "of": "viscosity / exp(T)"}, 1 + 0.0999 * PI, 1e-4),
        ({"kind": "max", "of": "x", "where": "C < 1e-3"}, 1e-3, 1e-12),
    ]
    check(case, expected)


@verify
def test_a_thin_layer_in_data_and_in_a_region_of_the_mesh_file(tmp_path):
    (tmp_path / "peak.csv").write_text("y,v\n0,0\n0.3,0\n0.301,1\n0.302,0\n1,0\n")
    (tmp_path / "slope.csv").write_text("x,y,v\n0,0,0\n1,0,1\n0,1,1\n1,1,2\n")
    (tmp_path / "square.msh").write_bytes(encoded(unit_box()))
    case = STILL | {
        "domain": {"shape": "gmsh", "file": str(tmp_path / "square.msh")},
        "data": {
            name: {"file": str(tmp_path / f"{name}.csv"), "outside": "nearest"}
            for name in ("peak", "slope")
        },
    }
    expected = [
        (area("rock"), 1.0, 0.0),
        (area("rock > 0.5 and 0.3 < y < 0.301"), 1e-3, 1e-12),
        (area("peak(y) > 0.5"), 1e-3, 1e-3),
        (area("peak(T) > 0.5"), under_hyperbola(0.3015) - under_hyperbola(0.3005), 1e-3),
        (area("slope(x, y) < 0.5"), 0.125, 1e-9),
    ]
    check(case, expected)


@verify
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_admitted_error_covers_the_true_one_for_random_ellipses(dimension, figure):
    case = STILL if dimension == 2 else SHAPES["tetrahedra"][0]
    solution = run_of(case).solution
    generator = np.random.default_rng(5)
    ratios = []
    for _ in range(60 if dimension == 2 else 10):
        radii = 0.3 * 10 ** generator.uniform(-3, 0) * generator.uniform(0.2, 1, dimension)
        # Every other centre lies on the lines of the mesh.
        centre = generator.uniform(0.3, 0.7, dimension) if len(ratios) % 2 else [0.5] * dimension
        terms = [f"(({x} - {c}) / {r})^2" for x, c, r in zip("xyz", centre, radii, strict=False)]
        value, error = evaluated(case, solution, area(" + ".join(terms) + " < 1"))
        exact = PI * radii.prod() * (1 if dimension == 2 else 4 / 3)
        ratios.append((abs(value - exact) / error, abs(value / exact - 1)))
    figure(np.max(ratios, axis=0))
    assert np.max(ratios, axis=0)[0] < 1


@verify
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_admitted_error_covers_the_true_one_for_crests_along_the_mesh(dimension, figure):
    """All pieces along such a crest err alike, so nothing cancels."""
    case = STILL if dimension == 2 else SHAPES["tetrahedra"][0]
    solution = run_of(case).solution
    generator = np.random.default_rng(7)
    ratios = []
    for index in range(30 if dimension == 2 else 6):
        width = 10 ** generator.uniform(-2.5 if dimension == 2 else -1.3, -0.5)
        middle = generator.uniform(0.3, 0.7) if index % 2 else 0.5
        where = f"cos(2 * pi * (x - {middle})) > {np.cos(PI * width)}"
        value, error = evaluated(case, solution, area(where))
        ratios.append((abs(value - width) / error, abs(value / width - 1)))
    figure(np.max(ratios, axis=0))
    assert np.max(ratios, axis=0)[0] < 1


def with_bars(measures, accuracy):
    case = {
        "temperature": {"initial": 1},
        "velocity": {"prescribed": [0, 0]},
        "time": {"end": 0.1, "step": 0.05},
        "adapt": {"indicator": "none"},
        "estimator": {"accuracy": dict.fromkeys(measures, accuracy)},
        "measure": measures,
    }
    simulation = run_of(case)
    verdict = accuracy_verdict(simulation.state.plan, simulation.state.excesses, is_confirmed=True)
    return simulation.statistics(), verdict["accuracy_met"]


@pytest.mark.wide
@mpi
def test_a_layer_and_a_disc_lie_within_their_bars():
    measures = {
        "layer": area("depth > 0.30 and depth < 0.32"),
        "disc": area("(x - 0.5)^2 + (y - 0.45)^2 < 0.01"),
    }
    row, is_met = with_bars(measures, 1e-5)
    assert is_met
    assert row["layer"] == pytest.approx(0.02, rel=1e-12)
    assert abs(row["disc_best"] - PI / 100) <= row["disc_bar"] <= 1e-5 * PI / 100


@verify
def test_a_region_that_cannot_be_followed_warns_and_misses_its_accuracy():
    with pytest.warns(UserWarning, match="measure.stripes may be off by over 1 %"):
        row, is_met = with_bars({"stripes": area("sin(2000 * pi * y) > 0.9")}, 1e-3)
    assert not is_met
    assert abs(row["stripes_best"] - np.arccos(0.9) / PI) <= row["stripes_bar"]
