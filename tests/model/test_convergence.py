"""Rates of convergence against manufactured solutions."""

import numpy as np
import pytest
import ufl
from firedrake import assemble

import estimators
from support import (
    final,
    history,
    manufactured_convection,
    manufactured_transport,
    measure,
    slope,
)

verify = pytest.mark.verify


def transport():
    case = manufactured_transport("sin(3 * x) * exp(y) + 1", ["1 + x", "y - 2 * x"], 0.1)
    case["temperature"]["flux"] = {"right": "0.1 * 3 * cos(3 * x) * exp(y)"}
    return case | {"time": {"steady": True}, "adapt": {"indicator": "none"}}


def rates(rows, sizes, *names):
    return [slope(sizes, [row[name] for row in rows]) for name in names]


@pytest.mark.parametrize(
    ("degree", "changes"),
    [
        pytest.param(1, {}, marks=pytest.mark.wide),
        pytest.param(2, {}, marks=pytest.mark.mpi),
        pytest.param(3, {}, marks=pytest.mark.wide),
        pytest.param(4, {}, marks=verify),
        pytest.param(2, {"domain.cell_type": "quadrilateral"}, marks=verify),
        pytest.param(2, {"temperature.method": "cg"}, marks=verify),
        pytest.param(2, {"solver.energy": "iterative", "domain.size": [1, 0.1]}, marks=verify),
    ],
)
def test_the_energy_equation(degree, changes, figure, tabulate):
    sizes = (16, 32) if degree < 4 else (4, 8)
    rows = [
        measure(
            final(transport(), changes | {"temperature.degree": degree, "domain.cells": [n, n]})
        )
        for n in sizes
    ]
    energy, l2 = rates(rows, sizes, "error", "l2_error")
    figure(f"energy norm {energy:.2f}, L2 {l2:.2f}")
    if not changes:
        tabulate("rates", degree, f"{energy:.2f}", f"{l2:.2f}")
    assert energy > degree - 0.1
    assert l2 > degree + 1 - 0.15


def coupled_errors(state):
    solution = state.solution
    pressure = solution.expression(manufactured_convection()["constants"]["pressure"])
    difference = solution.flow.velocity - solution.symbols.vector(
        state.solution.model.velocity.exact
    )
    squares = {
        "pressure": (solution.flow.pressure - pressure) ** 2,
        "strain": 2
        * solution.flow.viscosity
        * ufl.inner(ufl.sym(ufl.grad(difference)), ufl.sym(ufl.grad(difference))),
    }
    return measure(state) | {
        name: assemble(square * ufl.dx(degree=8)) ** 0.5 for name, square in squares.items()
    }


@pytest.mark.wide
def test_taylor_hood_with_variable_viscosity_and_the_coupled_estimator(figure):
    sizes, rows = (8, 16, 32), []
    for n in sizes:
        state = final(
            manufactured_convection(),
            {"domain.cells": [n, n], "adapt": {"indicator": "coupled", "max_cycles": 0}},
        )
        rows.append(row := coupled_errors(state))
        solution = state.solution
        coupled = estimators.Coupled(solution.problem, *solution.stokes(), solution.fitting)
        coupled.estimate(solution.temperature)
        scale = coupled.scale
        row["effectivity"] = state.estimate().total / np.sqrt(
            row["error"] ** 2 + scale * (row["strain"] ** 2 + row["pressure"] ** 2)
        )
    found = rates(rows[1:], sizes[1:], "velocity_error", "strain", "pressure", "l2_error")
    effectivities = [row["effectivity"] for row in rows]
    figure(
        f"rates of u, strain, p, T {np.round(found, 2)}; effectivity {np.round(effectivities, 2)}"
    )
    assert (np.array(found) > [2.85, 1.9, 1.9, 2.85]).all()
    assert max(effectivities) < 1.15 * min(effectivities)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("scheme", "order"), [pytest.param("bdf2", 2, marks=pytest.mark.mpi), ("backward-euler", 1)]
)
def test_order_in_time_of_the_coupled_problem_with_uneven_steps(scheme, order, figure):
    def after(steps):
        state = final(
            "plume",
            {
                "time.scheme": scheme,
                "adapt.indicator": "none",
                "time.end": 1e-9,
                "time.step": 1e-9,
                "physics.rayleigh": 3e5,
            },
        )
        for index in range(steps):
            state.solution.advance(2e-4 / steps * (0.7, 1.3)[index % 2])
        return state.solution.grid.read(state.solution.temperature)

    coarse, middle, fine = map(after, (40, 80, 160))
    found = np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
    figure(f"{found:.2f}")
    assert found == pytest.approx(order, abs=0.15)


@pytest.mark.wide
def test_si_units_give_the_nondimensional_answer():
    scaled = {
        "domain.size": [1e6, 1e6],
        "physics": {
            "density": "4000 * (1 - 2.5e-5 * (T - 273))",
            "gravity": 10,
            "viscosity": 1e23,
            "diffusivity": 1e-6,
        },
        "temperature.initial": "273 + 1000 * (1 - y / 1e6 + 0.05 * cos(pi * x / 1e6) * sin(pi * y / 1e6))",
        "temperature.boundary": {"bottom": 1273, "top": 273},
    }
    rows = history("blankenbach-1a", scaled)
    assert rows["nusselt_top"][-1] == pytest.approx(4.884409, rel=1e-5)
    assert rows["vrms"][-1] == pytest.approx(42.864947e-12, rel=1e-5, abs=0)


@verify
def test_moving_walls_and_changing_boundary_data():
    """A uniform flow cos t, driven by the walls, carries a wave that the boundary data follow."""
    case = manufactured_transport("sin(x - sin(t)) * exp(-t) + y * t", ["cos(t)", "0"], 1)
    case["velocity"] = {"boundary": {"all": ["cos(t)", 0]}, "exact": ["cos(t)", 0]}
    case["temperature"]["flux"] = {"top": "t"}
    rows = history(case, {"time": {"end": 1, "step": 0.01}, "adapt.indicator": "none"})
    assert rows["velocity_error"].max() < 1e-8
    assert rows["l2_error"][-1] < 2e-5
