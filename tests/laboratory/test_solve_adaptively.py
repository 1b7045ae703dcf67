"""`solve_adaptively` meets its tolerance truly, or says that it has not."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dot, dx, grad
from lab_problems import HILL, KINDS, adaptively, fixed, poisson, spaces
from scipy.special import ive

import adaptive_convection as ac
import estimators
from adaptive_convection.laboratory.drift import Quoted, measured_bar
from support import columns, slope

pytestmark = pytest.mark.mpi
wide = pytest.mark.wide
verify = pytest.mark.verify


def test_the_bar_holds_on_every_mesh_and_the_last_meets_the_tolerance():
    result = adaptively("CG", tolerance=5e-3)
    rows = columns(result.history)
    assert result.is_met and not result.remark
    assert (abs(rows["best"] - HILL) <= rows["bar"]).all()
    assert rows["bar"][-2] > 5e-3 >= result.bar == rows["bar"][-1]
    assert fd.assemble(result.solution * dx) == pytest.approx(rows["value"][-1])
    assert slope(rows["unknowns"], HILL - rows["value"]) == pytest.approx(1, abs=0.25)
    assert len(result.history.plot().axes) == 2


@verify
@pytest.mark.parametrize("kind", ["CR", "Real", "CR Stokes", "N2curl"])
def test_other_elements_converge_at_their_best_rate(kind):
    result = adaptively(kind, max_cells=1500)
    rows = columns(result.history)
    exact = KINDS[kind][2]["exact_goal"]
    assert (abs(rows["best"] - exact) <= rows["bar"]).all()
    assert slope(rows["unknowns"][-6:], rows["bar"][-6:]) > 0.8


def test_a_limit_that_is_in_the_way_is_named():
    with pytest.warns(UserWarning, match="not met: the bar is .* 60 cells"):
        result = adaptively("CG", tolerance=1e-9, max_cells=60)
    assert not result.is_met and result.history[-1]["cells"] <= 60
    with pytest.warns(UserWarning, match="not met: .*refined 0 times"):
        assert not adaptively("CG", cells=8, tolerance=1.0, max_cycles=0).is_met


@wide
def test_a_solver_that_stops_too_soon_is_named():
    loose = {"snes_type": "ksponly", "ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 0.99}
    with pytest.warns(UserWarning, match="the solver stops too soon"):
        result = adaptively("CG", 24, tolerance=1e-3, max_cycles=0, solver_parameters=loose)
    assert abs(result.best - HILL) < result.bar


@wide
@pytest.mark.parametrize("indicator", ["residual", "hierarchical", "kelly", "uniform"])
def test_an_indicator_may_lead_the_mesh_with_or_without_a_goal(indicator):
    alone = adaptively("CG", goal=None, indicator=indicator, max_cells=600)
    rows = columns(alone.history)
    assert alone.best is None and not alone.is_met
    assert slope(rows["unknowns"][-4:], rows["estimate"][-4:]) == pytest.approx(0.5, abs=0.15)
    both = adaptively("CG", indicator=indicator, tolerance=2e-2)
    assert both.is_met and abs(both.best - HILL) < both.bar


@wide
def test_each_mesh_starts_from_the_last_solution():
    """From zero, Newton's method for this p-Laplacian has no matrix. Its solution is known."""

    def residual(w, v):
        return (dot(grad(w), grad(w)) * dot(grad(w), grad(v)) - v) * dx

    options = {"conditions": lambda space: fd.DirichletBC(space, 0, 1), "goal": lambda w: w * dx}
    arguments = residual, spaces(("CG", 1)), fd.UnitSquareMesh(3, 3)
    with pytest.raises(ac.RunError, match="give a better `initial`"):
        ac.solve_adaptively(*arguments, **options)
    result = ac.solve_adaptively(
        *arguments,
        **options,
        tolerance=1e-3,
        initial=lambda mesh: fd.SpatialCoordinate(mesh)[0] / 20,
    )
    assert result.is_met and abs(result.best - 3 / 7) < result.bar
    assert result.history[-1]["iterations"] < result.history[0]["iterations"]


@verify
def test_a_singularity_that_one_degree_more_hardly_sees(figure):
    """Kellogg's chequerboard has r^0.1 at its middle, so the estimate is a quarter of the error."""
    power, turn, lag, contrast = 0.1, np.pi / 4, -14.9225651045515, 161.447638797588

    def exact(mesh):
        x, y = fd.SpatialCoordinate(mesh)
        angle = fd.atan2(-y, -x) + np.pi
        quarters = [
            np.cos((np.pi / 2 - lag) * power) * fd.cos((angle - np.pi / 2 + turn) * power),
            np.cos(turn * power) * fd.cos((angle - np.pi + lag) * power),
            np.cos(lag * power) * fd.cos((angle - np.pi - turn) * power),
            np.cos((np.pi / 2 - turn) * power) * fd.cos((angle - 1.5 * np.pi - lag) * power),
        ]
        upper = fd.conditional(x > 0, quarters[0], quarters[1])
        lower = fd.conditional(x > 0, quarters[3], quarters[2])
        return (x * x + y * y) ** (power / 2) * fd.conditional(angle < np.pi, upper, lower)

    def conductivity(mesh):
        x, y = fd.SpatialCoordinate(mesh)
        return fd.conditional(x * y > 0, contrast, 1.0)

    def square(cells):
        return fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1)

    fine = square(64)
    outward = dot(grad(exact(fine)), fd.FacetNormal(fine))
    energy = fd.assemble(conductivity(fine) * exact(fine) * outward * fd.ds(degree=8))
    result = ac.solve_adaptively(
        lambda w, v: conductivity(w) * dot(grad(w), grad(v)) * dx,
        spaces(("CG", 1)),
        square(4),
        conditions=lambda space: fd.DirichletBC(space, exact(space.mesh()), "on_boundary"),
        goal=lambda w: conductivity(w) * dot(grad(w), grad(w)) * dx,
        tolerance=0.3 * energy,
    )
    figure(f"the error is {abs(result.best - energy) / result.bar:.2f} bars, {result}")
    assert result.is_met and abs(result.best - energy) < result.bar


@wide
def test_a_periodic_problem_whose_source_lies_across_the_seam():
    """The goal is one Fourier coefficient of w, which follows from that of the source."""

    def residual(w, v):
        x, y = fd.SpatialCoordinate(w)
        source = fd.exp(8 * (fd.cos(2 * np.pi * x) + fd.cos(2 * np.pi * y) - 2))
        return (dot(grad(w), grad(v)) + (w - source) * v) * dx(degree=6)

    def moment(w):
        return w * fd.cos(2 * np.pi * fd.SpatialCoordinate(w)[0]) * dx(degree=6)

    mesh = fd.PeriodicUnitSquareMesh(4, 4)
    result = ac.solve_adaptively(residual, spaces(("CG", 2)), mesh, goal=moment, tolerance=2e-7)
    exact = ive(0, 8) * ive(1, 8) / (1 + 4 * np.pi**2)
    assert result.is_met and abs(result.best - exact) < result.bar


@wide
def test_the_bar_holds_what_straight_cells_miss_of_a_circle():
    result = ac.solve_adaptively(
        lambda w, v: (dot(grad(w), grad(v)) - 4 * v) * dx,
        spaces(("CG", 1)),
        fd.UnitDiskMesh(0),
        conditions=fixed,
        goal=lambda w: w * dx,
        boundary=lambda points: points / np.linalg.norm(points, axis=1, keepdims=True),
        tolerance=1e-2,
    )
    last = result.history[-1]
    assert last["error"] == pytest.approx(np.pi / 2 - last["value"], rel=0.02)


@wide
@pytest.mark.parametrize("is_mixed", [False, True])
def test_boundary_data_between_the_nodes_are_found(is_mixed):
    """The mean follows from that of the value, or of the inflow, along the bottom."""

    def patch(space):
        x, _ = fd.SpatialCoordinate(space.mesh())
        return fd.conditional(abs(x - 0.3071) < 0.005, 100.0, 0.0)

    def residual(w, v):
        if not is_mixed:
            return dot(grad(w), grad(v)) * dx
        (flux, head), (flux_test, head_test) = fd.split(w), fd.split(v)
        return (dot(flux, flux_test) - head * fd.div(flux_test) + fd.div(flux) * head_test) * dx

    def conditions(space):
        if not is_mixed:
            return [fd.DirichletBC(space, patch(space), 3), fd.DirichletBC(space, 0, 4)]
        inflow = fd.as_vector([0, patch(space)])
        return [fd.DirichletBC(space.sub(0), inflow, 3), fd.DirichletBC(space.sub(0), 0, (1, 2))]

    result = ac.solve_adaptively(
        residual,
        spaces(("RT", 1), ("DG", 0)) if is_mixed else spaces(("CG", 1)),
        fd.UnitSquareMesh(3, 3),
        conditions=conditions,
        goal=lambda w: fd.split(w)[-1] * dx,
        max_cells=300,
    )
    rows = columns(result.history)
    assert (abs(rows["best"] - 0.5) < rows["bar"]).all() and result.bar < 0.05


@wide
def test_a_barrier_between_the_quadrature_points_keeps_the_bar_wide():
    def residual(w, v):
        x, _ = fd.SpatialCoordinate(w)
        return fd.conditional(abs(x - 0.41) < 2e-5, 1e-5, 1.0) * dot(grad(w), grad(v)) * dx

    with pytest.warns(UserWarning, match="not met"):
        result = ac.solve_adaptively(
            residual,
            spaces(("CG", 1)),
            fd.UnitSquareMesh(3, 3),
            conditions=lambda space: [fd.DirichletBC(space, 0, 1), fd.DirichletBC(space, 1, 2)],
            goal=lambda w: w * dx,
            tolerance=1e-2,
            max_cells=200,
        )
    assert abs(result.best - (0.1 + 0.8 * 0.59)) < result.bar


@verify
def test_a_round_inclusion_that_the_cells_do_not_follow(figure):
    """In a uniform gradient, the gradient inside a disc of contrast c is 2/(1 + c) of that."""
    contrast, radius = 10.0, 0.3

    def inside(mesh):
        x, y = fd.SpatialCoordinate(mesh)
        return (x - 0.5) ** 2 + (y - 0.5) ** 2 < radius**2

    def outer(space):
        x, y = fd.SpatialCoordinate(space.mesh()) - fd.as_vector([0.5, 0.5])
        value = x * (1 + (1 - contrast) / (1 + contrast) * radius**2 / (x * x + y * y))
        return fd.DirichletBC(space, value, "on_boundary")

    result = ac.solve_adaptively(
        lambda w, v: fd.conditional(inside(w), contrast, 1.0) * dot(grad(w), grad(v)) * dx,
        spaces(("CG", 1)),
        fd.UnitSquareMesh(5, 5),
        conditions=outer,
        goal=lambda w: fd.conditional(inside(w), w.dx(0), 0.0) * dx,
        max_cells=3000,
    )
    rows = columns(result.history)
    misses = abs(rows["best"] - 2 / (1 + contrast) * np.pi * radius**2) / rows["bar"]
    figure(f"worst {misses.max():.2f} bars, median {np.median(misses):.3f}, {result}")
    assert misses.max() < 1 and result.bar < rows["bar"][0] / 10


def test_the_drift_of_the_corrected_value_widens_its_bar():
    slow = [Quoted(1 + 3 * bar, bar) for bar in (0.8, 0.5, 0.3, 0.2)]
    bar, is_checked = measured_bar(slow, 1.0)
    assert is_checked and abs(slow[-1].best - 1) < bar < 3 * abs(slow[-1].best - 1)
    assert measured_bar([Quoted(1, 0.4), Quoted(1.001, 0.1)], 1.0) == (0.1, True)
    assert not measured_bar([Quoted(1, 0.15), Quoted(1, 0.1)], 1.0)[1]
    assert measured_bar([Quoted(1, 1e-15), Quoted(1, 1e-15)], 1e-6)[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tolerance": -1}, "tolerance must be a positive number"),
        ({"indicator": "kely"}, "did you mean 'kelly'"),
        ({"indicator": "goal", "goal": None}, "needs a goal"),
        ({"goal": lambda w: w}, "`goal` must return a form"),
        ({"goal": lambda w: 1 * dx(w.function_space().mesh())}, "does not depend on the solution"),
        ({"goal": lambda w: fd.conditional(w > 1, 1, 0) * dx}, "changes only by jumps"),
        ({"max_cells": 5}, "the mesh has 32 cells"),
        ({"initial": lambda mesh: (1, 2)}, "`initial` gives the shape"),
        ({"richer": spaces(("CG", 1))}, "no richer"),
        ({"boundary": lambda points: points[:, 0]}, "boundary must return finite points"),
    ],
)
def test_a_wrong_argument_is_named(changes, message):
    with pytest.raises(ac.InputError, match=message):
        adaptively("CG", **changes)


def test_whatever_belongs_to_the_first_mesh_is_refused():
    mesh = fd.UnitSquareMesh(4, 4)
    x, _ = fd.SpatialCoordinate(mesh)
    space = spaces(("CG", 1))
    first = space(mesh)
    options = {"conditions": fixed, "goal": lambda w: w * dx, "max_cycles": 1}
    with pytest.raises(ac.InputError, match="space must be a function"):
        ac.solve_adaptively(poisson, first, mesh, **options)
    with pytest.raises(ac.InputError, match="on the mesh that it is given"):
        ac.solve_adaptively(poisson, lambda _: first, mesh, **options)
    with pytest.raises(ac.InputError, match="on the space that it is given"):
        ac.solve_adaptively(
            poisson, space, mesh, **options | {"conditions": lambda _: fixed(first)}
        )
    with pytest.raises(ac.InputError, match="`goal` uses something from another mesh"):
        ac.solve_adaptively(poisson, space, mesh, **options | {"goal": lambda w: x * w * dx(mesh)})


@wide
def test_a_marking_of_the_user_s_is_followed():
    marking = estimators.Marking("equidistribute", degree=1)
    cells = columns(adaptively("CG", marking=marking, max_cells=500).history)["cells"]
    assert cells[1:4] / cells[:3] == pytest.approx(2, rel=0.15)
