"""Error bars on models with corners, jumps, fronts and pulses, and on drawn models."""

import firedrake as fd
import numpy as np
import pytest
from bar_models import FAMILIES, Drawn
from bar_trial import figures, judge

import adaptive_convection as ac
from support import QUIET, case_of, columns, run_of

mpi = pytest.mark.mpi
wide = pytest.mark.wide
verify = pytest.mark.verify
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BARS = {"estimator.error_bars": True}
CONDUCTION = {
    "temperature": {"boundary": {"bottom": 1, "top": 0}},
    "velocity": {"prescribed": [0, 0]},
    "time": {"steady": True},
    "measure": {"flux": {"kind": "heat-flux", "side": "top"}},
    "adapt": {"max_cells": 3000},
}
TRIAL = range(4600, 4600 + 3 * len(FAMILIES))  # no seed of these played a part in the design


def drawn(name):
    return Drawn([family.__name__ for family, _ in FAMILIES].index(name))


def holds(row, name, truth):
    return abs(row[f"{name}_best"] - truth) <= row[f"{name}_bar"]


@wide
def test_a_checkerboard_that_converges_slowly_never_meets_its_accuracy(tmp_path):
    changes = {"physics.conductivity": "where((x - 0.5) * (y - 0.5) > 0, 1000, 1)"}
    model = case_of(CONDUCTION, changes | {"estimator.accuracy": {"flux": 0.1}}).model.given
    found = ac.run(model, tmp_path, QUIET)
    assert not found["accuracy_met"]
    assert found["flux_bar"] is None or holds(found, "flux", 1000**0.5)


@mpi
@wide
@pytest.mark.parametrize("level", [0.376, 0.42])
def test_a_jump_inside_cells_is_in_the_bar(level):
    """At the first level, the sliver beyond a facet is too thin for most quadrature points."""
    changes = {"physics.conductivity": f"where(y < {level}, 10, 1)", "domain.layers": False}
    rows = columns(run_of(CONDUCTION, BARS | changes | {"adapt.max_cells": 1000}).history)
    errors = abs(rows["flux_best"] - 1 / (level / 10 + 1 - level))
    assert not (errors > rows["flux_bar"]).any()
    assert rows["flux_bar"][-1] < 0.05


@mpi
@wide
@pytest.mark.parametrize(
    ("formula", "resistance"),
    [
        ("1 / (1 + 1000 * exp(-((y - 0.37) / 2e-4)^2))", 1 + 0.2 * np.pi**0.5),
        ("where(depth < 2e-4, 0.001, 1)", 1.1998),
        ("1 / (0.505 - 0.495 * tanh((y - 0.502) / 1e-5))", 0.502 + 0.00498),
    ],
    ids=["sheet", "blanket", "step beside a facet"],
)
def test_a_layer_that_no_quadrature_point_meets_is_in_the_bar(formula, resistance):
    changes = {"physics.conductivity": formula, "adapt.max_cells": 1000}
    rows = columns(run_of(CONDUCTION, BARS | changes).history)
    assert not (abs(rows["flux_best"] - 1 / resistance) > rows["flux_bar"]).any()


@wide
def test_a_dip_between_the_nodes_of_a_long_profile_leaves_no_bar():
    places = np.linspace(0, 1, 1001)
    dip = {"places": places.tolist(), "profile": np.where(places == 0.37, 1e-3, 1).tolist()}
    changes = {"data.k": dip, "physics.conductivity": "k(y)", "adapt": {"indicator": "none"}}
    simulation = run_of(CONDUCTION, BARS | changes)
    assert np.isnan(simulation.statistics()["flux_bar"])
    assert "does not resolve" in simulation.state.bars.remark


@wide
@pytest.mark.parametrize("is_followed", [True, False])
def test_a_region_has_bars_only_if_it_is_made_of_whole_cells(is_followed):
    lid = {"region": {"lid": {"where": "y > 0.51", "velocity": [1, 0]}}}
    case = {
        "domain": {"periodic": ["x"], "layers": is_followed},
        "velocity": lid | {"boundary": {"bottom": "no-slip"}},
        "time": {"end": 0},
        "measure": {"u": {"kind": "point", "of": "ux", "at": [0.3, 0.2]}},
        "adapt": {"indicator": "none"},
    }
    row = run_of(case, BARS).statistics()
    assert holds(row, "u", 0.2 / 0.51) if is_followed else np.isnan(row["u_bar"])


@wide
def test_a_narrow_peak_in_a_measure_leaves_only_that_measure_without_a_bar():
    peak = {"kind": "max", "of": "T + 2 * exp(-((x - 0.37)^2 + (y - 0.41)^2) / 0.003^2)"}
    row = run_of(CONDUCTION, BARS | {"measure.peak": peak, "adapt.max_cells": 200}).statistics()
    assert np.isnan(row["peak_bar"]) and holds(row, "flux", 1.0)


@wide
def test_a_flux_that_is_infinite_gets_no_bar_while_the_other_columns_do():
    simulation = run_of(CONDUCTION, BARS | {"temperature.boundary": {"top": 0, "all": 1}})
    row = simulation.statistics()
    assert np.isnan(row["flux_bar"]) and "flux" in simulation.state.bars.remark
    assert holds(row, "mean_temperature", 0.75)


@mpi
@verify
def test_an_overshoot_gets_no_bar():
    model = drawn("scraped_corner")
    row = run_of(model.case, BARS).statistics()
    assert row["peak"] > 1.1 * model.truth["peak"] and np.isnan(row["peak_bar"])
    assert holds(row, "vrms", model.truth["vrms"])


@mpi
@verify
@pytest.mark.parametrize("method", ["dg", "vof", "tracers"])
def test_the_bars_of_a_sharp_front_hold_and_go_on_from_a_checkpoint(method, tmp_path):
    model = drawn("turning_front")
    changes = BARS | {"composition.method": method, "adapt": {"max_cells": 600}}
    simulation = ac.Simulation(case_of(model.case, changes).model.given)
    simulation.run(until=0.25)
    simulation.save(path := simulation.comm.bcast(tmp_path) / "half.h5")
    row = ac.Simulation.load(path, simulation.model).run()
    assert row["moment_bar"] == pytest.approx(simulation.run()["moment_bar"], rel=1e-4)
    assert all(holds(row, name, truth) for name, truth in model.truth.items())


@verify
def test_the_straight_pieces_of_a_free_surface_are_in_the_bar():
    model = drawn("relaxing_surface")
    row = run_of(model.case, BARS | {"adapt": {"max_cells": 1000}}).statistics()
    assert all(holds(row, name, truth) for name, truth in model.truth.items())


@wide
def test_a_constant_that_a_callback_changes_ends_the_bars():
    core = fd.Constant(1.0)
    changes = {"time": {"end": 0.1, "step": 0.02}, "temperature.initial": "1 - y"}
    model = case_of(CONDUCTION, BARS | changes | {"adapt": {"indicator": "none"}}).model.given
    simulation = ac.Simulation(model.changed({"temperature.boundary.bottom": core}))
    assert np.isfinite(simulation.run(until=0.04)["flux_bar"])
    core.assign(0.9)
    with pytest.warns(UserWarning, match="a Constant in temperature.boundary.bottom was changed"):
        assert np.isnan(simulation.run()["flux_bar"])


@wide
def test_steps_that_pass_over_a_pulse_leave_no_bar_and_no_guarantee():
    changes = {
        "physics.heating": "where(0.0312 < t < 0.0332, 100, 0) * sin(pi * y)",
        "temperature.initial": "1 - y",
        "time": {"end": 0.05, "step": 0.01},
        "adapt": {"indicator": "none"},
    }
    assert np.isnan(run_of(CONDUCTION, changes | BARS).statistics()["mean_temperature_bar"])
    verdict = run_of(CONDUCTION, changes | {"estimator.bound": True}).state.bound.verdict()
    assert verdict["bound_guarantee"] == "indicator"
    assert "passed over a short feature" in verdict["bound_remark"]


@verify
def test_one_mesh_of_quadrilaterals_confirms_no_accuracy(tmp_path):
    changes = {
        "domain.cell_type": "quadrilateral",
        "adapt": {},
        "estimator.accuracy": {"flux": 0.1},
    }
    found = ac.run(case_of(CONDUCTION, changes).model.given, tmp_path, QUIET)
    assert holds(found, "flux", 1.0)
    assert not found["accuracy_met"] and "another mesh" in found["accuracy_remark"]


@verify
def test_the_bars_on_drawn_models(figure, tabulate):
    outcomes = [judge(seed) for seed in TRIAL]
    for outcome in outcomes:
        figure(outcome)
    found = figures(outcomes)
    rows = {
        "Values that got a bar": "{given:.0%} of {values}",
        "Bars that held the true value": "{held:.0%}; the worst error was {worst:.2f} of its bar",
        "Runs that said that their accuracy was met": "{met}, and {falsely met} of them falsely",
        "The median bar, over the error of the uncorrected value": "{width:.1f}",
        "The median error of the corrected value, over that of the uncorrected one": "{left:.2f}",
        "The processor time, over that of a run without bars": (
            "{cost:.1f} in the median, and at most {largest cost:.0f}"
        ),
    }
    for name, text in rows.items():
        tabulate("bars", name, text.format(**found))
    assert found["falsely met"] == 0 and found["held"] >= 0.95 and found["worst"] <= 3
    assert found["given"] >= 0.85 and found["width"] <= 4
