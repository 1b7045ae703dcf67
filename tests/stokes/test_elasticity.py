"""Elastic rock: a stress that builds up, turns, yields, and bears loads."""

import numpy as np
import pytest
from elastic_models import (
    BENT_PLATE,
    BUILD_UP,
    BUILT_UP,
    FLEXED,
    FLEXURE,
    KYR,
    ONE_BAND,
    RELAXED,
    RELAXING,
    SIMPLE_SHEAR,
    TURNING_SPOT,
    crossing_bands,
    means,
    sheared,
)
from scipy.integrate import solve_ivp

import adaptive_convection as ac
from adaptive_convection.cli.terminal import explain
from estimators.fem import fast_paths
from support import amplitude, case_of, last_row, slope

mpi, wide, verify = pytest.mark.mpi, pytest.mark.wide, pytest.mark.verify


def rows_at(times, case, overrides=None, unit=KYR):
    simulation = ac.Simulation.from_case(case_of(case, overrides))
    return [simulation.run(until=time * unit) for time in times]


@mpi
def test_the_stress_builds_up_and_then_yields_against_its_damper():
    rows = rows_at(BUILT_UP, BUILD_UP, {"time.tolerance": 3e-4})
    assert [row["stress_xx"] for row in rows] == pytest.approx([*BUILT_UP.values()], rel=5e-4)
    assert rows[0]["plastic_rate"] == pytest.approx(0, abs=1e-25)
    assert rows[-1]["plastic_rate"] == pytest.approx((109.0904e6 - 100e6) / 2e21, rel=1e-3)
    assert rows[0]["elastic_energy"] == pytest.approx(BUILT_UP[10] ** 2 / 2e10, rel=1e-3)


@wide
@mpi
def test_the_stress_turns_with_the_flow_to_second_order_in_time(figure):
    counts = [20, 40, 80]
    rows = [last_row(SIMPLE_SHEAR, {"time.step": 2 / count, "time.end": 2}) for count in counts]
    errors = [abs(row["stress_xy"] + 1j * row["stress_xx"] - sheared(2)) for row in rows]
    figure(f"errors {errors}, order {slope(counts, errors):.2f}")
    assert slope(counts, errors) > 1.9
    assert errors[-1] < 1e-3 * sheared(2).imag
    assert rows[-1]["stress_yy"] == pytest.approx(-rows[-1]["stress_xx"])


@verify
@pytest.mark.parametrize(("axis", "component"), [(0, "xz"), (1, "yz")])
def test_the_stress_turns_in_three_dimensions(axis, component):
    normal = f"stress_{component[0] * 2}"
    overrides = {
        "domain": {"size": [1, 1, 1], "cells": [3, 3, 1], "periodic": ["x", "y"]},
        "velocity.boundary.top": np.roll([0.5, 0, 0], axis).tolist(),
        "measure": means(normal, f"stress_{component}", "stress_zz", "stress"),
        "time": {"end": 2, "step": 0.025},
    }
    row = last_row(SIMPLE_SHEAR, overrides)
    assert row[f"stress_{component}"] + 1j * row[normal] == pytest.approx(sheared(2), rel=1e-3)
    assert row["stress_zz"] == pytest.approx(-row[normal])
    assert row["stress"] == pytest.approx(abs(sheared(2)), rel=1e-3)


@verify
def test_a_spot_of_stress_goes_round_on_an_adapted_mesh(figure):
    overrides = {"velocity.degree": 3, "adapt.max_cells": 800, "time.step": 0.0025}
    row = last_row(TURNING_SPOT, overrides)
    peak = row["peak"] / (3.67879e-4 * np.exp(-1)) - 1
    figure(f"error {row['error'] / row['size']:.1e}, of the peak {peak:.1e}, {row['step']} steps")
    assert row["error"] < 1e-3 * row["size"]
    assert abs(peak) < 1e-3


@wide
@mpi
def test_a_topography_drops_at_once_and_then_relaxes_to_second_order(figure):
    rows = rows_at([2, 5, 10], RELAXING)
    assert [*map(amplitude, rows)] == pytest.approx([RELAXED[t] for t in (2, 5, 10)], rel=1e-3)
    heights = [amplitude(last_row(RELAXING, {"time.step": KYR / n})) for n in (1, 2, 4)]
    order = np.log2((heights[0] - heights[1]) / (heights[1] - heights[2]))
    figure(f"error {amplitude(rows[-1]) / RELAXED[10] - 1:.1e}, order {order:.2f}")
    assert order > 1.9


@verify
def test_a_load_that_comes_later_acts_as_one_at_the_start():
    overrides = {
        "domain.cells": [48, 8],
        "surface.topography": None,
        "velocity.traction.top": [0, "-33000 * 10 * cos(pi * x / 1400e3) * (t > 3 * kyr)"],
        "time.end": "13 * kyr",
    }
    rows = rows_at([2, 5, 8, 13], RELAXING, overrides)
    expected = [0, *(10 - RELAXED[time] for time in (2, 5, 10))]
    assert [*map(amplitude, rows)] == pytest.approx(expected, rel=1e-3, abs=1e-6)


@verify
@mpi
def test_a_plate_bends_under_a_load_as_the_mesh_adapts(figure):
    overrides = {"domain.cells": None, "adapt": {"max_cells": 2000}}
    heights = [*map(amplitude, rows_at(FLEXED, FLEXURE, overrides))]
    figure(f"errors {np.divide(heights, [*FLEXED.values()]) - 1}")
    assert heights == pytest.approx([*FLEXED.values()], rel=1e-3)


def settled_plate():
    """Return the heights of that plate's two ends, by static linear elasticity in km and GPa."""
    import firedrake as fd

    mesh = fd.RectangleMesh(80, 28, 50, 17.5, quadrilateral=True, comm=fd.COMM_SELF)
    space = fd.VectorFunctionSpace(mesh, "Q", 2) * fd.FunctionSpace(mesh, "DPC", 1)
    x, y = fd.SpatialCoordinate(mesh)
    block = fd.conditional(fd.And(x > 45, fd.And(y > 7.5, y < 12.5)), 1, 0)
    modulus = fd.Function(fd.FunctionSpace(mesh, "DQ", 0))
    modulus.interpolate(30 * fd.conditional(y > 12.5, 1, block) + 1e-7)
    (u, p), (v, q) = fd.TrialFunctions(space), fd.TestFunctions(space)
    strains = fd.inner(fd.sym(fd.grad(u)), fd.sym(fd.grad(v)))
    form = (2 * modulus * strains - p * fd.div(v) - q * fd.div(u)) * fd.dx
    form += 2700 * 9.81e-6 * u[1] * v[1] * fd.ds(4)
    walls = [fd.DirichletBC(space.sub(0).sub(0), 0, (1, 2)), fd.DirichletBC(space.sub(0), 0, 3)]
    state = fd.Function(space)
    options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
    load = 810 * 9.81e-6 * block * v[1] * fd.dx(degree=4)
    fd.solve(form == load, state, walls, solver_parameters=options)
    top = fd.DirichletBC(space.sub(0), 0, 4).nodes
    heights = 1e3 * state.subfunctions[0].dat.data_ro[top, 1]
    return [heights.min(), heights.max()]


@verify
def test_a_plate_bends_far(figure):
    row = last_row(BENT_PLATE)
    found = [row["topography_min"], row["topography_max"]]
    settled = settled_plate()
    figure(f"{np.round(found, 1)} m, against {np.round(settled, 1)}")
    assert found == pytest.approx(settled, rel=0.01)


@verify
@pytest.mark.parametrize("cells", [[3, 80], [3, 133]])
def test_a_damper_gives_a_band_its_width(cells, figure):
    early, late = rows_at([0.5, 2], ONE_BAND, {"domain.cells": cells, "time.tolerance": 1e-3})
    figure(f"width {late['band']:.0f} m")
    assert early["stress_xy"] == pytest.approx(14.96455e6, rel=1e-4)
    assert late["stress_xy"] == pytest.approx(31.64221e6, rel=1e-5)
    assert late["band"] == pytest.approx(2865.5, rel=0.03)
    assert late["fastest"] == pytest.approx(1.64538e-13, rel=5e-3)


@verify
@pytest.mark.parametrize(
    ("sine", "expected"),
    [(0, [1.5807, 0.05396, 1.2724, 2.447]), (0.5, [1.5715, 0.14834, 1.00, 3.72])],
)
def test_bands_cross_as_in_a_spectral_solution(sine, expected, figure):
    row = last_row(
        crossing_bands(sine), {"domain.cells": [121 if sine else 81] * 2, "time.step": 0.05}
    )
    spread = (row["spread"] ** 2 - row["mean_p"] ** 2) ** 0.5
    found = 1e4 * np.array([row["stress_xx"], spread, row["centre"], row["rate"]])
    figure(f"errors {found / expected - 1}")
    assert found == pytest.approx(expected, rel=0.01)


@wide
@pytest.mark.parametrize("damper", [None, 1e21])
def test_creep_sees_only_its_own_share_of_the_strain_rate(damper):
    prefactor = 1e-14 / 150e6**3.5
    rheology = {"dislocation": {"prefactor": prefactor, "exponent": 3.5}, "shear_modulus": 1e10}
    rheology["yielding"] = {"cohesion": 110e6, "damper": damper or 0}

    def rate(_, stress):
        plastic = max(stress[0] - 110e6, 0) / (2 * (damper or 1e17))
        return [2e10 * (1e-14 - prefactor * abs(stress[0]) ** 3.5 - plastic)]

    times = np.array([15, 30])
    exact = solve_ivp(rate, [0, 30 * KYR], [0], "Radau", times * KYR, rtol=1e-9, atol=1).y[0]
    rows = rows_at(times, BUILD_UP, {"physics.rheology": rheology, "time.tolerance": 1e-4})
    assert [row["stress_xx"] for row in rows] == pytest.approx(exact, rel=3e-4)
    if damper is None:
        assert rows[-1]["plastic_rate"] == pytest.approx(1e-14 - prefactor * 110e6**3.5, rel=1e-4)


@wide
@mpi
def test_a_rock_that_may_yield_comes_to_rest_and_relaxes():
    overrides = {"physics.rheology.yielding.cohesion": 10, "time.end": 2}
    row = last_row(SIMPLE_SHEAR, overrides | {"velocity.boundary.top": ["0.5 * (t < 1)", 0]})
    assert row["stress_xy"] + 1j * row["stress_xx"] == pytest.approx(sheared(1) / np.e, rel=1e-3)


@wide
@pytest.mark.parametrize(
    ("modulus", "erosion", "end", "exact"), [(2e8, 0, 1e16, 1.60266), (1e9, 1e-6, 1e15, 3.0251)]
)
def test_a_large_first_jump_does_not_stop_the_steps(modulus, erosion, end, exact):
    overrides = {
        "domain": {"size": [1e5, 5e4], "cells": [16, 8]},
        "physics": {"density": 3000, "gravity": 10},
        "physics.rheology": {"viscosity": 1e24, "shear_modulus": modulus},
        "velocity.boundary": {"top": "free-surface", "bottom": "no-slip"},
        "surface": {"topography": "10 * cos(pi * x / 1e5)", "diffusivity": erosion},
        "time.end": end,
    }
    row = last_row(RELAXING, overrides)
    assert amplitude(row) == pytest.approx(exact, rel=5e-3)
    assert row["step"] < 300


@wide
def test_no_bar_is_given_for_a_load_that_comes_within_a_stated_step():
    overrides = {"physics.rheology.shear_modulus": 1e6, "time": {"end": 1, "step": 0.1}}
    overrides |= {"velocity.boundary.top": ["t > 0.999999", 0], "estimator.error_bars": True}
    with pytest.warns(UserWarning, match="does not end on the jump"):
        row = last_row(SIMPLE_SHEAR, overrides)
    assert np.isnan(row["stress_xy_bar"])


@wide
def test_stored_work_is_no_heat_and_the_plastic_strain_adds_up():
    overrides = {
        "physics.shear_heating": True,
        "physics.heat_capacity": 4e6,
        "physics.conductivity": 3,
        "temperature": {"initial": 0},
        "composition.fields.strain": {"initial": 0, "source": "plastic_rate"},
        "composition.fields.work": {"initial": 0, "source": "2 * stress_xy * 1e-14"},
        "domain.periodic": ["x"],
        "domain.cells": [3, 2],
        "velocity.boundary": {"bottom": "no-slip", "top": [2e-9, 0]},
        "measure": means("strain", "work", "stress"),
        "time.tolerance": 1e-4,
    }
    row = last_row(BUILD_UP, overrides)
    heat = 4e6 * row["mean_temperature"]
    assert heat + row["elastic_energy"] == pytest.approx(row["work"], rel=1e-3)
    assert row["elastic_energy"] > 0.2 * row["work"]
    start, decay = 21.9645 * KYR, 2.88074 * KYR
    strain = 9.0909e6 / 2e21 * (50 * KYR - start - decay)
    assert row["strain"] == pytest.approx(strain, rel=2e-3)
    assert abs(row["heat_imbalance"]) < 1e-6


@wide
@mpi
def test_a_resumed_run_goes_on_with_its_stress(tmp_path):
    overrides = {"domain.cells": [4, 2], "adapt": {"max_cells": 300, "every": 3}, "time.step": KYR}
    whole = ac.Simulation.from_case(case_of(RELAXING, overrides))
    whole.run(until=4 * KYR)
    path = whole.comm.bcast(tmp_path / "saved")
    whole.save(path)
    resumed = ac.Simulation.load(path).run()
    expected = whole.run()
    for column in ("cells", "vrms", "topography_max", "elastic_energy"):
        assert resumed[column] == pytest.approx(expected[column], rel=1e-8)


@verify
def test_a_new_mesh_does_not_jolt_the_flow():
    overrides = {"domain.cells": [4, 2], "adapt": {"max_cells": 600, "every": 2}}
    overrides["adapt"]["min_level"] = "where(abs(x / 1400e3 - t / kyr) < 0.1, 5, 0)"
    simulation = ac.Simulation.from_case(case_of(RELAXING, overrides | {"time.step": 0.05 * KYR}))
    simulation.run(until=KYR)
    rows = simulation.history[3:]
    assert len({row["cells"] for row in rows}) > 3
    speeds = [row["vrms"] * np.exp(row["time"] / (9.1459 * KYR)) for row in rows]
    assert np.ptp(speeds) < 0.03 * np.mean(speeds)


@verify
def test_the_error_bars_hold_the_exact_height():
    overrides = {"domain.cells": [16, 8], "time.step": KYR, "estimator.error_bars": True}
    row = last_row(RELAXING, overrides)
    assert abs(row["topography_max_best"] - RELAXED[10]) < row["topography_max_bar"] < 0.05


@verify
def test_the_fast_paths_change_nothing():
    overrides = {"domain.cells": [8, 4], "time.step": 2 * KYR}
    with fast_paths(False):
        general = amplitude(last_row(RELAXING, overrides))
    assert amplitude(last_row(RELAXING, overrides)) == pytest.approx(general, rel=1e-5)


@wide
def test_a_stress_near_the_modulus_is_warned_of():
    with pytest.warns(UserWarning, match="times the shear modulus"):
        rows_at([0.4], SIMPLE_SHEAR, {"time.step": 0.01}, unit=1)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"time.end": 0}, "needs a time.end above 0"),
        ({"solver.stokes": "iterative"}, "does not converge for an elastic model"),
        ({"velocity": {"prescribed": [0, 1]}}, "needs Stokes flow"),
        ({"velocity.method": "hdg"}, "cannot have a shear modulus|no open sides"),
        ({"physics.reference_density": "1 + 0 * y"}, "needs incompressible flow"),
        ({"physics.rheology.shear_modulus": "y - 5e4"}, "shear_modulus: must be positive"),
        ({"physics.rheology.yielding.damper": -1}, "damper: must be zero or more"),
        ({"physics.rheology.yielding.smooth": True}, "give it a damper"),
        ({"physics.rheology.initial_stress.yy": 1}, "give only xx and xy"),
        ({"measure.a": {"kind": "mean", "of": "stress_xz"}}, "has no 'stress_xz'"),
        ({"physics.rheology.viscosity": "1 + stress"}, "unknown name 'stress'"),
    ],
)
def test_what_elasticity_cannot_have_is_refused(overrides, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(BUILD_UP, overrides)


def test_the_command_names_the_materials_that_are_not_elastic(capfd):
    explain(case_of(BUILD_UP))
    assert "shear_modulus" not in capfd.readouterr().out
    explain(case_of(BENT_PLATE))
    assert "No shear_modulus is given for the background" in capfd.readouterr().out


@wide
def test_a_stress_remembers_the_least_cohesion():
    rheology = {
        "viscosity": 1e12,
        "shear_modulus": 1000,
        "initial_stress": {"xx": 0.205},
        "yielding": {"cohesion": "10 - 9.8 * exp(-((t - 0.537) / 0.002)^2)"},
    }
    at_rest = {"physics.rheology": rheology, "velocity.boundary": {"all": "no-slip"}}
    case = {"domain": {"cells": [2, 2]}, "temperature": {"method": "none"}, "time": {"end": 1}}
    row = last_row(case, at_rest | {"adapt.indicator": "none"})
    assert 2000 * row["elastic_strain"] == pytest.approx(0.2, rel=1e-4)
