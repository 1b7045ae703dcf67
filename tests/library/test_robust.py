"""The estimators' ratio to the error, from diffusion to convection and across jumps."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import div, dot, dx, grad

import estimators
from estimators.fem import Parameter
from estimators.scheme import Scheme

mpi, verify = pytest.mark.mpi, pytest.mark.verify
# The diffusivities of the left and the right half, the speed, and the reaction.
JUMPS = [(1, jump, 0, 0) for jump in (1, 1e2, 1e4, 1e6)]
FLOWS = [(eps, eps, 1, c) for c in (0, 1) for eps in (1, 1e-2, 1e-4, 1e-6)]
BOTH = [(1e-6, 1, 1, 0), (1, 1e-4, 1, 0)]


def solutions(family, degree, rows, cells=32):
    """Yield the same problem, solution and exact field for each row. `CG` means SUPG."""
    mesh = fd.UnitSquareMesh(cells, cells)
    x, y = fd.SpatialCoordinate(mesh)
    eps = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    flow, reaction = Parameter((0.0, 0.0)), Parameter(0.0)
    exact = fd.sin(2 * fd.pi * x) ** 2 * fd.sin(fd.pi * y)  # its flux vanishes at x = 1/2

    def operator(value):
        return -eps * div(grad(value)) + dot(flow, grad(value)) + reaction * value

    problem = estimators.ConvectionDiffusion(
        velocity=flow,
        diffusivity=eps,
        reaction=reaction,
        source=operator(exact),
        dirichlet={"on_boundary": 0},
    )
    space = fd.FunctionSpace(mesh, family, degree)
    theta, test, size = fd.Function(space), fd.TestFunction(space), 1 / cells / degree
    scheme = Scheme(problem, mesh, degree, problem.penalty_for(theta), family == "CG")
    form, walls = scheme.residual(theta, test), []
    if family == "CG":
        delay = size / (2 * fd.sqrt(dot(flow, flow)) + 12 * eps / size)
        form += delay * operator(theta - exact) * dot(flow, grad(test)) * dx(degree=8)
        walls = [fd.DirichletBC(space, 0, "on_boundary")]
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(form, theta, walls),
        solver_parameters={"snes_type": "ksponly"},
    )
    for left, right, speed, damping in rows:
        eps.interpolate(fd.conditional(x < 0.5, Parameter(left), Parameter(right)))
        flow.assign((speed, speed / 2)), reaction.assign(damping)
        solver.solve()
        yield problem, theta, exact


def effectivities(kind, *arguments):
    found, estimator = [], None
    for problem, theta, exact in solutions(*arguments):
        estimator = estimator or kind(problem)
        estimate = estimator.estimate(theta)
        assert estimate.is_bound, estimate.remark
        found.append(estimate.total / estimator.error(theta, exact).total)
    return np.array(found)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("family", "degree", "cells"),
    [
        pytest.param("CG", 1, 16, marks=mpi),
        *(pytest.param(f, k, 32, marks=verify) for f in ("CG", "DG") for k in (1, 2, 3)),
    ],
)
def test_the_robust_effectivity_hardly_varies(family, degree, cells, tabulate):
    found = effectivities(estimators.Robust, family, degree, JUMPS + FLOWS + BOTH, cells)
    if cells == 32:
        span = f"{found.min():.1f} to {found.max():.1f}"
        tabulate("robust", degree, *([span, None] if family == "DG" else [None, span]))
    assert found.min() > 0.8 and found.max() < 4 * found.min()


@verify
def test_the_dual_norm_of_a_known_convective_derivative():
    """For e = cos πx sin πy, the derivative along x is an eigenfunction of the Laplacian."""
    mesh = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    problem = estimators.ConvectionDiffusion(
        velocity=(3, 0), diffusivity=0.01, reaction=2, dirichlet={"on_boundary": 0}
    )
    zero = fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    error = estimators.Robust(problem).error(zero, fd.cos(fd.pi * x) * fd.sin(fd.pi * y))
    exact = (3 * np.pi) ** 2 / 4 / (0.01 * 2 * np.pi**2 + 2)
    assert error.terms["convection"].dat.data_ro.sum() == pytest.approx(exact, rel=1e-4)


@verify
@pytest.mark.parametrize(("family", "degree"), [("CG", 1), ("CG", 2), ("DG", 1), ("DG", 2)])
def test_the_equilibrated_bound_stays_sharp_across_jumps(family, degree, figure):
    found = effectivities(estimators.Equilibrated, family, degree, JUMPS, 16)
    figure(found.round(3).tolist())
    assert found.min() >= 1 and found.max() < 1.5


@verify
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_equilibrated_bound_counts_what_is_lost_of_dirichlet_data(dimension, figure):
    """The harmonic wave fades within a cell, so nearly all of the error comes from the data."""
    mesh = fd.UnitSquareMesh(4, 4) if dimension == 2 else fd.UnitCubeMesh(3, 3, 3)
    x, y, *_ = fd.SpatialCoordinate(mesh)
    waves, found = Parameter(1.0), []
    exact = fd.sin(waves * x) * fd.exp(-waves * y)
    sides = {1: exact, (2, 3): exact, tuple(range(4, 2 * dimension + 1)): exact}
    problem = estimators.ConvectionDiffusion(
        velocity=[0] * dimension, diffusivity=1, dirichlet=sides
    )
    theta = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    estimator = estimators.Equilibrated(problem)
    for number in (1, 3, (6 - dimension) * np.pi):  # the last vanishes at the vertices
        waves.assign(number)
        form = dot(grad(theta), grad(fd.TestFunction(theta.function_space()))) * dx
        fd.solve(form == 0, theta, fd.DirichletBC(theta.function_space(), exact, "on_boundary"))
        estimate = estimator.estimate(theta)
        assert estimate.guarantee == "constant-free", (number, estimate.remark)
        found.append(estimate.total / estimator.error(theta, exact).total)
    figure(np.round(found, 2).tolist())
    assert min(found) >= 1 and max(found) < 4


@verify
@pytest.mark.parametrize("kind", ["jump", "corner", "root"])
def test_dirichlet_data_without_a_finite_energy_give_no_bound(kind):
    mesh = fd.UnitSquareMesh(4, 4)
    x, _ = fd.SpatialCoordinate(mesh)
    floor = {"jump": fd.conditional(x < 0.4, x, 0), "corner": fd.cos(x), "root": x**0.25}[kind]
    problem = estimators.ConvectionDiffusion(
        velocity=(0, 0), diffusivity=1, dirichlet={3: floor, 1: 0}
    )
    estimate = estimators.Equilibrated(problem).estimate(
        fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    )
    assert not estimate.is_bound and "Dirichlet data" in estimate.remark


@verify
def test_a_travel_time_makes_a_divergence_free_flow_coercive():
    """In the flow (2, 0) the scaled time is nearly x, so L = α(2 − αε)/2 but for its levelling off."""
    mesh = fd.UnitSquareMesh(8, 8)
    problem = estimators.ConvectionDiffusion(velocity=(2, 0), diffusivity=1e-3, dirichlet={1: 0})
    fitted = estimators.FittedProblem(problem, mesh, estimators.Fitting(potential="travel-time"))
    assert fitted.gronwall_rate == 0 and fitted.weight_ratio == pytest.approx(np.e, rel=1e-2)
    assert fitted.samples["coercivity"] == pytest.approx(1, abs=0.06)
