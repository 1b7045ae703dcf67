"""By default the temperature stays within the range of its data, at no cost in accuracy."""

import numpy as np
import pytest

import adaptive_convection as ac
from support import case_of, columns, run_of, values_at

verify = pytest.mark.verify
SLAB = {
    "domain": {"size": ["1000 * km", "600 * km"], "cells": [10, 6]},
    "physics": {
        "density": "3300 * (1 - 3e-5 * (T - 1600))",
        "gravity": 10,
        "conductivity": 3.3,
        "heat_capacity": "3300 * 1250",
        "viscosity": "min(1e20 * exp(300e3 / 8.314 * (1 / T - 1 / 1600)), 1e23)",
    },
    "temperature": {
        "initial": "where(y > 250 * km and abs(x - 0.7 * y - 170 * km) < 45 * km, 600, 1600)"
    },
    "time": {"end": "10 * kyr", "stop_when": "step >= 1"},
    "adapt": {"max_cells": 1500},
}
FRONT = {
    "domain": {"cells": [8, 4]},
    "physics": {"diffusivity": 1e-5},
    "temperature": {"initial": "273 + 1000 * (x + 0.2 * y < 0.37)", "inflow": {"left": 1273}},
    "velocity": {"prescribed": [1, 0]},
    "time": {"end": 0.3, "step": 0.01},
    "adapt": {"indicator": "none"},
}


def extremes(case, keys=None):
    """Return the least and the largest temperature at many points over a whole run, and the run."""
    simulation = ac.Simulation(case_of(case, keys).model.given)
    size = np.ptp(simulation.model.system.domain.roots.points, axis=0)
    points = size * np.random.default_rng(0).random((4000, 2))
    found = []

    def look(simulation):
        found.append(values_at(simulation.fields["temperature"], points))

    simulation.add(look, ac.Schedule(steps=10))
    simulation.run()
    look(simulation)
    return np.min(found), np.max(found), simulation


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize("degree", [2, *(pytest.param(k, marks=verify) for k in (1, 3, 4))])
def test_a_sharp_front_stays_in_its_range_and_keeps_its_heat(degree):
    low, high, simulation = extremes(FRONT, {"temperature.degree": degree})
    assert low > 263 and high < 1283
    rows = columns(simulation.history)
    gained = rows["mean_temperature"] - rows["mean_temperature"][0]
    assert gained == pytest.approx(1000 * rows["time"], abs=1.0)


@pytest.mark.wide
def test_without_the_limiter_it_overshoots_and_says_so():
    with pytest.warns(UserWarning, match="has left the range of its data"):
        low, high, _ = extremes(FRONT, {"temperature.limiter": False})
    assert low < 200 and high > 1350


@pytest.mark.wide
def test_heating_moves_the_range_and_is_not_cut_off():
    keys = {"physics.heating": 500, "temperature.inflow.left": "1273 + 500 * t"}
    low, high, simulation = extremes(FRONT, keys)
    assert low > 263 and high < 1423 + 12
    warm, cold = values_at(simulation.fields["temperature"], [[0.05, 0.5], [0.98, 0.9]])
    assert warm == pytest.approx(1423, abs=10) and cold == pytest.approx(423, abs=10)


@pytest.mark.wide
def test_a_resolved_field_is_left_alone():
    wave = {"temperature.initial": "sin(4 * x)", "temperature.inflow.left": "sin(-4 * t)"}
    wave["domain.cells"] = [16, 4]
    limited = run_of(FRONT, wave).fields["temperature"]
    plain = run_of(FRONT, wave | {"temperature.limiter": False}).fields["temperature"]
    assert limited.dat.data_ro == pytest.approx(plain.dat.data_ro, abs=1e-9)


@verify
def test_a_cold_slab_with_an_arrhenius_viscosity_sinks():
    """The strict limiter gives 6.5 cm/yr."""
    low, high, simulation = extremes(SLAB)
    assert low > 590 and high < 1610
    assert simulation.statistics()["vrms"] * 3.156e9 == pytest.approx(6.5, rel=0.1)


@verify
def test_a_temperature_that_is_not_solved_for_is_limited_too():
    low, high, _ = extremes(SLAB, {"time": {"end": 0}, "adapt": {"indicator": "none"}})
    assert low > 590 and high < 1610


@verify
def test_an_overshoot_that_spoils_a_coefficient_is_named():
    with pytest.raises(ac.RunError, match=r"physics.viscosity is .* at x = .* T = -?\d"):
        run_of(SLAB, {"temperature.limiter": False})


@verify
def test_a_subducting_plate_starts_within_its_temperatures():
    """Two cooled plates, of which one bends down beneath the other, under a free surface."""
    constants = {
        "inside": "where(x < 1500 * km, depth, 250 * km - sqrt((x - 1500 * km)^2 + (depth - 250 * km)^2))",
        "old": "erf(inside / (2 * sqrt(1e-6 * 60 * Myr)))",
        "young": "erf(depth / (2 * sqrt(1e-6 * 20 * Myr)))",
    }
    keys = {
        "constants": constants,
        "domain": {"size": ["3000 * km", "1000 * km"], "cells": [24, 8]},
        "physics.viscosity": "min(1e20 * exp(300e3 / 8.314 * (1 / T - 1 / 1573)), 1e24)",
        "temperature": {
            "initial": "273 + 1300 * where(inside > 0 and depth < 200 * km, old, young)",
            "boundary": {"top": 273, "bottom": 1573},
        },
        "velocity.boundary.top": "free-surface",
        "adapt.max_cells": 2500,
        "measure": {"low": {"kind": "min", "of": "T"}, "high": {"kind": "max", "of": "T"}},
    }
    rows = columns(run_of(SLAB, keys).history)
    assert rows["low"].min() > 260 and rows["high"].max() < 1586


@verify
def test_a_sharp_start_from_a_file_of_aspect_stays_in_its_range(tmp_path):
    sections = {
        "Geometry model": "set Model name = box\nsubsection Box\nset X extent = 1e6\nset Y extent = 6e5\nend",
        "Initial temperature model": "set Model name = function\nsubsection Function\n"
        "set Function expression = if(y > 25e4 && abs(x - 0.7 * y - 17e4) < 45e3, 300, 1600)\nend",
        "Material model": "set Model name = simple",
        "Gravity model": "set Model name = vertical",
        "Boundary velocity model": "set Tangential velocity boundary indicators = left, right, bottom, top",
        "Termination criteria": "set Termination criteria = end step\nset End step = 2",
    }
    text = "".join(f"subsection {name}\n{body}\nend\n" for name, body in sections.items())
    (tmp_path / "slab.prm").write_text(f"set End time = 1e4\n{text}")
    low, high, _ = extremes(tmp_path / "slab.prm")
    assert low > 287 and high < 1613
