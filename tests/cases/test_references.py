"""The references of built-in cases that no paper gives, from the spectral solver of the tests."""

import numpy as np
import pytest
from scipy import signal
from spectral import Convection, steady_shell

verify = pytest.mark.verify
KING = {"is_anelastic": True, "surface_temperature": 273 / 3000}


def steady(**keys):
    solver = Convection(**keys)
    return list(solver.statistics(solver.steady()).values())


def test_the_spectral_solver_gives_the_values_of_blankenbach_1a():
    assert steady(rayleigh=1e4, modes=24, points=25) == pytest.approx(
        (4.884409, 42.864947, 0.5), rel=1e-5
    )


@verify
@pytest.mark.parametrize(
    ("keys", "cited", "tolerance"),
    [
        (KING | {"rayleigh": 1e4, "dissipation": 0.25}, (4.41485, 39.9566), 2e-6),
        (
            KING | {"rayleigh": 1e5, "dissipation": 1, "modes": 48, "points": 49},
            (3.869, 84.25),
            1e-4,
        ),
        ({"rayleigh": 1e4, "dissipation": 0.5}, (3.38191, 33.8998), 2e-6),
        (
            {"rayleigh": 1e4, "dissipation": 0.25, "phase_buoyancy": -0.2, "points": 101},
            (3.95546, 31.8230),
            2e-5,
        ),
        (
            {"rayleigh": 1e5, "inner_radius": 1.22, "width": np.pi / 4, "modes": 52, "points": 49},
            (9.53968, 193.2599),
            2e-6,
        ),
    ],
    ids=["king-ala-1", "king-ala-2", "king-eba-si", "christensen-yuen", "sector"],
)
def test_the_steady_references(keys, cited, tolerance):
    assert steady(**keys)[:2] == pytest.approx(cited, rel=tolerance)


@verify
def test_the_reference_of_shell_a1():
    found = list(steady_shell(7000, 11 / 9).values())
    assert found == pytest.approx((3.4962, 32.642, 0.21556), rel=1e-4)


@verify
def test_the_reference_of_blankenbach_3():
    solver = Convection(216_000, 1.5, is_rigid=True, heating=1.0, modes=36, points=29)
    wave = np.cos(np.pi * solver.x / 1.5) * np.cos(np.pi * solver.y / 2)
    fields = solver.history(0.15 * (1 - solver.y**4) + 0.01 * wave, end=3, steps=40_000)
    speeds = [solver.statistics(heat)["vrms"] for i, heat in enumerate(fields) if i > 36_000]
    peaks = signal.find_peaks(speeds)[0][::2]
    assert np.diff(peaks).mean() * 3 / 40_000 == pytest.approx(0.04803, rel=1e-3)
    assert (min(speeds), max(speeds)) == pytest.approx((30.322, 60.360), rel=2e-3)
