"""The library alone, on plain Firedrake meshes, against values worked out on paper."""

import firedrake as fd
import numpy as np
import pytest

import estimators

pytestmark = pytest.mark.mpi
MESHES = {
    "triangles": lambda: fd.UnitSquareMesh(4, 4),
    "quadrilaterals": lambda: fd.UnitSquareMesh(4, 4, quadrilateral=True),
    "tetrahedra": lambda: fd.UnitCubeMesh(2, 2, 2),
}


def total(function):
    return function.comm.allreduce(function.dat.data_ro.sum())


def field(mesh, expression, family="DG", degree=1):
    return fd.Function(fd.FunctionSpace(mesh, family, degree)).interpolate(expression)


@pytest.mark.parametrize(
    ("cells", "family"),
    [
        ("triangles", "CG"),
        pytest.param("quadrilaterals", "DG", marks=pytest.mark.wide),
        pytest.param("tetrahedra", "DG", marks=pytest.mark.wide),
    ],
)
def test_an_exact_solution_has_no_residual_until_its_data_change(cells, family):
    mesh = MESHES[cells]()
    x, flux = fd.SpatialCoordinate(mesh), fd.Constant(0.2)
    exact = x[0] ** 2
    problem = estimators.ConvectionDiffusion(
        velocity=[1.0] * len(x),
        diffusivity=0.1,
        source=2 * x[0] - 0.2,
        dirichlet={(1, 3): exact},
        neumann={2: flux},
    )
    residual, temperature = estimators.Residual(problem), field(mesh, exact, family, 2)
    estimate = residual.estimate(temperature)
    assert estimate.total < 1e-11
    assert estimate.is_bound == (len(x) == 2)  # the flow enters the cube through an insulating side
    flux.assign(1.2)
    estimate = residual.estimate(temperature)
    diameter = np.sqrt(len(x)) / (4 if len(x) == 2 else 2)
    assert estimate.total**2 == pytest.approx(diameter / 0.1)  # ρ_F = h_K/ε on a side of area 1
    assert total(estimate.terms["neumann"]) == pytest.approx(total(estimate.cells))
    assert not estimate.is_bound and "does not solve" in estimate.remark


@pytest.mark.wide
def test_without_fitting_the_weights_are_those_of_schotzau_and_zhu():
    mesh, eps, sigma, speed = MESHES["quadrilaterals"](), 0.1, 7.0, 5.0
    x, _ = fd.SpatialCoordinate(mesh)
    is_right = field(mesh, fd.conditional(x > 0.5, 1, 0), degree=0)
    temperature = field(mesh, is_right * (2 + 3 * (x - 0.5)))
    problem = estimators.ConvectionDiffusion(
        velocity=(3, 4), diffusivity=eps, source=1, dirichlet={1: 0.5}, penalty=sigma
    )
    cell, facet = np.sqrt(2) / 4, 1 / 4
    jump_weight = sigma * (1 + sigma) * eps / facet + (cell + facet) * speed**2 / eps
    expected = {
        "cell_residual": cell**2 / eps * (1 + 8**2) / 2,
        "flux_jump": cell / eps * (3 * eps) ** 2,
        "solution_jump": jump_weight * 2**2,
        "dirichlet": jump_weight * 0.5**2,
        "neumann": cell / eps * (3 * eps) ** 2,
    }
    estimate = estimators.Residual(problem).estimate(temperature)
    assert {name: total(term) for name, term in estimate.terms.items()} == pytest.approx(expected)
    assert estimate.total**2 == pytest.approx(sum(expected.values()))
    assert estimators.Kelly(problem).estimate(temperature).total ** 2 == pytest.approx(
        2 * cell / 24 * 3**2
    )
    norm = estimators.weighted_error(problem, temperature)
    assert norm.total**2 == pytest.approx(eps * 9 / 2 + sigma * eps / facet * 4)


@pytest.mark.wide
def test_ranks_may_outnumber_the_cells():
    mesh = fd.UnitSquareMesh(1, 1)
    x = fd.SpatialCoordinate(mesh)
    velocity = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(x)
    problem = estimators.ConvectionDiffusion(velocity=velocity, diffusivity=1, source=2)
    estimate = estimators.Residual(problem).estimate(field(mesh, 0 * x[0] + 1))
    assert estimate.total**2 == pytest.approx(2**2 * 2)  # f²h², since X = 0 where αε = 1


def test_fitted_weights_on_one_cell():
    """In the flow (x, y) with η = r²/2, ψ = exp(−r²/2) and X = (1 − ε)(r² − 2)."""
    mesh, eps = fd.UnitSquareMesh(1, 1, quadrilateral=True, comm=fd.COMM_SELF), 0.25
    x = fd.SpatialCoordinate(mesh)
    problem = estimators.ConvectionDiffusion(velocity=x, diffusivity=eps, source=1)
    fitting = estimators.Fitting(potential=fd.dot(x, x) / 2, delta=5.0)
    estimate = estimators.Residual(problem, fitting).estimate(field(mesh, 0 * x[0] + 1))
    least_coercivity, least_weight = 5 - (1 - eps), np.exp(-1)
    assert total(estimate.terms["cell_residual"]) == pytest.approx(
        1 / least_coercivity / least_weight
    )
    assert not estimate.is_bound
    assert "artificial reaction" in estimate.remark


@pytest.mark.wide
def test_the_potential_solves_poisson_with_the_right_sign():
    mesh = fd.UnitSquareMesh(16, 16)
    x, y = fd.SpatialCoordinate(mesh)
    potential = fd.sin(fd.pi * x) * fd.sin(fd.pi * y)
    problem = estimators.ConvectionDiffusion(
        velocity=fd.grad(potential) + fd.as_vector([y, -x]), diffusivity=1
    )
    fitted = estimators.FittedProblem(problem, mesh)
    assert fd.errornorm(potential, fitted.potential) < 1e-4
    assert fitted.weight_ratio == pytest.approx(np.e, rel=1e-3)
    assert fitted.samples["coercivity"].min() >= 0.75 * 0.5 * (1 - 1e-12)  # ¾ of ε/diam²


@pytest.mark.wide
def test_the_best_alpha_removes_the_gronwall_factor_if_the_weight_may_vary_enough():
    """Here X = (1 − αε)(αr² − 2) with r² ≥ 2, so α = 1 is the least that needs no δ."""
    mesh = fd.RectangleMesh(4, 4, 2, 2, originX=1, originY=1)
    x = fd.SpatialCoordinate(mesh)
    problem = estimators.ConvectionDiffusion(velocity=x, diffusivity=1e-6)
    given = estimators.Fitting(potential=fd.dot(x, x) / 2, floor=1e-9)
    free, held = (
        estimators.best_fitting(problem, mesh, limit, given) for limit in (100, np.exp(1.5))
    )
    assert 1 <= free.alpha < 1.1
    assert estimators.FittedProblem(problem, mesh, free).gronwall_rate == 0
    assert held.alpha == pytest.approx(0.5)
    assert estimators.FittedProblem(problem, mesh, held).gronwall_rate == pytest.approx(
        8 / 3, rel=1e-4
    )


@pytest.mark.wide
def test_gradient_recovery_approaches_the_true_error():
    mesh = fd.UnitSquareMesh(32, 32)
    x, y = fd.SpatialCoordinate(mesh)
    exact = fd.sin(3 * x) * fd.exp(y)
    temperature = field(mesh, exact, "CG")
    estimate = estimators.Recovery(
        estimators.ConvectionDiffusion(velocity=(0, 0), diffusivity=1)
    ).estimate(temperature)
    assert estimate.total == pytest.approx(fd.norm(fd.grad(temperature - exact)), rel=0.05)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"diffusivity": 0}, "diffusivity must be positive"),
        ({"velocity": (1, 2, 3)}, "shape"),
        ({"dirichlet": {7: 0}}, "no boundary 7"),
        ({"dirichlet": {"on_boundary": 0}, "neumann": {1: 0}}, "two conditions"),
    ],
)
def test_bad_problems_are_named(data, message):
    temperature = fd.Function(fd.FunctionSpace(MESHES["quadrilaterals"](), "DG", 1))
    with pytest.raises(ValueError, match=message):
        problem = estimators.ConvectionDiffusion(**{"velocity": (3, 4), "diffusivity": 1} | data)
        estimators.Residual(problem).estimate(temperature)
