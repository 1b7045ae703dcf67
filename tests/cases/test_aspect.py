"""Parameter files of ASPECT, all written for these tests."""

import numpy as np
import pytest
from scipy.special import erfc, sph_harm_y

import adaptive_convection as ac
from adaptive_convection.cases.aspect.muparser import convert
from adaptive_convection.cases.loading import imported
from aspect_files import BOX, ROCKS, SHELL, YEAR, model_of, prm, under, value
from support import QUIET, command, summary


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^3^2 - 2^-1", 507.5),
        ("x - (y - 1) - y / (x * 2) / 2", -0.375),
        ("x > 1 & y > 5 | y == 3 ? 10 : y != 3 ? 20 : 30", 10),
        ("x < y < 2", 1),
        ("if(x > y | x < 0, 0, 1) * 2 + (if(x < y, 0, 1) && y > x)", 2),
        ("if(x - 2, 5, if((x >= 2) && (y <= 3) || 0, 1, 0)) * 7", 7),
        ("(x < 1 ? 1 : 0) + (y > 1) * 1.e1 + .5", 10.5),
        ("if(0.3, 1, 2) + 10 * if(x / 4, 1, 2) + 100 * (0.3 ? 1 : 2)", 112),
        ("(0.3 & 1) + 2 * (0.3 && 1) + 4 * (-0.4 | 0) + 8 * (-0.4 || 0)", 10),
        ("floor(-x / 4) + 10 * ceil(y / 2) + 100 * int(-2.5) + 1000 * rint(y / 2)", 1719),
        ("avg(x, y, 1) * log2(8) + min(x, y, 1) + ln(1) + cot(atan(x))", 7.5),
    ],
)
def test_functions_keep_their_meaning(text, expected):
    assert ac.Formula(convert(text, str)).at({"x": 2.0, "y": 3.0}) == pytest.approx(expected)


def test_includes_years_and_defaults(tmp_path):
    prm(tmp_path / "base.prm", BOX)
    changes = under(
        "Boundary velocity model",
        Tangential_velocity_boundary_indicators="bottom # and not the top",
        Prescribed_velocity_boundary_indicators="left x: function, \\\n right: zero velocity",
    ) | under(
        "Boundary velocity model/Function",
        Variable_names="a, z, time",
        Function_constants="x = 0.01, yr = 2",
        Function_expression="x * yr * time / 1e6 + 0 * z; 5",
    )
    model = imported(prm(tmp_path / "model.prm", changes, "include base.prm"))[1].model
    walls, physics = model.velocity.boundary, model.physics
    assert model.time.end == 1e6 * YEAR and walls["top"].is_open and walls["right"].is_no_slip
    assert value(walls["left"].velocity[0], t=1e6 * YEAR) == pytest.approx(0.02 / YEAR)
    assert walls["left"].free_axes == (1,) and physics.viscosity.number == 5e24
    assert value(physics.heat_capacity, T=1293) == pytest.approx(3300 * 0.98 * 1250)


def test_all_that_cannot_be_expressed_is_named_at_once(tmp_path):
    changes = {
        "Additional shared libraries": "./libplugin.so",
        "Material model/Simple model/Viscosty": 1,
        "Material model/Steinberger model/Bilinear interpolation": "true",
        "Formulation/Enable elasticity": "true",
        "Heating model/List of model names": "shear heating with melt",
        "Initial temperature model/Function/Function expression": "gamma(x)",
    }
    result = command("import", prm(tmp_path / "model.prm", BOX | changes))
    assert result.returncode == 2 and not result.stdout and "Steinberger" not in result.stderr
    for name in ("libplugin", "Viscosty", "elasticity", "with melt", "'gamma'", "(5)"):
        assert name in result.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("subsection A\n", "'A' has no end"),
        ("\nend\n", "line 2"),
        ("include model.prm", "include each other"),
        ("include $ASPECT_SOURCE_DIR/none.prm", "set the variable ASPECT_SOURCE_DIR"),
        ("set End time = soon", "'soon' is no number"),
    ],
)
def test_a_broken_file_is_named(tmp_path, text, message):
    with pytest.raises(ac.InputError, match=message):
        imported(prm(tmp_path / "model.prm", {}, text))


def test_the_simple_materials(tmp_path):
    own = under(
        "Material model/Simple model",
        Thermal_viscosity_exponent=3,
        Composition_viscosity_prefactor=100,
    )
    layers = under(
        "Material model/Depth dependent model",
        Depth_dependence_method="List", Depth_list="5e5, 1e6", Viscosity_list="1, 30", Reference_viscosity=2,
    )  # fmt: skip
    physics = model_of(
        tmp_path, ROCKS | own | layers | {"Material model/Model name": "depth dependent"}
    ).physics
    assert value(physics.viscosity, T=586, crust=0.5) == pytest.approx(5e24 * np.exp(-3) * 10 * 15)

    own = under(
        "Material model/Multicomponent",
        Densities="3000, 2000, 1000",
        Viscosities="all: 1, crust: 4",
    )
    physics = model_of(
        tmp_path, ROCKS | own | {"Material model/Model name": "multicomponent"}
    ).physics
    state = {"T": 1293, "crust": 0.5, "T_2": 0.25}
    assert value(physics.density, **state) == pytest.approx(2000 * 0.96)
    assert value(physics.viscosity, **state) == pytest.approx(1 / (0.5 + 0.5 / 4))


def test_visco_plastic(tmp_path):
    own = under("Material model/Visco Plastic", Cohesions="2e7", Angles_of_internal_friction=30)
    physics = model_of(tmp_path, own | {"Material model/Model name": "visco plastic"}).physics
    warmth, rate = 8.3144621 * 1600, 1e-15
    diffusion = 0.5 / 1.5e-15 * 1e-9 * np.exp((375e3 + 6e-6 * 1e9) / warmth)
    dislocation = 0.5 * (np.exp((530e3 + 1.4e-5 * 1e9) / warmth) / 1.1e-16 * rate**-2.5) ** (
        1 / 3.5
    )
    creep = value(physics.viscosity, T=1600, p=1e9, strain_rate=rate)
    assert creep == pytest.approx(1 / (1 / diffusion + 1 / dislocation))
    brittle = value(physics.viscosity, T=400, p=1e8, strain_rate=rate)
    assert brittle == pytest.approx((2e7 * 0.75**0.5 + 5e7) / 2e-15)
    assert value(physics.conductivity, T=293) == pytest.approx(0.8e-6 * 3300 * 1250)


def test_initial_temperatures(tmp_path):
    sides = under(
        "Boundary temperature model",
        List_of_model_names="box",
        Fixed_temperature_boundary_indicators="top",
    )
    cooled = {
        "Adiabatic surface temperature": 1600,
        "Initial temperature model/Model name": "adiabatic",
        "Initial temperature model/Adiabatic/Age top boundary layer": 1e8,
    }
    kappa = 4.7 / 1250 / (3300 * (1 - 2e-5 * 1307))
    found = value(model_of(tmp_path, sides | cooled).temperature.initial, y=9.5e5)
    assert found == pytest.approx(1600 * (1 - erfc(5e4 / (4 * kappa * 1e8 * YEAR) ** 0.5)))

    own = under(
        "Initial temperature model/Function", Coordinate_system="spherical", Function_expression="y"
    )
    turned = model_of(tmp_path, SHELL | own).temperature.initial
    assert turned.at_points(np.array([[0.0, -5e6]]), 0.0) == pytest.approx(1.5 * np.pi)

    wavy = {"Dimension": 3, "Initial temperature model/Model name": "harmonic perturbation"}
    point = (
        (3481e3 + 6336e3)
        / 2
        * np.array([[np.sin(1) * np.cos(2), np.sin(1) * np.sin(2), np.cos(1)]])
    )
    found = model_of(tmp_path, SHELL | wavy).temperature.initial.at_points(point, 0.0)
    assert found[0] - 1600 == pytest.approx(sph_harm_y(3, 2, 1, 2).real)


def test_a_file_runs_as_it_is_and_its_name_stays_text(tmp_path):
    """Blankenbach's case 1a."""
    changes = {
        "Use years instead of seconds": "false",
        "End time": 0.3,
        "Material model/Model name": "nondimensional",
    }
    changes |= {
        "Geometry model/Box/X extent": 1,
        "Geometry model/Box/Y extent": 1,
        "Gravity model/Vertical/Magnitude": 1,
    }
    changes |= {
        "Formulation/Formulation": "Boussinesq approximation",
        "Initial temperature model/Function/Function expression": "1 - y + cos(pi*x) * sin(pi*y) / 4",
    }
    changes |= under(
        "Boundary temperature model",
        List_of_model_names="box",
        Fixed_temperature_boundary_indicators="2, 3",
    )
    path = prm(
        tmp_path / 'a "b"\n[time].prm',
        BOX | changes | {"Boundary temperature model/Box/Bottom temperature": 1},
    )
    assert imported(path)[1].model.description.endswith(path.name)
    ac.run(path, tmp_path / "run", QUIET | {"adapt.indicator": "none", "time.step": 0.004})
    assert summary(tmp_path / "run")["vrms"] == pytest.approx(42.864947, rel=2e-3)
    path.unlink()
    assert ac.resume(tmp_path / "run", {"time.end": 0.304})["step"] == 76
