"""A solve counts only if its true residual is small, and a failure says how far it got."""

import dataclasses

import numpy as np
import pytest
import ufl
from firedrake import Function, TestFunction, assemble, derivative
from scipy.special import erfc

from adaptive_convection.formulas.coefficients import Formula
from adaptive_convection.formulas.language import parse
from adaptive_convection.formulas.variables import FormulaVariables
from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.grid import Grid
from adaptive_convection.runtime.errors import RunError
from support import FLOW_ONLY, final, measure

verify = pytest.mark.verify
CONVECTION = {
    "physics": {"rayleigh": 1e4},
    "temperature": {
        "initial": "1 - y + 0.05 * cos(pi * x) * sin(pi * y)",
        "boundary": {"bottom": 1, "top": 0},
    },
    "time": {"steady": True},
    "adapt": {"indicator": "none"},
}


@pytest.fixture(scope="module")
def nusselt():
    value = measure(final(CONVECTION))["nusselt_top"]
    assert value == pytest.approx(4.884409, rel=5e-3)  # Blankenbach's, on 128 cells
    return value


def channel(height, strength, gradient, exponent):
    """Return plane Poiseuille flow of a power-law fluid, and its exact root-mean-square speed."""
    n = exponent
    peak = 2 * (gradient / (2 * strength)) ** n * height ** (n + 1) / (n + 1)
    profile = [f"{peak} * (1 - abs(y / {height})^{n + 1})", 0]
    case = FLOW_ONLY | {
        "domain": {"size": [4 * height, 2 * height], "origin": [0, -height]},
        "physics": {"viscosity": f"{strength} * strain_rate^(1 / {n} - 1)"},
        "velocity": {"boundary": {"left": profile, "right": profile, "all": "no-slip"}},
    }
    return case, peak * (1 - 2 / (n + 2) + 1 / (2 * n + 3)) ** 0.5


@pytest.mark.wide
@pytest.mark.parametrize(
    ("numbers", "method"),
    [
        pytest.param((1e5, 1e10, 4, 3), "taylor-hood", marks=pytest.mark.mpi),
        pytest.param((1, 1, 2, 3), "taylor-hood", marks=verify),
        pytest.param((1, 1, 2, 5), "taylor-hood", marks=verify),
        pytest.param((1e5, 1e10, 4, 3), "hdg", marks=verify),
        pytest.param((1e5, 1e10, 4, 3), "stream-function", marks=verify),
    ],
)
def test_a_power_law_without_a_cap(numbers, method):
    case, speed = channel(*numbers)
    found = measure(final(case, {"velocity.method": method}))["vrms"]
    assert found == pytest.approx(speed, rel=2e-3)  # a Newtonian fluid is 3 % faster


@pytest.mark.wide
def test_a_nonlinear_failure_gives_its_residual_and_the_keys():
    case, speed = channel(1e5, 1e10, 4, 3)
    with pytest.raises(RunError, match=r"in 3 steps: .* \d\.\de-0\d.*solver.nonlinear_iterations"):
        final(case, {"solver.nonlinear_iterations": 3})
    loose, tight = (final(case, {"solver.nonlinear_tolerance": t}) for t in (1e-2, 1e-8))
    assert loose.solution.flow.iterations < tight.solution.flow.iterations
    assert measure(loose)["vrms"] == pytest.approx(speed, rel=1e-2)


def brick(angle, cells=(32, 8)):
    """Return the extension of a layer with a weak seed, which yields by Drucker and Prager."""
    sides = {side: [f"{sign}v", "-v * y / 20e3"] for side, sign in (("left", "-"), ("right", ""))}
    return FLOW_ONLY | {
        "constants": {
            "v": 2e-11,
            "phi": np.radians(angle),
            "seed": "abs(x - 20e3) < 1250 and y < 1250",
            "strength": "4e7 * cos(phi) + max(p, 0) * sin(phi)",
        },
        "domain": {"size": [40e3, 10e3], "cells": list(cells)},
        "physics": {
            "density": 2700,
            "gravity": 10,
            "viscosity": "where(seed, 1e20, 1e20 + 1 / (1 / 1e25 + 2 * strain_rate / strength))",
        },
        "velocity": {"boundary": sides | {"top": ["v * (x - 20e3) / 20e3", "-v / 2"]}},
    }


@verify
@pytest.mark.parametrize(("angle", "cells"), [(30, (32, 8)), (20, (48, 12))])
def test_yielding_that_depends_on_the_pressure(angle, cells, figure):
    """The flow must solve the linear problem whose viscosity it gives, assembled afresh."""
    state = final(brick(angle, cells))
    flow = state.solution.flow
    law = flow.problem.law_at(ufl.grad(flow.velocity), flow.pressure)
    space = flow.state.function_space()
    parts = [
        assemble(flow.residual(flow.state, TestFunction(space), each), bcs=flow._conditions)
        for each in (law, dataclasses.replace(law, viscosity=2 * law.viscosity))
    ]
    residual, stress = (np.linalg.norm(part.dat[0].data_ro) for part in parts)
    figure(f"vrms {measure(state)['vrms']:.4e}, residual {residual / stress:.1e}")
    assert residual < 1e-6 * stress
    assert measure(state)["vrms"] == pytest.approx(1.3e-11, rel=0.03)  # pure shear has 1.29e-11


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize("key", ["energy_options", "stokes_options"])
@pytest.mark.parametrize("method", ["preonly", "richardson", "gmres"])
def test_a_method_that_skips_the_true_residual_still_gives_the_answer(key, method, nusselt):
    state = final(CONVECTION, {f"solver.{key}": {"ksp_type": method}})
    assert measure(state)["nusselt_top"] == pytest.approx(nusselt, rel=1e-7)


def test_a_preconditioner_alone_is_not_taken_for_a_solver():
    options = {"ksp_type": "preonly", "pc_type": "jacobi"}
    with pytest.raises(RunError, match=r"temperature solver failed .* relative residual of"):
        final(CONVECTION, {"solver.energy_options": options})


@pytest.mark.parametrize(
    ("options", "message"),
    [({"ksp_atol": 1e-3}, "ksp_atol has no effect"), ({"ksp_rtol": 1e-4}, "ksp_rtol above")],
)
def test_idle_or_harmful_options_are_mentioned(options, message):
    with pytest.warns(UserWarning, match=message):
        final(CONVECTION, {"solver.stokes_options": options, "physics.rayleigh": 100})


@pytest.mark.parametrize("is_wanted", [True, False])
def test_a_monitor_prints_and_writes_no_file(is_wanted, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    final(CONVECTION, {"solver.stokes_options.ksp_monitor": is_wanted, "physics.rayleigh": 100})
    assert ("KSP Residual norm" in capfd.readouterr().out) == is_wanted
    assert not list(tmp_path.iterdir())


@pytest.mark.mpi
def test_mumps_tries_again_with_more_memory(nusselt):
    with pytest.warns(UserWarning, match="MUMPS set aside too little memory"):
        state = final(CONVECTION, {"solver.energy_options.mat_mumps_icntl_14": -90})
    assert measure(state)["nusselt_top"] == pytest.approx(nusselt, rel=1e-7)


def test_mumps_says_when_memory_is_the_cause():
    overrides = {"domain.cells": [48, 48], "solver.energy_options.mat_mumps_icntl_23": 1}
    with pytest.raises(RunError, match="MUMPS ran out of memory"):
        final(CONVECTION, overrides)


@verify
def test_a_narrow_phase_change_leaves_newton_alone(nusselt):
    density = "-1e4 * T + 5e-4 * (1 + tanh((0.77 - y + 0.01 * T) * 2890 / 3))"
    state = final(CONVECTION, {"physics": {"density": density}})
    assert measure(state)["nusselt_top"] == pytest.approx(nusselt, rel=1e-6)


def on_cells(text, values):
    """Return a formula of T and its derivative, by kernels, at some values of T."""
    grid = Grid(box([len(values), 1], [len(values), 1], simplices=False))
    temperature, test = Function(grid.space(0)), TestFunction(grid.space(0))
    temperature.dat.data_wo[:] = values
    formula = FormulaVariables(grid, {"T": temperature})(Formula(text))
    slopes = assemble(derivative(formula * ufl.dx(degree=0), temperature, test))
    return assemble(formula * test * ufl.dx(degree=0)).dat.data_ro, slopes.dat.data_ro


@pytest.mark.wide
def test_derivatives_stay_finite_where_parts_overflow_or_are_vertical():
    text = (
        "tanh(1e4 * T) + 1 / (1 + exp(1e4 * T)) + cosh(1e4 * T)^-2 + 1 / cosh(1e4 * T)^2"
        " + min(exp(1e4 * T), 2) + erf(exp(1e4 * T)) + atan(sinh(1e4 * T)) + sqrt(max(T, 0))"
        " + max(T, 0)^0.3 + max(T, 0)^(2 + T) + asin(max(min(9 * T, 1), -1))"
        " + acos(max(min(9 * T, 1), -1)) + atan2(max(T, 0), max(2 * T, 0)) + erfc(1e4 * T)"
    )
    points, formula = np.array([-0.9, -0.2, -1e-4, 2e-4, 0.3, 0.8]), parse(text, ("T",), {})
    values, slopes = on_cells(text, points)
    with np.errstate(over="ignore"):
        below, exact, above = (formula.evaluate({"T": points + h}) for h in (-1e-9, 0, 1e-9))
    assert values == pytest.approx(exact, rel=1e-12)
    assert slopes == pytest.approx((above - below) / 2e-9, rel=1e-5, abs=1e-5)


@pytest.mark.wide
def test_erfc_keeps_its_digits_in_the_tail():
    points = np.array([-7, -1, 0.5, 2.9, 3.1, 6, 12, 26])
    values, slopes = on_cells("erfc(T)", points)
    assert values == pytest.approx(erfc(points), rel=1e-10, abs=0)
    assert slopes[1:] == pytest.approx(
        -2 * np.exp(-(points[1:] ** 2)) / np.pi**0.5, rel=1e-9, abs=0
    )
    assert parse("erfc(12)", (), {}).number == erfc(12)
