"""A name that is accepted survives all output, and one that would not is refused at once."""

import re
import xml.etree.ElementTree as ElementTree
from dataclasses import replace

import pandas as pd
import pytest
import tomli_w
from mpi4py import MPI

import adaptive_convection as ac
from adaptive_convection.diagnostics.column_names import own_columns
from gmsh_files import encoded, unit_box
from support import case_of, run_of, summary

mpi = pytest.mark.mpi
verify = pytest.mark.verify
SMALL = {
    "domain": {"cells": [2, 2]},
    "temperature": {"initial": 1},
    "velocity": {"prescribed": [0, 0]},
    "time": {"end": 0.1, "step": 0.05},
    "adapt": {"indicator": "none"},
}
MEAN = {"kind": "mean", "of": "T"}
FIELD = {"kind": "field", "of": "T"}
PROFILE = {"kind": "profile", "of": "T", "points": 3}
HEIGHT = {"kind": "topography"}
FREE = {
    "physics": {"density": 1},
    "velocity": {"boundary": {"top": "free-surface", "bottom": "no-slip"}},
}


def run_and_resume(case, tmp_path):
    comm = MPI.COMM_WORLD
    home = comm.bcast(tmp_path)
    if comm.rank == 0:
        (home / "case.toml").write_text(tomli_w.dumps(case), encoding="utf-8")
    comm.barrier()
    ac.run(home / "case.toml", home / "run")
    assert ac.resume(home / "run", {"time.end": 0.15})["step"] == 3
    return home / "run"


def arrays_in(folder):
    """Return the names that an XML parser finds in the last frame."""
    frame = sorted((folder / "solution").glob("solution_*.vtu"))[-1]
    head = frame.read_bytes().partition(b"<AppendedData")[0] + b"</VTKFile>"
    return [array.get("Name") for array in ElementTree.fromstring(head).iter("DataArray")]


@mpi
def test_a_field_with_a_greek_name_appears_under_that_name(tmp_path):
    case = SMALL | {"measure": {"θ": FIELD}, "output": {"plots": False}}
    assert "θ" in arrays_in(run_and_resume(case, tmp_path))


@verify
@pytest.mark.filterwarnings("ignore:Glyph", "ignore:composition.fields")
def test_odd_names_survive_frames_tables_plots_and_checkpoints(tmp_path):
    fields = ["温度", "a.b", "1-2", "_", "temperature", "function_0", "C", "𝜃", "x" * 300]
    numbers = [
        "Δρ",
        "m.n",
        "_m",
        "nan",
        "1",
        "t",
        "kind",
        "pore_space",
        "vrms_top",
        "Error",
        "y" * 300,
    ]
    tables = ["höhe", "p.q", "_p", "solution", "z" * 234]
    sides = ["côté gauche", "a.b", "x<y&$z$\\", "上"]
    mesh = unit_box()
    names = dict(zip(mesh.names, [*sides, "la roche"], strict=True))
    (tmp_path / "mesh.msh").write_bytes(encoded(replace(mesh, names=names)))
    measures = dict.fromkeys(fields, FIELD) | dict.fromkeys(numbers, MEAN)
    measures |= dict.fromkeys(tables, PROFILE)
    for index, side in enumerate(sides):
        measures[f"flux{index}"] = {"kind": "heat-flux", "side": side}
        measures[f"along{index}"] = PROFILE | {"side": side, "of": "la_roche * T"}
    compositions = ["C", "_", "velocity", "flow", "latest", "mesh", "rank", "w" * 300]
    case = SMALL | {
        "domain": {"shape": "gmsh", "file": "mesh.msh"},
        "temperature": {"initial": 1, "boundary": dict.fromkeys(sides, 1)},
        "composition": {"fields": {name: {"initial": "x"} for name in compositions}},
        "estimator": {"error_bars": True},
        "measure": measures,
    }
    folder = run_and_resume(case, tmp_path)
    arrays = arrays_in(folder)
    assert len(arrays) == len({*arrays})
    assert {*fields} <= {name.removesuffix(" (measure)") for name in arrays}
    statistics = pd.read_csv(folder / "statistics.csv")
    for name in numbers:
        assert list(statistics[name]) == pytest.approx([1] * 4)
        assert summary(folder)[name] == pytest.approx(1)
    for name in tables:
        assert (folder / "measured" / f"{name}.png").exists()
        assert list(pd.read_csv(folder / "measured" / f"{name}.csv")["mean"]) == pytest.approx(
            [1] * 3
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measure": {"vrms": MEAN}}, "'vrms' is taken"),
        ({"measure": {"status": MEAN}}, "'status' is taken"),
        (FREE | {"measure": {"topography": HEIGHT}}, "'topography_min' is taken"),
        (FREE | {"measure": {"h": HEIGHT, "h_max": MEAN}}, "'h_max' is taken"),
        ({"measure": {"m": MEAN, "m_bar": MEAN}, "estimator": {"error_bars": True}}, "error bars"),
        ({"measure": {"m": PROFILE, "m.history": PROFILE}}, "history of 'm'"),
        ({"measure": {"ö" * 125: PROFILE}}, "too long"),
        (
            {"composition": {"method": "vof", "fields": {"c" * 250: {"initial": "x < 0.5"}}}},
            "too long",
        ),
    ],
)
def test_a_name_that_would_fail_is_refused_before_any_solve(changes, message):
    with pytest.raises(ac.InputError, match=re.escape(message)):
        case_of(SMALL | changes)


def test_a_name_is_free_where_the_model_has_no_use_for_it():
    names = ["work", "error", "topography_max", "composition_volume", "m", "m_bar"]
    measures = dict.fromkeys(names, MEAN) | {"vrms": FIELD, "time": PROFILE}
    assert run_of(SMALL | {"measure": measures}).statistics()["work"] == pytest.approx(1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(
            {
                "temperature": {"initial": 1, "exact": 1, "boundary": {"all": 1}},
                "estimator": {"bound": True},
            },
            marks=verify,
        ),
        pytest.param(
            FREE | {"composition": {"fields": {name: {"initial": 1, "exact": 1} for name in "AB"}}},
            marks=verify,
        ),
    ],
)
def test_each_column_that_is_foreseen_is_one_of_the_run(changes):
    simulation = run_of(SMALL | changes)
    assert {*own_columns(simulation.state.model, has_goal=False)} <= {*simulation.statistics()}
