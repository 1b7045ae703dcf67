"""noise(seed, size): its statistics, and that nothing but the position decides its values."""

import math
import struct

import firedrake as fd
import numpy as np
import pytest
from scipy import stats

import adaptive_convection as ac
from adaptive_convection.diagnostics.measures import measures_of
from support import QUIET, case_of, run_of, statistics

STILL = {"velocity": {"prescribed": [0, 0]}, "time": {"end": 0}, "adapt": {"indicator": "none"}}
CUBE = {"domain": {"size": [1, 1, 1]}}


def drawn(seed, *indices):
    """The value of one cube, by SplitMix64 in Python's own integers."""

    def mixed(state):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
        return state ^ state >> 31

    assert mixed(0) == 0xE220A8397B1DCDAF  # the generator's well-known first output
    state = 0
    for number in (seed, *indices, 0)[:4]:
        state = mixed(mixed(state) ^ int.from_bytes(struct.pack(">d", number)))
    return (state >> 11) / 2**53


def squares(seed, count):
    return np.array([[drawn(seed, i, j) for j in range(count)] for i in range(count)])


def initial(formula, points, tables=None):
    case = {"temperature": {"initial": formula}, "time": {"end": 1}} | (tables or {})
    return case_of(case).model.system.initial["T"].at_points(np.array(points, float), 0.0)


@pytest.mark.parametrize("dimension", [2, 3])
def test_each_cube_has_its_own_value(dimension):
    points = np.random.default_rng(0).uniform(-1, 1, (200, dimension))
    expected = [drawn(7, *(math.floor(x / 0.3) for x in point)) for point in points]
    tables = {"constants": {"edge": 0.3, "rough": "noise(3 + 4, edge)"}}
    assert initial("rough", points, tables | (CUBE if dimension == 3 else {})).tolist() == expected


def test_the_values_are_uniform_and_independent():
    points = np.moveaxis(np.mgrid[-20:20, -20:20, -20:20] + 0.5, 0, -1)
    values = initial("noise(1, 1)", points, CUBE)
    assert stats.kstest(values.ravel(), "uniform").pvalue > 0.01
    assert len(np.unique(values)) == values.size
    others = [np.roll(values, 1, axis) for axis in range(3)]
    others += [values[::-1], values.swapaxes(0, 1), initial("noise(2, 1)", points, CUBE)]
    for index, other in enumerate(others):
        shared = 1 / 40 if index == 4 else 0  # the diagonal stays in place
        assert abs(np.corrcoef(values.ravel(), other.ravel())[0, 1] - shared) < 4 / values.size**0.5


def test_a_side_sees_the_squares_inside_the_domain():
    points = [[1, 0.1], [1 + 4e-16, 0.1], [0.3, 1], [-1e-16, -1e-16]]
    assert initial("noise(1, 0.25)", points).tolist() == [
        drawn(1, *square) for square in [(3, 0), (3, 0), (1, 3), (0, 0)]
    ]


def test_a_formula_from_python_may_use_units():
    temperature = ac.Temperature(initial="noise(1, 2 * km)")
    model = ac.Model(domain=ac.Box(size=[1e4, 1e4]), temperature=temperature, time=ac.Time(end=1))
    assert model.system.initial["T"].at_points(np.array([[5e3, 9e3]]), 0.0) == drawn(1, 2, 4)


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [[4, 4], [12, 8]])
def test_every_mesh_and_rank_gets_the_same_fields(cells):
    case = STILL | {
        "domain": {"cells": cells},
        "temperature": {"initial": "noise(1, 0.25)"},
        "composition": {"fields": {"C": {"initial": "where(x < 0.5, 0.5 + noise(2, 0.25), 0)"}}},
    }
    solution = run_of(case).solution
    x, y = fd.SpatialCoordinate(solution.mesh)
    middles = (np.arange(4) + 0.5) / 4
    weights = np.outer(middles, 1 + middles) / 16
    moment = fd.assemble(solution.temperature * x * (1 + y) * fd.dx)
    assert moment == pytest.approx(np.vdot(weights, squares(1, 4)), rel=1e-9)
    moment = fd.assemble(solution.compositions["C"].value * x * (1 + y) * fd.dx)
    assert moment == pytest.approx(np.vdot(weights[:2], 0.5 + squares(2, 4)[:2]), rel=1e-9)


def test_measures_of_noise():
    solution = run_of(STILL).solution

    def measured(**keys):
        return measures_of(case_of(STILL, {"measure.m": keys}).model)["m"].evaluate(solution)[""]

    values = squares(1, 4)
    assert measured(kind="mean", of="noise(1, 0.25)") == pytest.approx(values.mean())
    assert measured(kind="mean", of="noise(1, 0.25)", side="top") == pytest.approx(
        values[:, 3].mean()
    )
    area = measured(kind="integral", of=1, where="noise(1, 0.25) < 0.5")
    assert area == pytest.approx((values < 0.5).mean())
    with pytest.warns(UserWarning, match="may be off by up to 1 %"):  # the edges cross cells
        area = measured(kind="integral", of=1, where="noise(1, 1 / 3) < 0.5")
    assert area == pytest.approx((squares(1, 3) < 0.5).mean(), rel=2e-3)


@pytest.mark.wide
def test_noise_on_a_wall_sets_the_mean_of_a_conducting_layer():
    case = STILL | {
        "temperature": {"boundary": {"top": "noise(1, 0.25)", "bottom": 0}},
        "time": {"steady": True},
    }
    mean = fd.assemble(run_of(case).solution.temperature * fd.dx)
    assert mean == pytest.approx(squares(1, 4)[:, 3].mean() / 2, rel=1e-7)


@pytest.mark.wide
def test_noise_flows_in_and_is_the_same_after_a_resume(tmp_path):
    (tmp_path / "case.toml").write_text(
        """
        velocity.prescribed = [1, 0]
        composition.fields.C = {initial = 0, inflow = "noise(5, 0.25)"}
        adapt.indicator = "none"
        time = {end = 0.05, step = 0.01}
        """
    )
    ac.run(tmp_path / "case.toml", tmp_path / "run", overrides=QUIET)
    ac.resume(tmp_path / "run", overrides={"time.end": 0.1})
    rows = statistics(tmp_path / "run")
    assert rows["time"][-1] == pytest.approx(0.1)
    assert rows["composition_volume"] == pytest.approx(
        squares(5, 4)[0].mean() * rows["time"], rel=1e-6
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"physics": {"heating": "noise(t, 1)"}}, "physics.heating.*cannot depend on 't'"),
        ({"physics": {"heating": "noise(1, 1 + x)"}}, "cannot depend on 'x'"),
        ({"physics": {"heating": "noise(1, 0)"}}, "size of noise must be greater than 0"),
        ({"physics": {"heating": "noise(1)"}}, "noise takes 2"),
        ({"physics": {"rayleigh": "noise(1, 1)"}}, "physics.rayleigh.*noise varies"),
        ({"physics": {"rayleigh": "n"}, "constants": {"n": "noise(1, 1)"}}, "'n' uses noise"),
        ({"time": {"end": 1, "stop_when": "noise(1, 1) > 0.5"}}, "stop_when.*noise varies"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(ac.InputError, match=message):
        case_of({"time": {"end": 1}} | tables)


def test_a_users_name_wins(tmp_path):
    assert initial("noise * x", [[2, 0]], {"constants": {"noise": 0.25}}) == 0.5
    np.savetxt(tmp_path / "profile.txt", [[0, 0], [4, 1]])
    data = {"data": {"noise": {"file": str(tmp_path / "profile.txt")}}}
    assert initial("noise(x)", [[1, 0]], data) == 0.25
    fields = {"composition": {"fields": {"noise": {"initial": "noise(1, 1)"}}}}
    model = case_of({"time": {"end": 1}, "physics": {"heating": "2 * noise"}} | fields).model
    assert model.physics.heating.at({"noise": 3}) == 6
    assert model.system.initial["noise"].at_points(np.array([[0.5, 0.5]]), 0.0) == drawn(1, 0, 0)


def test_a_size_with_units_is_checked_once_the_model_knows_them():
    with pytest.raises(ac.InputError, match="size of noise must be greater than 0, not -2000"):
        ac.Model(temperature=ac.Temperature(initial="noise(1, -2 * km)"), time=ac.Time(end=1))
