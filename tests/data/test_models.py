"""Models that take their fields and coefficients from data, or from an earlier run."""

import shutil

import numpy as np
import pytest
import tomli_w
from mpi4py import MPI

import adaptive_convection as ac
from adaptive_convection.output.progress import describe
from adaptive_convection.physics import checks
from data_files import write_netcdf
from support import QUIET, SMALL_PLUME, case_of, final, history, measure, rms, values_at

mpi, verify = pytest.mark.mpi, pytest.mark.verify


@pytest.fixture
def home(tmp_path, monkeypatch):
    """One working folder for all ranks."""
    monkeypatch.chdir(path := MPI.COMM_WORLD.bcast(tmp_path))
    return path


def write(path, content):
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(content) if isinstance(content, str) else np.savetxt(path, content)
    MPI.COMM_WORLD.barrier()


@pytest.mark.wide
@pytest.mark.parametrize("rows", [pytest.param(2, marks=verify), pytest.param(41, marks=mpi)])
def test_a_conductivity_with_a_jump_and_side_values_in_time(home, rows):
    """T = t + g(y) solves the problem with the heating 1, since k·g' is the same in both layers."""
    half = np.linspace(0, 0.5, rows)
    write(home / "k.txt", np.column_stack([np.append(half, half + 0.5), np.repeat([1, 100], rows)]))
    write(home / "g.txt", [[0, 0], [0.5, 0.5], [1, 0.505]])
    for time in (0, 1):
        write(home / f"side-{time}.txt", [[0, time], [1, time + 0.505]])
    case = {
        "data": {name: {"file": f"{name}.txt"} for name in "kg"}
        | {"side": {"file": ["side-0.txt", "side-1.txt"], "times": [0, 1]}},
        "domain": {"cells": [4, 4]},
        "physics": {"conductivity": "k(y)", "heating": 1},
        "temperature": {
            "initial": "g(y)",
            "boundary": dict.fromkeys(("top", "bottom"), "side(y, t)"),
        },
        "velocity": {"prescribed": [0, 0]},
        "time": {"end": 0.3, "step": 0.1},
        "adapt": {"indicator": "none"},
    }
    assert rms(final(case).solution, "T - 0.3 - min(y, 0.495 + y / 100)") < 1e-7


@pytest.mark.wide
@mpi
@pytest.mark.parametrize("step", [pytest.param(30, marks=verify), 2])
def test_a_global_netcdf_grid_fills_both_halves_of_a_ring(home, step):
    """The library brings its own HDF5, which must get on with the one that checkpoints use."""
    angles = np.arange(step / 2, 360, step)
    if MPI.COMM_WORLD.rank == 0:
        write_netcdf(home / "f.nc", {"lon": angles}, np.sin(np.radians(angles)))
    MPI.COMM_WORLD.barrier()
    case = {
        "data": {"f": {"file": "f.nc"}},
        "domain": {"shape": "annulus"},
        "temperature": {"initial": "f(phi / deg)"},
        "velocity": {"prescribed": [0, 0]},
        "time": {"end": 1e-12, "step": 1e-12},
        "adapt": {"indicator": "none"},
    }
    write(home / "ring.toml", tomli_w.dumps(case))
    ac.run("ring.toml", "ring", QUIET)
    # Linear interpolation errs by at most h²/8.
    assert rms(ac.Simulation.load("ring").solution, "T - y / r") < np.radians(step) ** 2 / 8


@pytest.mark.wide
@mpi
def test_a_gap_counts_where_it_is_needed_even_if_the_check_misses_it(home, monkeypatch):
    nodes = np.linspace(0, 1, 21)
    rows = [
        (x, y, np.nan if (i, j) == (18, 18) else x)
        for i, x in enumerate(nodes)
        for j, y in enumerate(nodes)
    ]
    write(home / "f.txt", rows)
    case = {
        "data": {"f": {"file": "f.txt"}},
        "domain": {"cells": [4, 4]},
        "velocity": {"prescribed": [0, 0]},
        "time": {"end": 1e-12, "step": 1e-12},
        "adapt": {"indicator": "none"},
    }
    guarded = final(case, {"temperature.initial": "where(x < 0.5, f(x, y), x)"})
    assert rms(guarded.solution, "T - x") < 1e-7
    monkeypatch.setattr(checks, "check_gaps", lambda *_: None)
    monkeypatch.setattr(checks, "_check", lambda *_: None)
    with pytest.raises(ac.InputError, match="line 397: column 3 has a gap"):
        final(case, {"temperature.initial": "f(x, y)"})


@verify
def test_the_steps_find_a_pulse_in_each_of_its_periods(home):
    """Each of the three pulses brings the heat 1 into an insulated box."""
    write(home / "pulse.txt", [[0, 0], [0.5, 0], [0.51, 100], [0.52, 0]])
    case = {
        "data": {"pulse": {"file": "pulse.txt", "period": 1}},
        "domain": {"cells": [2, 2]},
        "physics": {"heating": "pulse(t)"},
        "temperature": {"initial": 1},
        "velocity": {"prescribed": [0, 0]},
        "time": {"end": 3},
        "adapt": {"indicator": "none"},
    }
    assert measure(final(case))["mean_temperature"] == pytest.approx(4, rel=0.02)


@verify
def test_a_profile_of_the_temperature_enters_newtons_method(home):
    """With k = 1 + T, T + T²/2 is linear."""
    write(home / "k.txt", np.column_stack([np.linspace(-1, 2, 40), np.linspace(0, 3, 40)]))
    case = {
        "data": {"k": {"file": "k.txt", "outside": "nearest"}},
        "physics": {"conductivity": "k(T)"},
        "temperature": {"boundary": {"bottom": 1, "top": 0}},
        "velocity": {"prescribed": [0, 0]},
        "time": {"steady": True},
        "adapt": {"indicator": "none"},
    }
    assert rms(final(case).solution, "T + T^2 / 2 - 1.5 * depth") < 2e-4


@verify
@pytest.mark.parametrize("shape", [{"size": [1e6, 1e6]}, {"shape": "annulus", "radii": [1e6, 2e6]}])
def test_a_rough_density_profile_drives_no_flow(home, shape):
    depths = np.linspace(0, 1000, 200)
    write(home / "rho.txt", np.column_stack([depths, 3300 + depths + 300 * (depths > 411)]))
    case = {
        "data": {"rho": {"file": "rho.txt"}},
        "domain": shape,
        "physics": {"density": "rho(depth / km)", "gravity": 10, "viscosity": 1e21},
        "time": {"end": 0},
        "adapt": {"indicator": "none"},
    }
    assert measure(final(case))["vrms"] < 1e-8 * 300 * 10 * 1e12 / 1e21


@pytest.mark.wide
@mpi
def test_a_run_starts_from_another_and_its_folder_stands_alone(home):
    short = SMALL_PLUME | QUIET | {"time.end": 4e-5}
    ac.run("plume", "first", short)
    first, points = ac.Simulation.load("first"), np.random.default_rng(0).random((40, 2))
    old = ac.Formula("f(x, y)", f=ac.EarlierRun(run="first"))
    expected = values_at(first.fields["temperature"], points)
    assert old.at_points(points, 0.0) == pytest.approx(expected, abs=1e-10)

    write(home / "floor.csv", "x;T\n0;1\n1;1,0\n")
    tables = case_of("plume", short | {"domain.cells": [6, 6]}).source.tables
    tables["data"] = {"old": {"run": "first"}, "floor": {"file": "floor.csv"}}
    tables["temperature"] |= {"initial": "old(x, y)", "boundary": {"bottom": "floor(x)", "top": 0}}
    write(home / "second.toml", tomli_w.dumps(tables))
    with pytest.raises(ac.InputError, match="would replace the input"):
        ac.run("second.toml", "first", overwrite=True)
    ac.run("second.toml", "second", {"time.end": 2e-5})
    whole = ac.Simulation.from_case("second.toml")
    heat = first.statistics()["mean_temperature"]
    assert whole.statistics()["mean_temperature"] == pytest.approx(heat, rel=1e-3)
    if MPI.COMM_WORLD.rank == 0:
        shutil.rmtree("first"), (home / "floor.csv").unlink(), shutil.move("second", "moved")
    MPI.COMM_WORLD.barrier()
    resumed = ac.resume("moved", {"time.end": 4e-5})
    assert resumed["vrms"] == pytest.approx(whole.run()["vrms"], rel=1e-7)
    write(home / "moved" / "case-data" / "floor.csv", "0,2\n1,2\n")
    with pytest.raises(ac.InputError, match=r"temperature\.boundary\.bottom cannot take effect"):
        ac.resume("moved")


@verify
@pytest.mark.parametrize(
    "domain", [{"shape": "annulus"}, {"cell_type": "hexahedron", "size": [1, 2, 1]}]
)
def test_an_earlier_run_in_other_shapes(home, domain):
    axes = "x, y, z" if "size" in domain else "x, y"
    case = {
        "domain": domain,
        "temperature": {"initial": "x * y"},
        "composition": {"fields": {"C": {"initial": "1 + x"}}},
        "velocity": {"prescribed": [0] * len(axes.split())},
        "time": {"end": 1e-12, "step": 1e-12},
        "adapt": {"indicator": "none"},
    }
    write(home / "first.toml", tomli_w.dumps(case))
    ac.run("first.toml", "first", QUIET)
    changes = {"data.C0": {"run": "first", "field": "C"}, "temperature.initial": f"C0({axes})"}
    finer = {"domain.cells": [3, 3, 3] if "size" in domain else [3, 28]}
    assert rms(final(case, changes | finer).solution, "T - 1 - x") < 1e-3
    with pytest.raises(ac.InputError, match="does not cover the domain"):
        case_of(
            case,
            changes
            | ({"domain.origin": [1, 0, 0]} if "size" in domain else {"domain.radii": [0.5, 2]}),
        )


def test_formulas_know_units_unless_the_model_has_the_name():
    case = {"domain": {"size": ["2 * km", "km"]}, "time": {"end": "3 * Myr"}}
    model = case_of(case, {"physics.viscosity": "MPa * kyr"}).model
    assert model.domain.size == [2000, 1000] and model.time.end == 3e6 * 365.25 * 86400
    assert model.physics.viscosity.number == 1e9 * 365.25 * 86400
    assert case_of(case, {"constants.km": 1}).model.domain.size == [2, 1]
    mixed = case_of(case, {"composition.fields.cm.initial": 1, "physics.viscosity": "cm"})
    assert mixed.model.physics.viscosity.variables == {"cm"}
    python = ac.Model(physics=ac.Physics(viscosity="5 * GPa"), time=ac.Time(end=1))
    assert python.resolved.physics.viscosity.number == 5e9


def test_progress_is_in_units_for_people():
    year = 365.25 * 86400
    row = {
        "step": 1,
        "time": 2e6 * year,
        "cells": 9,
        "nusselt_top": 7,
        "vrms": 0.03 / year,
        "estimate": 1,
    }
    slab, king, plume = (
        describe(case_of(name).plan, row) for name in ("slab-detachment", "king-eba-si", "plume")
    )
    assert "t 2 Myr" in slab and "Vrms 3 cm/yr" in slab and "Nu" not in slab
    assert "Nu 7" in king and "cm/yr" in king and "yr" not in plume
    assert "yr" not in describe(case_of("slab-detachment", {"physics.units": "none"}).plan, row)
    assert len(describe(case_of("plume").plan, row | {"nusselt_top": -3.194677e-30})) == len(plume)


@verify
def test_a_side_is_lithostatic_with_a_given_tangential_velocity():
    case = {
        "physics": {"density": "1 + (y < 0.5)", "gravity": 10},
        "velocity": {"boundary": {"left": ["lithostatic", 0], "top": "open"}},
        "time": {"end": 0},
        "adapt": {"indicator": "none"},
    }
    assert (
        history(case)["vrms"][0]
        < 1e-9
        < history(case, {"velocity.boundary.left": ["free", 0]})["vrms"][0]
    )
