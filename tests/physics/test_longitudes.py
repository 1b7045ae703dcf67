"""The variable longitude, and the warning of a formula that jumps where an angle starts anew."""

import warnings

import numpy as np
import pytest

import adaptive_convection as ac
from support import case_of, command, python, run_of

ANNULUS = {"shape": "annulus"}
SHELL = {"shape": "shell"}
ACROSS = {"shape": "sector", "angles": [170, 190]}
CHUNK = {"shape": "chunk", "longitudes": [-200, -160], "latitudes": [10, 30]}
CENTRED = {"origin": [-0.45, -0.55]}


def model_of(domain, formula, tables=None):
    case = {"domain": domain, "temperature": {"initial": formula}, "time": {"end": 1}}
    return case_of(case | (tables or {})).model


def warnings_of(*arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model_of(*arguments)
    return sorted({str(each.message) for each in caught if "jumps" in str(each.message)})


@pytest.mark.parametrize(
    ("domain", "first", "last"),
    [
        (ACROSS, 170, 190),
        ({"shape": "sector", "angles": [-200, -160]}, -200, -160),
        ({"shape": "sector", "angles": [400, 759]}, 400, 759),
        (CHUNK, -200, -160),
        (ANNULUS, 0, 359.999),
        (SHELL, 0, 359.999),
        (CENTRED, 0, 359.999),
        ({}, 0, 90),
        ({"origin": [-1, -1]}, -180, -90),
        ({"origin": [-0.5, -1]}, -180, 0),
        ({"origin": [1, -0.5]}, -26, 26),
        ({"origin": [-2, -0.5, 0]}, 154, 206),
    ],
)
@pytest.mark.filterwarnings("ignore:.*jumps by 360")
def test_longitude_lies_in_the_domains_range(domain, first, last):
    system = model_of(domain, "longitude / deg").system
    degrees = np.linspace(first, last, 41)
    points = np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), degrees])
    values = system.initial["T"].at_points(points[:, : system.domain.dimension], 0.0)
    assert values == pytest.approx(degrees, abs=1e-10)


@pytest.mark.wide
@pytest.mark.mpi
def test_a_field_and_a_region_by_longitude():
    import firedrake as fd

    from adaptive_convection.diagnostics.measures import measures_of

    case = {
        "domain": ACROSS | {"radii": [1, 2], "cells": [2, 5]},
        "temperature": {"initial": "longitude / deg"},
        "velocity": {"prescribed": [0, 0]},
        "time": {"end": 0},
        "adapt": {"indicator": "none"},
        "measure": {
            "m": {"kind": "mean", "of": "longitude / deg", "where": "longitude > 177 * deg"}
        },
    }
    solution = run_of(case).solution
    assert fd.assemble(solution.temperature * fd.dx) == pytest.approx(180 * np.pi / 6, rel=1e-6)
    mean = measures_of(case_of(case).model)["m"].evaluate(solution)[""]
    assert mean == pytest.approx(183.5, rel=1e-6)


@pytest.mark.parametrize(
    ("domain", "formula", "words"),
    [
        (ACROSS, "phi / deg", "by 360 on the negative x axis"),
        (ACROSS, "atan2(y, x) > 175 * deg", "use longitude, which is continuous"),
        (ACROSS, "theta", "like theta"),
        (CHUNK, "exp(-((phi - pi) / 0.1)^2)", "use longitude, which is continuous"),
        (ANNULUS, "sin(2.5 * phi)", "by 2 .* make the formula periodic"),
        (ANNULUS, "phi * (0.1 < depth < 0.11)", "by 6.28"),
        (ANNULUS, "longitude", "where longitude goes from 360 to 0 degrees"),
        (SHELL, "1600 + longitude * (theta < 0.5)", "by 6.28 where longitude"),
        (CENTRED, "phi", "by 6.28"),
        ({"origin": [-2, -0.5], "cell_type": "quadrilateral"}, "phi", "is continuous"),
        (ANNULUS, ac.Tabulated(lambda longitude: longitude), "by 6.28"),
        (ANNULUS, ac.Formula("2 * f", f=ac.Tabulated(lambda phi: phi)), "by 12.6"),
    ],
)
def test_a_jump_at_a_seam_is_named(domain, formula, words):
    with pytest.warns(UserWarning, match=f"^temperature.initial: .*{words}"):
        model_of(domain, formula)


@pytest.mark.parametrize(
    ("domain", "formula"),
    [
        (ANNULUS, "cos(4 * phi) + sin(3 * longitude)"),
        (SHELL, "sin(theta) * sin(phi)"),
        (ANNULUS, "abs(phi)"),
        (ANNULUS, "tanh(1e6 * sin(phi))"),
        (ANNULUS, "exp(-((phi - 1) / 0.5)^2)"),
        (ANNULUS, "where(y > 0, 1, 2) * cos(phi)"),
        (ANNULUS, "noise(1, 0.1) + cos(phi)"),
        (ANNULUS, "phi * (x > 0)"),
        (ACROSS, "where(y < 0, phi + 2 * pi, phi)"),
        (ACROSS, "longitude"),
        (CHUNK, "longitude + theta"),
        ({"shape": "sector", "angles": [0, 180]}, "phi"),
        ({"shape": "sector", "angles": [-180, 170]}, "phi + longitude"),
        ({"shape": "sector", "angles": [-30, 30]}, "phi"),
        ({"origin": [-0.5, 0]}, "phi + longitude"),
    ],
)
def test_no_warning_without_such_a_jump(domain, formula):
    assert warnings_of(domain, formula) == []


def test_only_the_keys_that_jump_where_they_hold_are_named():
    tables = {
        "physics": {
            "heating": "t * phi",
            "viscosity": "exp(30 * (r - 1.22)^4 + C * phi * (r < 1.3))",
        },
        "composition": {"fields": {"C": {"initial": "y > 0.2"}}},
        "temperature": {"boundary": {"left": "phi", "top": "phi", "bottom": "phi * (r > 2)"}},
        "measure": {"m": {"kind": "mean", "of": "T", "where": "phi > 3"}},
    }
    keys = [message.partition(":")[0] for message in warnings_of(ACROSS, 0, tables)]
    assert keys == [
        "measure.m.where",
        "physics.heating",
        "physics.viscosity",
        "temperature.boundary.top",
    ]


def test_data_are_judged_by_their_values(tmp_path):
    def found(name, values):
        np.savetxt(tmp_path / name, np.column_stack([[-4, -np.pi, 0, np.pi, 4], values]))
        return warnings_of(ANNULUS, "f(phi)", {"data": {"f": {"file": str(tmp_path / name)}}})

    assert not found("periodic.txt", [0, 1, 5, 1, 3])
    assert "jumps by 2 " in found("open.txt", [0, 1, 5, 3, 3])[0]


def test_a_users_name_wins(tmp_path):
    def value(formula, tables):
        return model_of({}, formula, tables).system.initial["T"].at_points(np.ones((1, 2)), 0.0)

    assert value("longitude * x", {"constants": {"longitude": 7}}) == 7
    np.savetxt(tmp_path / "profile.txt", [[0, 0], [4, 1]])
    data = {"longitude": {"file": str(tmp_path / "profile.txt")}}
    assert value("longitude(x)", {"data": data}) == 0.25
    fields = {"composition": {"fields": {"longitude": {"initial": 0}}}}
    model = model_of({}, 0, fields | {"physics": {"heating": "2 * longitude"}})
    assert model.physics.heating.at({"longitude": 3}) == 6
    with pytest.raises(ac.InputError, match=r"constants\.early.*unknown name 'longitude'"):
        value("early", {"constants": {"early": "2 * longitude", "longitude": 7}})


@pytest.mark.wide
def test_check_warns_without_firedrake_and_a_run_on_two_ranks_warns_once(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(
        """
        domain = {shape = "sector", angles = [170, 190]}
        temperature.initial = "phi + floor(x) + noise(1, 0.1)"
        velocity.prescribed = [0, 0]
        adapt.indicator = "none"
        time.end = 0
        output = {plots = false, paraview = false}
        """
    )
    checked = python("-X", "importtime", "-m", "adaptive_convection", "check", path)
    assert " firedrake" not in checked.stderr and " ufl" not in checked.stderr
    for result in (checked, command("run", path, "--output", tmp_path / "run", ranks=2)):
        assert result.returncode == 0, result.stderr
        assert " ".join(result.stderr.split()).count("use longitude") == 1
