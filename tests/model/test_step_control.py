"""Default steps follow their error and the data; stated ones stay, and are warned of."""

import math
import warnings

import numpy as np
import pytest

import adaptive_convection as ac
from adaptive_convection.runtime.errors import SolverError
from support import ROOT, case_of, columns, rms, run_of

verify = pytest.mark.verify
# An insulated box at rest, so that its mean temperature is the integral of the heating.
BOX = {
    "domain": {"cells": [2, 2]},
    "velocity": {"prescribed": [0, 0]},
    "time": {"end": 1},
    "adapt": {"indicator": "none"},
}
ONSET = {
    "domain": {"cells": [6, 6]},
    "physics": {"rayleigh": 1e5, "heating": 2},
    "temperature": {
        "initial": "1 - y^2 + 1e-6 * cos(pi * x) * sin(pi * y)",
        "boundary": {"bottom": 1, "top": 0},
    },
    "time": {"end": 1, "stop_when": "vrms > 10"},
    "adapt": {"indicator": "none"},
}
HILL = {
    "constants": {
        "w": "0.006 + 4e-4 * t",
        "square": "(x - 0.5 - 0.2 * cos(2 * pi * t))^2 + (y - 0.5 - 0.2 * sin(2 * pi * t))^2",
        "S": "0.006 / w * exp(-square / w)",
    },
    "physics": {"diffusivity": 1e-4},
    "temperature": {"initial": "S", "boundary": {"all": "S"}},
    "velocity": {"prescribed": ["-2 * pi * (y - 0.5)", "2 * pi * (x - 0.5)"]},
    "time": {"end": 3},
    "adapt": {"max_cells": 300},
    "measure": {"peak": {"kind": "max", "of": "T"}},
}


def quiet_run(case, overrides=None):
    """Return the columns of a run that has nothing to warn of."""
    with warnings.catch_warnings(action="error", category=UserWarning):
        return columns(run_of(case, overrides).history)


@pytest.mark.wide
def test_a_quiet_run_takes_few_steps():
    rows = quiet_run(BOX, {"physics.heating": 40})
    assert rows["mean_temperature"] == pytest.approx(40 * rows["time"], rel=1e-9)
    assert rows["step"][-1] < 30 and rows["rejected_steps"][-1] == 0


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("start", "length", "initial"), [(0.504, 0.003, 1), (0.5012, 0.005, 0), (0.3, 1e-7, 1600)]
)
def test_steps_end_on_the_edges_of_a_pulse(start, length, initial):
    pulse = f"(t > {start} and t < {start + length}) / {length}"
    rows = quiet_run(BOX, {"physics.heating": pulse, "temperature.initial": initial})
    assert rows["mean_temperature"][-1] - initial == pytest.approx(1, abs=1e-5)
    assert abs(rows["time"] - start).min() < 1e-9
    assert rows["step"][-1] < 100


@pytest.mark.wide
def test_a_jump_at_the_end_or_at_a_pause_is_not_felt_before_it():
    model = case_of(BOX, {"physics.heating": "1e3 * (t >= 0.5) + 1e6 * (t >= 1)"}).model.given
    simulation = ac.Simulation(model)
    row = simulation.run(until=0.5)
    assert row["time"] == 0.5 and row["mean_temperature"] == 0
    row = simulation.run()
    assert row["time"] == 1 and row["mean_temperature"] == pytest.approx(500)


@pytest.mark.wide
def test_a_smooth_pulse_is_found_and_followed():
    pulse = "exp(-((t - 0.6137) / 1e-4)^2) / (1e-4 * sqrt(pi))"
    rows = columns(run_of(BOX, {"physics.heating": pulse, "time.tolerance": 1e-4}).history)
    exact = [(1 + math.erf((time - 0.6137) / 1e-4)) / 2 for time in rows["time"]]
    assert rows["mean_temperature"] == pytest.approx(exact, abs=3e-4)
    assert rows["step"][-1] < 2000


@pytest.mark.wide
def test_a_pulse_of_the_flow_brings_its_volume():
    inflow = "6 * y * (1 - y) * (0.01 + 100 * (t > 0.2013 and t < 0.2033))"
    walls = {"left": [inflow, 0], "right": "open", "top": "no-slip", "bottom": "no-slip"}
    case = {
        "domain": {"size": [2, 1], "cells": [8, 4]},
        "temperature": {"method": "none"},
        "velocity": {"boundary": walls},
        "composition": {"fields": {"A": {"initial": 0, "inflow": 1}}},
        "time": {"end": 0.4},
        "adapt": {"indicator": "none"},
    }
    assert quiet_run(case)["composition_volume"][-1] == pytest.approx(0.204, rel=1e-6)


@pytest.mark.wide
def test_the_error_of_a_long_oscillation_follows_the_tolerance():
    for tolerance in (3e-2, 3e-3):
        keys = {"physics.heating": "20 * cos(20 * t)", "time.tolerance": tolerance}
        rows = columns(run_of(BOX, keys).history)
        assert abs(rows["mean_temperature"] - np.sin(20 * rows["time"])).max() < 2 * tolerance


@pytest.mark.wide
@pytest.mark.mpi
def test_a_small_disturbance_grows_at_its_own_rate():
    """Fixed steps of 2e-5 and 1e-5, extrapolated to none, have V_rms pass 10 at t = 0.003364."""
    rows = quiet_run(ONSET)
    assert np.interp(np.log(10), np.log(rows["vrms"][-9:]), rows["time"][-9:]) == pytest.approx(
        0.003364, rel=2e-3
    )


@pytest.mark.wide
def test_a_solved_flow_crosses_few_cells_in_a_step_however_steady_it_is():
    """Nothing changes here, so the estimate alone would allow a twentieth of the run."""
    keys = {
        "physics.force": ["1e3 * y", 0],
        "physics.heating": 0,
        "temperature": {"initial": 1, "boundary": {"bottom": 1, "top": 1}},
        "time": {"end": 3},
    }
    rows = columns(run_of(ONSET, keys).history)
    crossed = np.diff(rows["time"]).max() * rows["vrms"][-1]
    spacing = math.sqrt(2) / 6 / 2
    assert 3 * spacing < crossed < 8 * spacing


@verify
def test_a_hill_keeps_its_height_over_three_turns(figure):
    rows = columns(run_of(HILL).history)
    figure(f"peak {rows['peak'][-1]:.3f} for 0.833, in {rows['step'][-1]} steps")
    assert rows["peak"][-1] == pytest.approx(0.006 / 0.0072, abs=0.03)


@pytest.mark.wide
def test_a_surface_relaxes_without_crawling():
    """A wave much shorter than the depth decays at the rate ρg/(2ηk)."""
    case = {
        "domain": {"size": ["500 * km", "1000 * km"], "cells": [8, 12]},
        "physics": {"density": 3300, "gravity": 10, "viscosity": 1e21},
        "temperature": {"method": "none"},
        "velocity": {"boundary": {"top": "free-surface", "bottom": "no-slip"}},
        "surface": {"topography": "100 * cos(pi * x / (500 * km))"},
        "time": {"end": "30 * kyr"},
        "adapt": {"indicator": "none"},
    }
    rows = quiet_run(case)
    rate = 3300 * 10 / (2 * 1e21 * math.pi / 5e5)
    assert rows["topography_max"] == pytest.approx(100 * np.exp(-rate * rows["time"]), rel=0.02)
    assert rows["time"][24] > 0.1 / rate and rows["step"][-1] < 200


@pytest.mark.wide
def test_a_flat_surface_rises_over_a_load_without_crawling():
    """The error of the first steps is held against the height to come, not against none."""
    case = {
        "domain": {"size": [2, 1], "cells": [8, 4]},
        "physics": {"density": "1 - 1e-3 * cos(pi * x) * sin(pi * y)", "gravity": 1},
        "temperature": {"method": "none"},
        "velocity": {"boundary": {"top": "free-surface"}},
        "time": {"end": 2000},
        "adapt": {"indicator": "none"},
    }
    rows = quiet_run(case)
    rate = math.sinh(math.pi) ** 2 / (2 * math.pi * (math.pi + math.sinh(2 * math.pi) / 2))
    risen = rows["topography_max"] / rows["topography_max"][-1]
    assert risen == pytest.approx(1 - np.exp(-rate * rows["time"]), abs=5e-3)
    assert rows["time"][24] > 0.5 / rate


@pytest.mark.wide
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"physics.heating": "20 * cos(20 * t)"}, "steps are too long.*time.step fixes"),
        ({"physics.heating": "200 * (t > 0.504 and t < 0.509)"}, "passes over.*t = 0.504"),
        ({"physics.heating": "exp(-((t - 0.525) / 1e-4)^2)"}, "passes over.*t = 0.5"),
    ],
)
def test_stated_steps_stay_and_are_warned_of(keys, message):
    with pytest.warns(UserWarning, match=message):
        rows = columns(run_of(BOX, keys | {"time.step": 0.05}).history)
    assert rows["time_step"][1:] == pytest.approx(0.05) and rows["rejected_steps"][-1] == 0


@pytest.mark.wide
def test_stated_steps_that_are_short_enough_are_not_warned_of():
    rows = quiet_run(BOX, {"physics.heating": "cos(t)", "time.step": 0.01})
    assert rows["mean_temperature"][-1] == pytest.approx(math.sin(1), abs=1e-4)


def test_stated_steps_that_misjudge_a_growth_are_warned_of():
    with pytest.warns(UserWarning, match="too long for a growing disturbance"):
        run_of(ONSET, {"time.step": 1e-4})


@pytest.mark.wide
@pytest.mark.mpi
def test_a_step_in_which_a_solver_fails_is_repeated(monkeypatch):
    keys = {"time.stop_when": None, "time.end": 2e-4}
    expected = run_of(ONSET, keys).statistics()
    simulation = ac.Simulation(case_of(ONSET, keys).model.given)
    simulation.run(until=1e-4)
    flow = simulation.solution.flow
    before = simulation.statistics()["rejected_steps"]

    def spoil(time):
        monkeypatch.undo()
        flow.velocity_values.dat.data_wo[:] = np.nan
        flow.state.assign(np.nan)
        raise SolverError("the Stokes solver failed")

    monkeypatch.setattr(flow, "solve", spoil)
    row = simulation.run()
    assert row["rejected_steps"] > before
    assert row["vrms"] == pytest.approx(expected["vrms"], rel=1e-3)


@pytest.mark.wide
def test_a_jump_that_nobody_announced_is_found_by_its_error():
    import firedrake as fd

    heating = fd.Constant(0.0)
    model = case_of(BOX).model.given.changed({"physics.heating": lambda x: heating + 0 * x})
    simulation = ac.Simulation(model)
    simulation.run(until=0.5)
    heating.assign(2.0)
    row = simulation.run()
    assert row["mean_temperature"] == pytest.approx(1, abs=1e-5)
    assert row["rejected_steps"] > 0


@verify
@pytest.mark.parametrize(
    ("name", "truth", "least"),
    [("plume", (684.99, 0.064325, 36.436), 4e-4), ("soft-plume", (419.35, 0.103568, 33.954), 1e-3)],
)
def test_more_cells_bring_a_plume_nearer_to_its_reference(name, truth, least, tabulate):
    """The references have 4,000 cubic cells. `least` is twice their own uncertainty."""
    errors = []
    for cells in (400, 1200, 3600):
        case = ROOT / "benchmarks" / "cases" / f"{name}.toml"
        row = run_of(case, {"adapt.max_cells": cells}).statistics()
        found = np.array([row["vrms"], row["mean_temperature"], row["nusselt_bottom"]])
        gaps = abs(found / truth - 1)
        errors.append(gaps.max())
        entry = f"{gaps.max():.1e}, in {row['step']:,} steps".replace("e-0", "e-")
        tabulate("plumes", f"{cells:,}", *([entry, None] if name == "plume" else [None, entry]))
    assert errors[0] > errors[1] > errors[2] and errors[2] < least


@pytest.mark.wide
def test_an_even_temperature_does_not_pass_over_a_latent_heat():
    """Of the heat 2 that is released, the peak of the capacity takes up 1."""
    keys = {
        "physics.heating": 2,
        "physics.heat_capacity": "1 + exp(-((T - 0.46) / 0.002)^2) / 0.002 / sqrt(pi)",
    }
    row = run_of(BOX, keys | {"time.tolerance": 1e-3}).statistics()
    assert row["mean_temperature"] == pytest.approx(1, abs=0.03)
    with pytest.warns(UserWarning, match="passed over a narrow feature"):
        run_of(BOX, keys | {"time.step": 0.1})


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize(("low", "high"), [(0.71, 2), (0.73, 0.735)])
def test_a_source_acts_for_as_long_as_an_even_temperature_switches_it_on(low, high):
    field = {"initial": 0, "source": f"(T > {low}) * (T < {high})"}
    keys = {"physics.heating": 1, "temperature.initial": 0, "composition.fields.C": field}
    row = run_of(BOX, keys).statistics()
    assert row["composition_volume"] == pytest.approx(min(high, 1) - low, abs=2e-6)


@verify
def test_an_even_age_does_not_pass_over_the_heat_that_it_releases():
    keys = {
        "physics.heating": "exp(-((age - 0.337) / 0.003)^2) / 0.003 / sqrt(pi)",
        "temperature.initial": 10,
        "composition.fields.age": {"initial": 0, "source": 1},
    }
    assert run_of(BOX, keys).statistics()["mean_temperature"] == pytest.approx(11, abs=1e-4)


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize("limiter", [True, False])
def test_rock_that_flows_in_ages_from_the_moment_that_it_enters(limiter):
    keys = {
        "domain.cells": [8, 2],
        "velocity.prescribed": [1, 0],
        "temperature.method": "none",
        "composition": {"limiter": limiter, "fields": {"age": {"initial": "x", "source": 1}}},
        "composition.fields.age.inflow": 0,
    }
    assert rms(run_of(BOX, keys).solution, "age - x") < 1e-9


@verify
def test_a_fast_reaction_beside_an_inflow_keeps_its_fractions():
    """The root is not defined for a product that is negative, as the led inflow is for a moment."""
    rate = "200 * A * (0.1 + sqrt(B + 1e-3))"
    fields = {
        "A": {"initial": 0, "inflow": 1, "source": f"-{rate}"},
        "B": {"initial": 1, "inflow": 0, "source": rate},
    }
    keys = {"domain.cells": [8, 2], "velocity.prescribed": [1, 0], "temperature.method": "none"}
    keys |= {"composition.fields": fields, "time.step": 0.05}
    solution = run_of(BOX, keys).solution
    assert rms(solution, "A + B - 1") < 1e-9
    assert min(field.statistics()["min"] for field in solution.compositions.values()) > -1e-5


@verify
def test_a_heating_that_jumps_in_the_temperature_is_crossed():
    """Each point takes 0.002 in place of 0.02 to cross the window."""
    keys = {"physics.heating": "1 + 9 * (abs(T - 0.4321) < 0.01)", "physics.diffusivity": 1e-9}
    keys |= {"temperature.initial": "0.01 * y", "time.tolerance": 1e-3}
    assert run_of(BOX, keys).statistics()["mean_temperature"] == pytest.approx(1.023, abs=3e-3)


@verify
def test_layers_of_heat_capacity_in_a_prescribed_flow():
    keys = {
        "physics.heat_capacity": "where(y < 0.5, 1, 2)",
        "physics.heating": "where(y < 0.5, 1, 2)",
    }
    assert quiet_run(BOX, keys)["mean_temperature"][-1] == pytest.approx(1)


@verify
def test_a_source_between_the_nodes_is_warned_of():
    field = {"initial": 0, "source": "abs(x - 0.38) < 0.1"}
    with pytest.warns(UserWarning, match="source varies between the nodes"):
        run_of(BOX, {"temperature.method": "none", "composition.fields.C": field})
