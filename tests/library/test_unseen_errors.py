"""Errors that a higher degree or a few samples in time do not show, and what the library says of them."""

import firedrake as fd
import pytest
from firedrake import div, dx, grad, inner

import estimators
from adaptive_convection import AdaptiveMesh

wide = pytest.mark.wide
EPS = 1e-3


def stabilised(w, v):
    h = fd.CellDiameter(w.function_space().mesh())
    along = h / 2 * fd.min_value(1, h / (6 * EPS)) * (w.dx(0) - EPS * div(grad(w)) - 1) * v.dx(0)
    return (EPS * inner(grad(w), grad(v)) + (w.dx(0) - 1) * v + along) * dx


def ends(space):
    return [fd.DirichletBC(space, 0, (1, 2))]


@pytest.mark.mpi
@wide
def test_a_goal_sees_the_error_of_a_stabilisation_on_an_unresolved_layer():
    adaptive = AdaptiveMesh(fd.UnitSquareMesh(4, 4))
    for _ in range(8):
        space = fd.FunctionSpace(adaptive.mesh, "CG", 1)
        w = fd.Function(space)
        fd.solve(stabilised(w, fd.TestFunction(space)) == 0, w, ends(space))
        goal = estimators.Goal(stabilised, lambda w: w * dx, ends).estimate(w)
        error = abs(0.5 - EPS - goal.best)
        assert error < goal.bar < 5 * error
        assert "too coarse" in goal.remark
        adaptive = adaptive.adapt(estimators.Marking("dorfler", refine=0.6).mark(goal.cells))


@wide
@pytest.mark.parametrize(
    ("shape", "is_bound"),
    [
        (lambda t: fd.conditional(abs(t - 0.031) < 1e-6, 1.0, 0.0), False),
        (lambda t: fd.exp(-(((t - 0.031) / 1e-5) ** 2)), False),
        (lambda t: fd.conditional(t > 0.031, 1.0, 0.0), True),
        (lambda t: fd.sin(30 * t), True),
    ],
    ids=["box", "bell", "switch", "wave"],
)
def test_the_space_time_bound_finds_a_pulse_between_its_samples(shape, is_bound):
    mesh = fd.UnitSquareMesh(2, 2)
    time = fd.Constant(0.1)
    heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    problem = estimators.ConvectionDiffusion(
        velocity=(0, 0), diffusivity=1, source=shape(time), dirichlet={1: 0}
    )
    bound = estimators.SpaceTimeBound()
    bound.start(problem, heat, initial=0)
    bound.add_step(problem, heat, heat, 0.1, set_time=time.assign)
    assert ("short feature" not in bound.remark) == is_bound
    assert float(time) == 0.1


@wide
@pytest.mark.parametrize("rows", [4, 64])
def test_the_robust_estimate_says_when_cells_are_stretched(rows):
    mesh = fd.UnitSquareMesh(4, rows)
    heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(fd.SpatialCoordinate(mesh)[0])
    problem = estimators.ConvectionDiffusion(
        velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
    )
    estimate = estimators.Robust(problem).estimate(heat)
    assert estimate.is_bound and ("stretched" in estimate.remark) == (rows == 64)
