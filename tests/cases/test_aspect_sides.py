"""The translated conditions on the sides."""

import numpy as np
import pytest
from mpi4py import MPI

import adaptive_convection as ac
from aspect_files import BOX, ROCKS, SHELL, YEAR, at, draft_of, model_of, prm, under
from support import QUIET, summary

TANGENTIAL = "Boundary velocity model/Tangential velocity boundary indicators"
PRESCRIBED = "Boundary velocity model/Prescribed velocity boundary indicators"
TRACTIONS = "Boundary traction model/Prescribed traction boundary indicators"
POINT = "Boundary traction model/Initial lithostatic pressure/Representative point"
SPLIT = {"Geometry model/Model name": "box with lithosphere boundary indicators"} | under(
    "Geometry model/Box with lithosphere boundary indicators",
    X_extent=2e6,
    Y_extent=1e6,
    Lithospheric_thickness=1.1e5,
)


@pytest.mark.parametrize(
    ("order", "first", "speeds"), [("false", 0, [0.02, 0.025]), ("true", 2, [0.02, 0.015])]
)
def test_a_series_of_files_counts_from_time_zero(tmp_path, order, first, speeds):
    for number in range(3):
        speed = (number + 1) / 100
        (tmp_path / f"plates_top.{number}.txt").write_text(
            f"# POINTS: 2\n0 {speed} 0\n2e6 {speed} 0\n"
        )
    changes = {
        "Start time": 1e6,
        "End time": 2e6,
        TANGENTIAL: "left, right, bottom",
        PRESCRIBED: "top: ascii data",
    }
    changes |= under(
        "Boundary velocity model/Ascii data model",
        Data_directory="./",
        Data_file_name="plates_%s.%d.txt",
        First_data_file_number=first,
        Decreasing_file_order=order,
    )
    velocity = model_of(tmp_path, changes).velocity.boundary["top"].velocity[0]
    found = [at(velocity, (1e6, 1e6), time=years * YEAR)[0] * YEAR for years in (0, 5e5)]
    assert found == pytest.approx(speeds)


@pytest.mark.wide
def test_a_free_surface_sinks_until_it_balances_its_load(tmp_path):
    changes = {
        "End time": 1e6,
        TANGENTIAL: "left, right, bottom",
        TRACTIONS: "top y: function",
        "Boundary traction model/Function/Function expression": "0; -3.3e6 * cos(pi * x / 2e6)",
        "Mesh deformation/Mesh deformation boundary indicators": "top: free surface",
        "Material model/Simple model/Viscosity": 1e21,
        "Initial temperature model/Function/Function expression": 293,
    }
    path = prm(tmp_path / "model.prm", BOX | changes)
    ac.run(path, tmp_path / "run", QUIET | {"adapt.indicator": "none"})
    assert summary(tmp_path / "run")["topography_max"] == pytest.approx(100, rel=0.01)


def test_the_load_is_that_of_the_representative_column(tmp_path):
    changes = {
        TANGENTIAL: "left, bottom, top",
        TRACTIONS: "right x: initial lithostatic pressure",
        POINT: "0, 0",
    }
    velocity = model_of(tmp_path, changes).velocity
    density = 3300 * (1 - 2e-5 * (1000 - 293))
    assert at(velocity.traction["right"][0], (2e6, 4e5)) == pytest.approx(-density * 10 * 6e5)
    assert model_of(tmp_path, changes | {POINT: "2e6, 0"}).velocity.boundary["right"].is_lithostatic


def test_the_load_on_the_wall_of_a_chunk_pushes_inwards(tmp_path):
    changes = {"Geometry model/Model name": "chunk", "Gravity model/Model name": "radial constant"}
    changes |= under(
        "Geometry model/Chunk",
        Chunk_inner_radius=5e6,
        Chunk_outer_radius=6e6,
        Chunk_maximum_longitude=30,
    )
    changes |= {TANGENTIAL: "west, inner, outer", POINT: "5.5e6, 0"}
    changes[TRACTIONS] = "east: initial lithostatic pressure"
    traction = model_of(tmp_path, changes).velocity.traction["left"]
    up = np.array([np.sqrt(3), 1]) / 2
    pressure = 9.81 * 5e5 * 3300 * (1 - 2e-5 * (1575 - 293))
    found = [at(part, 5.5e6 * up)[0] for part in traction]
    assert found == pytest.approx(pressure * np.array([up[1], -up[0]]), rel=1e-5)


@pytest.mark.wide
@pytest.mark.mpi
def test_a_plate_is_driven_above_an_open_side(tmp_path):
    """All that the plate pushes in leaves below it."""
    changes = SPLIT | {
        "End time": 0,
        TANGENTIAL: "right, right lithosphere, top, bottom",
        PRESCRIBED: "left lithosphere x: function",
        "Boundary velocity model/Function/Function expression": "0.01 * (y - 8.9e5) / 1.1e5; 0",
        TRACTIONS: "left: initial lithostatic pressure",
        POINT: "0, 0",
        "Material model/Simple model/Viscosity": 1e21,
        "Initial temperature model/Function/Function expression": 293,
    }
    path = MPI.COMM_WORLD.bcast(prm(tmp_path / "model.prm", BOX | changes))
    measures = {
        f"measure.{name}": {"kind": "integral", "of": "ux", "side": name}
        for name in ("left", "upper_left")
    }
    ac.run(path, path.parent / "run", QUIET | measures | {"adapt.indicator": "none"})
    found = summary(path.parent / "run")
    flow = 0.01 / YEAR * 1.1e5 / 2
    assert [found["upper_left"], found["left"]] == pytest.approx([flow, -flow], rel=1e-6)


def test_the_lithosphere_has_its_own_temperature_and_composition(tmp_path):
    model = "box with lithosphere boundary indicators"
    changes = SPLIT | ROCKS | {TANGENTIAL: "top, bottom", "Gravity model/Vertical/Magnitude": 0}
    changes[PRESCRIBED] = "left: zero velocity, left lithosphere: function"
    changes["Boundary velocity model/Function/Function expression"] = "1; 0"
    for kind in ("temperature", "composition"):
        changes[f"Boundary {kind} model/List of model names"] = model
        changes[f"Boundary {kind} model/Fixed {kind} boundary indicators"] = "left, 4"
    changes |= under(
        f"Boundary temperature model/{model.capitalize()}",
        Left_temperature=1600,
        Left_temperature_lithosphere=600,
    )
    changes |= under(
        f"Boundary composition model/{model.capitalize()}",
        Left_composition="0, 0",
        Left_composition_lithosphere="0.5, 0",
    )
    found = model_of(tmp_path, changes)
    sides = found.temperature.boundary
    assert (sides["left"].number, sides["upper_left"].number) == (1600, 600)
    inflow = found.composition.fields["crust"].inflow
    assert at(inflow, (0, 9.5e5), (2e6, 9.5e5), (2e6, 5e5)) == pytest.approx([0.5, 1, 0])


def test_two_models_on_one_side_add_up(tmp_path):
    (tmp_path / "left.txt").write_text("# POINTS: 2\n0 1 0\n1e6 1 0\n")
    changes = {TANGENTIAL: "top, bottom", PRESCRIBED: "left: function, left x: ascii data"}
    changes["Boundary velocity model/Function/Function expression"] = "2; 5"
    changes |= under(
        "Boundary velocity model/Ascii data model", Data_directory="./", Data_file_name="%s.txt"
    )
    velocity = model_of(tmp_path, changes).velocity.boundary["left"].velocity
    assert np.ravel([at(part, (0, 5e5)) * YEAR for part in velocity]) == pytest.approx([3, 5])


@pytest.mark.parametrize(
    ("changes", "remark"),
    [
        (SHELL | {"Nullspace removal/Remove nullspace": "net rotation"}, ""),
        (SHELL | {"Nullspace removal/Remove nullspace": "angular momentum"}, "in place of"),
        ({"Nullspace removal/Remove nullspace": "net rotation"}, "We do not"),
    ],
)
def test_rigid_motions_that_are_removed_otherwise_are_remarked_on(tmp_path, changes, remark):
    cautions = draft_of(tmp_path, changes).cautions
    assert len(cautions) == bool(remark)
    assert remark in "".join(cautions)


def test_a_composition_on_one_wall_of_a_chunk(tmp_path):
    changes = ROCKS | {"Geometry model/Model name": "chunk", "Gravity model/Model name": "function"}
    changes |= under(
        "Geometry model/Chunk",
        Chunk_inner_radius=1,
        Chunk_outer_radius=2,
        Chunk_maximum_longitude=90,
    )
    changes |= {TANGENTIAL: "inner, outer", PRESCRIBED: "west: function"}
    changes["Boundary velocity model/Function/Function expression"] = "0; 1"
    changes["Boundary composition model/Fixed composition boundary indicators"] = "west"
    changes["Boundary composition model/List of model names"] = "function"
    changes["Boundary composition model/Function/Function expression"] = "0.5; 0"
    inflow = model_of(tmp_path, changes).composition.fields["crust"].inflow
    assert at(inflow, (1.5, 0), (0, 1.5)) == pytest.approx([0.5, 0])
