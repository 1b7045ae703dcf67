"""Properties that vary, the heat of friction and compression, sources, the limiter and rheologies."""

import numpy as np
import pytest
import sympy

import adaptive_convection as ac
from adaptive_convection.materials.creep import GAS_CONSTANT
from support import FLOW_ONLY, case_of, final, history, measure, rms, slope, states

mpi, verify = pytest.mark.mpi, pytest.mark.verify
UNIFORM = {"adapt": {"indicator": "uniform", "max_cells": 600}}
CONDUCTION = UNIFORM | {
    "domain": {"cells": [2, 2]},
    "physics": {"conductivity": "1 / (1 + 3 * T)"},
    "temperature": {"boundary": {"bottom": 1, "top": 0}, "exact": "(4^(1 - y) - 1) / 3"},
    "velocity": {"prescribed": [0, 0]},
    "time": {"steady": True},
}


def check_convergence(rows, figure, dimension=2):
    rate = dimension * slope(rows["dofs"][-3::2], rows["error"][-3::2])
    ratios = (rows["estimate"] / rows["error"])[-4:]
    figure(f"rate {rate:.2f}, effectivity {ratios.min():.1f} to {ratios.max():.1f}")
    assert rate > 1.85 and ratios.max() < 1.6 * ratios.min()


@pytest.mark.wide
@pytest.mark.parametrize(
    "changes", [{}, pytest.param({"temperature.method": "cg"}, marks=verify)], ids=str
)
def test_a_conductivity_that_falls_with_the_temperature(changes):
    row = measure(final(CONDUCTION, {"adapt": {"indicator": "none", "min_level": 4}} | changes))
    assert (row["heat_flux_top"], row["nusselt_top"]) == pytest.approx(
        [np.log(4) / 3] * 2, rel=1e-3
    )


@verify
@mpi
def test_that_conduction_converges_with_a_steady_effectivity(figure):
    check_convergence(history(CONDUCTION, estimate=True), figure)


@verify
def test_the_goal_sees_that_conductivity():
    goal = {"adapt": {"indicator": "goal", "max_cells": 60}, "estimator.goal": "mean-temperature"}
    estimate = final(CONDUCTION, goal | {"temperature.degree": 1}).estimate()
    assert estimate.error == pytest.approx(1 / np.log(4) - 1 / 3 - estimate.value, rel=0.1)


@verify
@mpi
@pytest.mark.parametrize("height", [0.5, 0.43])
@pytest.mark.filterwarnings("ignore")
def test_heat_passes_a_composition_that_conducts_a_thousand_times_better(height, figure):
    changes = {
        "physics.conductivity": "1000^rock",
        "composition.fields.rock.initial": f"y < {height}",
        "temperature.exact": None,
        "adapt": {"max_cells": 3000, "strategy": "equidistribute"},
    }
    row = measure(final(CONDUCTION, changes))
    figure(error := row["heat_flux_top"] * (1 - height + height / 1000) - 1)
    assert abs(error) < (1e-8 if height == 0.5 else 3e-3)


@verify
def test_a_capacity_and_a_conductivity_that_vary_keep_the_second_order_in_time(figure):
    x, y, t, heat = sympy.symbols("x y t T")
    exact = 1 + (x**2 + y) * sympy.sin(3 * t) / 3
    capacity, conductivity = 2 + heat + x, 1 + heat**2
    fluxes = [conductivity.subs(heat, exact) * exact.diff(axis) for axis in (x, y)]
    heating = capacity.subs(heat, exact) * (exact.diff(t) + exact.diff(x))
    heating += heat - exact - fluxes[0].diff(x) - fluxes[1].diff(y)
    case = {
        "domain": {"cells": [2, 2]},
        "physics": {
            "heat_capacity": str(capacity),
            "conductivity": str(conductivity),
            "heating": str(heating),
        },
        "temperature": {"initial": 1, "exact": str(exact), "boundary": {"all": str(exact)}},
        "velocity": {"prescribed": [1, 0]},
        "adapt": {"indicator": "none"},
    }
    errors = [
        measure(final(case, {"time": {"end": 1, "step": 1 / n}}))["l2_error"] for n in (20, 40)
    ]
    figure(errors)
    assert slope([1, 2], errors) > 1.9


@verify
@mpi
def test_couette_flow_heats_itself():
    speed = 0.05 / (365.25 * 24 * 3600)
    peak = 1e21 * speed**2 / (8 * 3)
    case = {
        "domain": {"size": [300e3, 100e3], "cells": [3, 3], "periodic": ["x"]},
        "physics": {
            "viscosity": 1e21,
            "conductivity": 3,
            "heat_capacity": 4e6,
            "shear_heating": True,
        },
        "temperature": {"boundary": {"all": 0}, "exact": f"{4 * peak} * y * depth / 1e10"},
        "velocity": {"boundary": {"top": [speed, 0], "bottom": "no-slip"}},
        "time": {"steady": True},
    }
    state = final(case)
    assert peak == pytest.approx(104.60, abs=0.005) and state.solution.clock.index == 0
    assert measure(state)["l2_error"] < 1e-8 * peak * 1e5


@verify
@pytest.mark.parametrize(
    "density",
    [{"density": "3300 * (1 - 3e-5 * (T - 1600))"}, {"density": 3300, "expansivity": 3e-5}],
)
def test_sinking_rock_follows_the_adiabat(density, figure):
    case = UNIFORM | {
        "domain": {"size": [1e6, 1e6], "cells": [1, 1]},
        "physics": density
        | {
            "gravity": 10,
            "heat_capacity": 3300 * 1250,
            "diffusivity": 1e-16,
            "adiabatic_heating": True,
        },
        "temperature": {"inflow": {"top": 1600}, "exact": "1600 * exp(3e-5 * 10 * depth / 1250)"},
        "velocity": {"prescribed": [0, -1e-9]},
        "time": {"steady": True},
    }
    rows = history(case, {"adapt.max_cells": 130})
    rate = 2 * slope(rows["dofs"][::2], rows["l2_error"][::2])
    figure(f"rate {rate:.2f}")
    assert rate > 2.8 and rows["l2_error"][-1] < 1e-3 * 1e6


@verify
def test_sinking_rock_that_conducts_has_a_steady_effectivity(figure):
    """T = exp(λ depth), where κλ² − λ + Di = 0."""
    exact = "exp((1 - sqrt(1 - 4 * 0.2)) / 2 / 0.2 * depth)"
    physics = {
        "diffusivity": 0.2,
        "adiabatic_heating": True,
        "dissipation_number": 1,
        "surface_temperature": 0,
    }
    changes = {"physics": physics, "temperature": {"boundary": {"all": exact}, "exact": exact}}
    check_convergence(
        history(CONDUCTION, changes | {"velocity.prescribed": [0, -1]}, estimate=True), figure
    )


@verify
def test_gravity_may_vary():
    """Only the product with the density counts."""
    both = {"density": "1 + 0.1 * x * y", "gravity": "10 + x"}
    product = {"density": "(1 + 0.1 * x * y) * (10 + x)"}
    speeds = [measure(final(FLOW_ONLY | {"physics": each}))["vrms"] for each in (both, product)]
    assert speeds[0] == pytest.approx(speeds[1], rel=1e-9) and speeds[0] > 1e-3


STIRRED = {
    "domain": {"cells": [4, 4]},
    "temperature": {"method": "none"},
    "velocity": {"prescribed": ["sin(pi * x) * cos(pi * y)", "-cos(pi * x) * sin(pi * y)"]},
    "time": {"end": 0.5, "step": 0.05},
    "adapt": {"max_cells": 300, "every": 3},
}


@verify
@mpi
@pytest.mark.parametrize("rate", [2, 400])
def test_a_reaction_keeps_the_sum_of_two_fields(rate):
    fields = {
        "A": {"initial": "x < 0.5", "source": f"-{rate} * A"},
        "B": {"initial": 0, "source": f"{rate} * A"},
    }
    row = measure(final(STIRRED, {"composition.fields": fields}))
    assert row["composition_A_volume"] == pytest.approx(0.5 * np.exp(-rate / 2), abs=1e-5)
    assert row["composition_A_volume"] + row["composition_B_volume"] == pytest.approx(
        0.5, abs=1e-10
    )
    assert min(row["composition_A_min"], row["composition_B_min"]) > -1e-6


@verify
def test_strain_accumulates_along_the_flow():
    """In the shear u = y², the rate is y, and the strain is y t along each line."""
    case = STIRRED | {
        "domain": {"cells": [4, 4], "periodic": ["x"]},
        "velocity": {"prescribed": ["y^2", 0]},
        "composition": {
            "fields": {"strain": {"initial": 0, "source": "strain_rate", "exact": "y * t"}}
        },
    }
    assert measure(final(case, {"adapt": {"indicator": "none"}}))["composition_error"] < 1e-9


@verify
@mpi
def test_the_limiter_bounds_the_temperature_and_keeps_its_heat():
    hot = {"temperature": {"initial": "1 + (x < 0.5)"}, "physics.diffusivity": 1e-6}
    found = {}
    for limiter in (False, True):
        for state in states(STIRRED, hot | {"temperature.limiter": limiter}):
            excess = rms(state.solution, "max(T - 2, 0) + max(1 - T, 0)")
            found[limiter] = max(found.get(limiter, 0), excess)
        assert measure(state)["mean_temperature"] == pytest.approx(1.5, abs=1e-6)
    assert found[False] > 1e-3 and found[True] < 0.01 * found[False]


def viscosity(rheology, **values):
    return ac.Physics(rheology=rheology).viscosity.at(values)


def test_the_flow_laws():
    state = {"T": 1500.0, "p": 3e9, "strain_rate": 1e-15}
    diffusion = {
        "prefactor": 1e-15,
        "energy": 3e5,
        "volume": 4e-6,
        "grain_size": 2e-3,
        "grain_exponent": 3,
    }
    dislocation = {"prefactor": 1e-16, "exponent": 3.5, "energy": 5e5, "volume": 1e-5}
    stress = 2e-15 * viscosity({"diffusion": diffusion, "dislocation": dislocation}, **state)
    rates = [
        1e-15 * stress / 2e-3**3 * np.exp(-(3e5 + 3e9 * 4e-6) / (GAS_CONSTANT * 1500)),
        1e-15 * stress / (2e-15 * viscosity({"dislocation": dislocation}, **state)),
    ]
    alone = 2e-15 * viscosity({"dislocation": dislocation}, **state)
    assert sum(rates) == pytest.approx(1e-15, rel=1e-12, abs=0)
    assert 1e-16 * alone**3.5 * np.exp(-(5e5 + 3e4) / (GAS_CONSTANT * 1500)) == pytest.approx(
        1e-15, rel=1e-10, abs=0
    )


@pytest.mark.parametrize(
    ("strain", "cohesion", "friction"), [(0, 4e7, 30), (0.75, 2.5e7, 20), (9, 1e7, 10)]
)
def test_yielding_weakens_with_strain(strain, cohesion, friction):
    yielding = {"cohesion": 4e7, "friction": 30, "weak_cohesion": 1e7, "weak_friction": 10}
    law = {"viscosity": 1e25, "yielding": yielding | {"strain": "s", "weakening": [0.5, 1]}}
    angle = np.radians(friction)
    stress = 2e-14 * viscosity(law, s=strain, p=1e8, strain_rate=1e-14)
    assert stress == pytest.approx(cohesion * np.cos(angle) + 1e8 * np.sin(angle))
    assert viscosity(law | {"limits": [1e19, 1e24]}, s=strain, p=1e8, strain_rate=1e-20) == 1e24


@pytest.mark.parametrize(
    ("mean", "expected"),
    [("arithmetic", 23.5), ("harmonic", 1 / 0.532), ("geometric", 10**0.7), ("largest", 1)],
)
def test_the_means(mean, expected):
    law = {
        "viscosity": 1,
        "materials": {"A": {"viscosity": 10}, "B": {"viscosity": 100}},
        "mean": mean,
    }
    assert viscosity(law, A=0.3, B=0.2) == pytest.approx(expected)
    assert viscosity(law, A=-0.1, B=1.2) == pytest.approx(100)


@verify
@mpi
@pytest.mark.parametrize("time", [{"end": 0}, {"steady": True}], ids=str)
@pytest.mark.parametrize("method", ["dg", "vof", "tracers"])
def test_one_solve_takes_the_composition_anew_on_each_mesh(time, method, figure):
    """The same flow comes from a formula for the density, whose jump the mesh follows."""
    block = "abs(x - 0.5) < 0.125 and abs(y - 0.625) < 0.125"
    exact = FLOW_ONLY | {"physics": {"density": block}, "domain": {"cells": [32, 32]}}
    case = {
        "domain": {"cells": [3, 3]},
        "physics": {"density": "C"},
        "temperature": {"method": "none"},
        "composition": {"method": method, "fields": {"C": {"initial": block}}},
        "time": time,
        "adapt": {"max_cells": 2500, "strategy": "equidistribute"},
    }
    row = measure(final(case))
    figure(gap := row["vrms"] / measure(final(exact))["vrms"] - 1)
    assert abs(gap) < 3e-3 and row["cells"] > 500 and row["time"] == 0


def test_depth_and_the_angles_follow_the_domain_unless_they_are_overridden():
    def initial(formula, tables, point):
        model = case_of({"temperature": {"initial": formula}, "time": {"end": 1}} | tables).model
        return model.system.initial["T"].at_points(np.array([point], float), 0.0)[0]

    shell = {"domain": {"shape": "shell"}}
    assert initial("depth", {"domain": {"size": [1, 3]}}, [0, 1]) == 2
    assert initial("depth", shell, [0, 2, 0]) == pytest.approx(0.22)
    assert initial("theta + 10 * phi", shell, [0, 1, 1]) == pytest.approx(np.pi / 4 + 5 * np.pi)
    assert initial("depth + phi", {"constants": {"depth": 7, "phi": "2 * x"}}, [1, 1]) == 9
    model = ac.Model(temperature=ac.Temperature(initial=lambda depth: depth), time=ac.Time(end=1))
    deeper = model.changed({"domain.size": [1, 5]}).system.initial["T"]
    assert deeper.at_points(np.zeros((1, 2)), 0.0) == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"physics.diffusivity": 2}, "diffusivity or conductivity"),
        ({"physics.conductivity": "T - 1"}, "conductivity: must be positive"),
        ({"physics.heat_capacity": -1}, "greater than 0"),
        ({"physics.adiabatic_heating": True}, "need physics.dissipation_number"),
        ({"physics.adiabatic_heating": True, "physics.density": 1}, "depends on T"),
        ({"physics.rheology.viscosity": 1, "physics.viscosity": 1}, "viscosity or rheology"),
        ({"physics.rheology": {"viscosity": 1, "materials": {"C": {"viscosity": 2}}}}, "mean"),
        (
            {
                "physics.rheology": {
                    "viscosity": 1,
                    "materials": {"C": {"viscosity": 2}},
                    "mean": "harmonic",
                }
            },
            "'C' is no",
        ),
        ({"physics.phases.X": {"depth": 1, "width": 1, "clapeyron": 1}}, "needs the temperature"),
        ({"physics.phases.X": {"depth": 1, "width": 1}, "physics.density": "X"}, "density_jump"),
        ({"physics.heating": 1, "temperature.limiter": True}, "needs temperature.bounds"),
        ({"time.end": 1, "temperature.method": "tracers"}, "cannot have thermal properties"),
        (
            {"composition": {"method": "cg", "fields": {"C": {"initial": 0, "source": 1}}}},
            "a source",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_materials_are_named(changes, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(CONDUCTION, changes)
