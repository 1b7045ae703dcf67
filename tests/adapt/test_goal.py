"""Dual-weighted residuals against the true error in the quantity."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest

import estimators
from adaptive_convection import run
from support import QUIET, columns, command, final, measure, states, summary

verify = pytest.mark.verify
QUADRATIC = {"temperature.degree": 2, "velocity.degree": 2}


@pytest.mark.wide
@pytest.mark.mpi
def test_the_library_on_a_nonlinear_problem():
    mesh = fd.UnitSquareMesh(16, 16)
    x, y = fd.SpatialCoordinate(mesh)
    exact = fd.sin(fd.pi * x) * fd.sin(fd.pi * y)

    def residual(u, v):
        return (
            fd.dot(fd.grad(u), fd.grad(v)) + (u**3 - 2 * fd.pi**2 * exact - exact**3) * v
        ) * fd.dx(degree=8)

    def conditions(space):
        return [fd.DirichletBC(space, 0, "on_boundary")]

    solution = fd.Function(space := fd.FunctionSpace(mesh, "CG", 1))
    fd.solve(residual(solution, fd.TestFunction(space)) == 0, solution, conditions(space))
    estimate = estimators.Goal(residual, lambda u: u**2 * fd.dx, conditions).estimate(solution)
    assert estimate.error == pytest.approx(0.25 - estimate.value, rel=0.02)
    assert mesh.comm.allreduce(estimate.cells.dat.data_ro.sum()) == pytest.approx(estimate.total**2)


def laplace(u, v):
    return fd.dot(fd.grad(u), fd.grad(v)) * fd.dx


def harmonic(cells):
    """Return a discrete solution of Laplace's equation, its conditions, and the true mean."""
    mesh = fd.UnitSquareMesh(cells, cells, diagonal="crossed")
    x, y = fd.SpatialCoordinate(mesh)

    def conditions(space):
        return [fd.DirichletBC(space, fd.exp(fd.pi * x) * fd.sin(fd.pi * y), "on_boundary")]

    solution = fd.Function(space := fd.FunctionSpace(mesh, "CG", 1))
    fd.solve(laplace(solution, fd.TestFunction(space)) == 0, solution, conditions(space))
    return solution, conditions, 2 * (np.exp(np.pi) - 1) / np.pi**2


@pytest.mark.mpi
@pytest.mark.parametrize(("cells", "is_solved"), [(2, True), (16, True), (16, False)])
def test_boundary_data_that_the_elements_cannot_hold(cells, is_solved):
    solution, conditions, truth = harmonic(cells)
    solution.dat.data[:] *= 1.0 if is_solved else 1.01
    estimate = estimators.Goal(laplace, lambda u: u * fd.dx, conditions).estimate(solution)
    assert estimate.error == pytest.approx(truth - estimate.value, rel=0.5 / cells)
    assert abs(truth - estimate.best) <= estimate.bar <= 10 * abs(truth - estimate.value)


@pytest.mark.mpi
def test_the_adjoint_is_accepted_only_on_its_residual():
    solution, conditions, truth = harmonic(8)

    def best(**parameters):
        goal = estimators.Goal(laplace, lambda u: u * fd.dx, conditions, None, parameters)
        return goal.estimate(solution).best

    assert best(ksp_type="cg", pc_type="jacobi", ksp_rtol=1e-3) == pytest.approx(truth, abs=2e-4)
    for weak in ({"ksp_type": "preonly"}, {"ksp_type": "cg", "ksp_max_it": 2}):
        with pytest.raises(ValueError, match="adjoint problem was not solved"):
            best(pc_type="jacobi", **weak)


@pytest.mark.mpi
@pytest.mark.parametrize("radius", [0.2, 0.003])
def test_a_source_that_the_quadrature_misses(radius):
    """All heat leaves through the side x = 0, so the adjoint of the mean is x − x²/2."""
    mesh = fd.UnitSquareMesh(4, 4)
    offset = fd.SpatialCoordinate(mesh) - fd.as_vector([0.53, 0.41])
    source = fd.conditional(fd.dot(offset, offset) < fd.Constant(radius**2), 1, 0)
    truth = np.pi * radius**2 * (0.53 - 0.53**2 / 2 - radius**2 / 8)

    def residual(u, v):
        return laplace(u, v) - source * v * fd.dx(degree=4)

    def conditions(space):
        return [fd.DirichletBC(space, 0, 1)]

    solution = fd.Function(space := fd.FunctionSpace(mesh, "CG", 2))
    fd.solve(residual(solution, fd.TestFunction(space)) == 0, solution, conditions(space))
    estimate = estimators.Goal(residual, lambda u: u * fd.dx, conditions).estimate(solution)
    assert estimate.error == pytest.approx(truth - estimate.value, rel=0.2)
    assert abs(truth - estimate.best) <= estimate.bar


@cache
def fine_reference(name):
    """Quartic elements give more digits than were published."""
    return measure(
        final(
            f"blankenbach-{name}",
            {"temperature.degree": 4, "velocity.degree": 4, "adapt.max_cells": 3000},
        )
    )


def errors_by_cycle(name, reference, overrides, quantity="nusselt_top"):
    rows = []
    for state in states(f"blankenbach-{name}", QUADRATIC | overrides):
        row = measure(state)
        row["true"] = reference[quantity] - row[quantity]
        row["dofs"] += state.solution.flow.state.function_space().dim()
        found = {name: getattr(state.estimate(), name, np.nan) for name in ("error", "bar")}
        rows.append(row | {"found": found["error"], "bar": found["bar"]})
    return columns(rows)


@verify
@pytest.mark.parametrize("name", ["1a", "1b", "1c", "2a"])
def test_the_error_in_the_nusselt_number(name, figure):
    reference = fine_reference(name)
    cells = {"1a": 1000, "1b": 2000}.get(name, 4000)
    goal = errors_by_cycle(name, reference, {"adapt.indicator": "goal", "adapt.max_cells": cells})
    effectivity = goal["found"] / goal["true"]
    figure(
        f"reference {reference['nusselt_top']:.8f}, {reference['vrms']:.6f}; "
        f"effectivity {effectivity.round(2)}; errors {goal['true']}; unknowns {goal['dofs']}"
    )
    assert ((effectivity[-2:] > 0.5) & (effectivity[-2:] < 2)).all()
    assert (abs(goal["true"] - goal["found"]) <= goal["bar"]).all()


WIDE = {
    "domain.size": [1.5, 1],
    "temperature.initial": "1 - y + cos(pi * x / 1.5) * y * (1 - y) / 5",
}
WAVE = {"top": ["40 * sin(pi * x)^3", 0], "all": "free-slip"}
MODELS = {
    "wide": WIDE | {"physics.rayleigh": 3e4, "estimator.goal": "nusselt-bottom"},
    "heated": {"physics.heating": 4, "estimator.goal": "mean-temperature"},
    "lid": {"physics.rayleigh": 5e3, "velocity.boundary": {"top": [30, 0], "all": "no-slip"}},
    "wave": {"velocity.boundary": WAVE, "estimator.goal": "vrms"},
}


@verify
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("model", MODELS)
def test_the_bar_holds_the_truth_on_every_cycle(model, degree, figure):
    """The truth is the plain result of quartic elements, on a mesh that no goal has shaped."""
    truth = quartic_result(model)
    adapt = {"indicator": "goal", "max_cells": 300}
    case = QUADRATIC | MODELS[model] | {"temperature.degree": degree, "domain.cells": [4, 4]}
    estimates = [state.estimate() for state in states("blankenbach-1a", case | {"adapt": adapt})]
    misses = np.array([abs(truth - one.best) / one.bar for one in estimates])
    widths = np.array([one.bar / abs(truth - one.value) for one in estimates])
    figure(
        f"{len(misses)} cycles, largest miss {misses.max():.2f} of the bar, "
        f"median bar {np.median(widths):.1f} times the error"
    )
    assert misses.max() < 1
    assert np.median(widths) < 10


@cache
def quartic_result(model):
    fine = {"temperature.degree": 4, "velocity.degree": 4, "adapt.indicator": "residual"}
    state = final("blankenbach-1a", MODELS[model] | fine | {"adapt.max_cells": 1000})
    return measure(state)[state.model.estimator.goal.replace("-", "_")]


@verify
@pytest.mark.parametrize(
    ("case", "truth"),
    [
        ("king-eba", 3.38191),
        ("king-eba-si", 3.38191),
        ("christensen-yuen", 3.95546),
        ("blankenbach-periodic", 4.884409),
        ("sector", 9.53968),
    ],
)
def test_the_goal_sees_heating_phases_and_other_shapes(case, truth, figure):
    """The truths are the Nusselt numbers of a spectral solver, rounded to five decimals."""
    adapt = {"indicator": "goal", "max_cells": 300}
    if case == "sector":
        adapt["min_level"] = 2  # its first 48 cells miss the boundary layers
    estimates = [state.estimate() for state in states(case, QUADRATIC | {"adapt": adapt})]
    figure([f"{(truth - one.best) / one.bar:.2f} of {one.bar:.1e}" for one in estimates])
    assert all(abs(truth - one.best) < one.bar + 5e-6 for one in estimates)
    assert estimates[0].error == pytest.approx(truth - estimates[0].value, rel=0.3)


@verify
def test_the_goal_sees_a_slab_and_open_sides(figure):
    """The truth is the plain result on a far finer mesh."""
    near = "T * exp(-((x - 100e3)^2 + (depth - 80e3)^2) / 50e3^2)"
    goal = {"estimator": {"goal": "functional", "functional": near}}
    estimate = final(
        "wedge-1c", goal | {"adapt.indicator": "goal", "adapt.max_cells": 600}
    ).estimate()
    solution = final("wedge-1c", {"adapt.max_cells": 12_000}).solution
    truth = fd.assemble(solution.expression(near) * fd.dx(degree=10)) / (660e3 * 600e3)
    figure(f"{truth - estimate.value:.2e}, estimated {estimate.error:.2e} ± {estimate.bar:.1e}")
    assert abs(truth - estimate.best) < estimate.bar < 20 * abs(truth - estimate.value)


@verify
@pytest.mark.parametrize("name", ["1c", "2a"])
def test_the_goal_needs_half_the_unknowns_of_kelly(name, figure, tabulate):
    reference = fine_reference(name)

    def needed(indicator):
        """The unknowns from which on the error stays under 1e-4; a lucky crossing does not count."""
        adapt = {"indicator": indicator, "max_cells": {"goal": 5000, "kelly": 15_000}[indicator]}
        changes = {"adapt": adapt, "temperature.transport": "advective"}  # which `goal` takes
        rows = errors_by_cycle(name, reference, changes)
        errors = abs(rows["true"]) / reference["nusselt_top"]
        figure(f"{indicator}: unknowns {rows['dofs']}, errors {(errors * 1e4).round(2)}e-4")
        assert errors[-3:].max() < 1e-4
        crossing = np.flatnonzero(errors >= 1e-4)[-1] + np.array([1, 0])
        return np.exp(np.interp(np.log(1e-4), *np.log([errors[crossing], rows["dofs"][crossing]])))

    goal, kelly = needed("goal"), needed("kelly")
    tabulate("goal", f"Blankenbach {name}", *(f"{round(n, -2):,.0f}" for n in (goal, kelly)))
    assert goal <= kelly / 2


@verify
@pytest.mark.parametrize(
    ("goal", "exact"),
    [({"goal": "vrms"}, 42.864947), ({"goal": "functional", "functional": "T * uy"}, 3.884409)],
    ids=["vrms", "work"],
)
def test_a_run_ends_with_an_error_bar_on_any_ranks(tmp_path, goal, exact, figure):
    overrides = (
        QUADRATIC
        | QUIET
        | {
            "estimator": goal,
            "adapt": {"indicator": "goal", "tolerance": 1e-4 * exact, "strategy": "equidistribute"},
        }
    )
    alone = run("blankenbach-1a", tmp_path / "one", overrides)
    figure(
        f"{alone['goal_value']:.6f}, estimated {alone['goal_error']:.1e}, "
        f"true {exact - alone['goal_value']:.1e}"
    )
    assert alone["tolerance_met"]
    assert abs(exact - alone["goal_best"]) <= alone["goal_bar"] <= 1e-4 * exact
    assert alone["goal_error"] == pytest.approx(exact - alone["goal_value"], rel=0.5)
    result = command("run", tmp_path / "one" / "case.toml", "-o", tmp_path / "two", ranks=2)
    assert result.returncode == 0, result.stderr
    assert f"± {summary(tmp_path / 'two')['goal_bar']:.2g}" in result.stdout
    for name in ("cells", "goal_value", "goal_error", "goal_best", "goal_bar"):
        assert summary(tmp_path / "two")[name] == pytest.approx(alone[name], rel=1e-3)
