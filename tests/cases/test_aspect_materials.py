"""The translated materials and heating, against the laws in ASPECT's manual written out in NumPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import adaptive_convection as ac
from aspect_files import BOX, ROCKS, YEAR, draft_of, model_of, prm, under, value
from support import QUIET, summary

R = 8.3144621
PLASTIC = "Material model/Visco Plastic"
CRUST = {
    "Compositional fields/Number of fields": 1,
    "Compositional fields/Names of fields": "crust",
    "Initial composition model/Model name": "function",
    "Initial composition model/Function/Function expression": "y > 9e5",
}


def plastic(**values):
    """A visco plastic rock whose creep has the viscosity 1e22, unless `values` change that."""
    linear = {
        "Viscous_flow_law": "diffusion",
        "Prefactors_for_diffusion_creep": 5e-23,
        "Grain_size": 1,
        "Activation_energies_for_diffusion_creep": 0,
        "Activation_volumes_for_diffusion_creep": 0,
    }
    return {"Material model/Model name": "visco plastic"} | under(PLASTIC, **linear | values)


def fields(*names):
    return under(
        "Compositional fields", Number_of_fields=len(names), Names_of_fields=", ".join(names)
    )


def latent(**values):
    two = {
        "Compressibility": 0,
        "Viscosity": 1e20,
        "Thermal_expansion_coefficient": 0,
        "Phase_transition_depths": "410e3, 660e3",
        "Phase_transition_widths": "5e3, 5e3",
        "Phase_transition_temperatures": "1600, 1600",
        "Phase_transition_Clapeyron_slopes": "0, 0",
        "Phase_transition_density_jumps": "0, 0",
        "Corresponding_phase_for_density_jump": "0, 0",
    }
    own = under("Material model/Latent heat", **two | values)
    return {"Material model/Model name": "latent heat"} | own


def test_specific_heats_mix_by_volume(tmp_path):
    own = under(
        "Material model/Multicomponent",
        Densities="3000, 1000",
        Heat_capacities="1000, 4000",
        Thermal_expansivities=0,
    )
    physics = model_of(
        tmp_path, CRUST | own | {"Material model/Model name": "multicomponent"}
    ).physics
    assert value(physics.heat_capacity, crust=0.5) == pytest.approx(2000 * 2500)


@pytest.mark.parametrize("name", ["porosity", "grain_size_2", "my_entropy", "s12", "total_strain"])
def test_some_names_are_no_rocks(tmp_path, name):
    changes = fields("crust", name) | {"Material model/Model name": "multicomponent"}
    changes |= {"Material model/Multicomponent/Densities": "3300, 2800, 3300"}
    state = {"T": 293, "crust": 1.0, name: 0.2}
    assert value(model_of(tmp_path, changes).physics.density, **state) == pytest.approx(2800)
    changes["Compositional fields/Types of fields"] = "chemical composition"
    mixed = (2800 + 0.2 * 3300) / 1.2
    assert value(model_of(tmp_path, changes).physics.density, **state) == pytest.approx(mixed)


def test_each_phase_has_its_own_prefactor(tmp_path):
    physics = model_of(tmp_path, latent(Viscosity_prefactors="all: 1|2|30")).physics
    found = [value(physics.viscosity, y=y, T=1600) for y in (9e5, 4.7e5, 1e5)]
    assert found == pytest.approx([1e20, 2e20, 3e21])


def test_latent_heat_by_composition(tmp_path):
    own = latent(
        Phase_transition_depths="background: 410e3, crust: 700e3",
        Phase_transition_Clapeyron_slopes="background: 3e6, crust: -1e6",
        Phase_transition_density_jumps="200, 400",
        Corresponding_phase_for_density_jump="0, 1",
        Viscosity_prefactors="background: 1|10, crust: 2|50",
    )
    model = model_of(tmp_path, CRUST | own | {"Heating model/List of model names": "latent heat"})
    physics = model.physics
    for y, crust, density, viscosity in (
        (5e5, 0, 3500, 1e21),
        (5e5, 1, 3300, 2e20),
        (1e5, 1, 3700, 5e21),
    ):
        assert value(physics.density, y=y, crust=crust, T=1600) == pytest.approx(density)
        assert value(physics.viscosity, y=y, crust=crust, T=1600) == pytest.approx(viscosity)
    first, second = (transition.entropy for transition in model.system.transitions)
    assert value(first, y=5.9e5, crust=0, T=1600) == pytest.approx(3e6 * 200 / 3400)
    assert value(second, y=3e5, crust=0, T=1600) == 0


def test_the_viscosity_is_the_column_of_that_name(tmp_path):
    (tmp_path / "profile.txt").write_text(
        "# POINTS: 2\ndepth density viscosity\n0 3300 1e21\n1e6 4500 1e22\n"
    )
    own = under(
        "Material model/Depth dependent model",
        Depth_dependence_method="File",
        Reference_viscosity=5e24,
        Data_directory="./",
        Data_file_name="profile.txt",
    )
    physics = model_of(tmp_path, own | {"Material model/Model name": "depth dependent"}).physics
    assert value(physics.viscosity, y=5e5) == pytest.approx(5.5e21)


def test_phases_by_composition(tmp_path):
    own = plastic(
        Thermal_expansivities=0,
        Densities="background: 3300|3600|4000, crust: 2900|3500",
        Prefactors_for_diffusion_creep="background: 5e-23|5e-23|5e-25, crust: 5e-21",
        Phase_transition_depths="background: 410e3|660e3, crust: 80e3",
        Phase_transition_widths="all: 5e3",
        Phase_transition_temperatures="all: 1600",
        Phase_transition_Clapeyron_slopes="background: 0|0, crust: 2e6",
    )
    physics = model_of(tmp_path, CRUST | own | {"Adiabatic surface temperature": 1600}).physics
    state = {"T": 1600, "p": 0, "strain_rate": 1e-15}
    found = [value(physics.density, y=y, crust=0, **state) for y in (8e5, 4.7e5, 3.4e5, 1e5)]
    assert found == pytest.approx([3300, 3600, 3800, 4000])
    assert value(physics.viscosity, y=3.4e5, crust=0, **state) == pytest.approx(1e23)
    assert value(physics.viscosity, y=3.4e5, crust=1, **state) == pytest.approx(1e20)

    # The reference column is of crust at 90 km, where it has nearly all changed its phase.
    reference = 2900 + 300 * (1 + np.tanh(2))
    share = (1 + np.tanh((10e3 - 2e6 * 100 / (10 * reference)) / 5e3)) / 2
    warm = value(physics.density, y=9.1e5, crust=1, T=1700)
    assert warm == pytest.approx(2900 + 600 * share, rel=1e-5)


@pytest.mark.parametrize(
    ("mechanism", "strain", "weakens_creep", "weakens_yield"),
    [
        ("total strain", "total_strain", True, True),
        ("plastic weakening with total strain only", "total_strain", False, True),
        ("plastic weakening with plastic strain only", "plastic_strain", False, True),
        ("viscous weakening with viscous strain only", "viscous_strain", True, False),
    ],
)
def test_kinds_of_strain_weakening(tmp_path, mechanism, strain, weakens_creep, weakens_yield):
    own = plastic(
        Strain_weakening_mechanism=mechanism,
        Cohesions=4e7,
        Cohesion_strain_weakening_factors=0.5,
        Prefactor_strain_weakening_factors=0.1,
        End_prefactor_strain_weakening_intervals=2,
    )
    strains = ("total_strain", "plastic_strain", "viscous_strain")
    model = model_of(tmp_path, fields(*strains) | own)
    state = dict.fromkeys(strains, 0.0) | {strain: 0.5, "T": 1000, "p": 0}
    slow = value(model.physics.viscosity, strain_rate=1e-17, **state)
    assert slow == pytest.approx(1e22 * (1 - 0.9 / 4 if weakens_creep else 1))
    fast = value(model.physics.viscosity, strain_rate=1e-13, **state)
    assert fast == pytest.approx((3e7 if weakens_yield else 4e7) / 2e-13)

    sources = {name: each.source for name, each in model.composition.fields.items() if each.source}
    assert list(sources) == [strain]
    shares = [value(sources[strain], strain_rate=rate, **state) / rate for rate in (1e-17, 1e-13)]
    assert shares == [strain != "plastic_strain", strain != "viscous_strain"]


def test_strain_heals_only_while_there_is_some(tmp_path):
    own = plastic(
        Strain_weakening_mechanism="total strain", Strain_healing_mechanism="temperature dependent"
    )
    model = model_of(
        tmp_path, fields("total_strain") | own | {"Adiabatic surface temperature": 1600}
    )
    source = model.composition.fields["total_strain"].source
    state = {"T": 1200, "strain_rate": 1e-17}
    healing = 1e-15 * np.exp(-7.5 / 4)
    assert value(source, total_strain=1, **state) * 1e15 == pytest.approx((1e-17 - healing) * 1e15)
    assert value(source, total_strain=0, **state) == 0


def peierls(temperature, pressure, rate):
    """The tangent, in logarithms, to the exact law at 0.17 of the Peierls stress."""

    def exact(stress):
        barrier = (320e3 + 1.4e-5 * pressure) / (R * temperature)
        return np.log(1.4e-19 * stress**2) - barrier * (1 - np.sqrt(stress / 5e9))

    touching = 0.17 * 5e9
    exponent = (exact(touching * 1.0001) - exact(touching / 1.0001)) / (2 * np.log(1.0001))
    return touching * np.exp((np.log(rate) - exact(touching)) / exponent) / (2 * rate)


def rubbing(angle):
    return (2e7 * np.cos(angle) + 1e8 * np.sin(angle)) / 2e-14


STRONG = {"Cohesions": 2e7, "Angles_of_internal_friction": 30}
TANGENTS = np.tan(np.radians([30, 2]))


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        ({"Include_Peierls_creep": "true"}, 1 / (1e-22 + 1 / peierls(900, 1e8, 1e-14))),
        (
            {
                "Viscous_flow_law": "frank kamenetskii",
                "Pressure_prefactors_for_Frank_Kamenetskii": 33,
                "Thermal_expansivities": 0,
            },
            1e21 * np.exp(7.5 * (1 - 900 / 1600) + 0.1),
        ),
        (
            {"Yield_mechanism": "limiter", "Stress_limiter_exponents": 4, "Cohesions": 2e7},
            1 / (1e-22 + 1 / (2e7 / 2e-15 * 10**-0.75)),
        ),
        (STRONG | {"Prefactors_for_yield_stress": 0.5}, rubbing(np.pi / 6) / 2),
        (
            STRONG | {"Friction_mechanism": "dynamic friction"},
            rubbing(np.arctan((TANGENTS[0] + 0.01 * TANGENTS[1]) / 1.01)),
        ),
        (
            {
                "Use_adiabatic_pressure_in_creep_viscosity": "true",
                "Activation_volumes_for_diffusion_creep": 1e-6,
                "Thermal_expansivities": 0,
            },
            1e22 * np.exp(1e-6 * 33000 * 6e5 / (R * 900)),
        ),
    ],
)
def test_other_laws_of_visco_plastic(tmp_path, own, expected):
    physics = model_of(tmp_path, plastic(**own) | {"Adiabatic surface temperature": 1600}).physics
    assert value(physics.viscosity, T=900, p=1e8, strain_rate=1e-14) == pytest.approx(expected)


def test_the_adiabat_follows_a_function_of_the_compositions(tmp_path):
    changes = CRUST | {
        "Adiabatic surface temperature": 1600,
        "Heating model/List of model names": "adiabatic heating",
        "Initial temperature model/Model name": "adiabatic",
        "Material model/Model name": "multicomponent",
        "Material model/Multicomponent/Thermal expansivities": "2e-5, 6e-5",
        "Material model/Multicomponent/Heat capacities": "1250, 750",
    }
    changes |= under(
        "Adiabatic conditions model/Compute profile",
        Composition_reference_profile="function",
        Function_expression="1 - x / 1e6",
    )

    def slope(depth, temperature):
        crust = 1 - depth / 1e6
        return temperature * 10 * (2e-5 + 4e-5 * crust) / (1250 - 500 * crust)

    exact = solve_ivp(slope, (0, 6e5), [1600], rtol=1e-10).y[0, -1]
    assert value(model_of(tmp_path, changes).temperature.initial) == pytest.approx(exact, rel=3e-5)


def test_radioactive_decay_counts_from_the_start_time(tmp_path):
    own = under(
        "Heating model/Radioactive decay",
        Number_of_elements=1,
        Heating_rates=1e-4,
        Half_decay_times=5e5,
        Initial_concentrations_crust=3,
        Initial_concentrations_mantle=1,
        Crust_depth=4e4,
    )
    changes = own | {"Heating model/List of model names": "radioactive decay", "Start time": 5e5}
    heating = model_of(tmp_path, changes).physics.heating
    found = [value(heating, y=y, t=5e5 * YEAR, T=293) for y in (9.9e5, 1e5)]
    assert found == pytest.approx([3300 * 3e-10 / 4, 3300 * 1e-10 / 4])


def test_models_that_are_built_on_others(tmp_path):
    keys = ("Density", "Thermal expansion coefficient", "Specific heat", "Thermal conductivity")
    keys += ("Compressibility", "Entropy derivative pressure", "Entropy derivative temperature")
    joined = {f"Material model/Compositing/{key}": "simpler" for key in (*keys, "Reaction terms")}
    joined |= {
        "Material model/Compositing/Viscosity": "simple",
        "Material model/Simple model/Viscosity": 3e20,
        "Material model/Simpler model/Reference density": 1000,
        "Material model/Model name": "prescribed viscosity",
        "Material model/Prescribed viscosity/Base model": "compositing",
        "Material model/Prescribed viscosity/Indicator function/Function expression": "x / 1e6",
        "Material model/Prescribed viscosity/Viscosity function/Function expression": "7e19",
    }
    physics = model_of(tmp_path, joined).physics
    assert [value(physics.viscosity, x=x) for x in (4e5, 6e5)] == [3e20, 7e19]
    assert value(physics.density, T=293) == 1000


def test_a_viscosity_that_is_not_iterated_is_remarked_on(tmp_path):
    changes = ROCKS | plastic(Cohesions=1e7)
    assert any("solves once" in each for each in draft_of(tmp_path, changes).cautions)
    changes["Nonlinear solver scheme"] = "single Advection, iterated Stokes"
    assert not draft_of(tmp_path, changes).cautions


@pytest.mark.wide
def test_adiabatic_heating_has_the_reference_density(tmp_path):
    """What sinks from T = 1 warms as exp(α × depth), whatever its own density does."""
    changes = {
        "Use years instead of seconds": "false",
        "End time": 2,
        "Geometry model/Box/X extent": 1,
        "Geometry model/Box/Y extent": 1,
        "Gravity model/Vertical/Magnitude": 1,
        "Adiabatic conditions model/Model name": "function",
        "Adiabatic conditions model/Function/Function expression": "1; depth; 1",
        "Formulation/Temperature equation": "reference density profile",
        "Heating model/List of model names": "adiabatic heating",
        "Heating model/Adiabatic heating/Use simplified adiabatic heating": "true",
        "Initial temperature model/Function/Function expression": "exp(0.5 * (1 - y))",
        "Nonlinear solver scheme": "single Advection, no Stokes",
        "Prescribed Stokes solution/Model name": "function",
        "Prescribed Stokes solution/Velocity function/Function expression": "0; -1",
        "Boundary temperature model/List of model names": "initial temperature",
        "Boundary temperature model/Fixed temperature boundary indicators": "top",
    }
    changes |= under(
        "Material model/Simple model",
        Reference_density=1,
        Reference_temperature=1,
        Reference_specific_heat=1,
        Thermal_expansion_coefficient=0.5,
        Thermal_conductivity=1e-4,
    )
    path = prm(tmp_path / "model.prm", BOX | changes)
    ac.run(path, tmp_path / "run", QUIET | {"adapt.indicator": "none"})
    mean = summary(tmp_path / "run")["mean_temperature"]
    assert mean == pytest.approx(2 * (np.exp(0.5) - 1), rel=1e-4)


def test_the_profile_turns_a_clapeyron_slope_into_a_depth_by_the_first_density(tmp_path):
    """On the profile, the transition lies at 20 km + 3e6 × 600 / (3000 × 10), which is 80 km."""
    own = plastic(
        Thermal_expansivities=0,
        Densities="background: 3000|4000",
        Phase_transition_depths=2e4,
        Phase_transition_widths=1e3,
        Phase_transition_temperatures=1000,
        Phase_transition_Clapeyron_slopes=3e6,
    )
    changes = {
        "Adiabatic surface temperature": 1600,
        "Formulation/Formulation": "Boussinesq approximation",
    }
    capacity = model_of(tmp_path, own | changes).physics.heat_capacity
    found = [value(capacity, y=1e6 - depth) / 1250 for depth in (7e4, 8e4, 9e4)]
    assert found == pytest.approx([3000, 3500, 4000], rel=1e-4)


def test_a_rock_that_does_not_conduct_gets_a_trace_of_conduction(tmp_path):
    changes = CRUST | {"Material model/Model name": "multicomponent"}
    changes["Material model/Multicomponent/Thermal conductivities"] = "0, 3"
    conductivity = model_of(tmp_path, changes).physics.conductivity
    found = [value(conductivity, crust=crust, T=293) for crust in (0, 1)]
    assert found == pytest.approx([3300 * 1250 * 1e6 / (1e6 * YEAR), 3])
