"""The stream function (Sime et al. 2023) and the hybrid method (Sime et al. 2022)."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import div, dot, dx, grad, inner

from adaptive_convection.equations.flow.problem import StokesProblem
from adaptive_convection.equations.flow.stream_function import StreamFunction
from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.grid import Grid
from support import final, history, measure, slope, states

verify = pytest.mark.verify
# The L² errors of φ and u, and the H¹ error of u, for N = 8, 16, 32, from an independent code.
ERRORS = {
    2: [(3.143e-2, 1.764e-1, 2.404), (8.366e-3, 4.570e-2, 1.207), (2.066e-3, 1.127e-2, 5.989e-1)],
    3: [
        (2.383e-3, 1.985e-2, 4.096e-1),
        (1.362e-4, 2.338e-3, 1.002e-1),
        (8.233e-6, 2.869e-4, 2.491e-2),
    ],
    4: [
        (8.212e-5, 1.630e-3, 4.893e-2),
        (2.276e-6, 9.135e-5, 5.704e-3),
        (6.495e-8, 5.377e-6, 6.854e-4),
    ],
}
# Nu and V_rms of Blankenbach 1a in the paper's Table 2, for N = 8, 16, 32, 64, 128.
TABLE_2 = {
    2: [
        (5.159790, 41.877692),
        (5.015557, 42.613520),
        (4.923947, 42.801576),
        (4.894819, 42.849068),
        (4.887047, 42.860973),
    ],
    3: [
        (4.997386, 42.859417),
        (4.894932, 42.864517),
        (4.885120, 42.864918),
        (4.884454, 42.864943),
        (4.884412, 42.864945),
    ],
}


def norm(value):
    return fd.assemble(inner(value, value) * dx(degree=12)) ** 0.5


@pytest.mark.wide
@pytest.mark.parametrize(
    "degree",
    [
        pytest.param(2, marks=verify),
        pytest.param(3, marks=pytest.mark.mpi),
        pytest.param(4, marks=verify),
    ],
)
def test_the_stream_function_has_the_known_errors(degree, figure):
    found = []
    for n in (8, 16, 32):
        overrides = {
            "velocity.degree": degree - 1,
            "domain.cells": [n, n],
            "adapt.indicator": "none",
        }
        state = final("manufactured-stream-function", overrides)
        flow, (x, y) = state.solution.flow, fd.SpatialCoordinate(state.solution.grid.mesh)
        gap = flow.velocity - state.solution.symbols.vector(state.solution.model.velocity.exact)
        found.append(
            (
                norm(flow.state - fd.sin(fd.pi * x) * fd.sin(fd.pi * y) / fd.pi),
                norm(gap),
                norm(grad(gap)),
            )
        )
        assert norm(div(flow.velocity)) < 1e-11
    rates = np.log2(np.divide(found[1], found[2]))
    figure(f"off by {abs(np.divide(found, ERRORS[degree]) - 1).max():.1e}, rates {rates.round(2)}")
    assert np.array(found) == pytest.approx(np.array(ERRORS[degree]), rel=0.02)
    assert (rates > np.array([degree + (degree > 2), degree, degree - 1]) - 0.1).all()


@verify
@pytest.mark.parametrize("degree", [2, 3])
def test_the_rows_of_table_2(degree, figure):
    """The table's temperature is continuous and unstabilised, and its Nu a plain gradient."""
    found = []
    for n in (8, 16, 32, 64, 128):
        grid = Grid(box([1, 1], [n, n]))
        space, (x, y) = fd.FunctionSpace(grid.mesh, "CG", degree), fd.SpatialCoordinate(grid.mesh)
        heat = fd.Function(space).interpolate(1 - y + 0.05 * fd.cos(fd.pi * x) * fd.sin(fd.pi * y))
        walls = dict.fromkeys(grid.domain.sides.values())
        problem = StokesProblem(
            viscosity=lambda *_: fd.Constant(1), force=fd.as_vector([0, 1e4 * heat]), walls=walls
        )
        flow, trial, test = (
            StreamFunction(grid, problem, degree - 1),
            fd.TrialFunction(space),
            fd.TestFunction(space),
        )
        form = (dot(flow.velocity, grad(trial)) * test + dot(grad(trial), grad(test))) * dx
        new, ends = fd.Function(space), [fd.DirichletBC(space, 1, 3), fd.DirichletBC(space, 0, 4)]
        energy = fd.LinearVariationalProblem(form, fd.Constant(0) * test * dx, new, ends)
        lagged = {
            "ksp_type": "gmres",
            "ksp_rtol": 1e-11,
            "pc_type": "lu",
            "snes_lag_preconditioner": 4,
            "snes_lag_preconditioner_persists": True,
        }
        solver = fd.LinearVariationalSolver(energy, solver_parameters=lagged)
        while abs(new.dat.data_ro - heat.dat.data_ro).max() > 2e-8:
            if new.dat.data_ro.any():
                heat.assign(0.75 * new + 0.25 * heat)
            flow.solve(0.0)
            solver.solve()
        found.append((-fd.assemble(new.dx(1) * fd.ds(4)), norm(flow.velocity)))
    figure(f"off by {abs(np.divide(found, TABLE_2[degree]) - 1).max(axis=1)}")
    assert np.array(found) == pytest.approx(np.array(TABLE_2[degree]), rel=1e-6)


@verify
def test_flow_through_the_walls_by_the_stream_function():
    shear = ["1 + y * (1 - y)", "2 * x"]
    case = {
        "temperature": {"method": "none"},
        "time": {"steady": True},
        "adapt": {"indicator": "none"},
    }
    case["velocity"] = {"method": "stream-function", "boundary": {"all": shear}, "exact": shear}
    assert measure(final(case))["velocity_error"] < 1e-9


@pytest.mark.wide
@pytest.mark.parametrize(
    ("degree", "offset"),
    [
        pytest.param(2, 0, marks=pytest.mark.mpi),
        *[pytest.param(*pair, marks=verify) for pair in ((2, 100), (1, 0), (3, 0))],
    ],
)
def test_the_hybrid_method_conserves_mass_at_every_point(degree, offset, figure):
    sizes, errors = (8, 16), []
    for n in sizes:
        overrides = {"velocity.degree": degree, "domain.cells": [n, n], "adapt.indicator": "none"}
        if offset:
            overrides["physics.reference_density"] = f"({offset} + r) / (3 - (x^2 - y^2) / r^2)"
        state = final("manufactured-compressible", overrides)
        flow = state.solution.flow
        gap = flow.velocity - state.solution.symbols.vector(state.solution.model.velocity.exact)
        errors.append((norm(gap), norm(div(gap))))
        kink = (
            fd.assemble(
                fd.jump(flow.velocity_values, fd.FacetNormal(state.solution.grid.mesh)) ** 2 * fd.dS
            )
            ** 0.5
        )
        leak = max(norm(div(flow.velocity_values)), kink) / norm(flow.velocity_values)
        assert leak < 1e-11
    rates = np.log2(np.divide(*errors))
    figure(f"rates of u and div u {rates.round(2)}, div m {leak:.0e}")
    assert (rates > degree + 1 - 0.2).all()


@verify
@pytest.mark.parametrize("method", ["stream-function", "hdg"])
def test_the_coupled_estimator_counts_the_velocity_jumps(method, figure):
    rows, overrides = (
        [],
        {
            "velocity.method": method,
            "adapt.indicator": "coupled",
            "adapt.strategy": "equidistribute",
        },
    )
    for state in states("manufactured-stream-function", overrides):
        gap = grad(
            state.solution.flow.velocity
            - state.solution.symbols.vector(state.solution.model.velocity.exact)
        )
        estimate = state.estimate()
        rows.append((len(state.solution.grid), norm(gap), estimate.total))
        assert estimate.terms["velocity_jump"].dat.data_ro.sum() > 1e-6 * estimate.total**2
    cells, errors, estimates = np.transpose(rows)
    figure(
        f"rate {slope(cells, errors):.2f}, "
        f"spread {np.ptp(estimates / errors) / np.mean(estimates / errors):.2f}"
    )
    assert slope(cells, errors) > 0.9
    refined = (estimates / errors)[1:]
    assert refined.max() < 1.5 * refined.min()


@verify
def test_a_divergence_free_flow_has_no_gronwall_factor(figure):
    overrides = {
        "time": {"end": 0.05, "step": 5e-4, "scheme": "backward-euler"},
        "estimator.bound": True,
    }
    overrides |= {"temperature.degree": 2, "velocity.degree": 2, "adapt.max_cells": 600}
    results = {}
    flows = {
        "taylor-hood": {"temperature.transport": "advective"},
        "corrected": {},
        "stream-function": {"velocity.method": "stream-function"},
    }
    for method, changes in flows.items():
        state = final("blankenbach-1a", overrides | changes)
        results[method] = measure(state) | state.statistics()
        figure(
            f"{method}: "
            + ", ".join(
                f"{n} {results[method][n]:.5g}"
                for n in ("nusselt_top", "vrms", "bound_total", "log_gronwall")
            )
        )
    assert results["stream-function"]["log_gronwall"] == 0 < results["taylor-hood"]["log_gronwall"]
    assert results["corrected"]["log_gronwall"] == 0
    assert results["stream-function"]["vrms"] == pytest.approx(
        results["taylor-hood"]["vrms"], rel=1e-3
    )


@verify
def test_the_hybrid_method_in_three_dimensions():
    exact = ["y * z", "x^2", "x * y"]
    case = {
        "temperature": {"method": "none"},
        "time": {"steady": True},
        "adapt": {"indicator": "none"},
    }
    case |= {
        "domain": {"cells": [2, 2, 2]},
        "velocity": {"method": "hdg", "boundary": {"all": exact}, "exact": exact},
    }
    assert history(case)["velocity_error"][-1] < 1e-9
