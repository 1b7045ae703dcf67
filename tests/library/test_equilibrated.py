"""The guaranteed bound must never fall below the true error."""

import firedrake as fd
import numpy as np
import pytest

import estimators
from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.grid import Grid
from estimators.fem.calculus import Parameter
from estimators.scheme import Scheme
from support import history, layer, spreading_layer

verify = pytest.mark.verify


def random_problem(dimension, degree, seed, diffusivity=None):
    """Return a problem that meets the assumptions, its DG solution, and the exact one."""
    random = np.random.default_rng(seed)
    domain = box(
        random.uniform(0.7, 1.5, dimension),
        random.integers(1, 5 - dimension // 3 * 2, dimension) + 1,
    )
    forest = domain.roots
    for _ in range(random.integers(0, 4)):
        forest = forest.refined(random.random(len(forest)) < 0.5)
    mesh, size = Grid(domain, forest).mesh, domain.roots.points.max(axis=0)
    x = fd.SpatialCoordinate(mesh)

    def number(low, high):
        return Parameter(random.uniform(low, high))

    # Linear on all sides but the right, through which the flow leaves.
    bubble = x[0] * np.prod([x[i] * (Parameter(size[i]) - x[i]) for i in range(1, dimension)])
    exact = number(-1, 1) * x[1] + 5 * bubble * fd.cos(sum(number(-6, 6) * axis for axis in x))
    spreading = number(0, 1)
    velocity = fd.as_vector(
        [number(0, 2) + spreading * x[0], *[number(-1, 1) * x[0] for _ in range(1, dimension)]]
    )
    eps = Parameter(diffusivity or 10 ** random.uniform(-3, 1))
    reaction = spreading / 2 + number(0, 3 * (seed % 2) + 1e-30)
    problem = estimators.ConvectionDiffusion(
        velocity=velocity,
        diffusivity=eps,
        reaction=reaction,
        source=-eps * fd.div(fd.grad(exact)) + fd.dot(velocity, fd.grad(exact)) + reaction * exact,
        dirichlet={(1, *range(3, 2 * dimension + 1)): exact},
        neumann={2: eps * exact.dx(0)},
        penalty=degree * (degree + dimension - 1) / dimension * domain.distortion,
    )
    temperature = fd.Function(fd.FunctionSpace(mesh, "DG", degree))
    scheme = Scheme(problem, mesh, degree, problem.penalty)
    fd.solve(
        scheme.residual(temperature, fd.TestFunction(temperature.function_space())) == 0,
        temperature,
    )
    return problem, temperature, exact


def effectivity(problem, temperature, exact):
    estimator = estimators.Equilibrated(problem)
    estimate = estimator.estimate(temperature)
    assert estimate.is_bound, estimate.remark
    return estimate.total / estimator.error(temperature, exact).total


@verify
@pytest.mark.parametrize(
    ("dimension", "degree", "count"), [(2, 1, 30), (2, 2, 30), (3, 1, 12), (3, 2, 8)]
)
def test_random_problems(dimension, degree, count, figure):
    found = []
    for seed in range(count):
        problem, temperature, exact = random_problem(dimension, degree, seed)
        found.append(effectivity(problem, temperature, exact))
        if seed % 4 == 0:  # the bound holds for any discrete function, not only the solution
            temperature.dat.data[:] *= 1 + 0.05 * np.random.default_rng(seed).normal(
                size=len(temperature.dat.data)
            )
            found.append(effectivity(problem, temperature, exact))
    figure(f"{min(found):.2f} to {max(found):.1f} over {len(found)}")
    assert min(found) >= 1


@pytest.mark.wide
@pytest.mark.parametrize(
    ("case", "limit"),
    [
        pytest.param(layer(1.0), 1.5, id="diffusive"),
        pytest.param(layer(1e-2), 2, id="layer", marks=pytest.mark.mpi),
        pytest.param(layer(1.0, 1), 1.5, id="diffusive-linear", marks=verify),
        pytest.param(layer(1.0, dimension=3), 1.5, id="diffusive-3d", marks=verify),
        pytest.param(layer(1e-2, 1), 2, id="linear", marks=verify),
        pytest.param(spreading_layer(), 2, id="spreading", marks=verify),
        pytest.param(layer(1e-3), np.inf, id="thin", marks=verify),
    ],
)
def test_effectivity(case, limit, figure):
    overrides = {
        "adapt": {"indicator": "equilibrated", "strategy": "equidistribute", "max_cells": 2000}
    }
    rows = history(case, overrides, estimate=True)
    found = rows["estimate"] / rows["error"]
    figure(found.round(2))
    assert found.min() >= 1
    assert found[-2:].max() <= limit


@verify
def test_sides_without_an_id_stay_insulating():
    plex = fd.UnitSquareMesh(6, 6).topology_dm.clone()
    for side in (3, 4):
        plex.clearLabelStratum("Face Sets", side)
    for label in ("pyop2_core", "pyop2_owned", "pyop2_ghost"):
        plex.removeLabel(label)
    mesh = fd.Mesh(plex)
    x, y = fd.SpatialCoordinate(mesh)
    exact = fd.sin(fd.pi * x) * fd.cos(fd.pi * y)
    problem = estimators.ConvectionDiffusion(
        velocity=(0, 0), diffusivity=1, source=2 * fd.pi**2 * exact, dirichlet={(1, 2): 0}
    )
    # Too much flows through the top and the bottom, which only a flux that is held there notices.
    leaking = fd.Function(fd.FunctionSpace(mesh, "DG", 2)).interpolate(exact + y * x * (1 - x))
    assert 1 <= effectivity(problem, leaking, exact) < 2


@verify
@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"reaction": -1}, "negative somewhere"),
        ({"velocity": (-1, 0)}, "enters through a Neumann side"),
        ({"jump": 1}, "Dirichlet data"),
    ],
)
def test_a_broken_assumption_is_reported(changes, reason):
    mesh = fd.UnitSquareMesh(3, 3)
    data = {"velocity": (1, 0), "diffusivity": 1} | changes
    value = fd.conditional(fd.SpatialCoordinate(mesh)[1] < 0.5, data.pop("jump", 0), 0)
    problem = estimators.ConvectionDiffusion(dirichlet={1: value}, source=1, **data)
    estimate = estimators.Equilibrated(problem).estimate(
        fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    )
    assert not estimate.is_bound
    assert "not guaranteed" in estimate.remark and reason in estimate.remark


@verify
@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize("blocks", [1, 3])
def test_an_exact_solution_leaves_nothing_to_relax(blocks, slope):
    mesh = fd.UnitSquareMesh(blocks, blocks)
    exact = Parameter(slope) * fd.SpatialCoordinate(mesh)[0]
    problem = estimators.ConvectionDiffusion(
        velocity=(0, 0), diffusivity=1, dirichlet={(1, 2): exact}
    )
    temperature = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(exact)
    estimator = estimators.Equilibrated(problem)
    assert estimator.estimate(temperature).total < 1e-12
    temperature.dat.data[0] += 0.1
    assert effectivity(problem, temperature, exact) >= 1
