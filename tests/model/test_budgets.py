"""Heat is conserved, and each run says how well its budgets close."""

import warnings

import firedrake as fd
import numpy as np
import pytest

import adaptive_convection as ac
from support import QUIET, case_of, columns, rms, run_of, statistics

verify = pytest.mark.verify
# Insulated, and so coarse that the Taylor–Hood flow is far from free of divergence.
CLOSED = {
    "domain": {"cells": [4, 4]},
    "physics": {"rayleigh": 1e5, "viscosity": "exp(-3 * T)"},
    "temperature": {"initial": "exp(-((x - 0.35)^2 + (y - 0.3)^2) / 0.04)"},
    "time": {"end": 4e-3, "step": 1e-4},
    "adapt": {"indicator": "none"},
}
ROUND = {
    "domain": {"shape": "annulus", "radii": [0.5, 1], "cells": [2, 12]},
    "physics.reference_density": "2.5 - 1.5 * r",
    "temperature.initial": "exp(-((x - 0.7)^2 + (y - 0.2)^2) / 0.04)",
}
SHAPES = [
    pytest.param({}, id="box"),
    pytest.param(ROUND, id="annulus with a density"),
    pytest.param({"adapt": {"max_cells": 150, "every": 4}}, id="adaptive", marks=verify),
    pytest.param({"domain.cell_type": "quadrilateral"}, id="quadrilaterals"),
    pytest.param({"domain.periodic": ["x"]}, id="periodic", marks=verify),
    pytest.param({"temperature.method": "cg"}, id="continuous", marks=verify),
    pytest.param({"temperature.degree": 3}, id="cubic", marks=verify),
    pytest.param({"domain": {"size": [1, 1, 1], "cells": [3, 3, 2]}}, id="3D", marks=verify),
    pytest.param(
        {"domain": {"size": [1, 1, 1], "cells": [3, 3, 2], "cell_type": "hexahedron"}},
        id="hexahedra",
        marks=verify,
    ),
]
MANTLE = {
    "constants": {
        "rho": "3500 * exp(depth / (6400 * km))",
        "alpha": "3e-5 * exp(-depth / (2900 * km))",
        "Tad": "1600 * exp(9.81 * 3e-5 * 2900 * km / 1250 * (1 - exp(-depth / (2900 * km))))",
        "H": "rho * 5 * pW * (1 + 5 * pile) * exp(-log(2) * t / (2.5 * Gyr))",
        "layers": "-1300 * erfc(depth / (300 * km)) + 1110 * erfc((2891 * km - depth) / (400 * km))",
        "waves": "60 * sin(pi * depth / (2891 * km)) * (cos(3 * phi) + 0.3 * sin(2 * phi))",
        "lower": "5.5 + 4.5 * tanh((depth - 660 * km) / (80 * km))",
    },
    "domain": {"shape": "annulus", "radii": ["3480 * km", "6371 * km"], "cells": [4, 48]},
    "physics": {
        "approximation": "ala",
        "reference_density": "rho",
        "density": "rho * (1 - alpha * (T - Tad) + 0.025 * pile)",
        "gravity": 9.81,
        "heat_capacity": 1250,
        "conductivity": "8 + 8 * depth / (2891 * km)",
        "heating": "H",
        "viscosity": "3e22 * exp(-3 * (T - Tad) / 2000) * lower",
    },
    "temperature": {"initial": "Tad + layers + waves", "boundary": {"top": 300, "bottom": 3600}},
    "composition": {"fields": {"pile": {"initial": "depth > 2591 * km"}}},
    "time": {"end": "1 * Gyr"},
    "adapt": {"max_cells": 2000},
    "measure": {
        "cmb": {"kind": "heat-flux", "side": "bottom"},
        "surf": {"kind": "heat-flux", "side": "top"},
        "heat": {"kind": "integral", "of": "rho * 1250 * T"},
        "radio": {"kind": "integral", "of": "H"},
    },
}


def heat_history(keys):
    """Return ∫ρT at each step, by a rule of the test's own, and the last row."""
    simulation = ac.Simulation(case_of(CLOSED, keys).model.given)
    content = f"({keys.get('physics.reference_density', 1)}) * T"
    heats = []
    simulation.add(
        lambda s: heats.append(fd.assemble(s.solution.expression(content) * fd.dx(degree=9)))
    )
    row = simulation.run()
    return np.array(heats), row


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize("keys", SHAPES)
def test_a_closed_domain_keeps_its_heat(keys):
    heats, row = heat_history(keys)
    assert heats == pytest.approx(heats[0], rel=1e-7)
    assert abs(row["heat_imbalance"]) < 1e-7


@pytest.mark.wide
def test_the_advective_scheme_reports_the_heat_that_it_loses():
    with pytest.warns(UserWarning, match="heat budget does not close.*conservative"):
        heats, row = heat_history({"temperature.transport": "advective"})
    start = run_of(CLOSED, {"time.end": 1e-12, "time.step": 1e-12}).solution
    spread = rms(start, f"T - {heats[0]}")
    assert row["heat_imbalance"] == pytest.approx((heats[-1] - heats[0]) / spread, rel=0.1)


@pytest.mark.wide
@pytest.mark.parametrize("keys", SHAPES[:2])
def test_a_constant_stays_constant(keys):
    stirred = {"physics.force": ["1e4 * sin(9 * x) * y", "1e4 * cos(9 * x) * y"]}
    simulation = run_of(CLOSED, keys | stirred | {"temperature.initial": 0.7, "time.end": 1e-3})
    assert simulation.statistics()["vrms"] > 1
    assert rms(simulation.solution, "T - 0.7") < 1e-9


@pytest.mark.wide
@pytest.mark.mpi
def test_what_comes_in_through_an_open_side_stays_or_leaves():
    """Until the front arrives at the outlet, the heat grows by the flux times the inflow's value."""
    walls = {"left": ["6 * y * (1 - y)", 0], "right": "open", "top": "no-slip", "bottom": "no-slip"}
    keys = {
        "domain": {"size": [4, 1], "cells": [16, 3]},
        "physics": {"diffusivity": 1e-9, "rayleigh": 30},
        "temperature": {"initial": 0, "inflow": {"left": 2}},
        "velocity.boundary": walls,
        "time": {"end": 0.3, "step": 0.02},
    }
    rows = columns(run_of(CLOSED, keys).history)
    assert 4 * rows["mean_temperature"] == pytest.approx(2 * rows["time"], abs=1e-5)
    assert abs(rows["heat_imbalance"]).max() < 1e-7


@pytest.mark.wide
def test_a_coarse_steady_state_loses_what_it_gains():
    keys = {"adapt": {"indicator": "none"}, "domain.cells": [5, 4]}
    row = run_of("blankenbach-1a", keys).statistics()
    assert row["nusselt_top"] == pytest.approx(row["nusselt_bottom"], rel=1e-7)
    assert abs(row["heat_imbalance"]) < 1e-7
    row = run_of(
        "blankenbach-1a", keys | {"temperature.transport": "advective", "physics.heating": 3}
    )
    row = row.statistics()
    excess = row["nusselt_top"] - row["nusselt_bottom"] - 3
    assert abs(excess) > 1e-5
    assert row["heat_imbalance"] == pytest.approx(excess / row["nusselt_top"], rel=0.05)


@verify
def test_a_composition_that_loses_volume_is_warned_of():
    field = {"initial": "(x - 0.35)^2 + (y - 0.3)^2 < 0.03"}
    keys = {"composition": {"method": "cg", "fields": {"C": field}}}
    with pytest.warns(UserWarning, match="volume of the composition 'C' has") as caught:
        volumes = columns(run_of(CLOSED, keys).history)["composition_volume"]
    assert abs(volumes[-1] / volumes[0] - 1) > 0.01, caught
    with warnings.catch_warnings(record=True, action="always") as caught:
        run_of(CLOSED, keys | {"composition.method": "dg"})
    assert not any("volume of" in str(each.message) for each in caught)


@verify
def test_setting_a_field_hides_no_earlier_imbalance():
    field = {"initial": "(x - 0.35)^2 + (y - 0.3)^2 < 0.03"}
    keys = {"composition": {"method": "cg", "fields": {"C": field}}}
    simulation = run_of(CLOSED, keys)
    before = simulation.solution.amounts.imbalances()
    simulation.set("temperature", 0.5)
    assert abs(before["the composition 'C'"]) > 0.01
    assert simulation.solution.amounts.imbalances() == pytest.approx(before)


@pytest.mark.wide
@verify
@pytest.mark.parametrize("change", [{"temperature.boundary.top": 2}, {"physics.heat_capacity": 3}])
def test_a_change_on_resuming_is_no_imbalance(change, tmp_path):
    (path := tmp_path / "case.toml").write_text(
        "physics = { conductivity = 1, heat_capacity = 2 }\n"
        "temperature = { initial = 0, boundary.top = 1 }\n"
        "velocity.prescribed = [0, 0]\n"
        "time.end = 1e-3\n"
        "adapt.indicator = 'none'\n"
    )
    ac.run(path, tmp_path / "run", QUIET)
    ac.resume(tmp_path / "run", change | {"time.end": 2e-3})
    assert abs(statistics(tmp_path / "run")["heat_imbalance"]).max() < 1e-8


@pytest.mark.wide
def test_even_fields_under_a_sinking_surface_have_no_imbalance():
    keys = {
        "domain.cells": [2, 2],
        "physics": {"density": 1, "gravity": 1, "heating": 1},
        "velocity.boundary": {"top": "free-surface", "bottom": [0, -0.5]},
        "temperature": {"initial": 3},
        "composition.fields.C": {"initial": 1, "source": 1},
        "time": {"end": 1, "step": 0.25},
    }
    simulation = run_of(CLOSED, keys)
    row = simulation.statistics()
    assert [row["mean_temperature"], row["composition_volume"]] == pytest.approx([4, 1])
    assert abs(row["heat_imbalance"]) < 1e-7
    assert abs(simulation.solution.amounts.excesses()).max() < 1e-7


@verify
def test_an_anelastic_mantle_keeps_its_heat(figure):
    rows = columns(run_of(MANTLE, {"time.end": "300 * Myr"}).history)
    area = np.pi * (6371e3**2 - 3480e3**2)
    supply = rows["radio"] - rows["cmb_total"] - rows["surf_total"]
    supply += area * (rows["dissipation"] - rows["work"])
    excess = rows["heat"][-1] - rows["heat"][0] - np.trapezoid(supply, rows["time"])
    share = excess / np.trapezoid(rows["surf_total"], rows["time"])
    figure(
        f"{share:.1e} of the surface's heat flow; heat_imbalance {rows['heat_imbalance'][-1]:.0e}"
    )
    assert abs(share) < 0.02
    assert abs(rows["heat_imbalance"]).max() < 1e-4
