"""Fields that add up to a constant keep their sum under the limiter."""

import numpy as np
import pytest
from mpi4py import MPI

import adaptive_convection as ac
from adaptive_convection.equations.composition.joint_limiter import limit_jointly
from adaptive_convection.equations.composition.partitions import partitions
from support import case_of, columns, final, measure, states

mpi, verify = pytest.mark.mpi, pytest.mark.verify
# Three materials that meet in one point, inside a cell.
THREE = {
    "A": {"initial": "x < 0.43 and y < 0.61"},
    "B": {"initial": "x >= 0.43 and y < 0.61"},
    "rest": {"initial": "y >= 0.61"},
}
STIRRED = {
    "domain": {"cells": [4, 4]},
    "temperature": {"method": "none"},
    "velocity": {"prescribed": ["sin(pi * x) * cos(pi * y)", "-cos(pi * x) * sin(pi * y)"]},
    "composition": {"fields": THREE},
    "time": {"end": 0.3, "step": 0.05},
    "adapt": {"max_cells": 150, "every": 2},
}
CHANNEL = {
    "domain": {"size": [2, 1], "cells": [8, 4]},
    "physics": {"rayleigh": 10, "diffusivity": 0.01},
    "temperature": {"initial": 0, "inflow": {"left": 1}},
    "velocity": {
        "degree": 2,
        "boundary": {
            "left": ["6 * y * (1 - y) * (1 + t)", 0],
            "right": "open",
            "top": "no-slip",
            "bottom": "no-slip",
        },
    },
    "composition": {
        "fields": {
            "A": {"initial": 0, "inflow": 1, "source": "-2 * A"},
            "B": {"initial": 0, "source": "2 * A"},
            "rest": {"initial": 1},
        }
    },
    "time": {"end": 0.4, "max_step": 0.02},
    "adapt": {"max_cells": 250, "every": 3},
}


def gap(solution, names=THREE):
    """Return how far the fractions' sum is from 1 at any node."""
    total = sum(solution.fields[name].dat.data_ro for name in names)
    return solution.grid.comm.allreduce(abs(total - 1).max(initial=0), MPI.MAX)


def checked_history(case, overrides=None, largest_gap=1e-9):
    rows = columns(measure(s) | {"gap": gap(s.solution)} for s in states(case, overrides))
    assert rows["gap"].max() < largest_gap
    for name in THREE:
        assert rows[f"composition_{name}_min"].min() > -1e-9
        assert rows[f"composition_{name}_max"].max() < 1 + 1e-9
    return rows


@pytest.mark.wide
@mpi
def test_stirred_fractions_keep_their_sum_and_their_volumes():
    rows = checked_history(STIRRED)
    assert len(set(rows["cells"])) > 1
    for name, area in zip(THREE, (0.43 * 0.61, 0.57 * 0.61, 0.39), strict=True):
        volumes = rows[f"composition_{name}_volume"]
        assert volumes == pytest.approx(volumes[0], rel=1e-11)
        assert volumes[0] == pytest.approx(area, rel=0.01)


@pytest.mark.wide
def test_fractions_and_another_field_do_not_feel_each_other():
    dye = {"dye": {"initial": "x * y"}}
    together, *apart = (
        final(STIRRED, {"composition": {"fields": fields}, "adapt": {"indicator": "none"}}).solution
        for fields in (dye | THREE, dye, THREE)
    )
    for alone in apart:
        for name in alone.compositions:
            values = together.fields[name].dat.data_ro
            assert values == pytest.approx(alone.fields[name].dat.data_ro, abs=1e-9)


@pytest.mark.wide
@mpi
def test_a_step_that_is_undone_and_taken_again_gives_the_same_fractions():
    solution = final(STIRRED).solution
    saved = solution.save()
    clock = dict(vars(solution.clock))
    results = []
    for step in (0.05, 0.2, 0.05):
        solution.advance(step)
        results.append(solution.fields["A"].dat.data_ro.copy())
        vars(solution.clock).update(clock)
        solution.load(saved)
    assert results[2] == pytest.approx(results[0], abs=1e-9)


@verify
@pytest.mark.parametrize(
    "changes", [{}, pytest.param({"time": {"end": 0.08, "step": 0.01}}, marks=mpi)], ids=str
)
def test_fractions_that_flow_in_and_react(changes, figure):
    """The inflow is 1 + t, and none of it has reached the far end at t = 0.2."""
    # The Stokes solver leaves a net outflow, which moves the sum by 1e-8 without the limiter too.
    rows = checked_history(CHANNEL, changes, largest_gap=1e-7)
    figure(f"{rows['gap'].max():.0e}")
    is_early = rows["time"] < 0.2
    time = rows["time"][is_early]
    entered = rows["composition_A_volume"] + rows["composition_B_volume"]
    assert entered[is_early] == pytest.approx(time + time**2 / 2, abs=1e-3)
    unchanged = (1 - np.exp(-2 * time)) / 4 + time / 2
    assert rows["composition_A_volume"][is_early] == pytest.approx(unchanged, abs=1e-3)


@verify
def test_a_fraction_that_grows_from_a_trace_beside_a_strain():
    fields = {
        "strain": {"initial": "x < 0.43", "source": "strain_rate"},
        "A": {"initial": "x < 0.43", "source": "-exp(100 * (t - 0.35)) * 100 * A"},
        "B": {"initial": 0, "source": "exp(100 * (t - 0.35)) * 100 * A"},
        "rest": {"initial": "x >= 0.43"},
    }
    rows = checked_history(
        STIRRED, {"composition.fields": fields, "time": {"end": 0.4, "step": 0.01}}
    )
    assert rows["composition_B_volume"][-1] == pytest.approx(0.43, rel=0.01)


@verify
@mpi
@pytest.mark.parametrize(
    ("changes", "drift"),
    [
        (
            {
                "physics": {"density": "1 + 0.1 * A"},
                "velocity": {"boundary": {"top": "free-surface"}},
                "surface": {"topography": "0.1 * exp(-30 * (x - 0.3)^2)"},
                "time": {"end": 4, "step": 0.2},  # the drift is of third order in the step
            },
            1e-9,
        ),
        (
            {
                "domain": {"shape": "annulus", "cells": [2, 12]},
                "physics": {"density": "10 * A", "reference_density": "3 - r"},
                "velocity": {},
            },
            1e-6,  # by which the curved cells' own volume changes
        ),
    ],
    ids=["free surface", "annulus with a density"],
)
def test_fractions_on_meshes_that_move_or_curve(changes, drift, figure):
    rows = checked_history(STIRRED | changes)
    volumes = np.array([rows[f"composition_{name}_volume"] for name in THREE])
    found = abs(volumes / volumes[:, :1] - 1).max()
    figure(f"sum {rows['gap'].max():.0e}, volumes {found:.0e}")
    assert len(set(rows["cells"])) > 1
    assert found < drift


@verify
def test_fractions_keep_their_sum_after_a_restart(tmp_path):
    simulation = ac.Simulation(case_of(STIRRED).model.given)
    simulation.run(until=0.15)
    simulation.save(tmp_path / "run")
    resumed = ac.Simulation.load(tmp_path / "run", simulation.model)
    simulation.run()
    resumed.run()
    assert gap(resumed.solution) < 1e-9
    for name in THREE:
        key = f"composition_{name}_volume"
        assert resumed.statistics()[key] == pytest.approx(simulation.statistics()[key], rel=1e-11)


@mpi
def test_the_groups_are_found_even_if_one_rank_has_all_cells():
    comm = MPI.COMM_WORLD
    count = 50 if comm.rank == comm.size - 1 else 0
    first, second, third, other = np.random.default_rng(0).random((4, count))
    trace = 1e-9 * second
    fields = [first, 1e15 * other, trace, third, 0 * other, 1 - first - trace, 100 - third]
    assert sorted(partitions(fields, comm)) == [[0, 2, 5], [3, 6]]
    assert partitions([first, second, 0 * other, 0 * other], comm) == []


def test_a_group_is_found_among_twenty_fields():
    fields = np.random.default_rng(0).random((20, 99))
    fields[2:] /= fields[2:].sum(axis=0)
    assert partitions(list(fields), MPI.COMM_SELF) == [list(range(2, 20))]


def limited(values):
    """Limit linear fields in cells of unit length, given by their values at both ends."""
    count, cells, _ = values.shape
    weights = np.full((cells, 2), 0.5)
    bounds = np.tile([0.0, 1.0], (count, 1))
    return limit_jointly(values, np.eye(2), weights, bounds, MPI.COMM_SELF, np.zeros(count))


@pytest.mark.parametrize("scatter", [0.01, 0.3])
@pytest.mark.parametrize("mixed", [0, 20])
def test_the_joint_limiter_keeps_sum_amounts_and_bounds(scatter, mixed):
    random = np.random.default_rng(1)
    values = np.eye(4)[:, random.integers(4, size=40), None] + np.zeros(2)
    values[:, :mixed] = 0.25
    noise = scatter * random.normal(size=values.shape)
    values += noise - noise.mean(axis=0)
    result = limited(values)
    assert result.sum(axis=0) == pytest.approx(1, abs=1e-13)
    assert result.sum(axis=(1, 2)) == pytest.approx(values.sum(axis=(1, 2)), rel=1e-13)
    assert result.min() > -1e-15 and result.max() < 1 + 1e-15


def test_a_trace_that_undershoots_does_not_flatten_the_other_fractions():
    trace = np.array([[-1e-6, 1e-6]])
    slope = np.array([[0.2, 0.8]])
    result = limited(np.array([slope, 1 - slope - trace, trace]))
    assert result[0] == pytest.approx(slope, abs=2e-6)
