"""Error bars, and runs that are asked for an accuracy."""

import numpy as np
import pytest
from bar_cases import BARS, HELD_OUT, sampled, trial
from mpi4py import MPI

import adaptive_convection as ac
from support import QUIET, case_of, columns, run_of, statistics, summary

mpi, verify = pytest.mark.mpi, pytest.mark.verify
# A mode that decays as exp(−2π²t), on so coarse a mesh and with such long steps that both count.
MODE = {
    "domain": {"cells": [6, 6]},
    "temperature": {"degree": 1, "initial": "sin(pi * x) * sin(pi * y)", "boundary": {"all": 0}},
    "velocity": {"prescribed": [0, 0]},
    "time": {"end": 0.06, "step": 0.005},
    "adapt": {"every": 3, "max_cells": 150},
    "measure": {"probe": {"kind": "point", "of": "T", "at": [0.3, 0.4]}},
}
AT_PROBE = np.sin(0.3 * np.pi) * np.sin(0.4 * np.pi)


def decayed(time):
    return np.exp(-2 * np.pi**2 * time)


@mpi
def test_the_bars_hold_the_truth_and_leave_the_run_as_it_is():
    plain, rows = (columns(run_of(MODE, extra).history) for extra in ({}, BARS))
    assert rows["mean_temperature"] == pytest.approx(plain["mean_temperature"], rel=1e-12)
    assert len(set(rows["cells"])) > 1
    for name, first in {"mean_temperature": 4 / np.pi**2, "probe": AT_PROBE}.items():
        truth = first * decayed(rows["time"])
        assert (abs(rows[f"{name}_best"] - truth) <= rows[f"{name}_bar"])[1:].all()
        assert rows[f"{name}_bar"][-1] < 0.07 * truth[-1]


@verify
@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("backward-euler", 1)])
def test_the_parts_in_space_and_time_are_told_apart(scheme, order):
    def parts(cells, step):
        changes = {"domain.cells": [cells] * 2, "time.step": step, "time.scheme": scheme}
        row = run_of(MODE, BARS | changes | {"adapt": {"indicator": "none"}}).statistics()
        return np.array([row["mean_temperature_space"], row["mean_temperature_time"]])

    first = parts(12, 0.002)
    assert first / parts(24, 0.002) == pytest.approx([4, 1], rel=0.1)
    assert first / parts(12, 0.001) == pytest.approx([1, 2**order], rel=0.1)


@mpi
def test_the_bars_go_on_from_a_checkpoint(tmp_path):
    whole, path = run_of(MODE, BARS), MPI.COMM_WORLD.bcast(tmp_path) / "half.h5"
    first = ac.Simulation(whole.model)
    first.run(until=0.025)
    first.save(path)
    row = ac.Simulation.load(path, whole.model).run()
    for name in ("probe_best", "probe_bar", "mean_temperature_time"):
        assert row[name] == pytest.approx(whole.statistics()[name], rel=1e-6)
    with pytest.raises(ac.InputError, match="whether there are error bars"):
        ac.Simulation.load(path, whole.model, {"estimator.error_bars": False})


@verify
def test_there_are_no_bars_while_the_mesh_is_far_too_coarse():
    wrinkled = {"temperature.initial": "sin(pi * y) * (sin(pi * x) + sin(11 * pi * x))"}
    with pytest.warns(UserWarning, match="no error bars while the run is chaotic or far from"):
        rows = columns(
            run_of(
                MODE, BARS | wrinkled | {"adapt": {"indicator": "none"}, "domain.cells": [10, 10]}
            ).history
        )
    assert np.isnan(rows["probe_bar"][0]) and np.isnan(rows["probe_best"][0])
    assert abs(rows["probe_best"][-1] - AT_PROBE * decayed(0.06)) < rows["probe_bar"][-1]


@verify
def test_a_chaotic_run_loses_its_bars():
    changes = {
        "physics.rayleigh": 3e6,
        "domain.cells": [12, 8],
        "adapt": {"indicator": "none"},
        "temperature.degree": 2,
        "velocity.degree": 2,
        "time": {"end": 0.03},
    }
    with pytest.warns(UserWarning, match="no error bars"):
        bars = columns(run_of("blankenbach-3", BARS | changes).history)["vrms_bar"]
    assert np.isfinite(bars[:5]).all() and np.isnan(bars[-5:]).all()


@verify
def test_the_bars_follow_a_field_that_is_set_by_a_formula_and_no_other():
    simulation = ac.Simulation(case_of(MODE, BARS).model.given)
    simulation.set("temperature", "2 * sin(pi * x) * sin(pi * y)")
    row = simulation.run(until=0.03)
    assert abs(row["probe_best"] - 2 * AT_PROBE * decayed(0.03)) < row["probe_bar"] < 0.05
    simulation.set("temperature", simulation.fields["temperature"] ** 2)
    with pytest.warns(UserWarning, match="whose error is not known"):
        assert np.isnan(simulation.run()["probe_bar"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimator.accuracy": {"prob": 0.01}}, "did you mean 'probe'"),
        (
            {"domain.cell_type": "quadrilateral", "temperature.degree": 4, "adapt": {}},
            "no higher degree",
        ),
    ],
)
def test_what_the_bars_cannot_do_is_refused(changes, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(MODE, BARS | changes)


@verify
@pytest.mark.parametrize(("cells", "is_met"), [(None, True), (300, False)])
def test_a_run_in_time_is_repeated_until_it_is_accurate(cells, is_met, tmp_path):
    changes = {"estimator.accuracy": {"mean_temperature": 3e-3}, "adapt.max_cells": cells}
    model = case_of(MODE, changes).model.given
    if is_met:
        with pytest.warns(UserWarning, match="running again"):
            ac.run(model, tmp_path, QUIET)
    else:
        ac.run(model, tmp_path, QUIET)
    found, truth = summary(tmp_path), 4 / np.pi**2 * decayed(0.06)
    assert found["accuracy_met"] == is_met == (found["mean_temperature_bar"] <= 3e-3 * truth)
    assert ("adapt.max_cells = 300" in found["accuracy_remark"]) != is_met
    assert abs(found["mean_temperature_best"] - truth) < found["mean_temperature_bar"]
    assert (np.diff(statistics(tmp_path)["time"]) > 0).all()  # only the last attempt is kept


@verify
def test_a_steady_run_ends_once_it_is_accurate(tmp_path, figure):
    changes = {
        "estimator.accuracy": 1e-4,
        "temperature.degree": 2,
        "velocity.degree": 2,
        "adapt": {},
    }
    found = ac.run("blankenbach-1b", tmp_path, QUIET | changes)
    figure(f"{found['cells']} cells")
    assert found["accuracy_met"] and found["cells"] < 10_000
    for name, truth in {"nusselt_top": 10.534095, "vrms": 193.21454}.items():
        assert abs(found[f"{name}_best"] - truth) < found[f"{name}_bar"] <= 1e-4 * truth


@verify
@pytest.mark.filterwarnings("ignore")
def test_the_bars_on_models_that_they_were_not_made_on(figure):
    trials = [trial(*make()) for make in HELD_OUT.values()]
    found = np.concatenate([sampled(rows, truth) for rows, truth, _ in trials], axis=1)
    best, plain, bar = found[:, np.isfinite(found[2])]
    costs = np.percentile([cost for *_, cost in trials], [0, 50, 100]).round(1)
    share, ratio = np.mean(best <= bar), np.median(bar / plain)
    figure(
        f"{len(bar)} of {found.shape[1]} given, {share:.1%} hold, median {ratio:.2f}, costs {costs}"
    )
    figure(
        f"the correction leaves {np.median(best / plain):.2f} of the error in the median; "
        f"the worst miss is {max(best / bar):.1f} bars"
    )
    assert len(bar) > 0.8 * found.shape[1] and share >= 0.9 and ratio <= 3
