"""A run that is resumed with changes obeys them or refuses them, and its folder stays true."""

import json
import re
import shutil
import tomllib

import numpy as np
import pytest
from mpi4py import MPI

from adaptive_convection import InputError, RunError, resume, run
from adaptive_convection.cases.loading import load_case
from adaptive_convection.output.archive import newest_sound
from support import MESHES, QUIET, SMALL_PLUME, as_first_release_saved, command, statistics, summary

SHORT = SMALL_PLUME | QUIET | {"time.end": 4e-5, "constants.Ra": 1e5, "physics.rayleigh": "Ra"}
LONGER = {"time.end": 6e-5}
CELL = QUIET | {"adapt.max_cells": 200, "constants.Ra": 100, "physics.rayleigh": "Ra"}
NUSSELT = 4.884409  # at Ra = 1e4 (Blankenbach et al. 1989)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    run("plume", folder / "plume", SHORT)
    run("blankenbach-1a", folder / "cell", CELL)
    return folder


@pytest.fixture
def plume(originals, tmp_path):
    return shutil.copytree(originals / "plume", tmp_path / "plume")


@pytest.fixture
def cell(originals, tmp_path):
    """A steady run below the onset of convection."""
    return shutil.copytree(originals / "cell", tmp_path / "cell")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(folder, old, new):
    text = (folder / "case.toml").read_text()
    assert old in text
    (folder / "case.toml").write_text(text.replace(old, new, 1))


def as_first_release_wrote(folder):
    (folder / "case.toml").write_text(as_first_release_saved(load_case(folder / "case.toml")))
    for path in list((folder / "checkpoints").iterdir()):
        header, arrays = newest_sound(path, MPI.COMM_SELF)[1]
        path.unlink()
        for key in ("case", "path", "model", "callbacks", "measures"):
            del header[key]
        np.savez(path.with_suffix(".npz"), header=np.array(json.dumps(header)), **arrays)


@pytest.mark.parametrize("way", ["set", "edit", pytest.param("ranks", marks=pytest.mark.verify)])
def test_a_constant_takes_effect_and_is_recorded(plume, way):
    """Stokes flow is linear in Ra, and a short step hardly moves the temperature."""
    before, brief = summary(plume), {"time.end": 4.001e-5}
    if way == "edit":
        edit(plume, "Ra = 100000.0", "Ra = 3e5")
        resume(plume, brief)
    elif way == "set":
        resume(plume, brief | {"constants.Ra": 3e5})
    else:
        result = command("resume", plume, overrides=brief | {"constants.Ra": 3e5}, ranks=2)
        assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    assert summary(plume)["vrms"] == pytest.approx(3 * before["vrms"], rel=1e-3)
    case = tomllib.loads((plume / "case.toml").read_text())
    assert (case["constants"]["Ra"], case["physics"]["rayleigh"]) == (3e5, "Ra")
    assert case["saved"]["changes"] == [{"step": 4, "time": 4e-5, "before": {"constants.Ra": 1e5}}]


def test_the_first_step_after_a_change_feels_the_new_flow(tmp_path):
    """With next to no diffusion or buoyancy at first, the run begins when it is resumed."""
    case = SHORT | {"adapt.indicator": "none", "adapt.max_cells": None, "physics.diffusivity": 1e-9}
    run("plume", tmp_path / "late", case | {"constants.Ra": 1e-3, "time.scheme": "backward-euler"})
    late = resume(tmp_path / "late", LONGER | {"constants.Ra": 1e6})
    at_once = case | {"constants.Ra": 1e6, "time.end": 2e-5, "time.scheme": "backward-euler"}
    assert late["vrms"] == pytest.approx(run("plume", tmp_path / "b", at_once)["vrms"], rel=1e-6)


@pytest.mark.parametrize(
    ("overrides", "kind", "message"),
    [
        ({"constants.Ra": 2e5}, InputError, "physics.rayleigh cannot take effect.*later time.end"),
        (
            LONGER | {"temperature.initial": "1 - y"},
            InputError,
            "temperature.initial cannot change",
        ),
        (LONGER | {"adapt.initial_cycles": 1}, InputError, "adapt.initial_cycles cannot change"),
        (LONGER | {"adapt.min_level": 1}, InputError, "adapt.min_level cannot become 1"),
        (
            LONGER
            | {"solver.stokes_options": {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 1}},
            RunError,
            "Stokes.*is as it was",
        ),
    ],
)
def test_a_refused_or_failed_change_leaves_the_folder_as_it_was(plume, overrides, kind, message):
    before = contents(plume)
    with pytest.raises(kind, match=message):
        resume(plume, overrides)
    assert contents(plume) == before


def test_an_edited_initial_condition_is_refused(plume):
    edit(plume, "0.03 + 0.09", "0.04 + 0.09")
    with pytest.raises(InputError, match=r"temperature\.initial cannot change"):
        resume(plume, LONGER)


@pytest.mark.wide
def test_another_mesh_file_is_refused(tmp_path):
    mesh = {"domain": {"shape": "gmsh", "file": str(MESHES / "square-4.1-text.msh")}}
    run("plume", tmp_path, SHORT | mesh | {"adapt.indicator": "residual", "time.end": 1e-5})
    resume(tmp_path, {"time.end": 2e-5})
    shutil.copy(MESHES / "square-2.2-text.msh", tmp_path / "domain.msh")
    with pytest.raises(InputError, match=r"content of domain\.file cannot change"):
        resume(tmp_path, LONGER)


def test_a_steady_run_is_solved_again_under_new_physics(cell):
    assert summary(cell)["nusselt_top"] == pytest.approx(1)
    cycles = len(statistics(cell)["step"])
    assert resume(cell, {"constants.Ra": 1e4})["nusselt_top"] == pytest.approx(NUSSELT, rel=2e-3)
    rows = statistics(cell)
    assert rows["step"].tolist() == list(range(len(rows["step"])))
    assert rows["nusselt_top"][:cycles] == pytest.approx(1)

    case = (cell / "case.toml").read_text()
    with pytest.warns(UserWarning, match="adapt.strategy.* has no effect.*no further cycle"):
        resume(cell, {"adapt.strategy": "dorfler"})
    resume(cell)
    assert (cell / "case.toml").read_text() == case
    assert statistics(cell)["vrms"].tolist() == rows["vrms"].tolist()


def test_an_edit_in_a_steady_folder_of_the_first_release_is_noticed(tmp_path):
    first = run("blankenbach-1a", tmp_path, CELL | {"constants.Ra": 5e3})
    as_first_release_wrote(tmp_path)
    with pytest.raises(InputError, match=r"constants\.Ra cannot take effect"):
        resume(tmp_path, {"constants.Ra": 1e4})
    assert resume(tmp_path)["step"] == first["step"]
    edit(tmp_path, "rayleigh = 5000.0", "rayleigh = 1e4")
    assert resume(tmp_path)["nusselt_top"] == pytest.approx(NUSSELT, rel=2e-3)


@pytest.mark.wide
def test_no_composition_hides_another_array(tmp_path):
    names = ("level", "viscosity", "temperature", "indicator_jump", "C", "C_fraction")
    fields = {name: {"initial": "y < 0.3"} for name in names}
    case = SHORT | {"composition.fields": fields, "time.end": 1e-5, "output.paraview": True}
    with pytest.warns(UserWarning, match="appears in ParaView as"):
        run("plume", tmp_path, case | {"adapt.initial_cycles": 0})
    frame = (tmp_path / "solution" / "solution_0.vtu").read_bytes().partition(b"<AppendedData")[0]
    arrays = re.findall('Name="(.*?)"', frame.decode())
    assert len(set(arrays)) == len(arrays)
    assert {"level", "level (composition)", "viscosity (composition)", "C"} <= set(arrays)
