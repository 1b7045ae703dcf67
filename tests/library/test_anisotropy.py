"""A diffusivity that is a matrix."""

import firedrake as fd
import numpy as np
import pytest

import estimators
from estimators.fem import Sampler
from estimators.fem.tensors import eigenvalue_range
from estimators.scheme import Scheme
from support import slope

pytestmark = pytest.mark.verify


@pytest.mark.parametrize(
    "matrix", [[[2, 1], [1, 3]], [[4, 1, 0], [1, 3, -1], [0, -1, 1]], np.eye(3) * 1e-6]
)
def test_the_extreme_eigenvalues(matrix):
    least, most = eigenvalue_range(fd.Constant(matrix))
    samples = Sampler(fd.UnitSquareMesh(2, 2), 1, least=least, most=most)()
    found = samples["least"].min(), samples["most"].max()
    assert found == pytest.approx(np.linalg.eigvalsh(matrix)[[0, -1]], rel=1e-9)


@pytest.mark.mpi
def test_the_residual_estimate_is_a_steady_multiple_of_the_error(figure):
    sizes, errors, estimates = [4, 8, 16], [], []
    for size in sizes:
        mesh = fd.UnitSquareMesh(size, size)
        x, y = fd.SpatialCoordinate(mesh)
        tensor, exact = fd.as_matrix([[2 + x, 1], [1, 1 + y**2]]), fd.sin(3 * x) * fd.exp(y)
        problem = estimators.ConvectionDiffusion(
            velocity=(1, 0),
            diffusivity=tensor,
            source=exact.dx(0) - fd.div(tensor * fd.grad(exact)),
            dirichlet={(1, 2, 3): exact},
            neumann={4: (tensor * fd.grad(exact))[1]},
        )
        theta = fd.Function(fd.FunctionSpace(mesh, "DG", 2))
        scheme = Scheme(problem, mesh, 2, problem.penalty_for(theta))
        fd.solve(scheme.residual(theta, fd.TestFunction(theta.function_space())) == 0, theta)
        estimates.append(estimators.Residual(problem).estimate(theta))
        errors.append(estimators.weighted_error(problem, theta, exact).total)
    ratios = np.array([each.total for each in estimates]) / errors
    figure(ratios)
    assert (
        slope(sizes, errors) > 1.9 and ratios.max() < 1.3 * ratios.min() and estimates[-1].is_bound
    )
    assert estimators.Recovery(problem).estimate(theta).total < 3 * errors[-1]
    with pytest.raises(ValueError, match="scalar diffusivity"):
        estimators.Equilibrated(problem).estimate(theta)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [([[1, 2], [2, 1]], "positive"), ([[1, 0.5], [0, 1]], "symmetric"), (np.eye(3), "shape")],
)
def test_a_bad_matrix_is_refused(matrix, message):
    theta = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "DG", 1))
    problem = estimators.ConvectionDiffusion(velocity=(0, 0), diffusivity=matrix, dirichlet={1: 0})
    with pytest.raises(ValueError, match=message):
        estimators.Residual(problem).estimate(theta)
