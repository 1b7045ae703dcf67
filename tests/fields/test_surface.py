"""A free surface: its relaxation, its volume, long steps, adaptation and restarts."""

import firedrake as fd
import numpy as np
import pytest

import adaptive_convection as ac
from support import amplitude, case_of, columns, final, history, measure, slope, states

mpi, verify = pytest.mark.mpi, pytest.mark.verify


def decay_time(k):
    """Of one layer of unit depth, weight and viscosity on a free-slip floor."""
    return 2 * k * (k + np.sinh(k) * np.cosh(k)) / np.sinh(k) ** 2


TAU = float(decay_time(np.pi))
LAYER = {
    "domain": {"cells": [12, 6], "grading": [0, 2]},
    "physics": {"density": 1},
    "temperature": {"method": "none"},
    "velocity": {"boundary": {"top": "free-surface"}},
    "surface": {"topography": "1e-4 * cos(pi * x)"},
    "time": {"end": TAU, "step": TAU / 20},
    "adapt": {"indicator": "none"},
}
HILL = {
    "surface.topography": "0.1 * exp(-30 * (x - 0.3)^2)",
    "composition.fields": {"C": {"initial": "y > 0.7"}, "one": {"initial": 1}},
    "composition.limiter": False,
    "domain": {"cells": [4, 4]},
    "adapt": {"max_cells": 400, "every": 3},
}


def volume(state):
    return fd.assemble(fd.Constant(1) * fd.dx(domain=state.solution.mesh, degree=6))


@pytest.mark.parametrize(
    ("changes", "time"),
    [
        pytest.param({}, TAU, marks=mpi),
        pytest.param({"solver.stokes": "iterative"}, TAU, marks=[verify, mpi]),
        pytest.param({"domain.cell_type": "quadrilateral"}, TAU, marks=verify),
        pytest.param({"time.step": None}, TAU, marks=verify),
        pytest.param(
            {"domain": {"size": [2, 1], "cells": [24, 8], "periodic": ["x"]}},
            TAU,
            marks=[verify, mpi],
        ),
        pytest.param(
            {
                "domain": {"cells": [8, 8, 5], "grading": [0, 0, 2]},
                "surface.topography": "1e-4 * cos(pi * x) * cos(pi * y)",
            },
            decay_time(np.pi * 2**0.5),
            marks=[verify, mpi],
        ),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_wave_decays_at_its_rate(changes, time, figure):
    found = -TAU / np.log(amplitude(measure(final(LAYER, changes))) / 1e-4)
    figure(found / time - 1)
    assert found == pytest.approx(time, rel=0.02 if time != TAU else 5e-3)


@verify
def test_the_steps_are_of_second_order_at_a_large_amplitude():
    changes = {"surface.topography": "0.2 * cos(pi * x)"}
    heights = [
        measure(final(LAYER, changes | {"time.step": TAU / n}))["topography_max"]
        for n in (10, 20, 40, 80)
    ]
    assert slope([1, 2, 4], abs(np.diff(heights))) > 1.8


@verify
def test_long_steps_are_stable_only_with_the_stabilisation():
    long = {
        "time": {"end": 200 * TAU, "step": 20 * TAU},
        "surface.topography": "0.01 * cos(pi * x)",
    }
    assert abs(amplitude(measure(final(LAYER, long)))) < 1e-8
    with pytest.raises(ac.RunError, match="collapse"):
        final(LAYER, long | {"surface.stabilised": False})


@verify
@mpi
def test_volume_and_compositions_survive_refining_and_coarsening(figure):
    rows = columns(measure(state) | {"volume": volume(state)} for state in states(LAYER, HILL))
    drifts = [np.ptp(rows[name]) / rows[name][0] for name in ("volume", "composition_C_volume")]
    figure(drifts)
    assert len(set(rows["cells"])) > 3 and rows["topography_max"][-1] < 0.08
    assert drifts[0] < 1e-10 and drifts[1] < 1e-6
    assert rows["composition_one_max"].max() - rows["composition_one_min"].min() < 1e-6


@verify
def test_a_hill_rides_along_on_a_stiff_plate():
    """It comes round once through the periodic sides, and a temperature that moves along stays exact."""
    changes = {
        "domain": {"cells": [32, 3], "periodic": ["x"]},
        "physics": {"density": 1e-6, "diffusivity": 1e-3},
        "temperature": {"initial": "y", "exact": "y", "boundary": {"all": "y"}},
        "velocity.boundary.bottom": [1, 0],
        "surface.topography": "0.05 * sin(2 * pi * x)",
        "time": {"end": 1},
    }
    state = final(LAYER, changes)
    x, y = fd.SpatialCoordinate(state.solution.mesh)
    gap = (y - 1 - 0.05 * fd.sin(2 * fd.pi * x)) ** 2 * fd.ds(state.solution.sides["top"])
    assert fd.assemble(gap) ** 0.5 < 2e-3 and measure(state)["l2_error"] < 1e-7


@verify
def test_a_stretched_box_loses_height_as_it_loses_volume():
    changes = {
        "velocity.boundary.right": [0.1, "free"],
        "surface.topography": 0,
        "time": {"end": 2},
    }
    row = measure(final(LAYER, changes))
    assert (row["topography_min"], row["topography_max"]) == pytest.approx(
        [np.exp(-0.2) - 1] * 2, rel=1e-4
    )


@verify
@mpi
@pytest.mark.parametrize(
    "domain",
    [
        {"shape": "annulus", "radii": [100, 101], "cells": [4, 3200]},
        {"shape": "sector", "radii": [100, 101], "angles": [30, 30 + 180 / 316], "cells": [8, 12]},
    ],
    ids=["annulus", "sector"],
)
def test_a_thin_curved_layer_relaxes_like_a_flat_one(domain):
    changes = {"domain": domain, "surface.topography": "1e-4 * cos(316 * (theta - pi / 6))"}
    short = {"time": {"end": TAU / 10, "step": TAU / 100}}
    rows = history(LAYER, changes | short)
    found = -TAU / 10 / np.log(np.divide(*amplitude(rows)[[-1, 0]]))
    assert found == pytest.approx(decay_time(316 / 101), rel=0.03)


@verify
@mpi
def test_a_saved_surface_goes_on_as_if_it_had_not_stopped(mpi_tmp_path):
    model = case_of(LAYER, HILL | {"temperature": {"initial": "x", "limiter": True}}).model.given
    first = ac.Simulation(model)
    for _ in range(5):
        first.step()
    first.save(mpi_tmp_path / "saved.h5")
    ends = [each.run() for each in (first, ac.Simulation.load(mpi_tmp_path / "saved.h5", model))]
    for name in ("cells", "topography_max", "vrms", "mean_temperature", "composition_C_volume"):
        assert ends[1][name] == pytest.approx(ends[0][name], rel=1e-7)
