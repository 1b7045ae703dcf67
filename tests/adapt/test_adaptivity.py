"""The loop: layers, a travelling blob, budgets, and the same meshes on any number of ranks."""

import json

import numpy as np
import pytest
from mpi4py import MPI

from adaptive_convection.simulation.run_state import RunState
from support import (
    SMALL_PLUME,
    case_of,
    final,
    history,
    layer,
    measure,
    python,
    slope,
    spreading_layer,
    states,
    whole,
)

verify = pytest.mark.verify
BLOB = {
    "constants": {
        "blob": "exp(-((x - 0.5 - 0.25 * cos(t))^2 + (y - 0.5 - 0.25 * sin(t))^2) / 0.004)"
    },
    "physics": {"diffusivity": 1e-9},
    "temperature": {"initial": "blob", "boundary": {"all": 0}, "exact": "blob"},
    "velocity": {"prescribed": ["0.5 - y", "x - 0.5"]},
    "time": {"end": "pi", "courant": 1.5},
    "adapt": {"every": 5, "max_cells": 800},
}


# The errors of an independent serial implementation, at 40,700 to 49,200 unknowns.
@pytest.mark.parametrize(
    ("case", "known"),
    [
        pytest.param(layer(1e-2, 1), 0.039, marks=verify, id="linear"),
        pytest.param(layer(1e-2), 0.0028, id="quadratic"),
        pytest.param(layer(1e-3), 0.037, marks=verify, id="thin"),
        pytest.param(spreading_layer(), 0.0021, marks=verify, id="spreading"),
    ],
)
def test_layers(case, known, figure):
    degree = case["temperature"]["degree"]
    unknowns = 200_000 if case["constants"]["eps"] < 1e-2 else 66_000
    rows = history(case, {"adapt.max_cells": unknowns // (3 * degree)}, estimate=True)
    error = np.exp(np.interp(np.log(45_000), np.log(rows["dofs"]), np.log(rows["error"])))
    resolved = rows["dofs"] > unknowns / 5
    rate, effectivity = (
        slope(rows["dofs"][resolved], rows["error"][resolved]),
        (rows["estimate"] / rows["error"])[resolved],
    )
    figure(
        f"error {error:.2e}, rate {rate:.2f}, effectivity {effectivity.min():.1f} to {effectivity.max():.1f}"
    )
    assert error < 1.2 * known
    assert rate > 0.9 * degree / 2
    assert effectivity.max() < 1.5 * effectivity.min()


@verify
def test_a_layer_in_three_dimensions(figure):
    rows = history(
        layer(0.05, dimension=3),
        {"adapt.max_cells": 12_000, "adapt.strategy": "equidistribute"},
        estimate=True,
    )
    rate, effectivity = (
        slope(rows["dofs"][-4:], rows["error"][-4:]),
        (rows["estimate"] / rows["error"])[-4:],
    )
    figure(f"rate {rate:.2f}, effectivity {effectivity.min():.1f} to {effectivity.max():.1f}")
    assert rate > 0.9 * 2 / 3
    assert effectivity.max() < 1.5 * effectivity.min()


@pytest.mark.wide
def test_a_steady_run_stops_at_its_tolerance():
    rows = history(layer(1e-2), {"adapt.tolerance": 2.0}, estimate=True)
    assert rows["estimate"][-1] <= 2.0 < rows["estimate"][-2]


@pytest.mark.mpi
def test_the_mesh_follows_a_blob_and_conserves_its_heat(monkeypatch, figure):
    def levels_near(forest, x):
        return forest.levels[
            np.linalg.norm(forest.points[forest.cells].mean(axis=1) - [x, 0.5], axis=1) < 0.1
        ]

    def move_to(state, forest):
        before = state.solution.energy.content(state.solution.temperature)
        move(state, forest)
        changes.append(abs(state.solution.energy.content(state.solution.temperature) / before - 1))

    move, changes = RunState.move_to, []
    monkeypatch.setattr(RunState, "move_to", move_to)
    run = states(BLOB)
    first = whole(next(run).solution.grid.forest)
    *_, state = run
    last, error = whole(state.solution.grid.forest), measure(state)["l2_error"]
    figure(f"{len(changes)} transfers, worst {max(changes):.0e}; error {error:.1e}")
    assert levels_near(first, 0.75).min() >= 3 > levels_near(first, 0.25).max() + 1
    assert levels_near(last, 0.25).min() >= 3 > levels_near(last, 0.75).max() + 1
    assert len(changes) > 20 and max(changes) < 1e-12
    assert error < 0.05 * np.sqrt(np.pi * 0.002)  # of the blob's norm


@pytest.mark.wide
@pytest.mark.mpi
def test_looking_ahead_refines_where_the_blob_is_going():
    """The blob starts at (0.75, 0.5) and moves up."""
    gaps = []
    for look_ahead in (False, True):
        changes = {"adapt.look_ahead": look_ahead, "adapt.every": 20, "time.step": 0.03}
        forest = whole(next(states(BLOB, changes)).solution.grid.forest)
        gaps.append(forest.points[forest.cells][..., 1].mean() - 0.5)
    assert abs(gaps[0]) < 0.01 and gaps[1] > 0.03


@pytest.mark.wide
@pytest.mark.parametrize(
    "strategy", ["dorfler", "error-fraction", "cell-fraction", "equidistribute"]
)
def test_the_budget_and_the_level_limits_hold(strategy):
    limits = {
        "adapt.strategy": strategy,
        "adapt.max_cells": 330,
        "adapt.min_level": 1,
        "adapt.max_level": 3,
    }
    for state in states("plume", SMALL_PLUME | limits):
        levels = state.solution.grid.forest.levels
        assert 256 < len(levels) <= 330
        assert levels.min() >= 1 and levels.max() <= 3


@pytest.mark.wide
@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(
    ("case", "overrides"),
    [
        ("plume", SMALL_PLUME),
        ("plume", SMALL_PLUME | {"adapt.strategy": "dorfler", "time.step": None}),
        ("blankenbach-1a", {}),
        ("boundary-layer", {"adapt.max_cells": 500}),
        pytest.param(
            layer(0.1, dimension=3),
            {"temperature.exact": None, "adapt.max_cells": 1200},
            marks=verify,
            id="3d",
        ),
        pytest.param(
            "plume", SMALL_PLUME | {"adapt.max_cells": 1500}, marks=verify, id="dissected"
        ),
    ],
)
def test_the_ranks_make_no_difference(case, overrides):
    loaded = case_of(case, overrides)
    for alone, together in zip(states(loaded, comm=MPI.COMM_SELF), states(loaded), strict=True):
        grid = together.solution.grid
        assert whole(grid.forest).same_mesh(alone.solution.grid.forest)
        assert grid.mesh.cell_set.size == pytest.approx(len(grid) / grid.comm.size, rel=0.1)
        assert measure(together) == pytest.approx(measure(alone), rel=1e-7, abs=1e-8)
    assert together.estimate().total == pytest.approx(alone.estimate().total, rel=1e-6)


@pytest.mark.wide
@pytest.mark.parametrize(("rayleigh", "sign"), [(700, 1), (790, 1), (790, -1), (3e4, -1)])
def test_the_steady_state_is_the_one_that_the_guess_suggests(rayleigh, sign):
    guess = f"1 - y + {sign} * 1e-3 * cos(pi * x) * sin(pi * y)"
    state = final(
        "blankenbach-1a",
        {"physics.rayleigh": rayleigh, "temperature.initial": guess, "adapt.indicator": "none"},
    )
    if rayleigh < 8 * np.pi**4:
        assert measure(state)["nusselt_top"] == pytest.approx(1, abs=1e-7)
    else:
        assert measure(state)["nusselt_top"] > 1.02
        grid = state.solution.grid
        is_left = grid.locate(np.array([[0.3, 0.3]]))[:, 0, 0] < 0.5
        assert sign * grid.read(state.solution.flow.velocity_values)[is_left, :, 1].mean() > 0


def test_steps_neither_collapse_at_rest_nor_let_a_stable_layer_ring():
    still = {
        "adapt.indicator": "none",
        "time.end": 0.01,
        "temperature.boundary": {"bottom": 1, "top": 1},
    }
    assert len(history("plume", still | {"temperature.initial": 1})["time"]) < 120

    layered = {
        "temperature.initial": "y + 0.01 * cos(pi * x) * sin(pi * y)",
        "physics.rayleigh": 1e5,
    }
    layered |= {"temperature.boundary": {"bottom": 0, "top": 1}, "time.end": 0.2}
    speeds = history("plume", still | layered)["vrms"]
    assert speeds[-50:].max() < 1e-5 * speeds.max()  # the true flow has died away


LONG_RUN = """
import json, sys
from pathlib import Path
from support import SMALL_PLUME, states, whole

records, forests, overrides = [], set(), SMALL_PLUME | json.loads(sys.argv.pop())
for state in states("plume", overrides | {"adapt.every": 1, "time.step": 3e-6, "time.end": 7.2e-4}):
    forests.add(whole(state.solution.grid.forest).keys.tobytes())
    kernels = {word for word in Path("/proc/self/maps").read_text().split() if "pyop2" in word}
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    records.append((len(forests), len(kernels), pages * 4096 / 2**20))
if state.comm.rank == 0:
    print(json.dumps(records))
"""


@verify
@pytest.mark.parametrize(
    ("ranks", "overrides"),
    [(1, {}), (2, {}), (2, {"adapt.max_cells": 800}), (2, {"velocity.method": "hdg"})],
    ids=["alone", "assembled", "dissected", "hybrid"],
)
def test_memory_and_kernels_level_off(ranks, overrides, figure):
    result = python("-c", LONG_RUN, json.dumps(overrides), ranks=ranks)
    assert result.returncode == 0, result.stderr
    meshes, kernels, megabytes = np.array(json.loads(result.stdout)).T
    megabytes = np.maximum.accumulate(megabytes)
    figure(
        f"{meshes[-1]:.0f} meshes, kernels {kernels[[5, -1]]}, MB {megabytes[[60, 120, 180, -1]].round()}"
    )
    assert meshes[-1] > 200
    assert kernels[-1] == kernels[5] > 5
    assert megabytes[-1] < 1.05 * megabytes[120]
