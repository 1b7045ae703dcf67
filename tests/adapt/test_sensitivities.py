"""The derivatives of a steady run's results, against exact ones and against further runs."""

import numpy as np
import pytest

import adaptive_convection as ac
from support import case_of, command, final, last_row, slope, statistics

mpi = pytest.mark.mpi
wide = pytest.mark.wide
verify = pytest.mark.verify

TWO_LAYERS = {
    "constants": {"lower": 1, "upper": 10, "h": 0.75},
    "physics": {
        "viscosity": "where(y < h, lower, upper)",
        "force": ["0", "cos(pi * x) * sin(pi * y)"],
    },
    "time": {"end": 0},
    "measure": {"u": {"kind": "point", "of": "ux", "at": [0.5, 1]}},
    "estimator": {"sensitivities": ["lower", "upper"]},
}
CONVECTION = {
    "constants": {"Ra": 1e4, "b": 0},
    "physics.rayleigh": "Ra",
    "physics.viscosity": "exp(-b * T)",
}
ROD = {
    "constants": {"k": 2, "H": 3, "L": 1.5, "hot": 4},
    "domain": {"size": [1, "L"], "cells": [4, 4]},
    "physics": {"diffusivity": "k", "heating": "H"},
    "temperature": {"boundary": {"bottom": "hot", "top": 0}},
    "velocity": {"prescribed": [0, 0]},
    "time": {"steady": True},
    "adapt": {"indicator": "none"},
    "measure": {"q": {"kind": "heat-flux", "side": "top"}},
    "estimator": {"sensitivities": ["k", "H", "L", "hot"], "uncertainties": {"H": 0.5, "k": 0.1}},
}
FIXED = {"domain": {"cells": [8, 8]}, "adapt": {"indicator": "none"}}
HEATED = FIXED | {
    "temperature": {
        "initial": "1 - y + 0.1 * cos(pi * x) * sin(pi * y)",
        "boundary": {"bottom": 1, "top": 0},
    },
    "time": {"steady": True},
    "solver": {"nonlinear_tolerance": 1e-10},
}
YIELDING = HEATED | {
    "constants": {"Ra": 3000, "b": 2, "c": 0.02},
    "physics": {"rayleigh": "Ra", "viscosity": "exp(-b * T) / (1 + c * strain_rate)^0.5"},
}


def logarithmic(row, result, constant, value):
    return row[f"d_{result}_d_{constant}"] * value / row[result]


@wide
@mpi
def test_conduction_by_its_coefficients_its_boundary_value_and_its_length():
    """The mean is hot/2 + HL²/12k, the flux is k hot/L + HL/2, and Nu is 1 + HL²/(2k hot)."""
    row = last_row(ROD)
    k, heating, length, hot = ROD["constants"].values()
    bulge = heating * length**2 / k
    wanted = {
        "mean_temperature": np.array([-1 / k, 1 / heating, 2 / length, 6 / bulge]) * bulge / 12,
        "q": [hot / length, length / 2, heating / 2 - k * hot / length**2, k / length],
        "nusselt_top": np.array([-1 / k, 1 / heating, 2 / length, -1 / hot]) * bulge / (2 * hot),
    }
    for result, slopes in wanted.items():
        found = [row[f"d_{result}_d_{name}"] for name in ROD["constants"]]
        assert found == pytest.approx(slopes, rel=2e-5)
        spread = np.hypot(0.1 * slopes[0], 0.5 * slopes[1])
        assert row[f"{result}_uncertainty"] == pytest.approx(spread, rel=2e-5)


@verify
@mpi
def test_two_viscosities_and_the_map(figure):
    import firedrake as fd

    simulation = final(TWO_LAYERS, {"velocity.degree": 4, "adapt.max_cells": 3000})
    row = simulation.statistics()
    _, y = fd.SpatialCoordinate(simulation.mesh)
    for result, wanted in (("u", [-0.079511, -0.920489]), ("vrms", [-0.753328, -0.246672])):
        found = [logarithmic(row, result, *each) for each in (("lower", 1), ("upper", 10))]
        figure(f"{result}: {found[0]:.6f}, {found[1]:.6f}")
        assert found == pytest.approx(wanted, rel=1e-3)
        assert sum(found) == pytest.approx(-1, abs=1e-5)
        density = simulation.viscosity_sensitivity(result) / row[result]
        upper = fd.assemble(fd.conditional(y > 0.75, density, 0) * fd.dx)
        assert upper == pytest.approx(found[1], rel=1e-5)


@verify
@mpi
def test_blankenbach_1a(figure):
    row = last_row("blankenbach-1a", CONVECTION | {"estimator.sensitivities": ["Ra", "b"]})
    pairs = ("Ra", 1e4), ("b", 1)
    found = [logarithmic(row, name, *pair) for pair in pairs for name in ("nusselt_top", "vrms")]
    figure(", ".join(f"{value:.6f}" for value in found))
    assert found == pytest.approx([0.349828, 0.684407, 0.174914, 0.342204], rel=2e-5)


@verify
def test_taylor_s_remainder_is_of_second_order(figure):
    names = {"estimator.sensitivities": list(YIELDING["constants"])}
    base = last_row(YIELDING, names)
    direction = {"Ra": 3000, "b": 1, "c": -0.02}
    steps = 0.01 / 2 ** np.arange(5)
    rows = [
        last_row(
            YIELDING,
            {
                f"constants.{n}": YIELDING["constants"][n] + step * way
                for n, way in direction.items()
            }
            | {"temperature.transport": "advective"},
        )
        for step in steps
    ]
    for result in ("nusselt_top", "vrms", "mean_temperature"):
        rate = sum(base[f"d_{result}_d_{name}"] * way for name, way in direction.items())
        rests = np.array([row[result] for row in rows]) - base[result] - steps * rate
        orders = np.log2(rests[:-1] / rests[1:])
        figure(f"{result}: orders {orders.round(3)}")
        assert slope(1 / steps, abs(rests)) > 1.95 and orders[-1] == pytest.approx(2, abs=0.03)


OTHERS = {
    "a followed jump": TWO_LAYERS
    | {"constants": {"m": 0.7, "lower": 1, "upper": 10, "h": "m"}, "adapt": {"max_cycles": 0}},
    "a moving wall, and the pressure": FIXED
    | {
        "constants": {"m": 2},
        "physics": {"viscosity": "1 + m * x", "force": ["0", "m * x * y"]},
        "velocity": {"boundary": {"all": "no-slip", "top": ["m * sin(pi * x)^2", 0]}},
        "time": {"end": 0},
        "measure": {"u": {"kind": "point", "of": "p", "at": [0.3, 0.6]}},
    },
    "a composition, in SI units": {
        "constants": {"m": "80 * km"},
        "domain": {"size": ["500 * km", "400 * km"], "cells": [10, 8]},
        "physics": {"density": "3300 + 50 * C", "gravity": 10, "viscosity": "1e21 * (1 + 9 * C)"},
        "composition": {
            "fields": {"C": {"initial": "exp(-((x - 2e5)^2 + (y - 2e5)^2) / m^2)"}},
            "limiter": False,
        },
        "velocity": {"boundary": {"all": "free-slip", "top": "open"}},
        "time": {"end": 0},
        "adapt": {"indicator": "none"},
        "measure": {"u": {"kind": "rms", "of": "viscosity * strain_rate", "where": "y > 2.2e5"}},
    },
    "anelastic": HEATED
    | {
        "constants": {"m": 0.25},
        "physics": {
            "rayleigh": 1e4,
            "approximation": "ala",
            "dissipation_number": "m",
            "surface_temperature": 0.091,
        },
    },
    "an annulus": HEATED
    | {
        "constants": {"m": 3000},
        "domain": {"shape": "annulus", "cells": [3, 24]},
        "physics": {"rayleigh": "m"},
        "temperature": {
            "initial": "depth + 0.1 * cos(4 * theta) * sin(pi * depth)",
            "boundary": {"bottom": 1, "top": 0},
        },
    },
    "quadrilaterals": HEATED
    | {
        "constants": {"m": 1.2},
        "domain": {"size": ["m", 1], "cells": [8, 8], "cell_type": "quadrilateral"},
        "physics": {"rayleigh": 5000, "conductivity": "1 + T / 2"},
    },
}


@verify
@pytest.mark.parametrize("name", OTHERS)
def test_against_two_further_runs(name, figure):
    case = OTHERS[name] | {"estimator": {"sensitivities": ["m"]}}
    row = last_row(case)
    value = case_of(case).reader.constants["m"].number
    plain = case | {"estimator": {}}
    if "temperature" in case:
        plain["temperature"] = case["temperature"] | {"transport": "advective"}
    more, less = (last_row(plain, {"constants.m": value * (1 + way)}) for way in (1e-3, -1e-3))
    results = ["vrms", "nusselt_top" if "temperature" in case else "u"]
    found = [row[f"d_{result}_d_m"] for result in results]
    wanted = [(more[result] - less[result]) / (2e-3 * value) for result in results]
    figure(f"off by {abs(np.divide(found, wanted) - 1).max():.1e}")
    assert found == pytest.approx(wanted, rel=3e-4)


@wide
def test_a_constant_that_is_zero_finds_its_own_scale():
    """The usual step would make this conductivity a thousand times as large."""
    overrides = {"constants.a": 0, "physics.diffusivity": "k * (1 + 1e9 * a)"}
    row = last_row(ROD, overrides | {"estimator.sensitivities": ["k", "a"]})
    assert row["d_mean_temperature_d_a"] == pytest.approx(
        2e9 * row["d_mean_temperature_d_k"], rel=1e-4
    )


@wide
@mpi
@pytest.mark.parametrize(
    ("value", "heating", "slope"),
    [
        (1e-12, "H + a", 1.0),
        (6e6, "H * exp((a - 6e6) / 2)", 1.5),
        (0, "H + 1e6 * a^2", 0.0),
        (50, "min(H, a)", 0.0),
        (3, "max(H, a)", None),
        (0, "H + abs(a)", None),
        (2, "floor(a)", None),
    ],
)
def test_the_step_suits_the_constant_or_there_is_no_derivative(value, heating, slope):
    changes = {
        "constants.a": value,
        "physics.heating": heating,
        "estimator": {"sensitivities": "a"},
    }
    if slope is None:
        with pytest.warns(UserWarning, match="no derivative of .*q by 'a'"):
            assert np.isnan(last_row(ROD, changes)["d_q_d_a"])
    else:
        assert last_row(ROD, changes)["d_q_d_a"] == pytest.approx(0.75 * slope, abs=1e-6)


@wide
def test_nu_of_conduction_does_not_depend_on_a_wall_s_temperature():
    """The flux and the contrast both do, and the penalty magnifies what their product leaves."""
    changes = {"constants.cold": 0, "temperature.boundary.top": "cold", "constants.H": 0}
    row = last_row(ROD, changes | {"estimator": {"sensitivities": ["cold", "hot"]}})
    assert [row["d_nusselt_top_d_cold"], row["d_nusselt_bottom_d_hot"]] == pytest.approx(
        [0, 0], abs=1e-6
    )


@wide
def test_a_model_in_python_names_a_key_or_a_formula_s_number():
    changes = {
        "physics.heating": ac.Formula("2 * H", H=1.5),
        "estimator": {"sensitivities": ["H", "physics.diffusivity"]},
    }
    row = ac.Simulation(case_of(ROD).model.given.changed(changes)).statistics()
    assert row["d_q_d_H"] == pytest.approx(1.5, rel=1e-5)
    assert row["d_q_d_physics.diffusivity"] == pytest.approx(4 / 1.5, rel=1e-5)


@wide
def test_the_command_prints_the_uncertainty_beside_the_bar_and_resumes(tmp_path):
    import tomli_w

    (tmp_path / "rod.toml").write_text(tomli_w.dumps(ROD))
    overrides = {"estimator.error_bars": True, "adapt.indicator": "uniform", "adapt.max_cycles": 2}
    result = command(
        "run", tmp_path / "rod.toml", "-o", tmp_path / "out", overrides=overrides, ranks=2
    )
    assert result.returncode == 0, result.stderr
    assert "d q / d H = 0.75 (0.75 on 64 cells)" in result.stdout
    (line,) = (
        line for line in result.stdout.splitlines() if "(constants)" in line and " q =" in line
    )
    assert "± 0.46 (constants)" in line and line.endswith("a finer mesh is pointless")
    result = command("resume", tmp_path / "out", overrides={"adapt.max_cycles": 3})
    assert result.returncode == 0, result.stderr
    assert statistics(tmp_path / "out")["d_q_d_H"] == pytest.approx([0.75] * 4, rel=1e-5)


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        (ROD, {"time.end": 1}, "estimator.sensitivities is for steady runs"),
        (ROD, {"estimator.sensitivities": ["Hh"]}, "did you mean 'H'"),
        (ROD, {"estimator.sensitivities": ["physics.difusivity"]}, "did you mean"),
        (ROD, {"constants.f": "x", "estimator.sensitivities": ["f"]}, "is a formula"),
        (ROD, {"domain.cells": ["hot", 4]}, "'hot' cannot change by a little"),
        (ROD, {"physics.heating": "where(T > 1, H, 0)"}, "physics.heating jumps at a value"),
        (ROD, {"physics.heating": "where(x + y > L, H, 0)"}, "moves a jump of physics.heating"),
        (ROD, {"temperature.method": "cg"}, "needs temperature.method = 'dg'"),
        (YIELDING, {"temperature.transport": "conservative"}, "needs temperature.transport"),
        (YIELDING, {"velocity.method": "stream-function"}, "needs velocity.method"),
    ],
)
def test_what_has_no_derivative_is_refused_by_name(case, changes, message):
    names = {"estimator.sensitivities": list(case["constants"])}
    with pytest.raises(ac.InputError, match=message):
        case_of(case, names | changes)


@pytest.mark.parametrize(
    ("measure", "reason"),
    [
        ({"kind": "max", "of": "T"}, "an extreme is not smooth"),
        ({"kind": "mean", "of": "where(T > 1, 1, 0)"}, "its formula jumps"),
        ({"kind": "mean", "of": "T", "where": "x < k / 4"}, "'k' moves the edge"),
    ],
)
def test_a_measure_that_is_not_smooth_is_left_out_with_a_warning(measure, reason):
    with pytest.warns(UserWarning, match=f"leaves out measure.rough, since {reason}"):
        assert "rough" not in case_of(ROD, {"measure.rough": measure}).plan.smooth_results


@verify
@mpi
def test_a_user_s_indicator_gets_the_discrete_equations():
    import firedrake as fd

    import estimators

    class Local(ac.Indicator):
        def estimate(self, solution):
            forms = solution.steady_forms()
            return estimators.Hierarchical(forms.residual, forms.conditions).estimate(
                forms.solution()
            )

    overrides = {"temperature.transport": "advective", "adapt.indicator": Local()}
    overrides |= {"temperature.degree": 2, "velocity.degree": 2}
    simulation = final("blankenbach-1a", overrides)
    assert simulation.statistics()["vrms"] == pytest.approx(42.864947, rel=3e-4)
    forms = simulation.solution.steady_forms()
    state = forms.solution()
    space = state.function_space()
    left = fd.assemble(forms.residual(state, fd.TestFunction(space)), bcs=forms.conditions(space))
    assert forms.unknowns == ("velocity", "pressure", "temperature")
    assert max(part.norm for part in left.dat) < 1e-4
