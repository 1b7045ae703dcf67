"""The built-in measures, against exact values and published ones."""

import numpy as np
import pandas as pd
import pytest
import tomli_w
from mpi4py import MPI

import adaptive_convection as ac
from support import QUIET, SMALL_PLUME, case_of, manufactured_convection, run_of, summary

mpi, verify = pytest.mark.mpi, pytest.mark.verify
STILL = {"time": {"end": 0}, "adapt": {"indicator": "none"}}
KNOWN = STILL | {
    "temperature": {"initial": "x * y"},
    "velocity": {"prescribed": ["x * y", "-y^2 / 2"]},
}
DISC, AREA = "(x - 0.5)^2 + (y - 0.4)^2 < 0.09", 0.09 * np.pi
EXACT = [
    ({"kind": "mean", "of": "T"}, 0.25, 1e-12),
    ({"kind": "rms", "of": "ux"}, 1 / 3, 1e-12),
    ({"kind": "integral", "of": "T", "where": "x < 0.3"}, 0.0225, 1e-12),
    ({"kind": "integral", "of": "1", "where": "x > 0.5 and depth < 0.25"}, 0.125, 1e-12),
    ({"kind": "integral", "of": "T", "where": DISC}, 0.2 * AREA, 5e-4),
    ({"kind": "integral", "of": "1", "where": "T > 0.3"}, 0.7 + 0.3 * np.log(0.3), 1e-4),
    ({"kind": "mean", "of": "T", "side": "top", "where": "x > 0.3"}, 0.65, 1e-12),
    ({"kind": "max", "of": "T * (0.9 - x) * (1.1 - y)"}, 0.45**2 * 0.55**2, 1e-7),
    ({"kind": "min", "of": "x + y", "where": DISC}, 0.9 - 0.3 * 2**0.5, 1e-3),
    ({"kind": "min", "of": "uy", "side": "right"}, -0.5, 1e-12),
    ({"kind": "point", "of": "T", "at": [0.5, 0.5]}, 0.25, 1e-12),
    ({"kind": "point", "of": "strain_rate * viscosity", "at": [0.6, 1]}, 1.09**0.5, 1e-12),
]


@pytest.mark.parametrize(
    "cells", [pytest.param("simplex", marks=mpi), pytest.param("quadrilateral", marks=verify)]
)
def test_numbers_and_profiles_of_known_fields(cells):
    measures = {f"m{index}": keys for index, (keys, *_) in enumerate(EXACT)}
    measures["layers"] = {"kind": "profile", "of": "T^2", "points": 9}
    measures["roof"] = {"kind": "profile", "of": "T", "side": "top", "points": 7}
    measures["cut"] = {"kind": "profile", "of": "T", "line": [[0, 0], [1, 1]], "points": 5}
    simulation = run_of(KNOWN | {"measure": measures}, {"domain.cell_type": cells})
    for index, (keys, exact, tolerance) in enumerate(EXACT):
        assert simulation.statistics()[f"m{index}"] == pytest.approx(exact, rel=tolerance), keys
    layers, roof, cut = map(simulation.table, ("layers", "roof", "cut"))
    squares = np.linspace(1, 0, 9) ** 2
    found = np.array([layers[name] for name in ("mean", "min", "max")])
    assert found == pytest.approx(np.outer([1 / 3, 0, 1], squares), abs=1e-8)
    assert roof["value"] == pytest.approx(np.linspace(0, 1, 7)) == roof["x"]
    assert cut["value"] == pytest.approx(cut["distance"] ** 2 / 2) and len(cut["x"]) == 5


@verify
@pytest.mark.parametrize(
    ("domain", "area"),
    [
        ({"shape": "annulus", "radii": [1, 2]}, 4 * np.pi),
        ({"shape": "sector", "radii": [1, 2], "angles": [-45, 45]}, np.pi),
        ({"shape": "shell", "radii": [1, 2], "cells": [2, 16]}, 16 * np.pi),
        ({"size": [2, 3, 1]}, 6),
        ({"size": [2, 3, 1], "cell_type": "hexahedron"}, 6),
    ],
)
def test_measures_in_other_shapes(domain, area):
    dimension = 2 if domain.get("shape") in ("annulus", "sector") else 3
    place = [1, 1, 0.5] if "size" in domain else [1.2, 0.9, 0][:dimension]
    measures = {
        "area": {"kind": "integral", "of": 1, "side": "top"},
        "deep": {"kind": "max", "of": "depth", "where": "depth < 0.3"},
        "point": {"kind": "point", "of": "T", "at": place},
        "layers": {"kind": "profile", "of": "T", "points": 6},
        "roof": {"kind": "profile", "of": "T + x", "side": "top", "points": 21},
    }
    flow = {"velocity": {"prescribed": [0] * dimension}, "temperature": {"initial": "depth"}}
    simulation = run_of(STILL | flow | {"domain": domain, "measure": measures})
    row, layers, roof = (
        simulation.statistics(),
        simulation.table("layers"),
        simulation.table("roof"),
    )
    assert [row["area"], row["deep"], row["point"]] == pytest.approx([area, 0.3, 0.5], rel=3e-3)
    assert layers["mean"] == pytest.approx(np.linspace(0, 1, 6), abs=3e-3)
    assert roof["value"] == pytest.approx(roof["x"], abs=3e-3) and len(roof["x"]) >= 21


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "maximum", "of": "T"}, "did you mean 'max'"),
        ({"kind": "max"}, "measure.m.of: this key is required"),
        ({"kind": "max", "of": "p"}, "this model has no 'p'"),
        ({"kind": "max", "of": "uz"}, "this model has no 'uz'"),
        ({"kind": "max", "of": "T", "side": "tpo"}, "did you mean 'top'"),
        ({"kind": "max", "of": "T", "where": "x"}, "must be a comparison"),
        ({"kind": "mean", "of": "T", "at": [0, 0]}, "measure.m.at: unknown key"),
        ({"kind": "point", "of": "T", "at": [0.5, 1.01]}, r"\(0.5, 1.01\) lies outside"),
        ({"kind": "point", "of": "T", "at": [0.5]}, "needs 2 coordinates"),
        ({"kind": "topography"}, "without a prescribed flow"),
        ({"kind": "paths", "start": [[0.5, 0.5]]}, "need a time.end above 0"),
    ],
)
def test_a_bad_measure_is_refused_before_any_solve(keys, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(KNOWN, {"measure.m": keys})


def zhong(level):
    k = 2 * np.pi
    first = k * (1 - level) * np.sinh(k) * np.cosh(k * level) - k * np.sinh(k * (1 - level))
    return (first + np.sinh(k) * np.sinh(k * level)) / np.sinh(k) ** 2


@pytest.mark.wide
@pytest.mark.parametrize(
    "level",
    [pytest.param(0.75, marks=mpi), *(pytest.param(y, marks=verify) for y in (62 / 64, 0.5))],
)
def test_the_response_to_a_thin_load_is_that_of_zhong(level, figure):
    """The load fills two rows of cells, which are together 0.002 high."""
    heights = np.union1d(np.linspace(0, 1, 33), [level - 1e-3, level + 1e-3])
    case = STILL | {
        "domain": {"lines": [np.linspace(0, 1, 33).tolist(), heights.tolist()]},
        "physics": {"force": [0, f"500 * (abs(y - {level}) < 1e-3) * cos(2 * pi * x)"]},
        "velocity": {"degree": 3},
        "measure": {"top": {"kind": "topography"}},
    }
    table = run_of(case).table("top")
    error = abs(table["value"] / zhong(level) - np.cos(2 * np.pi * table["x"])).max()
    figure(error)
    assert error < 1e-3


@verify
@pytest.mark.parametrize(
    ("case", "published"),
    [
        ("1a", (2254.021, -2903.221, 54.822, -62.622)),
        ("1b", (1460.986, -2004.205, 27.703, -32.016)),
        ("2a", (1010.925, -4098.073, 17.343, -54.598)),
    ],
)
def test_the_topography_and_the_geoid_of_blankenbach(case, published, against):
    """In units of the depth, 1000 km, where αΔT is 0.025."""
    contrast = case_of(f"blankenbach-{case}").model.physics.rayleigh / 0.025
    constant = 6.673e-11 * 4000 * 1e6 / 10 / contrast
    measures = {
        "measure.top": {"kind": "topography", "contrast": contrast},
        "measure.geoid": {"kind": "geoid", "gravitational_constant": constant},
    }
    finer = {"velocity.degree": 4, "adapt.max_cells": 10_000}  # for the stress in the stiff lid
    simulation = run_of(f"blankenbach-{case}", measures | (finer if case == "2a" else {}))
    found = 1e6 * np.ravel([simulation.table(name)["value"][[0, -1]] for name in ("top", "geoid")])
    against("topography", f"`blankenbach-{case}`", "Topography, geoid (m)", published, found)
    assert found == pytest.approx(published, rel=1e-3)


def radial_response(dimension, n, inner=1.0, outer=2.0):
    """Return the loads on the two free-slip walls and the potential, for the density r^n·(mode n).

    The flow is a power of r, plus the four that need no force. η = g = 1, and 4πG = 1.
    """
    d, eigenvalue = dimension, n * (n + dimension - 2)

    def mode(m):  # for u_r = r^m: the shear stress, the normal stress, and the radial force
        along = (m + d - 1) / eigenvalue
        shear = (m - 1) * along + 1
        pressure = (m + d - 1) * shear + 2 + 2 * along * (d - 2 - eigenvalue)
        normal = 2 * m - pressure
        force = eigenvalue * shear - (m - 1) * normal - 2 * d * m
        return shear, normal, force

    powers, radii = [n + 2, n + 1, n - 1, 3 - d - n, 1 - d - n], np.array([inner, outer])
    shear, normal, force = np.transpose([mode(m) for m in powers])
    assert force[1:] == pytest.approx(0, abs=1e-9)
    rows = np.vstack([radii[:, None] ** powers, shear * radii[:, None] ** (np.array(powers) - 1)])
    factors = np.append(1, np.linalg.solve(rows[:, 1:], -rows[:, 0])) / -force[0]
    stress = normal * radii[:, None] ** (np.array(powers) - 1) @ factors
    loads = stress * [1, -1]
    masses = loads @ radii ** (n + d - 1) + np.diff(radii ** (2 * n + d))[0] / (2 * n + d)
    return loads, masses / outer ** (n + d - 2) / (2 * n + d - 2)


@verify
@pytest.mark.parametrize(
    ("shape", "cells", "density", "tolerance"),
    [("annulus", [6, 48], "x^2 - y^2", 1e-3), ("shell", [4, 32], "2 * x * z", 1e-2)],
)
def test_the_topography_and_the_geoid_in_round_shapes(shape, cells, density, tolerance, figure):
    measures = {
        side: {"kind": "topography", "side": side, "contrast": 1} for side in ("bottom", "top")
    }
    measures["geoid"] = {"kind": "geoid", "gravitational_constant": 1 / (4 * np.pi), "modes": 4}
    case = {"domain": {"shape": shape, "radii": [1, 2], "cells": cells}, "measure": measures}
    case |= {
        "physics": {"density": f"10 + {density}"},
        "velocity": {"degree": 3 - (shape == "shell")},
    }
    row = run_of(STILL | case).statistics()
    loads, potential = radial_response(2 + (shape == "shell"), 2)
    found = np.array([row[f"{name}_max"] for name in measures]) / abs(np.append(loads, potential))
    figure(found - 1)
    assert found == pytest.approx(1, abs=tolerance)


@verify
def test_the_geoid_of_a_wave_is_the_same_in_each_kind_of_box():
    def geoid(domain, wave):
        measures = {"geoid": {"kind": "geoid", "modes": 4}}
        case = {
            "domain": domain,
            "physics": {"density": f"5 + depth * {wave}"},
            "measure": measures,
        }
        return run_of(STILL | case).statistics()["geoid_max"]

    flat = geoid({}, "cos(pi * x)")
    periodic = geoid({"size": [2, 1], "cells": [16, 8], "periodic": ["x"]}, "cos(pi * x - 1)")
    solid = geoid(
        {"size": [1 / 0.6, 1 / 0.8, 1], "cells": [7, 6, 6]}, "cos(0.6 * pi * x) * cos(0.8 * pi * y)"
    )
    assert periodic == pytest.approx(flat, rel=2e-3) and solid == pytest.approx(flat, rel=3e-2)


@verify
def test_the_error_of_the_pressure_falls_at_its_rate():
    changes = {
        "velocity.exact_pressure": "7 + pressure",
        "adapt.indicator": "uniform",
        "adapt.max_cycles": 2,
    }
    errors = [row["pressure_error"] for row in run_of(manufactured_convection(), changes).history]
    assert 3.5 < errors[0] / errors[2] < 9 and errors[2] < 0.05


@verify
@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        (
            {"kind": "point", "of": "T", "at": [0.3, 0.6]},
            0.4 + np.cos(0.3 * np.pi) * np.sin(0.6 * np.pi) / 4,
        ),
        (
            {"kind": "integral", "of": "T", "where": "x < 0.3"},
            0.15 + np.sin(0.3 * np.pi) / 2 / np.pi**2,
        ),
        ({"kind": "rms", "of": "ux", "side": "top"}, np.pi / 2**0.5),
        ({"kind": "heat-flux", "side": "top"}, 1.0),
    ],
)
def test_a_measure_can_be_the_goal(keys, exact, figure):
    changes = {
        "measure.m": keys,
        "estimator.goal": "m",
        "adapt.indicator": "goal",
        "adapt.max_cycles": 5,
    }
    rows = run_of(manufactured_convection(), changes).history
    errors = np.array([[abs(row[name] - exact) for name in ("m", "goal_best")] for row in rows])
    figure(errors.T)
    assert all(abs(row["goal_best"] - exact) <= row["goal_bar"] for row in rows)
    assert errors[:, 1].sum() < 0.3 * errors[:, 0].sum() and errors[-1, 0] < errors[0, 0]


@verify
def test_tracers_turn_with_the_flow_cross_a_seam_and_leave():
    def ends(flow, start, domain):
        case = {
            "domain": domain,
            "velocity": {"prescribed": flow},
            "time": {"end": 1, "step": 0.05},
        }
        paths = {"measure.m": {"kind": "paths", "start": start}, "adapt.indicator": "none"}
        table = run_of(case, paths).table("m")
        return np.column_stack([table["tracer"], table["x"], table["y"]])

    turned = ends(["-2 * t * y", "2 * t * x"], [[1.5, 0], [0, 2.22]], {"shape": "annulus"})
    expected = [[1, 1.5 * np.cos(1), 1.5 * np.sin(1)], [2, -2.22 * np.sin(1), 2.22 * np.cos(1)]]
    assert turned == pytest.approx(np.array(expected), abs=2e-4)
    assert ends(["y", 0], [[0.7, 0.5]], {"periodic": ["x"]}) == pytest.approx(
        np.array([[1, 0.2, 0.5]])
    )
    assert ends(["y", 0], [[0.7, 0.5], [0.1, 0.5]], {}) == pytest.approx(np.array([[2, 0.6, 0.5]]))


@mpi
def test_a_folder_has_the_tables_and_a_run_ends_when_told(tmp_path):
    home = MPI.COMM_WORLD.bcast(tmp_path)
    measures = {
        "measure.höhe": {"kind": "profile", "of": "T", "points": 5},
        "measure.way": {"kind": "paths", "start": [[0.5, 0.2], [0.3, 0.6]], "of": "T"},
        "measure.roof": {"kind": "heat-flux", "side": "top"},
        "measure.level": {"kind": "field", "of": "T * uy"},
    }
    settings = (
        SMALL_PLUME | measures | {"output.every": 2, "output.plots": MPI.COMM_WORLD.size == 1}
    )
    first = ac.run("plume", home / "run", settings | {"time.stop_when": "t > 2.5e-5 and vrms > 0"})
    assert (first["status"], first["ended_by"], first["step"]) == ("finished", "time.stop_when", 3)
    assert first["roof"] == pytest.approx(first["heat_flux_top"]) == first["roof_total"]
    assert ac.resume(home / "run", {"time.stop_when": "step >= 5"})["step"] == 5
    whole = ac.Simulation.from_case(
        "plume", SMALL_PLUME | measures | {"time.stop_when": "step >= 5"}
    )
    whole.run()
    way, last, earlier = (
        pd.read_csv(home / "run" / "measured" / f"{name}.csv")
        for name in ("way", "höhe", "höhe.history")
    )
    assert list(way["step"]) == np.repeat(range(6), 2).tolist() and {*earlier["step"]} == {0, 2, 4}
    assert way["y"].to_numpy()[-2:] == pytest.approx(whole.table("way")["y"], rel=1e-9)
    assert last["mean"].to_numpy() == pytest.approx(whole.table("höhe")["mean"], rel=1e-6, abs=1e-9)
    frame = next((home / "run" / "solution").glob("solution_0*.vtu"))
    assert b'Name="level (measure)"' in frame.read_bytes()
    with pytest.raises(ac.InputError, match="no column 'vrsm'; did you mean 'vrms'"):
        run_of("plume", SMALL_PLUME | {"time.stop_when": "vrsm > 1"})


@verify
@pytest.mark.parametrize(("rayleigh", "nusselt"), [(1e4, 4.884409), (300, 1.0), (1200, None)])
def test_a_run_ends_once_it_has_settled_and_not_while_it_slowly_grows(tmp_path, rayleigh, nusselt):
    case = {
        "physics": {"rayleigh": rayleigh},
        "temperature": {
            "initial": "1 - y + 1e-7 * cos(pi * x) * sin(pi * y)",
            "boundary": {"bottom": 1, "top": 0},
        },
        "time": {"end": 10, "settled": 1e-4},
        "adapt": {"indicator": "none", "min_level": 2},
    }
    (tmp_path / "case.toml").write_text(tomli_w.dumps(case))
    ac.run(tmp_path / "case.toml", tmp_path / "run", QUIET)
    result = summary(tmp_path / "run")
    assert result["ended_by"] == "time.settled" and result["time"] < 5
    assert (
        result["nusselt_top"] == pytest.approx(nusselt, rel=2e-3) if nusselt else result["vrms"] > 5
    )
