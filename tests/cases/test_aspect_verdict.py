"""What the importer refuses, and the options of `import`."""

import tomllib

import pytest

import adaptive_convection as ac
from adaptive_convection.cases.loading import imported, imported_text, load_case
from aspect_files import BOX, ROCKS, draft_of, model_of, prm, under, value
from support import QUIET, command, summary

RICH = BOX | ROCKS | {
    "Adiabatic surface temperature": 1600,
    "Surface pressure": 0,
    "Maximum time step": 1e3,
    "Nonlinear solver scheme": "single Advection, iterated Stokes",
    "Formulation/Formulation": "custom",
    "Formulation/Mass conservation": "incompressible",
    "Material model/Model name": "visco plastic",
    "Material model/Visco Plastic/Densities": "3300, 2900, 3000",
    "Material model/Visco Plastic/Viscous flow law": "dislocation",
    "Material model/Visco Plastic/Cohesions": 2e7,
    "Heating model/List of model names": "adiabatic heating, compositional heating",
    "Heating model/Compositional heating/Compositional heating values": "0, 1e-6, 0",
    "Initial temperature model/Model name": "adiabatic",
    "Initial temperature model/Adiabatic/Age top boundary layer": 1e8,
    "Boundary temperature model/List of model names": "box",
    "Boundary temperature model/Fixed temperature boundary indicators": "top",
    "Boundary temperature model/Box/Top temperature": 273,
    "Solver parameters/Stokes solver parameters/Stokes solver type": "block GMG",
    "Material model/Material averaging": "harmonic average",
    "Mesh refinement/Initial global refinement": 4,
    "Discretization/Use discontinuous temperature discretization": "true",
}  # fmt: skip
del RICH["Initial temperature model/Function/Function expression"]


@pytest.mark.parametrize("key", RICH)
def test_one_bad_value_gives_one_refusal(tmp_path, key):
    (refusal,) = set(draft_of(tmp_path, RICH | {key: "?what"}).refusals)
    assert "?" in refusal or key.rpartition("/")[2] in refusal


@pytest.mark.parametrize(
    "key",
    [
        "Solver parameters/Secret",
        "Postprocess/Visualization/Secret",
        "Nonlinear solver secret",
        "Material model/Simple Model/Viscosity",
        "Material model/Visco Plastic/Peierls secret",
        "Material model/Visco Plastic/Thermal secret strain weakening",
        "Mesh deformation/Free surface/Secret",
    ],
)
def test_no_name_passes_by_its_looks(tmp_path, key):
    (refusal,) = draft_of(tmp_path, RICH | {key: 1}).refusals
    assert key in refusal


def test_a_topography_without_a_flow_is_refused(tmp_path):
    changes = {
        "Nonlinear solver scheme": "single Advection, no Stokes",
        "Prescribed Stokes solution/Model name": "function",
        "Geometry model/Initial topography model/Model name": "function",
    }
    (refusal,) = draft_of(tmp_path, changes).refusals
    assert "topography" in refusal


@pytest.mark.parametrize("scheme", ["Stokes only", "no Advection, no Stokes"])
def test_schemes_that_hold_the_temperature_still(tmp_path, scheme):
    assert model_of(tmp_path, {"Nonlinear solver scheme": scheme}).temperature.method == "none"


@pytest.mark.wide
def test_the_initial_fields_alone(tmp_path):
    changes = ROCKS | {"Nonlinear solver scheme": "no Advection, no Stokes", "End time": 0}
    ac.run(
        prm(tmp_path / "model.prm", BOX | changes),
        tmp_path / "run",
        QUIET | {"adapt.max_cells": 300},
    )
    found = summary(tmp_path / "run")
    assert (found["vrms"], found["mean_temperature"]) == pytest.approx((0, 1100))


@pytest.mark.parametrize("overrides", [{}, {"adapt.max_cells": 300}])
@pytest.mark.parametrize("dimension", [2, 3])
def test_many_repetitions_fit_the_budget(tmp_path, dimension, overrides):
    changes = under(
        "Geometry model/Box", X_repetitions=75, Y_repetitions=50, Z_repetitions=50, Z_extent=1e6
    )
    changes |= {"Dimension": dimension, "Mesh refinement/Initial global refinement": 0}
    changes["Boundary velocity model/Tangential velocity boundary indicators"] = ""
    changes["Boundary velocity model/Zero velocity boundary indicators"] = "bottom"
    case = imported(prm(tmp_path / "model.prm", BOX | changes), overrides)[1]
    assert len(case.model.system.domain.roots) <= case.plan.adapt.max_cells / 2


@pytest.mark.parametrize("end", [{}, {"End time": 0}])
def test_an_end_can_be_set_and_brings_the_heat_equation(tmp_path, end):
    values = {key: each for key, each in BOX.items() if key != "End time"} | end
    path = prm(tmp_path / "model.prm", values)
    if not end:
        with pytest.raises(ac.InputError, match=r"--set time\.end"):
            imported(path)
    settings = ("--set", "time.end=1e14", "--set", "measure.a.kind=max", "--set", "measure.a.of=T")
    (tmp_path / "model.toml").write_text(command("import", path, *settings).stdout)
    model = load_case(tmp_path / "model.toml").model
    assert (model.time.end, model.physics.conductivity, list(model.measure)) == (1e14, 4.7, ["a"])


def test_a_gap_must_be_filled_before_the_case_runs(tmp_path):
    changes = {
        "Additional shared libraries": "./libslab.so",
        "Initial temperature model/Model name": "slab",
        "Initial temperature model/Slab/Dip": 45,
        "Material model/Simple model/Viscosity": 3e21,
    }
    result = command("import", prm(tmp_path / "model.prm", BOX | changes), "--gaps")
    assert result.returncode == 0
    assert "2 gap(s)" in result.stderr
    assert "Slab/Dip = 45" in result.stdout
    assert len(tomllib.loads(result.stdout)["gaps"]) == 2

    path = tmp_path / "model.toml"
    path.write_text(result.stdout)
    with pytest.raises(ac.InputError, match="has gaps"):
        load_case(path, {"temperature.initial": 1600})
    with pytest.raises(ac.InputError, match="MISSING"):
        load_case(path, {"gaps": None})
    model = load_case(path, {"gaps": None, "temperature.initial": 1600}).model
    assert value(model.physics.viscosity) == 3e21


@pytest.mark.parametrize("name", ["Geometry", "Gravity", "Material", "Initial composition"])
def test_each_kind_of_plugin_leaves_one_gap(tmp_path, name):
    changes = {f"{name} model/Model name": "mine", f"{name} model/Mine/Number": 1}
    with pytest.warns(UserWarning, match="1 gap"):
        text = imported_text(prm(tmp_path / "model.prm", RICH | changes), {}, has_gaps=True)
    assert "MISSING" in str(tomllib.loads(text))


def test_a_uniform_temperature_moves_once_it_is_set_to_vary(tmp_path):
    uniform = BOX | {"Initial temperature model/Function/Function expression": 1000}
    path = prm(tmp_path / "model.prm", uniform)
    assert imported(path)[1].model.temperature.method == "none"
    model = imported(path, {"temperature.initial": "1000 + y / 1e4"})[1].model
    assert (model.temperature.method, model.physics.conductivity) == ("dg", 4.7)


def test_the_carriage_return_in_a_comment_of_aspect_s_own_output(tmp_path):
    path = prm(tmp_path / "parameters.prm", BOX, "# The term is $\rho H$.")
    assert imported(path)[1].model.physics.viscosity.number == 5e24
