"""The translated initial fields."""

import numpy as np
import pytest
from scipy.special import erf

from aspect_files import YEAR, at, draft_of, model_of, under

ADIABATIC = {
    "Initial temperature model/Model name": "adiabatic",
    "Adiabatic surface temperature": 1600,
    "Material model/Simple model/Thermal expansion coefficient": 0,
    "Boundary temperature model/List of model names": "box",
    "Boundary temperature model/Fixed temperature boundary indicators": "top, bottom",
    "Boundary temperature model/Box/Top temperature": 273,
    "Boundary temperature model/Box/Bottom temperature": 2600,
}
KAPPA = 4.7 / 1250 / 3300
ONE_FIELD = {
    "Compositional fields/Number of fields": 1,
    "Compositional fields/Names of fields": "dense",
    "Initial composition model/Model name": "function",
}


def start(tmp_path, changes, *points):
    return at(model_of(tmp_path, changes).temperature.initial, *points)


def test_a_given_adiabat_has_its_own_surface_temperature(tmp_path):
    changes = ADIABATIC | {
        "Adiabatic surface temperature": 0,
        "Adiabatic conditions model/Model name": "function",
        "Adiabatic conditions model/Function/Function expression": "1600; 33000 * depth; 3300",
        "Initial temperature model/Adiabatic/Age top boundary layer": 5e7,
    }
    assert start(tmp_path, changes, (0, 5e5), (0, 1e6)) == pytest.approx([1600, 273])


@pytest.mark.parametrize(("amplitude", "rim"), [(300, 1900), (-300, 1600)])
def test_a_blob_is_not_added_to_the_bottom_layer(tmp_path, amplitude, rim):
    own = under(
        "Initial temperature model/Adiabatic",
        Age_bottom_boundary_layer=1e7,
        Amplitude=amplitude,
        Radius=2e5,
    )
    assert start(tmp_path, ADIABATIC | own, (1e6, 0), (1e6, 1.9e5)) == pytest.approx([2600, rim])


def test_a_young_plate_cools_as_a_half_space_and_an_old_one_is_linear(tmp_path):
    own = under(
        "Initial temperature model/Adiabatic",
        Cooling_model="plate cooling",
        Top_boundary_layer_age_model="function",
    )
    own["Initial temperature model/Adiabatic/Age function/Function expression"] = (
        "x < 1e6 ? 1e7 : 1e10"
    )
    young = 273 + 1327 * erf(2.5e4 / np.sqrt(4 * KAPPA * 1e7 * YEAR))
    found = start(tmp_path, ADIABATIC | own, (0, 9.75e5), (2e6, 9.75e5), (2e6, 8e5))
    assert found == pytest.approx([young, 273 + 1327 / 5, 1600])


def test_depth_counts_from_the_topography(tmp_path):
    changes = {
        "Boundary velocity model/Tangential velocity boundary indicators": "left, right, bottom",
        "Mesh deformation/Mesh deformation boundary indicators": "top: free surface",
        "Geometry model/Initial topography model/Model name": "function",
        "Geometry model/Initial topography model/Function/Function expression": "5e3 * cos(pi * x / 2e6) + y",
        "Initial temperature model/Function/Coordinate system": "depth",
        "Initial temperature model/Function/Function expression": "273 + 0.02 * x",
    }
    found = start(tmp_path, changes, (0, 1.005e6), (2e6, 0.995e6), (0, 1e6), (0, 1.01e6))
    assert found == pytest.approx([273, 273, 373, 273])


def test_the_time_of_an_initial_field_is_zero_and_pi_is_pi(tmp_path):
    own = under(
        "Initial temperature model/Function",
        Function_expression="x / 1e4 + t + pi",
        Function_constants="pi = 3",
    )
    assert start(tmp_path, own | {"Start time": 500}, (1e4, 0)) == pytest.approx(1 + np.pi)


def test_a_perturbed_box(tmp_path):
    changes = {
        "Initial temperature model/Model name": "perturbed box",
        "Geometry model/Box/Box origin X coordinate": 1e6,
    }
    assert start(tmp_path, changes, (2e6, 5e5), (1e6, 5e5)) == pytest.approx([1.1, 1])


@pytest.mark.parametrize(("scheme", "between"), [("linear", 800), ("piecewise constant", 500)])
def test_layers_from_files(tmp_path, scheme, between):
    (tmp_path / "low.txt").write_text("# POINTS: 2\n0 1e5 1000\n2e6 3e5 1200\n")
    (tmp_path / "high.txt").write_text("# POINTS: 2\n0 8e5 500\n2e6 8e5 500\n")
    own = under(
        "Initial temperature model/Ascii data layered",
        Data_directory="./",
        Data_file_names="low.txt, high.txt",
        Interpolation_scheme=scheme,
    )
    changes = own | {"Initial temperature model/Model name": "ascii data layered"}
    found = start(tmp_path, changes, (1e6, 1e5), (1e6, 5e5), (1e6, 9e5))
    assert found == pytest.approx([1100, between, 500])


def test_a_profile_from_a_file(tmp_path):
    (tmp_path / "T.txt").write_text(
        "# POINTS: 2\ndepth pressure temperature\n0 0 300\n1e6 3e10 1300\n"
    )
    own = under(
        "Initial temperature model/Ascii profile", Data_directory="./", Data_file_name="T.txt"
    )
    changes = own | {"Initial temperature model/Model name": "ascii profile"}
    assert start(tmp_path, changes, (0, 7e5)) == pytest.approx(600)


def test_a_continental_geotherm_conducts_steadily(tmp_path):
    changes = {
        "Compositional fields/Number of fields": 3,
        "Compositional fields/Names of fields": "lower_crust, upper_crust, lithospheric_mantle",
        "Material model/Model name": "visco plastic",
        "Material model/Visco Plastic/Densities": "3300, 3000, 2500, 3200",
        "Heating model/List of model names": "compositional heating",
        "Heating model/Compositional heating/Compositional heating values": "0, 0, 1e-6, 0",
        "Initial temperature model/Model name": "continental geotherm",
        "Initial temperature model/Continental geotherm/Layer thicknesses": "2e4, 2e4, 9.6e5",
    }
    depths = np.array([0, 1e4, 2e4, 3e4, 4e4, 1e6])
    found = start(tmp_path, changes, *((0, 1e6 - depth) for depth in depths))
    assert found[[0, -1]] == pytest.approx([273.15, 1673.15])
    fluxes = np.diff(found) / np.diff(depths) * [2.5, 2.5, 3, 3, 3.2]
    assert fluxes - fluxes[-1] == pytest.approx([0.015, 0.005, 0, 0, 0], abs=1e-12)


def test_random_numbers_differ_from_call_to_call(tmp_path):
    changes = {
        "Initial temperature model/Function/Function expression": "rand_seed(1) - rand_seed(1)"
    }
    changes |= {"Mesh refinement/Initial global refinement": 6}
    points = np.random.default_rng(0).uniform(0, 1e6, (4000, 2))
    assert np.var(start(tmp_path, changes, *points)) == pytest.approx(1 / 6, rel=0.1)
    assert any("random" in each for each in draft_of(tmp_path, changes).cautions)


@pytest.mark.parametrize(
    ("properties", "mapping", "expected"),
    [
        ("function", "", 7),
        ("initial composition, function", "", 3),
        ("velocity, function", "dense: function [1]", 8),
        ("initial position", "dense: initial position[1]", 5e5),
    ],
)
def test_a_field_takes_its_property_of_the_particles(tmp_path, properties, mapping, expected):
    changes = ONE_FIELD | {
        "Initial composition model/Function/Function expression": 3,
        "Compositional fields/Compositional field methods": "particles",
        "Compositional fields/Mapped particle properties": mapping,
        "Particles/List of particle properties": properties,
        "Particles/Function/Number of components": 2,
        "Particles/Function/Function expression": "7; 8",
    }
    initial = model_of(tmp_path, changes).composition.fields["dense"].initial
    assert at(initial, (0, 5e5)) == expected


def test_a_property_that_we_lack_is_refused(tmp_path):
    changes = ONE_FIELD | {
        "Compositional fields/Compositional field methods": "particles",
        "Particles/List of particle properties": "velocity, initial composition",
    }
    (refusal,) = draft_of(tmp_path, changes).refusals
    assert "'dense', which takes the particle property" in refusal


def test_a_volume_of_fluid_is_a_fraction(tmp_path):
    changes = ONE_FIELD | {
        "Compositional fields/Compositional field methods": "volume of fluid",
        "Initial composition model/Function/Function expression": "3 - 4 * y / 1e6",
    }
    initial = model_of(tmp_path, changes).composition.fields["dense"].initial
    assert at(initial, (0, 0), (0, 6e5), (0, 1e6)) == pytest.approx([1, 0.6, 0])


@pytest.mark.parametrize(
    ("suffix", "longitude"),
    [("", 2 * np.pi - 0.1), (" with lithosphere boundary indicators", -0.1)],
)
def test_data_at_a_negative_longitude_of_a_chunk(tmp_path, suffix, longitude):
    (tmp_path / "T.txt").write_text("# POINTS: 2 2\n1 -1 -1\n2 -1 -1\n1 7 7\n2 7 7\n")
    changes = {
        "Geometry model/Model name": f"chunk{suffix}",
        "Gravity model/Model name": "radial constant",
    }
    changes |= under(
        f"Geometry model/Chunk{suffix}",
        Chunk_inner_radius=1,
        Chunk_outer_radius=2,
        Chunk_minimum_longitude=-20,
    )
    changes[
        "Geometry model/Chunk with lithosphere boundary indicators/Chunk middle boundary radius"
    ] = 1.8
    changes["Boundary velocity model/Tangential velocity boundary indicators"] = "0, 1, 2, 3"
    changes["Initial temperature model/Model name"] = "ascii data"
    changes |= under(
        "Initial temperature model/Ascii data model", Data_directory="./", Data_file_name="T.txt"
    )
    assert start(tmp_path, changes, (1.5 * np.cos(0.1), -1.5 * np.sin(0.1))) == pytest.approx(
        longitude
    )
