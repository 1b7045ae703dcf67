"""The same meshes and results on any number of ranks, some of which may own nothing.

`make test` runs this file on eight ranks, of which each test uses the first few.
"""

import time

import numpy as np
import pytest
from mpi4py import MPI
from test_forest import ROOTS

import adaptive_convection as ac
from adaptive_convection.mesh.communication import ranks_of
from adaptive_convection.mesh.forest.sorting import mixed
from estimators import Marking
from support import SMALL_PLUME, measure, whole

pytestmark = pytest.mark.mpi(min_size=2)
verify = pytest.mark.verify
SIZES = (2, 3, 5, 8)


@pytest.fixture
def comm(request):
    world, size = MPI.COMM_WORLD, request.param
    if size > world.size:
        pytest.skip(f"needs {size} ranks")
    group = world.Split(0 if world.rank < size else MPI.UNDEFINED)
    yield group
    waiting = world.Ibarrier()
    while not waiting.Test():
        time.sleep(0.01)  # and leave the cores to the ranks that work


def on(*sizes):
    return pytest.mark.parametrize("comm", sizes, indirect=True)


def drawn(forest, seed, choices):
    """Draw for each leaf by its key, so that the ranks make no difference."""
    hashes = mixed(mixed(forest.keys.astype(np.uint64)) + np.uint64(seed))
    return np.take(choices, (hashes % np.uint64(len(choices))).astype(int))


@on(*SIZES)
@pytest.mark.parametrize("roots", ROOTS)
def test_a_spread_forest_changes_as_a_whole_one_does(comm, roots):
    if not comm:
        return
    ranks = ranks_of(comm)
    alone, spread = roots, roots.spread(ranks)
    for seed in range(8):
        choices = [0] * (len(alone) // 12) + [1, 2] if seed < 5 else [-3] * 30 + [0]
        before, earlier = alone, spread
        alone, spread = (f.adapted(drawn(f, seed, choices), seed > 6) for f in (alone, spread))
        assert spread.distance(earlier) == alone.distance(before)
        assert np.array_equal(whole(spread.union(earlier)).keys, alone.union(before).keys)
        spread = spread.balanced()
        assert abs(len(spread) - len(alone) / comm.size) < 1
        for found in (whole(spread), whole(roots.regrown(spread.keys, ranks))):
            for name in ("keys", "cells", "labels", "points"):
                assert np.array_equal(getattr(found, name), getattr(alone, name))
        assert np.array_equal(np.concatenate(comm.allgather(spread.neighbours)), alone.neighbours)


@on(2, 5)
@pytest.mark.parametrize("strategy", ["dorfler", "error-fraction", "cell-fraction"])
def test_marks_from_reductions_are_those_of_a_sorted_list(comm, strategy):
    if not comm:
        return
    squares = np.repeat(np.exp(8 * np.random.default_rng(0).random(200)), 3)  # in ties of three
    weights = (
        np.sort(squares) ** {"dorfler": 1, "error-fraction": 0.5, "cell-fraction": 0}[strategy]
    )
    largest = 3 * (np.searchsorted(weights[::-1].cumsum()[2::3], 0.401 * weights.sum()) + 1)
    smallest = 3 * np.searchsorted(weights.cumsum()[2::3], 0.101 * weights.sum())
    own = squares[comm.rank - 1 :: comm.size - 1] if comm.rank else squares[:0]
    for budget, count in ((None, largest), (620, 18)):
        marking = Marking(strategy, 0.401, 0.101, max_cells=budget)
        refine, coarsen = marking.select(
            own, None, lambda r, _: 600 + comm.allreduce(r.sum()), comm
        )
        assert np.array_equal(refine, own >= np.sort(squares)[-count])
        assert np.array_equal(coarsen, own <= np.sort(squares)[smallest - 1])


BLOB = {"initial": "(x - 0.45)^2 + (y - 0.15)^2 < 0.012", "rayleigh": 2e5}
SHORT = SMALL_PLUME | {"time.end": 5e-5, "adapt.every": 2, "adapt.initial_cycles": 3}
GROWING = SHORT | {"domain.cells": [1, 1], "adapt.max_cells": 60}  # from two cells
TINY = SHORT | {"domain.cells": [2, 1], "adapt.max_cells": 6, "physics.rayleigh": 1e4}
CUBE = {
    "domain": {"size": [1, 1, 1], "cells": [1, 1, 1]},
    "physics.rayleigh": 1e5,
    "temperature.initial": "exp(-3 * z - x^2 - 2 * y^2)",
    "adapt.max_cells": 200,
}


def carried(method):
    return {"composition": {"method": method, "fields": {"C": BLOB}}}


AFLOAT = {
    "domain": {"cells": [3, 1], "periodic": ["x"]},
    "physics": {"density": "1e5 * (10 - T)", "conductivity": "1 + C / 2"},
    "velocity.boundary": {"top": "free-surface"},
    "surface.topography": "0.01 * sin(2 * pi * x)",
    "composition.fields.C": BLOB | {"source": "strain_rate / 10"},
    "adapt.max_cells": 80,
}
DRAGGED = {
    "velocity.boundary": {"left": "lithostatic", "right": [-300, "free"]},
    "velocity.region.slab": {"where": "y > 0.75 and x > 0.5", "velocity": [-300, 0]},
    "temperature.inflow.right": 0.1,
    "temperature.limiter": True,
    "adapt.max_cells": 300,
}
RUNS = [
    pytest.param(8, SHORT | AFLOAT, id="afloat", marks=verify),
    pytest.param(5, SHORT | DRAGGED, id="dragged", marks=verify),
    pytest.param(8, GROWING, id="growing"),
    pytest.param(5, SHORT | carried("tracers"), id="tracers", marks=pytest.mark.wide),
    pytest.param(
        3, SHORT | carried("vof") | {"adapt.max_level": 3}, id="vof", marks=pytest.mark.wide
    ),
    pytest.param(8, SHORT | CUBE, id="cube", marks=verify),
    pytest.param(3, SHORT | CUBE | {"solver.stokes": "iterative"}, id="multigrid", marks=verify),
    pytest.param(5, SHORT | CUBE | carried("tracers"), id="cube-tracers", marks=verify),
    pytest.param(5, SHORT | {"adapt.max_cells": 1500}, id="dissected", marks=verify),
    *(
        pytest.param(8, TINY | changes, id=f"empty-{name}", marks=verify)
        for name, changes in {
            "dg": carried("dg"),
            "cg": carried("cg") | {"temperature.method": "cg"},
            "vof": carried("vof"),
            "tracers": carried("tracers") | {"temperature.method": "tracers"},
            "hdg": {"velocity.method": "hdg"},
            "stream-function": {"velocity.method": "stream-function"},
            "lid": {"velocity.boundary.top": [100, 0], "solver.stokes": "iterative"},
            "blocks": carried("vof") | {"domain.cell_type": "quadrilateral", "adapt": {}},
            "bound": {"time.scheme": "backward-euler", "estimator.bound": True},
        }.items()
    ),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("comm", "overrides"), RUNS, indirect=["comm"])
def test_a_run_with_a_checkpoint_is_the_same_as_on_one_rank(comm, overrides, tmp_path):
    if not comm:
        return

    def look(simulation):
        return whole(simulation.solution.grid.layout).keys, measure(simulation)

    def steps(simulation, count):
        return [simulation.step() and look(simulation) for _ in range(count)]

    expected, path = None, comm.bcast(tmp_path / "checkpoint.h5")
    together = ac.Simulation.from_case("plume", overrides, comm)
    found = [look(together), *steps(together, 3)]
    together.save(path)
    found += steps(ac.Simulation.load(path, comm=comm), 2)
    if comm.rank == 0:
        alone = ac.Simulation.from_case("plume", overrides, MPI.COMM_SELF)
        expected = [look(alone), *steps(alone, 5)]
        expected += steps(ac.Simulation.load(path, comm=MPI.COMM_SELF), 2)
    waiting = comm.Ibarrier()
    while not waiting.Test():
        time.sleep(0.01)
    for (keys, row), (own, other) in zip(found + found[-2:], comm.bcast(expected), strict=True):
        assert np.array_equal(keys, own)
        assert row == pytest.approx(other, rel=1e-5, abs=1e-7)


@verify
@on(8)
def test_the_measures_are_the_same_as_on_one_rank(comm):
    if not comm:
        return
    tables = {
        "layers": {"kind": "profile", "of": "T", "points": 5},
        "roof": {"kind": "topography", "points": 5},
        "geoid": {"kind": "geoid", "gravitational_constant": 1, "modes": 3, "points": 5},
        "way": {"kind": "paths", "start": [[0.5, 0.5], [0.3, 0.1]], "of": "p"},
    }
    numbers = {
        "peak": {"kind": "max", "of": "strain_rate", "where": "y < 0.3"},
        "wall": {"kind": "mean", "of": "uy", "side": "left"},
        "corner": {"kind": "point", "of": "T", "at": [0.5, 0]},
    }

    def look(group):
        simulation = ac.Simulation.from_case("plume", TINY | {"measure": tables | numbers}, group)
        row = simulation.run()
        columns = [column for name in tables for column in simulation.table(name).values()]
        return np.hstack([*columns, [row[name] for name in numbers]])

    found = look(comm)
    assert found == pytest.approx(
        comm.bcast(None if comm.rank else look(MPI.COMM_SELF)), 1e-5, 1e-7
    )
