"""Axes that repeat."""

import numpy as np
import pytest

import adaptive_convection as ac
from adaptive_convection.diagnostics.measured.regions.data_ranges import range_of_data
from adaptive_convection.formulas.ranges import Range, range_of
from data_files import formula, write_netcdf
from estimators.resolution import Interval
from support import case_of

ANGLES = np.linspace(-400, 400, 161)
GLOBES = {
    "0 to 360": np.arange(0, 361, 30),
    "0 to 330": np.arange(0, 360, 30),
    "-180 to 180": np.arange(-180, 181, 30),
    "-150 to 180": np.arange(-150, 181, 30),
    "centres": np.arange(15, 360, 30),
    "centres, falling": np.arange(165, -180, -30),
}


def table(nodes, values, header=""):
    return header + "".join(f"{x:.17g},{v:.17g}\n" for x, v in zip(nodes, values, strict=True))


@pytest.mark.parametrize("name", GLOBES)
def test_a_global_longitude_repeats_by_itself(tmp_path, name):
    nodes = GLOBES[name]
    values = np.sin(np.radians(nodes + 20))
    expected = np.interp(ANGLES, nodes, values, period=360)
    places = {"x": ANGLES, "phi": np.radians(ANGLES), "deg": np.pi / 180}
    for content, call in (
        (table(nodes, values), "f(phi / deg)"),
        (table(np.radians(nodes), values), "f(phi)"),
        (table(nodes, values, "lon,v\n"), "f(x)"),
    ):
        found = formula(tmp_path, content, call)
        assert found.at(places) == pytest.approx(expected, abs=1e-12)
    closed = found.lookups[0].closed_form.evaluate({"place": ANGLES})
    assert closed == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("nodes", "keys"),
    [([0, 180], {}), (range(0, 301, 30), {}), (range(0, 361, 30), {"period": 0})],
)
def test_a_sector_does_not_repeat(tmp_path, nodes, keys):
    with pytest.raises(ac.InputError, match="does not reach"):
        formula(tmp_path, table(nodes, nodes, "longitude,v\n"), "f(-20)", **keys)


def test_any_axis_can_be_given_a_period(tmp_path):
    found = formula(tmp_path, "0,0\n1,4\n", "f(t)", period=3)
    assert found.at({"t": np.array([-1, 0.5, 2, 3, 7])}).tolist() == [2, 2, 2, 0, 4]
    assert found != formula(tmp_path, "0,0\n1,4\n", "f(t)", period=2)
    with pytest.raises(ac.InputError, match=r"spans 1, which is more than the period 0\.5"):
        formula(tmp_path, "0,0\n1,4\n", "f(t)", period=0.5)


@pytest.mark.parametrize("width", [0.1, 1, 4, 30])
def test_the_bounds_of_periodic_data_hold_in_every_turn(tmp_path, width):
    found = formula(tmp_path, "0,0\n1,0\n1.1,5\n1.2,0\n2,-1\n", "f(t)", period=3)
    low = np.linspace(-10, 10, 81)
    values = found.at({"t": np.linspace(low, low + width, 500)})
    for bounds in (
        range_of(found.tree, {"t": Range(low, low + width)}),
        range_of_data(found.lookups[0].samples, [Interval(low, low + width, False)]),
    ):
        assert (bounds[0] <= values.min(axis=0) + 1e-9).all()
        assert (bounds[1] >= values.max(axis=0) - 1e-9).all()


@pytest.mark.wide
def test_a_globe_of_cell_centres_covers_a_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    axes = {"lat": np.arange(89, -90, -2), "lon": np.arange(1, 360, 2)}
    north, east = np.radians(np.meshgrid(*axes.values(), indexing="ij"))
    write_netcdf(tmp_path / "f.nc", axes, np.cos(north) * np.sin(east))
    case = {"data": {"f": {"file": "f.nc"}}, "domain": {"shape": "shell"}, "time": {"end": 1}}
    model = case_of(case, {"temperature.initial": "f(phi / deg, 90 - theta / deg)"}).model
    points = np.random.default_rng(0).normal(size=(200, 3))
    found = model.temperature.initial.at_points(points, 0.0)
    assert found == pytest.approx(points[:, 1] / np.linalg.norm(points, axis=1), abs=1e-3)
    with pytest.raises(ac.InputError, match="falls where a latitude rises"):
        case_of(case, {"temperature.initial": "f(phi / deg, theta / deg - 90)"})


@pytest.mark.parametrize(
    "stored",
    [
        np.arange(-20, 21, 2),
        np.arange(340, 381, 2),
        [*range(0, 21, 2), *range(340, 360, 2)],
        [*range(0, 21, 2), *range(340, 361, 2)],
    ],
)
def test_a_region_may_be_in_either_range_or_across_the_seam(tmp_path, stored):
    rows = "".join(f"{east},{(east + 180) % 360 - 180}\n" for east in stored)
    found = formula(tmp_path, f"lon,v\n{rows}", "f(phi / deg)")
    samples = found.lookups[0].samples
    places = np.array([-19.0, -1.0, 7.0, 341.0, 30.0, 170.0, -170.0])
    assert found.at({"phi": places, "deg": 1.0}) == pytest.approx([-19, -1, 7, -19, 20, 20, -20])
    assert samples.lacks(places).tolist() == [False] * 4 + [True] * 3
    closed = samples.closed_form(300).evaluate({"place": places})
    assert closed == pytest.approx([-19, -1, 7, -19, 20, 20, -20])


def test_an_uneven_global_longitude_repeats(tmp_path):
    nodes = np.cumsum([0, *[20, 30] * 6, 20, 20])
    rows = "".join(f"{east},{east}\n" for east in nodes)
    assert formula(tmp_path, f"lon,v\n{rows}", "f(x)").at({"x": -10.0}) == pytest.approx(170)
