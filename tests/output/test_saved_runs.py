"""Reading a run's folder: its fields on grids, lines and surfaces, its spectra, and its pictures."""

import shutil

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import adaptive_convection as ac
import support
from support import ROOT, case_of, command, statistics, summary

mpi, wide, verify = pytest.mark.mpi, pytest.mark.wide, pytest.mark.verify

# Every field is a polynomial that the elements hold, and the temperature rises at an even rate.
CHANNEL = {
    "constants": {"warming": 2},
    "domain": {"size": [2, 1], "cells": [4, 3]},
    "physics": {"heating": "warming", "viscosity": 3},
    "temperature": {"initial": "1 + y", "boundary": {"all": "1 + y + warming * t"}},
    "velocity": {"boundary": {"all": ["y * (1 - y)", 0]}},
    "time": {"end": 1, "step": 0.15},
    "adapt": {"indicator": "none"},
    "output": {"interval": 0.4, "plots": False},
}
STILL = {"time": {"end": 0}, "adapt": {"indicator": "none"}, "output": {"plots": False}}


def ran(folder, case, overrides=None):
    from mpi4py import MPI

    folder = MPI.COMM_WORLD.bcast(folder)
    ac.run(case_of(case, overrides), folder)
    return ac.open_run(folder)


def holding(folder, domain, temperature):
    case = STILL | {"domain": domain, "temperature": {"initial": temperature}}
    zero = [0] * case_of(case).model.system.domain.dimension
    return ran(folder, case, {"velocity.prescribed": zero})


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    return ran(tmp_path_factory.mktemp("channel"), CHANNEL)


@mpi
def test_frames_lie_exactly_at_the_interval_and_hold_the_fields(channel):
    assert channel.times == pytest.approx([0, 0.4, 0.8, 1], abs=1e-12)
    assert channel.statistics["time"].iloc[-1] == 1
    x, y = np.linspace(0, 2, 9), np.linspace(0, 1, 7)  # all of which lie on facets or vertices
    found = channel.sample("temperature", x=x, y=y, time=0.4)
    assert found.dims == ("y", "x")
    assert found.values == pytest.approx(np.tile(1.8 + y[:, None], 9), abs=1e-8)
    assert channel.sample("T", x=1, y=0.5).item() == pytest.approx(3.5)
    assert channel.sample("T", x=1, depth=0.25, time=[0, "0.8"]).values == pytest.approx(
        [1.75, 3.35]
    )


@pytest.mark.parametrize(
    ("what", "exact"),
    [
        ("ux + uy", 0.16),
        ("strain_rate", 0.3),
        ("stress_xy", 1.8),
        ("stress / viscosity", 0.6),
        ("T - warming * t + 0 * km", 1.2),
        ("p", 1.8),
        ("depth > 0.7", 1),
    ],
)
def test_a_formula_is_evaluated_at_points(channel, what, exact):
    assert channel.sample(what, x=0.7, y=0.2).item() == pytest.approx(exact, rel=1e-6)


def test_lines_points_surfaces_and_the_outside(channel):
    line = channel.line("velocity", [0, 0], [0, 1], [1, 1], points=5)
    assert line.sel(component="x").values == pytest.approx([0, 0.25, 0, 0, 0], abs=1e-9)
    assert line["x"].values == pytest.approx([0, 0, 0, 0.5, 1])
    places = {"x": xr.DataArray([1, 3.0], dims="well"), "y": xr.DataArray([0.5, 0.5], dims="well")}
    assert channel.sample("T", **places).values == pytest.approx([3.5, np.nan], nan_ok=True)
    assert channel.surface("T", x=[0, 1, 2]).values == pytest.approx([4, 4, 4])
    assert channel.surface("T", side="bottom", x=2).item() == pytest.approx(3)
    assert np.isfinite(channel.sample("T")).all()


def test_a_time_between_frames_is_warned_of_and_one_beyond_them_refused(channel):
    with pytest.warns(UserWarning, match="taking 0.4"):
        assert channel.sample("T", x=0, y=0, time=0.5)["time"] == pytest.approx(0.4)
    with pytest.raises(ac.InputError, match="they reach from 0 to 1"):
        channel.sample("T", time=5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: run.sample("temperture"), "did you mean 'temperature'"),
        (lambda run: run.sample("T", z=1), "no coordinate 'z'"),
        (lambda run: run.sample("T", y=1, depth=1), "cannot go with"),
        (lambda run: run.sample("T", x=np.ones((2, 2))), "named axes"),
        (lambda run: run.sample("__import__('os')"), "unknown function|not arithmetic"),
        (lambda run: run.line("T", [0, 0]), "two or more points"),
        (lambda run: run.spectrum("T", depth=2), "no value at some points"),
        (lambda run: run.plot(x=(5, 6)), "no value anywhere"),
        (lambda run: run.plot(colours="virdis"), "did you mean 'viridis'"),
        (lambda run: ac.open_run(run.folder / "none"), "no such folder"),
    ],
)
def test_bad_requests_are_named(channel, call, message):
    with pytest.raises(ac.InputError, match=message):
        call(channel)


def test_a_frame_that_was_cut_short_is_refused(channel, tmp_path):
    shutil.copytree(channel.folder, tmp_path / "copy")
    last = sorted((tmp_path / "copy" / "solution").glob("*.vtu"))[-1]
    last.write_bytes(last.read_bytes()[:-500])
    with pytest.raises(ac.InputError, match="missing or damaged"):
        ac.open_run(tmp_path / "copy").sample("T")


def test_frames_without_a_legend_are_read_through_the_case(channel, tmp_path):
    shutil.copytree(channel.folder, tmp_path / "copy")
    (tmp_path / "copy" / "solution" / "legend.json").unlink()
    assert ac.open_run(tmp_path / "copy").sample("T", x=1, depth=0).item() == pytest.approx(4)


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_the_statistics_of_earlier_releases_open(name):
    run = ac.open_run(ROOT / "tests" / "stored" / name)
    assert run.statistics["vrms"].iloc[-1] == run.summary["vrms"]
    with pytest.raises(ac.InputError, match="has no frames"):
        run.sample("T")


@wide
def test_reading_and_plotting_need_no_firedrake(channel):
    program = f"""
import sys, adaptive_convection as ac
run = ac.open_run({str(channel.folder)!r})
run.statistics, run.spectrum("T"), run.plot(arrows=True)
print([name for name in ("firedrake", "mpi4py.MPI", "petsc4py") if name in sys.modules])
"""
    result = support.python("-c", program)
    assert result.stdout.strip() == "[]", result.stderr


@wide
def test_the_command_draws_pictures_and_films(channel, tmp_path):
    style = "--arrows", "--mesh", "--contours", "T=3.2,3.5", "--zoom", "x=0:1,depth=0:0.5"
    result = command("plot", channel.folder, "ux", *style, "--time", 0.8, "-o", tmp_path / "a.png")
    assert result.returncode == 0, result.stderr
    assert len(Image.open(tmp_path / "a.png").getcolors(10**6)) > 200
    assert command("plot", channel.folder, "-o", tmp_path / "a.gif").returncode == 0
    assert Image.open(tmp_path / "a.gif").n_frames == 4
    assert command("plot", channel.folder, "--zoom", "x=2:1").returncode == 2


def test_a_picture_shows_the_values_where_they_are(channel):
    (panel, _) = channel.plot("x + 10 * y", x=(1, 2), depth=(0, 0.5)).axes
    image = panel.images[0].get_array()
    assert (image[0, 0], image[-1, -1]) == pytest.approx((11, 7), abs=0.02)
    assert panel.get_ylim() == (0.5, 0)


@pytest.mark.parametrize(
    ("domain", "wave", "powers"),
    [
        pytest.param({"cells": [24, 1]}, "cos(3 * pi * x)", {3: 1 / 2}, marks=wide),
        pytest.param(
            {"cells": [32, 1], "periodic": ["x"]}, "sin(4 * pi * x + 1)", {2: 1 / 2}, marks=wide
        ),
        pytest.param(
            {"cells": [24, 1], "cell_type": "quadrilateral"}, "cos(pi * x)", {1: 1 / 2}, marks=wide
        ),
        pytest.param({"shape": "annulus"}, "x / r", {1: 1 / 2}, marks=[wide, mpi]),
        pytest.param(
            {"shape": "shell"}, "(z + x * y / r) / r", {1: 1 / 3, 2: 1 / 15}, marks=verify
        ),
    ],
)
def test_a_spectrum_finds_each_mode_with_its_power(domain, wave, powers, tmp_path):
    run = holding(tmp_path, domain, f"2 + {wave}")
    found = run.spectrum("T", depth=[0.3, 0.6], modes=6).transpose("depth", ...).values
    expected = [4, *(powers.get(mode, 0) for mode in range(1, 7))]
    slack = 4 if domain.get("shape") == "shell" else 1  # whose coarsest cells are large
    assert found == pytest.approx(np.tile(expected, (2, 1)), rel=slack * 5e-3, abs=slack**2 * 1e-5)
    assert np.isfinite(run.sample("T", depth=[0, np.ptp(run.legend.heights)])).all()


@wide
def test_a_formula_has_the_longitude_that_the_run_had(tmp_path):
    run = holding(tmp_path, {"shape": "sector", "angles": [150, 210]}, "longitude")
    degrees = np.array([160, 180, 200])
    for what in ("T", "longitude"):
        found = run.sample(what, longitude=degrees, depth=0.3).values
        assert found == pytest.approx(np.radians(degrees), rel=1e-4)


@verify
@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_a_box_in_three_dimensions_is_read(cell_type, tmp_path):
    domain = {"size": [1, 2, 3], "cells": [2, 2, 2], "cell_type": cell_type}
    run = holding(tmp_path, domain, "x * y + z^2")
    found = run.sample("T", x=np.linspace(0, 1, 7), y=[0.3, 2], z=[0, 0.7, 3])
    assert abs(found - found.x * found.y - found.z**2).max() < 1e-9
    assert run.spectrum("T", 1, modes=2).sel(mode_x=0, mode_y=0) == pytest.approx(4.5**2)
    assert "y = 1" in run.plot("T").axes[0].get_title("left")


@wide
@mpi
def test_a_free_surface_and_the_viscosity_inside_a_cell_are_read(tmp_path):
    case = STILL | {
        "domain": {"cells": [16, 2]},
        "physics": {"density": 1, "viscosity": "exp(-12 * y)"},
        "velocity": {"boundary": {"top": "free-surface"}},
        "surface": {"topography": "0.1 * cos(pi * x)"},
    }
    run = ran(tmp_path, case)
    x = np.linspace(0, 1, 17)
    assert run.surface(x=x).values == pytest.approx(0.1 * np.cos(np.pi * x), abs=1e-8)
    assert run.surface("y", x=x).values == pytest.approx(1 + 0.1 * np.cos(np.pi * x), abs=1e-8)
    assert run.spectrum("topography", "top")[1] == pytest.approx(0.005, rel=0.01)
    column = run.sample("viscosity", x=0.9, y=np.linspace(0, 1, 21))
    assert column[:-2].values == pytest.approx(np.exp(-12 * column.y[:-2].values), rel=1e-4)
    assert np.isnan(column[-1])


@wide
@mpi
def test_a_script_writes_the_folder_of_the_command(channel, tmp_path):
    simulation = ac.Simulation.from_case(case_of(CHANNEL))
    folder = simulation.comm.bcast(tmp_path)
    simulation.write_to(folder)
    simulation.run(until=0.4)
    assert summary(folder)["status"] == "interrupted"
    resumed = ac.Simulation.load(folder)
    resumed.write_to(folder)
    resumed.run()
    assert summary(folder)["status"] == "finished"
    assert {p.name for p in folder.iterdir()} == {p.name for p in channel.folder.iterdir()}
    assert statistics(folder)["time"] == pytest.approx(statistics(channel.folder)["time"])
    assert ac.open_run(folder).times == pytest.approx(channel.times)
    with pytest.raises(ac.InputError, match="already holds results"):
        ac.Simulation.from_case(case_of(CHANNEL)).write_to(folder)
