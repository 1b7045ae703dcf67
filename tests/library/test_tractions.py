"""The Stokes estimator on sides with a traction, for a flow that a user's own solver found."""

import firedrake as fd
import pytest
from firedrake import div, dot, ds, dx, grad, inner, sym

import estimators


def solved(cells):
    """Return the problem, its Taylor–Hood solution and the error. Side 2 is open, and side 3 slides."""
    mesh = fd.UnitSquareMesh(cells, cells)
    (x, y), normal = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    exact, pressure = fd.curl(fd.exp(x) * y * fd.exp(2 * y)), fd.cos(x + y)
    stress = 2 * sym(grad(exact)) - pressure * fd.Identity(2)
    space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    state = fd.Function(space)
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(space)
    form = (inner(2 * sym(grad(u)), grad(v)) - p * div(v) - q * div(u) + dot(div(stress), v)) * dx
    walls = [fd.DirichletBC(space.sub(0), exact, (1, 4)), fd.DirichletBC(space.sub(0).sub(1), 0, 3)]
    fd.solve(form - dot(stress * normal, v) * ds((2, 3)) == 0, state, walls)
    gap = sym(grad(u - exact))
    error = fd.assemble((2 * inner(gap, gap) + (p - pressure) ** 2) * dx(degree=8)) ** 0.5
    data = {"viscosity": 1, "force": -div(stress), "dirichlet": {(1, 4): exact}, "free_slip": [3]}
    return data, stress * normal, state.subfunctions, error


@pytest.mark.wide
@pytest.mark.mpi
def test_the_estimate_follows_the_error_only_with_the_right_traction():
    ratios = []
    for cells in (4, 16):
        data, traction, fields, error = solved(cells)
        stokes = estimators.Stokes(**data, traction={(2, 3): traction})
        estimate = estimators.StokesResidual(stokes).estimate(*fields)
        assert estimate.is_bound, estimate.remark
        ratios.append(estimate.total / error)
    assert ratios[0] == pytest.approx(ratios[1], rel=0.2) and 1 < ratios[1] < 20
    wrong = estimators.Stokes(**data, traction={(2, 3): fd.Constant(0.5) * traction})
    estimate = estimators.StokesResidual(wrong).estimate(*fields)
    assert estimate.total > 20 * ratios[1] * error and not estimate.is_bound


@pytest.mark.parametrize(
    ("traction", "message"),
    [({1: (0, 0)}, "two conditions"), ({9: (0, 0)}, "no boundary 9"), ({2: 1}, "shape")],
)
def test_a_wrong_traction_is_refused(traction, message):
    velocity = fd.Function(fd.VectorFunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 2))
    stokes = estimators.Stokes(viscosity=1, force=(0, 0), dirichlet={1: (0, 0)}, traction=traction)
    with pytest.raises(ValueError, match=message):
        estimators.StokesResidual(stokes).estimate(velocity)
