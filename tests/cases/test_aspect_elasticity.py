"""Translated elasticity, erosion and Peierls creep, run against exact solutions."""

import warnings

import numpy as np
import pytest
from scipy.optimize import brentq

import adaptive_convection as ac
from aspect_files import BOX, YEAR, draft_of, model_of, prm, under, value
from support import case_of

NAMES = [f"ve_stress_{pair}{age}" for age in ("", "_old") for pair in ("xx", "yy", "xy")]
START = "Initial composition model/Function/Function expression"
ELASTIC = {
    "End time": 2e4,
    "Formulation/Enable elasticity": "true",
    "Compositional fields/Number of fields": 6,
    "Compositional fields/Names of fields": ", ".join(NAMES),
    "Initial composition model/Model name": "function",
    START: "2e7; -2e7; 0; 2e7; -2e7; 0",
    "Initial temperature model/Function/Function expression": 293,
    "Material model/Model name": "viscoelastic",
    "Material model/Viscoelastic/Viscosities": 1e22,
    "Material model/Viscoelastic/Elastic shear moduli": 1e10,
}
PLASTIC = {"Material model/Model name": "visco plastic"} | under(
    "Material model/Visco Plastic",
    Viscous_flow_law="dislocation",
    Prefactors_for_dislocation_creep=5e-23,
    Stress_exponents_for_dislocation_creep=1,
    Activation_energies_for_dislocation_creep=0,
    Activation_volumes_for_dislocation_creep=0,
    Elastic_shear_moduli=1e10,
)
ERODING = {
    "Boundary velocity model/Tangential velocity boundary indicators": "left, bottom",
    "Boundary velocity model/Zero velocity boundary indicators": "right",
    "Mesh deformation/Mesh deformation boundary indicators": "top: free surface, top: diffusion",
    "Mesh deformation/Diffusion/Hillslope transport coefficient": 2e-6,
}


@pytest.mark.wide
@pytest.mark.parametrize("material", [{}, PLASTIC], ids=["viscoelastic", "visco plastic"])
def test_a_stress_relaxes_in_its_maxwell_time(tmp_path, material):
    path = prm(tmp_path / "model.prm", BOX | ELASTIC | material)
    mean = {"measure.s.kind": "mean", "measure.s.of": "stress_xx", "adapt.indicator": "none"}
    with warnings.catch_warnings(action="ignore"):
        row = ac.Simulation.from_case(case_of(path, mean)).run()
    assert row["s"] == pytest.approx(2e7 * np.exp(-2e4 * YEAR * 1e10 / 1e22), rel=1e-3)


def test_the_fields_of_the_stress_are_no_compositions(tmp_path):
    tables = draft_of(tmp_path, ELASTIC).tables
    assert not [name for name in tables if name.startswith("composition")]
    assert tables["physics.rheology"]["initial_stress.xx"] == 2e7


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({START: "2e7; 0; 0; 0; 0; 0"}, "trace"),
        ({START: "x; x; 0; 0; 0; 0"}, "trace"),
        ({"End time": 0}, "over time"),
        ({"Material model/Model name": "simple"}, "a material model that has none"),
        ({"Formulation/Enable elasticity": "false"}, "without Formulation/Enable elasticity"),
        ({"Compositional fields/Names of fields": "a, b, c, d, e, f"}, "without the fields"),
        ({"Material model/Viscoelastic/Elastic damper viscosity": 1e18}, "Elastic damper"),
        (PLASTIC | {"Material model/Visco Plastic/Yield mechanism": "limiter"}, "limiter"),
        (
            {"Material model/Model name": "depth dependent"}
            | {"Material model/Depth dependent model/Base model": "viscoelastic"},
            "on one with elasticity",
        ),
    ],
)
def test_elasticity_that_we_cannot_express_is_refused(tmp_path, changes, cause):
    assert any(cause in each for each in draft_of(tmp_path, ELASTIC | changes).refusals)


def test_exact_peierls_creep_inverts_its_law(tmp_path):
    own = under(
        "Material model/Visco Plastic", Include_Peierls_creep="true", Peierls_creep_flow_law="exact"
    )
    viscosity = model_of(tmp_path, PLASTIC | own).physics.viscosity
    barrier = (320e3 + 1e9 * 1.4e-5) / (8.3144621 * 900)

    def misfit(stress):
        return np.log(1.4e-19 * stress**2 / 1e-14) - barrier * (1 - (stress / 5e9) ** 0.5)

    peierls = brentq(misfit, 1, 5e9) / 2e-14
    found = value(viscosity, T=900.0, p=1e9, strain_rate=1e-14)
    assert found == pytest.approx(1 / (1 / peierls + 1e-22), rel=1e-5)


def test_erosion_is_held_where_the_mesh_cannot_slide(tmp_path):
    assert draft_of(tmp_path, ERODING).tables["surface"] == {
        "diffusivity": 2e-6,
        "fixed": ["right"],
    }
    sliding = {"Mesh deformation/Additional tangential mesh velocity boundary indicators": "right"}
    assert draft_of(tmp_path, ERODING | sliding).tables["surface"] == {"diffusivity": 2e-6}


@pytest.mark.parametrize(
    "changes",
    [
        {"Mesh deformation/Mesh deformation boundary indicators": "top: diffusion"},
        {"Mesh deformation/Diffusion/Time steps between diffusion": 5},
    ],
)
def test_other_erosion_is_refused(tmp_path, changes):
    assert any("diffusion" in each for each in draft_of(tmp_path, ERODING | changes).refusals)


def test_a_refinement_function_claims_at_most_half_of_the_cells(tmp_path):
    changes = under(
        "Mesh refinement", Strategy="minimum refinement function", Initial_adaptive_refinement=9
    )
    changes["Mesh refinement/Minimum refinement function/Function expression"] = "if(x < 1e5, 9, 7)"
    model = model_of(tmp_path, changes)
    shallow, deep = (value(model.adapt.min_level, y=y) for y in (9.5e5, 5e5))
    assert shallow == deep + 4
    cells = 2 * np.prod(model.domain.cells) * (0.1 * 2**shallow + 0.9 * 2**deep)
    assert model.adapt.max_cells / 4 < cells <= model.adapt.max_cells / 2


def test_frames_come_at_the_times_of_the_file(tmp_path):
    frames = {"Postprocess/List of postprocessors": "visualization"}
    key = "Postprocess/Visualization/Time between graphical output"
    assert draft_of(tmp_path, frames | {key: 1e5}).get("output", "interval") == "1e5 * yr"
    assert draft_of(tmp_path, frames | {key: 10}).get("output", "interval") is None
