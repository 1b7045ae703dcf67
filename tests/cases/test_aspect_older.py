"""Parameters of older releases of ASPECT, all written for these tests."""

import tomllib

import pytest

import adaptive_convection as ac
from adaptive_convection.cases.aspect.muparser import convert
from adaptive_convection.cases.aspect.older import modernised
from adaptive_convection.cases.aspect.translation import translated
from adaptive_convection.runtime.errors import InputError

PLASTIC = "Material model/Visco Plastic/"
MECHANISM = f"{PLASTIC}Strain weakening mechanism"
NAMES = "Compositional fields/Names of fields"
TYPES = "Compositional fields/Types of fields"
HEATING = "Heating model/List of model names"
MATERIAL = "Material model/Model name"
YEARS = "Use years instead of seconds"
RELEASE_1 = {"Initial conditions/Model name": "function"}
BEFORE_2 = {"Model settings/Zero velocity boundary indicators": "top"}
BEFORE_2_4 = {MATERIAL: "visco plastic", f"{PLASTIC}Reference viscosity": "1e22"}


def plastic(names, **values):
    keys = {PLASTIC + name.replace("_", " "): value for name, value in values.items()}
    return {MATERIAL: "visco plastic", NAMES: names} | keys


def test_a_file_of_today_is_left_alone():
    values = plastic("crust, porosity", Strain_weakening_mechanism="none") | {
        "Nonlinear solver scheme": "single Advection, iterated Stokes",
        HEATING: "adiabatic heating",
        "Gravity model/Model name": "radial linear",
        "Postprocess/Particles/Time between data output": "1e6",
        "Boundary velocity model/Prescribed velocity boundary indicators": "top x:function,left: gplates",
    }
    file = modernised(values)
    assert file.values == values
    assert not (file.origins or file.notes or file.cautions or file.refusals)


def test_a_file_of_release_1_gets_the_names_of_today():
    written = {
        "Use years in output instead of seconds": "false",
        "Nonlinear solver scheme": "iterated IMPES",
        "Linear solver tolerance": "1e-8",
        "Initial conditions/Model name": "ascii data",
        "Initial conditions/Ascii data model/Data directory": "$ASPECT_SOURCE_DIR/data/initial-conditions/a/",
        "Boundary temperature model/Model name": "constant",
        "Model settings/Fixed temperature boundary indicators": "inner,outer",
        "Model settings/Prescribed velocity boundary indicators": "inner x: outer",
        "Model settings/Free surface boundary indicators": "outer, 2",
        "Model settings/Include shear heating": "false",
        "Model settings/Include adiabatic heating": "true",
        "Heating model/Model name": "function",
        "Postprocess/List of postprocessors": "tracers, depth average",
        "Postprocess/Tracers/Number of tracers": "50",
        "Postprocess/Tracers/Particle generator name": "uniform box",
        "Postprocess/Tracers/Generator/Uniform box/Maximum x": "2",
        "Postprocess/Tracers/Time between data output": "7",
    }
    before = dict(written)
    file = modernised(written)
    assert file.values == {
        YEARS: "false",
        "Nonlinear solver scheme": "iterated Advection and Stokes",
        "Solver parameters/Stokes solver parameters/Linear solver tolerance": "1e-8",
        "Initial temperature model/List of model names": "ascii data",
        "Initial temperature model/Ascii data model/Data directory": (
            "$ASPECT_SOURCE_DIR/data/initial-temperature/a/"
        ),
        "Boundary temperature model/List of model names": "constant",
        "Boundary temperature model/Fixed temperature boundary indicators": "bottom,top",
        "Boundary velocity model/Prescribed velocity boundary indicators": "bottom x: outer",
        "Mesh deformation/Mesh deformation boundary indicators": "top: free surface, 2: free surface",
        HEATING: "function, adiabatic heating",
        "Postprocess/List of postprocessors": "particles, depth average",
        "Particles/Generator/Uniform box/Number of particles": "50",
        "Particles/Particle generator name": "uniform box",
        "Particles/Generator/Uniform box/Maximum x": "2",
        "Postprocess/Particles/Time between data output": "7",
    }
    surface = file.origins["Mesh deformation/Mesh deformation boundary indicators"]
    assert surface == "Model settings/Free surface boundary indicators"
    assert file.origins.keys() <= file.values.keys()
    assert {*file.origins.values()} <= written.keys()
    assert not (file.cautions or file.refusals)
    assert written == before
    assert modernised(file.values).values == file.values


@pytest.mark.parametrize(
    ("old", "advection", "stokes"),
    [
        ("IMPES", "single", "single"),
        ("Stokes only", "no", "iterated"),
        ("Advection only", "single", "no"),
        ("iterated Stokes", "single", "iterated"),
    ],
)
def test_old_schemes_solve_the_same_equations(old, advection, stokes):
    scheme = modernised({"Nonlinear solver scheme": old}).values["Nonlinear solver scheme"]
    assert scheme == f"{advection} Advection, {stokes} Stokes"


def test_an_old_and_a_new_name_must_agree():
    old = "Model settings/Zero velocity boundary indicators"
    new = "Boundary velocity model/Zero velocity boundary indicators"
    assert not modernised({old: "top,left", new: "top, left"}).refusals
    (refusal,) = modernised({old: "top", new: "left"}).refusals
    assert old in refusal
    assert new in refusal


def test_the_later_of_two_aliases_holds():
    old = "Use years in output instead of seconds"
    assert modernised({old: "true", YEARS: "false"}).values == {YEARS: "false"}
    assert modernised({YEARS: "false", old: "true"}).values == {YEARS: "true"}


@pytest.mark.parametrize(("name", "names"), [("box", ""), ("unspecified", "box")])
def test_the_blank_way_to_choose_a_model_is_no_contradiction(name, names):
    key = "Boundary temperature model/List of model names"
    file = modernised({key: names, "Boundary temperature model/Model name": name})
    assert file.values == {key: "box"}
    assert not file.refusals


@pytest.mark.parametrize(
    ("model", "key", "value"),
    [
        ("Morency and Doin", "Material model/Morency and Doin/Densities", "3300"),
        ("Steinberger", "Material model/Steinberger model/Compressible", "false"),
        ("visco plastic", f"{PLASTIC}Include viscoelasticity", "true"),
        ("visco plastic", f"{PLASTIC}Use stress averaging", "true"),
    ],
)
def test_removed_physics_stays_only_if_its_model_is_chosen(model, key, value):
    assert modernised({MATERIAL: model, key: value}).values[key] == value
    idle = modernised({MATERIAL: "simple", key: value})
    assert idle.values == {MATERIAL: "simple"}
    assert model in idle.notes[0]


def test_a_reference_viscosity_is_dropped_with_a_note():
    file = modernised(BEFORE_2_4 | {f"{PLASTIC}Include viscoelasticity": "false"})
    assert file.values == {MATERIAL: "visco plastic"}
    assert "Reference viscosity" in file.notes[0]


@pytest.mark.parametrize(
    ("base", "given", "expected"),
    [
        ("visco plastic", {f"{PLASTIC}Reference viscosity": "3e20"}, "3e20"),
        ("visco plastic", {}, "1e22"),
        ("multicomponent", {"Material model/Multicomponent/Viscosities": "2e21, 1e23"}, "2e21"),
        ("simple", {"Material model/Depth dependent model/Reference viscosity": "7"}, "7"),
        ("a plugin", {}, None),
    ],
)
def test_a_profile_of_viscosity_keeps_the_reference_of_its_base_model(base, given, expected):
    section = "Material model/Depth dependent model"
    file = modernised({MATERIAL: "depth dependent", f"{section}/Base model": base} | given)
    assert file.values.get(f"{section}/Reference viscosity") == expected


def test_layered_data_moves_to_its_own_subsection():
    section = "Initial temperature model"
    file = modernised(
        {
            f"{section}/Model name": "ascii data layered",
            f"{section}/Ascii data model/Data file names": "a, b",
            f"{section}/Ascii data model/Scale factor": "2",
        }
    )
    assert file.values == {
        f"{section}/List of model names": "ascii data layered",
        f"{section}/Ascii data layered/Data file names": "a, b",
        f"{section}/Ascii data layered/Scale factor": "2",
    }


ON = {"Use_strain_weakening": "true"}
BY_PLASTIC = {"Use_plastic_strain_weakening": "true"}
BY_VISCOUS = {"Use_viscous_strain_weakening": "true"}
CREEP = {"Prefactor_strain_weakening_factors": "1, 0.5"}


@pytest.mark.parametrize(
    ("names", "switches", "mechanism"),
    [
        ("crust", {"Use_strain_weakening": "false"}, "none"),
        ("total_strain", ON, "plastic weakening with total strain only"),
        ("crust, total_strain", ON | CREEP, "total strain"),
        (
            "plastic_strain",
            ON
            | BY_PLASTIC
            | {"Use_finite_strain_tensor": "default", "Strain_weakening_mechanism": "default"},
            "plastic weakening with plastic strain only",
        ),
        ("viscous_strain", ON | BY_VISCOUS, "viscous weakening with viscous strain only"),
        (
            "plastic_strain, viscous_strain",
            ON | BY_PLASTIC | BY_VISCOUS,
            "plastic weakening with plastic strain and viscous weakening with viscous strain",
        ),
        ("s11, s12, s21, s22", ON | {"Use_finite_strain_tensor": "true"}, "finite strain tensor"),
    ],
)
def test_switches_of_weakening_become_a_mechanism(names, switches, mechanism):
    file = modernised(plastic(names, **switches))
    assert file.values[MECHANISM] == mechanism
    assert file.values[NAMES] == names
    assert not any(key.startswith(f"{PLASTIC}Use") or key == TYPES for key in file.values)
    assert not file.refusals


def test_the_strain_of_release_2_0_is_the_first_field():
    mapped = "Compositional fields/Mapped particle properties"
    values = plastic("damage, crust", **ON, End_strain_weakening_intervals="1.5")
    file = modernised(values | {mapped: "damage: initial damage, crust: initial crust"})
    assert file.values[NAMES] == "total_strain, crust"
    assert file.values[mapped] == "total_strain:initial total_strain, crust:initial crust"
    assert file.values[f"{PLASTIC}End plasticity strain weakening intervals"] == "1.5"
    assert "damage" in file.notes[0]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (plastic("a, b, c", **ON) | RELEASE_1, "1.5"),
        (plastic("crust, total_strain", **ON), "the first field"),
        (plastic("crust", **ON, **CREEP), "without the field total_strain"),
        (plastic("strain", **ON, **BY_PLASTIC), "without the field plastic_strain"),
        (plastic("plastic_strain", **BY_PLASTIC), "weakening itself is off"),
        (plastic("plastic_strain", **ON, **BY_PLASTIC, **CREEP), "prefactors"),
        (plastic("total_strain", **ON, Strain_weakening_mechanism="none"), "contradict"),
        (plastic("total_strain", Use_strain_weakening="on"), "neither true nor false"),
        (RELEASE_1 | {"Heating model/Constant heating/Radiogenic heating rate": "1e-12"}, "1.3"),
        (BEFORE_2 | {"Gravity model/Model name": "radial linear"}, "Magnitude at bottom"),
        (RELEASE_1 | plastic("", Angles_of_internal_friction="30") | {"Dimension": "3"}, "a third"),
    ],
)
def test_what_is_lost_or_in_doubt_is_refused(values, cause):
    (refusal,) = modernised(values).refusals
    assert cause in refusal


def test_fields_that_were_rocks_stay_rocks():
    mechanism = "plastic weakening with plastic strain only"
    names = "plastic_strain, noninitial_plastic_strain, strained_crust, mantle"
    file = modernised(BEFORE_2_4 | plastic(names, Strain_weakening_mechanism=mechanism))
    assert file.values[TYPES] == "unspecified, unspecified, chemical composition, unspecified"


def test_release_1_keeps_its_defaults():
    values = {
        "Gravity model/Model name": "radial linear",
        "Compositional fields/Number of fields": "1",
    }
    file = modernised(RELEASE_1 | values)
    assert file.values["Gravity model/Radial linear/Magnitude at bottom"] == "0"
    assert file.values["Initial composition model/List of model names"] == "function"


def test_shear_heating_is_in_doubt_only_if_the_file_may_be_for_release_1_3():
    (caution,) = modernised(RELEASE_1).cautions
    assert "Shear heating" in caution
    assert not modernised(RELEASE_1 | {HEATING: "function"}).cautions
    assert not modernised(BEFORE_2).cautions


def test_an_old_mixture_on_an_adiabat_is_cautioned():
    (caution,) = modernised(BEFORE_2_4 | {HEATING: "adiabatic heating"}).cautions
    assert "Reference temperature" in caution


def test_a_prescribed_velocity_of_release_1_is_in_metres_a_second():
    key = "Prescribed Stokes solution/Velocity function/Function expression"
    values = {"Prescribed Stokes solution/Model name": "function", key: "1 + y; 0"}
    year = round(365.2425 * 86400)
    assert modernised(RELEASE_1 | values).values[key] == f"(1 + y) * {year}; (0) * {year}"
    assert modernised(RELEASE_1 | values | {YEARS: "false"}).values[key] == "1 + y; 0"
    assert "m/yr" in modernised(BEFORE_2 | values).refusals[0]


@pytest.mark.parametrize(("age", "levels"), [(RELEASE_1, "all: 1|10|300"), ({}, "all: 1|10|30")])
def test_viscosities_of_phases_were_once_relative_to_the_phase_above(age, levels):
    key = "Material model/Latent heat/Viscosity prefactors"
    values = age | {MATERIAL: "latent heat", key: "1, 10, 30"}
    assert modernised(values).values[key] == levels
    assert key in modernised(values | {NAMES: "crust"}).refusals[0]


def test_earthlike_gravity_is_that_of_the_earth():
    file = modernised({"Gravity model/Model name": "radial earth-like"})
    assert file.values["Gravity model/Model name"] == "function"
    parts = file.values["Gravity model/Function/Function expression"].split(";")
    for radius, gravity in ((6371e3, 9.8), (3480e3, 10.7)):
        point = {"x": 0.6 * radius, "y": 0.8 * radius}
        pull = [ac.Formula(convert(part, str)).at(point) for part in parts]
        assert pull == pytest.approx([-0.6 * gravity, -0.8 * gravity], rel=0.01)


OLD_BOX = """
set End time = 1e6
set Nonlinear solver scheme = IMPES
subsection Geometry model
  set Model name = box
end
subsection Gravity model
  set Model name = vertical
end
subsection Material model
  set Model name = drucker prager
  subsection Drucker Prager
    set Reference viscosity = 1e21
  end
end
subsection Initial conditions
  set Model name = function
  subsection Function
    set Function expression = 1000 + x
  end
end
subsection Model settings
  set Include shear heating = false
  set Tangential velocity boundary indicators = left, right, bottom
  set Zero velocity boundary indicators = top
end
"""


def test_an_old_file_is_translated(tmp_path):
    path = tmp_path / "old.prm"
    path.write_text(OLD_BOX)
    text, _ = translated(path)
    case = tomllib.loads(text)
    assert case["velocity"]["boundary"]["top"] == "no-slip"
    assert case["velocity"]["boundary"]["left"] == "free-slip"
    assert "Reference viscosity" in text
    path.write_text(OLD_BOX.replace("heating = false", "heating = maybe"))
    with pytest.raises(InputError, match="Model settings/Include shear heating"):
        translated(path)
