"""Scalars with rates, against the exact solutions of a core under a conducting mantle."""

import csv
import math
import warnings

import numpy as np
import pytest
from mpi4py import MPI
from scipy import optimize, special

import adaptive_convection as ac
from adaptive_convection.equations.scalars.roots import nearest_root
from support import case_of, columns, run_of, slope

wide = pytest.mark.wide
verify = pytest.mark.verify

RATE = optimize.brentq(lambda x: x * math.tan(x) - 2, 0.5, 1.5)
Q = 0.5**0.5
B = (2 * Q * math.sin(Q) + (math.cos(Q) - 1) / 2) / (Q * math.cos(Q) - math.sin(Q) / 4)
INNER = 1.22
OUTER = 2.22


def core_at(time):
    forced = 2 * math.cos(Q) - 2 + B * math.sin(Q)
    return math.exp(-(RATE**2) * time) * math.sin(RATE) + math.exp(-time / 2) * forced


BOX = {
    "constants": {"l": RATE, "k": Q, "b": B},
    "domain": {"cells": [4, 4]},
    "physics": {"heating": "exp(-t / 2)"},
    "velocity": {"prescribed": [0, 0]},
    "temperature": {
        "initial": "sin(l * (1 - y)) + 2 * cos(k * (1 - y)) - 2 + b * sin(k * (1 - y))",
        "boundary": {"bottom": "core", "top": 0},
    },
    "measure": {"q": {"kind": "heat-flux", "side": "bottom"}},
    "scalar": {"core": {"initial": core_at(0), "rate": "2 * q_total"}},
    "time": {"end": 1},
    "adapt": {"indicator": "none"},
}
ALONE = {"temperature": {"method": "none"}, "physics": None, "measure": None}


def box(changes=None):
    return case_of(BOX, changes).model.given


def round_domain(shape):
    """Return the slowest mode above a core with twice the mantle's capacity, and its rate of decay."""
    dimension = 2 if shape == "annulus" else 3

    def mode(r, k):
        if dimension == 3:
            return np.sin(k * (OUTER - r)) / r
        return special.j0(k * r) * special.y0(k * OUTER) - special.y0(k * r) * special.j0(k * OUTER)

    def mismatch(k):
        gradient = (mode(INNER + 1e-6, k) - mode(INNER - 1e-6, k)) / 2e-6
        return k**2 * mode(INNER, k) + gradient * dimension / (2 * INNER)

    k = optimize.brentq(mismatch, 0.5, 2)
    start = ac.Tabulated(lambda r: mode(r, k) / mode(INNER, k))
    geometry = {
        "shape": shape,
        "radii": [INNER, OUTER],
        "cells": [3, 24] if dimension == 2 else [2, 8],
    }
    changes = {
        "domain": geometry,
        "physics": None,
        "velocity.prescribed": [0] * dimension,
        "temperature.initial": 0,
        "scalar.core": {"initial": 1, "rate": f"q * {dimension / (2 * INNER)}"},
    }
    return box(changes).changed({"temperature.initial": start}), k**2


def last_row(model, changes=None):
    return ac.Simulation(model.changed(changes or {})).run()


def test_the_exact_solutions_are_the_derived_ones():
    values = [core_at(time) for time in (0, 0.5, 1, 2)]
    assert values == pytest.approx([1.784257, 1.196926, 0.824281, 0.419068], abs=1e-6)
    rates = [round_domain(shape)[1] for shape in ("annulus", "shell")]
    assert rates == pytest.approx([0.866807, 1.533486], abs=1e-6)


@pytest.mark.mpi
def test_a_core_cools_as_it_should_and_its_heat_goes_to_the_mantle():
    simulation = run_of(BOX, {"time.step": 0.05})
    row = simulation.statistics()
    assert row["core"] == pytest.approx(core_at(1), abs=1e-3)
    assert abs(row["heat_imbalance"]) < 1e-7
    assert abs(simulation.solution.imbalances()["the scalar 'core'"]) < 1e-6


@wide
@pytest.mark.parametrize(
    "shape", ["box", *(pytest.param(each, marks=verify) for each in ("annulus", "shell"))]
)
def test_the_core_is_of_second_order_in_time_and_its_bars_hold(shape, figure):
    model, exact = box(), core_at(1)
    if shape != "box":
        model, rate = round_domain(shape)
        exact = math.exp(-rate)
    counts = [10, 20, 40, 80]
    values = np.array([last_row(model, {"time.step": 1 / n})["core"] for n in counts])
    order = slope(counts[1:], abs(np.diff(values)))
    assert order == pytest.approx(2, abs=0.12)

    for changes in ({"time.step": 0.05}, {}):
        row = last_row(model, changes | {"estimator.error_bars": True})
        error = row["core"] - exact
        figure(
            f"order {order:.2f}, {row['step']} steps, error {error:.1e}, bar {row['core_bar']:.1e}"
        )
        assert abs(row["core_best"] - exact) <= row["core_bar"] < 10 * abs(error) + 1e-4


@wide
@pytest.mark.parametrize("capacity", [1e-3, 1e-9])
def test_a_small_core_is_stable_and_acts_as_an_insulating_side(capacity):
    changes = {
        "physics.heating": "0 * t",
        "temperature.initial": "cos(pi * y / 2)",
        "scalar.core": {"initial": 1, "rate": f"q_total / {capacity}"},
    }
    rate = optimize.brentq(lambda x: capacity * x * math.tan(x) - 1, 1, math.pi / 2 - 1e-12)
    for steps in ({"time.step": 0.02}, {}):
        with warnings.catch_warnings(action="error", category=UserWarning):
            simulation = run_of(BOX, changes | steps)
        rows = columns(simulation.history)
        core = rows["core"][rows["time"] > 0.01]
        assert (np.diff(core) < 0).all()
        assert core[-1] == pytest.approx(math.exp(-(rate**2)), rel=2e-3)


@wide
def test_the_heat_of_the_core_and_the_mantle_add_up_on_an_adapting_mesh():
    changes = {
        "physics": {"rayleigh": 1e4},
        "velocity": None,
        "temperature.boundary": {"bottom": "core"},
        "temperature.initial": "core * (1 - y) + 0.2 * cos(pi * x) * sin(pi * y)",
        "time.end": 0.03,
        "adapt": {"max_cells": 200, "every": 5},
    }
    rows = columns(run_of(BOX, changes).history)
    total = rows["core"] / 2 + rows["mean_temperature"]
    assert len({*rows["cells"]}) > 1 and np.ptp(rows["core"]) > 0.05
    assert np.ptp(total) < 1e-7


@wide
@pytest.mark.parametrize(
    ("scalars", "exact"),
    [
        ({"s": (0, "c"), "c": (1, "-s")}, math.sin(1)),
        ({"s": (0, "exp(-((t - 0.6) / 1e-3)^2)")}, 1e-3 * math.pi**0.5),
        ({"s": (1, "where(s < 0.5, -0.25, -1)")}, 0.375),  # as when an inner core begins to freeze
        ({"s": (1, "1e8 * (c - s)"), "c": (0, "1e8 * (s - c) + 1")}, 1.0),
        ({"s": (0, "1 / (1 + 100 * exp(-((s - 0.5) / 1e-3)^2))")}, 1 - 0.1 * math.pi**0.5),
    ],
    ids=["oscillator", "pulse", "jump", "stiff pair", "narrow latent heat"],
)
def test_scalars_alone(scalars, exact):
    tables = {name: {"initial": start, "rate": rate} for name, (start, rate) in scalars.items()}
    assert run_of(BOX, ALONE | {"scalar": tables}).statistics()["s"] == pytest.approx(
        exact, rel=1e-3
    )


@wide
@pytest.mark.parametrize(
    "method",
    [
        {},
        {"velocity.method": "hdg"},
        {"velocity.method": "stream-function"},
        {"temperature.method": "cg"},
        {"composition": {"method": "cg", "fields": {"C": {"initial": "x"}}}},
        {"composition": {"method": "vof", "fields": {"C": {"initial": "x < 0.5"}}}},
    ],
    ids=str,
)
def test_a_scalar_drives_a_wall_and_observes_the_flow(method):
    """In a shear flow with the lid's speed s, V_rms is s/√3. So s falls like exp(−t)."""
    shear = {"all": ["s * y", 0]}
    changes = {
        "velocity": {"boundary": shear},
        "temperature": {"boundary": {"all": 0}},
        "physics": None,
        "scalar": {"s": {"initial": 1, "rate": "-sqrt(3) * vrms"}},
        "time": {"end": 0.2, "step": 0.02},
    }
    row = run_of(BOX, changes | method).statistics()
    assert row["s"] == pytest.approx(math.exp(-0.2), rel=5e-4)
    assert row["vrms"] == pytest.approx(row["s"] / 3**0.5, rel=1e-7)


@pytest.mark.mpi
def test_a_run_goes_on_from_a_checkpoint_and_two_runs_do_not_share_their_scalars(tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "saved.h5"
    model = box({"time.step": 0.05})
    first = ac.Simulation(model)
    first.run(until=0.5)
    first.save(path)
    second = ac.Simulation(model)
    second.set("core", 0.0)
    assert second.run()["core"] < 0.8 * core_at(1)
    assert ac.Simulation.load(path, model).run()["core"] == pytest.approx(
        first.run()["core"], rel=1e-9
    )

    with pytest.raises(ac.InputError, match=r"scalar\.core\.initial cannot change"):
        ac.Simulation.load(path, model.changed({"scalar.core.initial": 2}))
    with pytest.raises(ac.InputError, match="the scalars cannot change"):
        ac.Simulation.load(path, model.changed({"scalar.other": {"initial": 0, "rate": 1}}))


@wide
def test_indicators_are_compared_on_a_model_with_a_core(tmp_path):
    exact = "exp(-l^2 * t) * sin(l * (1 - y))"
    changes = {
        "physics.heating": None,
        "temperature.initial": exact,
        "temperature.exact": exact,
        "scalar.core.initial": math.sin(RATE),
        "time": {"end": 0.1, "step": 0.01},
        "adapt": {"max_cells": 64},
        "compare.budgets": [64],
    }
    ac.compare(case_of(BOX, changes), ["kelly"], tmp_path)
    with (tmp_path / "comparison.csv").open() as file:
        assert float([*csv.DictReader(file)][-1]["l2_error"]) < 1e-3


@wide
def test_a_rate_that_blows_up_ends_the_run():
    with pytest.raises(ac.RunError):
        run_of(BOX, ALONE | {"scalar": {"s": {"initial": 2, "rate": "s^2"}}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"scalar.core.rate": "q_totl"},
            "scalar.core.rate: 'q_totl' is not .* did you mean 'q_total'",
        ),
        ({"scalar.core.rate": "T"}, "'T' is not the time, a scalar or a column"),
        ({"scalar.core.rate": None}, "scalar.core.rate: this key is required"),
        ({"constants.q_total": 1}, "both a constant and a measure's column"),
        ({"constants.core": 1}, "constants.core: that name is already in use"),
        ({"scalar.vrms": {"initial": 0, "rate": 1}}, "scalar.vrms: the column 'vrms' is taken"),
        ({"scalar.q": {"initial": 0, "rate": 1}}, "measure.q: the name 'q' is taken"),
        ({"scalar.depth": {"initial": 0, "rate": 1}}, "scalar.depth: that name is already in use"),
        ({"physics.rayleigh": "core"}, "unknown name 'core'"),
        ({"estimator.bound": True}, "does not hold with scalars"),
        ({"temperature.method": "tracers"}, "cannot have scalars"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(BOX, changes)


def test_a_root_at_a_jump_and_the_nearer_of_two():
    one = np.ones(1)
    assert nearest_root(lambda s: s - 0.5 + np.sign(s - 0.4), one, one) == pytest.approx(0.4)
    assert nearest_root(lambda s: s - 1 + 0.1 * s**2, one, one) == pytest.approx(35**0.5 - 5)
    assert nearest_root(lambda s: s - 1 - s**2, one, one) is None


@wide
def test_a_scalar_that_grows_again_from_nothing_is_warned_of():
    scalars = {"s": {"initial": 1, "rate": "200 * (t - 0.5) * s"}}
    with pytest.warns(UserWarning, match="'s' has grown again from less than the time steps can"):
        run_of(BOX, ALONE | {"scalar": scalars})


@wide
def test_a_scalar_may_start_next_to_nothing():
    scalars = {"s": {"initial": 1e-30, "rate": "sqrt(s)"}}
    row = run_of(BOX, ALONE | {"scalar": scalars}).statistics()
    assert row["s"] == pytest.approx(0.25, rel=1e-2)


@wide
def test_the_bar_of_a_scalar_holds_after_its_rate_has_jumped():
    scalars = {"s": {"initial": 1, "rate": "-1 / (1 + 30 * (0.61 < s < 0.62))"}}
    row = run_of(BOX, ALONE | {"scalar": scalars, "estimator.error_bars": True}).statistics()
    assert abs(row["s_best"] - 0.3) < row["s_bar"] < 1e-3


@wide
def test_a_fast_oscillation_comes_to_rest_under_long_steps():
    scalars = {
        "a": {"initial": 0, "rate": "10 * pi * v"},
        "v": {"initial": 0, "rate": "-10 * pi * (a - 1)"},
    }
    time = {"end": 6, "step": 0.1, "scheme": "backward-euler"}
    with warnings.catch_warnings(action="ignore"):
        row = run_of(BOX, ALONE | {"scalar": scalars, "time": time}).statistics()
    assert (row["a"], row["v"]) == pytest.approx((1, 0), abs=1e-9)
