"""The exact solution of Trim et al. (2023), and the solver against it."""

import mpmath
import numpy as np
import pytest
import ufl
from firedrake import Function, assemble

from adaptive_convection.cases.trim import problem
from support import columns, final, measure, slope, state_of

verify = pytest.mark.verify
FLOW = ["pi * f * sin(k * x) * cos(pi * y)", "-k * f * cos(k * x) * sin(pi * y)"]


@pytest.mark.parametrize(
    ("name", "x", "z", "t", "values"),
    [
        ("1a", 0.707, 0.695, 0.0025, (0.4893736789, 0.4406271998, -45.93117529)),
        ("1a", 0.44, 0.527, 0.005, (0.8517322657, 0.6392097004, 243.7361902)),
        ("1a", 0, 0.03, 0.005, (0.1252074858, 0.5359319493, -23986.97479)),
        ("2", 0.268, 0.453, 0.0025, (0.7512764064, 0.6754546396, 748.0584183)),
        ("2", 0.174, 0.643, 0.1, (0.8984350534, 0.7577029368, 1519065.215)),
    ],
)
def test_spot_values(name, x, z, t, values):
    exact = problem(name)
    found = exact.composition(x, z, t), exact.temperature(x, z, t), exact.heating(x, z, t)
    assert found == pytest.approx(values, rel=5e-10)


def precise_fields(exact):
    """C, T and H by their definitions, with mpmath's elliptic functions and differentiation."""
    pi, aspect, buoyancy = (
        mpmath.pi,
        exact.aspect,
        mpmath.mpf(exact.compositional_rayleigh) / exact.thermal_rayleigh,
    )
    omega, decay = pi * exact.frequency, exact.decay

    def strength(t):
        return exact.amplitude * mpmath.sin(omega * t) * mpmath.exp(-decay * t) + exact.offset

    def composition(x, z, t):
        wave = omega - mpmath.exp(-decay * t) * (
            omega * mpmath.cos(omega * t) + decay * mpmath.sin(omega * t)
        )
        tau = pi**2 / aspect * (exact.offset * t + exact.amplitude * wave / (omega**2 + decay**2))
        a, q, s = mpmath.cos(pi * x / aspect), mpmath.cos(pi * z), mpmath.sin(pi * z)
        sn, cn, dn = (
            mpmath.ellipfun(kind, tau, m=1 - (1 - a**2) * s**2).real for kind in ("sn", "cn", "dn")
        )
        start = mpmath.atan2(s * (dn + a * q * sn * cn), q * cn * dn - a * s**2 * sn) / pi
        return 1 / (1 + mpmath.exp(2 * exact.sharpness * (start - exact.interface)))

    def temperature(x, z, t):
        response = pi**3 * (aspect**2 + 1) ** 2 / (aspect**3 * exact.thermal_rayleigh)
        wave = response * strength(t) * mpmath.cos(pi * x / aspect) * mpmath.sin(pi * z)
        return buoyancy * composition(x, z, t) + (1 - buoyancy) * (1 - z) - wave

    def heating(x, z, t):
        def derivative(*orders):
            return mpmath.diff(temperature, (x, z, t), orders, h=mpmath.mpf("1e-30"))

        u = pi * strength(t) * mpmath.sin(pi * x / aspect) * mpmath.cos(pi * z)
        w = -pi / aspect * strength(t) * mpmath.cos(pi * x / aspect) * mpmath.sin(pi * z)
        return (
            derivative(0, 0, 1)
            + u * derivative(1, 0, 0)
            + w * derivative(0, 1, 0)
            - derivative(2, 0, 0)
            - derivative(0, 2, 0)
        )

    return composition, temperature, heating


@pytest.mark.parametrize(
    ("name", "t"), [("1b", 0.004), ("1a", 0.01), ("2", 0.0025), ("2", 0.01), ("2", 0.1)]
)
def test_against_high_precision_everywhere(name, t):
    exact, random = problem(name), np.random.default_rng(2)
    points = [*random.random((4, 2)), (0.5, 0.5), (0.5, 0.3), (1e-6, 0.4), (0.2, 1 - 1e-4)]
    points += [(0, 0.02), (1, 0.6), (0.1, 0), (0.7, 1)] * (
        t <= 0.01
    )  # later, a wall's slope is e^262
    x, z = np.transpose(points) * [[exact.aspect], [1]]
    with mpmath.workdps(100):
        inside = [
            (mpmath.mpf(a), min(max(mpmath.mpf(b), mpmath.mpf("1e-25")), 1 - mpmath.mpf("1e-25")))
            for a, b in zip(x, z, strict=True)
        ]
        c, temperature, h = (
            [float(field(a, b, mpmath.mpf(t))) for a, b in inside]
            for field in precise_fields(exact)
        )
    assert exact.composition(x, z, t) == pytest.approx(c, abs=1e-10, rel=0)
    assert exact.temperature(x, z, t) == pytest.approx(temperature, abs=1e-10, rel=0)
    tolerance = 1e-9 if t <= 0.01 else 1e-6
    assert exact.heating(x, z, t) == pytest.approx(h, abs=tolerance, rel=tolerance)


def test_the_walls_stay_finite_at_late_times():
    x, z = np.meshgrid(np.linspace(0, 1.5, 7), np.linspace(0, 1, 7))
    assert np.isfinite(problem("2").heating(x, z, 0.1)).all()


@pytest.mark.parametrize(
    ("name", "t", "converged", "published"),
    [
        ("1a", 0, 0.0198042, 0.0198690),
        ("1a", 0.001, 0.0359389, 0.0359404),
        ("1b", 0.0025, 0.1869785, 0.1867925),
        ("2", 0.0005, 0.3766181, 0.3760375),
    ],
)
def test_entrainment(name, t, converged, published):
    assert problem(name).entrainment(t) == pytest.approx(converged, abs=1e-6)
    assert problem(name).entrainment(t) == pytest.approx(published, abs=3e-3)
    assert problem("1a").vrms(0.0025) == pytest.approx(157.0796327)


def uniform(n, **overrides):
    return {"domain.cells": [n, n], "adapt": {"indicator": "none"}, **overrides}


@verify
def test_stokes_alone(figure):

    sizes, errors = (16, 32), []
    for n in sizes:
        state = state_of("trim-1a", uniform(n))
        state.clock.time = 0.0025
        state.start()
        solution = state.solution
        pressure = Function(solution.grid.space(4))
        solution.grid.project(
            pressure, lambda at: problem("1a").pressure(at[..., 0], at[..., 1], 0.0025)
        )
        gap = solution.flow.pressure - pressure
        row = state.diagnostics.statistics() | state.diagnostics.errors()
        errors.append(
            (row["velocity_error"], assemble((gap - assemble(gap * ufl.dx)) ** 2 * ufl.dx) ** 0.5)
        )
    rates = np.log2(np.divide(*errors))
    figure(f"rates {rates.round(2)}, Vrms {row['vrms']:.5f}")
    assert (rates > [2.9, 1.9]).all()
    assert row["vrms"] == pytest.approx(157.0796327, rel=1e-5)


@verify
def test_each_field_alone_in_the_exact_flow(figure):
    sizes = (32, 64)
    overrides = {"velocity": {"prescribed": FLOW}, "time.step": 1.25e-5, "time.end": 0.002}
    rows = columns(measure(final("trim-1a", uniform(n, **overrides)), estimate=True) for n in sizes)
    effectivity = rows["estimate"] / rows["error"]
    figure(
        f"C {slope(sizes, rows['composition_error']):.2f}, T {slope(sizes, rows['error']):.2f}, "
        f"effectivity {effectivity.round(1)}"
    )
    assert slope(sizes, rows["composition_error"]) > 2.5
    assert rows["composition_volume"] == pytest.approx(0.5, abs=1e-12)
    assert slope(sizes, rows["error"]) > 1.8
    assert effectivity.max() < 1.5 * effectivity.min()


@verify
def test_the_coupled_problem(figure):
    sizes = (24, 48)
    rows = columns(measure(final("trim-1a", uniform(n, **{"time.step": 4e-4 / n}))) for n in sizes)
    rates = [
        slope(sizes, rows[name]) for name in ("velocity_error", "l2_error", "composition_error")
    ]
    figure(
        f"rates of u, T, C {np.round(rates, 2)}; Vrms {rows['vrms'][-1]:.3f}, "
        f"E {rows['composition_entrainment'][-1]:.6f}"
    )
    assert min(rates) > 1.9
    assert rows["vrms"][-1] == pytest.approx(157.0796, rel=0.005)
    assert rows["composition_entrainment"][-1] == pytest.approx(0.1869785, abs=1e-3)


@verify
@pytest.mark.parametrize("name", ["1a", "1b", "2"])
def test_the_builtin_cases(name, against):
    row, exact = measure(final(f"trim-{name}"), estimate=True), problem(name)
    truth = exact.vrms(row["time"]), exact.entrainment(row["time"])
    found = row["vrms"], row["composition_entrainment"]
    against("geodynamics", f"`trim-{name}`, exact", "V_rms, entrainment", truth, found)
    assert row["vrms"] == pytest.approx(exact.vrms(row["time"]), rel=0.005)
    assert row["composition_entrainment"] == pytest.approx(exact.entrainment(row["time"]), abs=1e-3)
