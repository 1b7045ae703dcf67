"""The exact thermochemical solution of Trim, Butler, McAdam and Spiteri (2023).

A one-cell flow with stream function f(t) sin X sin Z, where X = πx/λ and Z = πz, carries a layered
composition. The temperature is whatever makes that flow solve Stokes, and a heat source closes
the energy equation. Numbers in brackets are the paper's equations.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...formulas.coefficients import Coefficient
from ...runtime.arrays import Floats
from ...runtime.errors import suggestion
from .derivatives import Jet

__all__ = ["Problem", "problem"]

TRIM_FIELDS = ("trim_temperature", "trim_composition", "trim_heating")


@dataclass(frozen=True)
class Problem:
    """The solution on [0, aspect] × [0, 1] for f(t) = a sin(πbt) e^(−ct) + d.

    The arguments are the keys of the table `[trim]`. The methods take arrays x and z, and a time t.

    Example:
        >>> from adaptive_convection.cases import trim
        >>> round(float(trim.Problem(amplitude=0, offset=1).vrms(0.0)), 4)
        2.2214
    """

    aspect: float = 1.0  # λ
    interface: float = 0.5  # z_I
    sharpness: float = 35.0  # k
    thermal_rayleigh: float = 1e5
    compositional_rayleigh: float = 5e4
    amplitude: float = 100.0  # a
    frequency: float = 100.0  # b
    decay: float = 0.0  # c
    offset: float = 0.0  # d

    def velocity(self, x: ArrayLike, z: ArrayLike, t: float) -> tuple[Floats, Floats]:
        """Return the horizontal and the vertical component (16, 17)."""
        across, up = self._angles(x, z)
        speed = np.pi * self._strength(t)
        return speed * np.sin(across) * np.cos(up), -speed / self.aspect * np.cos(across) * np.sin(
            up
        )

    def pressure(self, x: ArrayLike, z: ArrayLike, t: float) -> Floats:
        """Return the pressure of zero mean."""
        across, up = self._angles(x, z)
        height = up / np.pi
        net = self.thermal_rayleigh - self.compositional_rayleigh
        dynamic = self.aspect * self._wavenumber_squared * self._strength(t)
        return dynamic * np.cos(across) * np.cos(up) + net * (height - height**2 / 2 - 1 / 3)

    def composition(self, x: ArrayLike, z: ArrayLike, t: float) -> Floats:
        """Return C, the initial profile at the height from which the particle started (41)."""
        return self._profile(self.initial_height(x, z, t))

    def temperature(self, x: ArrayLike, z: ArrayLike, t: float) -> Floats:
        """Return T (44), which may leave [0, 1]."""
        across, up = self._angles(x, z)
        wave = self._response * self._strength(t) * np.cos(across) * np.sin(up)
        buoyancy = self._buoyancy_number
        return buoyancy * self.composition(x, z, t) + (1 - buoyancy) * (1 - up / np.pi) - wave

    def heating(self, x: ArrayLike, z: ArrayLike, t: float) -> Floats:
        """Return H = T_t + v·∇T − ∇²T (45). C is only carried, so ∇²C is its only trace."""
        across, up = self._angles(x, z)
        strength = self._strength(t)
        response = self._response
        buoyancy = self._buoyancy_number
        wave = (1 - buoyancy) * np.pi / self.aspect * strength - response * (
            self._strength_rate(t) + self._wavenumber_squared * strength
        )
        stirring = np.pi**2 / self.aspect * response * strength**2 * np.cos(up)
        height = self._traced_back(x, z, t, derivatives=True)
        value = self._profile(height.value)
        steepness = 2 * self.sharpness
        tail = np.exp(-steepness * abs(height.value - self.interface))
        slope = -steepness * tail / (1 + tail) ** 2  # C(1 − C), which as a product would cancel
        laplacian = slope * (height.laplacian - steepness * (1 - 2 * value) * height.slope_squared)
        return (wave * np.cos(across) + stirring) * np.sin(up) - buoyancy * laplacian

    def vrms(self, t: float) -> float:
        """Return the root-mean-square velocity (46)."""
        return math.pi * math.hypot(self.aspect, 1) * abs(self._strength(t)) / (2 * self.aspect)

    def entrainment(self, t: float, panels: int = 64) -> float:
        """Return ∫C above the initial interface over the area below it (12).

        Each axis gets `panels` Gauss rules of 8 points. Thin filaments at late times need more.
        """
        nodes, weights = np.polynomial.legendre.leggauss(8)
        unit = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
        weights = np.tile(weights, panels) / (2 * panels)
        heights = self.interface + (1 - self.interface) * unit
        values = self.composition(self.aspect * unit[:, None], heights, t)
        return float(weights @ values @ weights) * (1 - self.interface) / self.interface

    def initial_height(self, x: ArrayLike, z: ArrayLike, t: float) -> Floats:
        """Return the height at time 0 of the particle that is now at (x, z)."""
        return self._traced_back(x, z, t, derivatives=False).value

    def _traced_back(self, x: ArrayLike, z: ArrayLike, t: float, derivatives: bool) -> Jet:
        """cos Z follows a Jacobi sn along each orbit, so the addition theorem gives its start.

        One real formula holds on the walls too, where the paper's (33) to (39) need cases.
        """
        across, up = self._angles(x, z)
        sin_x, cos_x = Jet.sine_and_cosine(across, (np.pi / self.aspect, 0.0), derivatives)
        sin_z, cos_z = Jet.sine_and_cosine(up, (0.0, np.pi), derivatives)
        orbit = sin_x * sin_z
        sn, cn, dn = _jacobi(np.pi**2 / self.aspect * self._strength_integral(t), orbit * orbit)
        sine = sin_z * (dn + cos_x * cos_z * sn * cn)
        return sine.angle_with(cos_z * cn * dn - cos_x * sin_z * sin_z * sn) * (1 / np.pi)

    def _profile(self, height: Floats) -> Floats:
        return (1 + np.tanh(self.sharpness * (self.interface - height))) / 2

    def _angles(self, x: ArrayLike, z: ArrayLike) -> tuple[Floats, Floats]:
        across, up = np.broadcast_arrays(np.asarray(x, float) / self.aspect, np.asarray(z, float))
        return np.pi * across, np.pi * up

    @property
    def _exponent(self) -> complex:
        return complex(-self.decay, np.pi * self.frequency)

    def _strength(self, t: float) -> float:
        return self.amplitude * np.exp(self._exponent * t).imag + self.offset

    def _strength_rate(self, t: float) -> float:
        return self.amplitude * (self._exponent * np.exp(self._exponent * t)).imag

    def _strength_integral(self, t: float) -> float:
        wave = (np.expm1(self._exponent * t) / self._exponent).imag if self._exponent else 0.0
        return self.amplitude * wave + self.offset * t

    @property
    def _wavenumber_squared(self) -> float:
        return np.pi**2 * (1 + self.aspect**-2)

    @property
    def _response(self) -> float:
        """The temperature amplitude that drives a flow of strength 1."""
        return self._wavenumber_squared**2 * self.aspect / (np.pi * self.thermal_rayleigh)

    @property
    def _buoyancy_number(self) -> float:
        return self.compositional_rayleigh / self.thermal_rayleigh


_SPEED = 1 / (math.pi * math.sqrt(13))
PROBLEMS = {
    "1a": Problem(),
    "1b": Problem(compositional_rayleigh=1e5),
    "2": Problem(1.5, 0.2, 35.0, 1e6, 8e5, 600 * _SPEED, 100.0, 50.0, 4500 * _SPEED),
}


def problem(name: str) -> Problem:
    """Return the paper's sample problem "1a", "1b" or "2" (§3.3).

    Example:
        >>> from adaptive_convection.cases import trim
        >>> float(trim.problem("1a").composition(0.3, 0.5, 0.0).round(6))
        0.5
    """
    if str(name) not in PROBLEMS:
        raise ValueError(f"unknown problem {name!r}; {suggestion(str(name), PROBLEMS)}")
    return PROBLEMS[str(name)]


class _Field(Coefficient):
    """One function of a solution as a coefficient. It is too intricate for a kernel."""

    variables = frozenset("xyt")
    is_smooth = True  # in time, so that a few samples find its features

    def __init__(self, solution: Problem, name: str) -> None:
        self.solution = solution
        self.name = name

    def at(self, values: Mapping[str, Any]) -> Floats:
        return getattr(self.solution, self.name)(values["x"], values["y"], values["t"])


def trim_coefficients(parameters: Mapping[str, float]) -> dict[str, Coefficient]:
    """Return the coefficients that the table `[trim]` adds to a case's formulas."""
    solution = Problem(**parameters)
    return {name: _Field(solution, name.removeprefix("trim_")) for name in TRIM_FIELDS}


def _jacobi(argument: float, complement: Jet) -> tuple[Jet, Jet, Jet]:
    """Return sn, cn and dn for the parameter m = 1 − complement, by a series and doubling.

    Arithmetic alone carries derivatives along. It is also right for m near 1 and large arguments,
    where SciPy's `ellipj` is not.
    """
    doublings = max(math.ceil(math.log2(abs(argument) * 64)), 0) if argument else 0
    small = argument / 2**doublings
    m = 1 - complement
    sn = (
        small
        - (1 + m) * (small**3 / 6)
        + (1 + m * (14 + m)) * (small**5 / 120)
        - (1 + m * (135 + m * (135 + m))) * (small**7 / 5040)
    )
    cn = (1 - sn * sn).sqrt()
    dn = (1 - m * sn * sn).sqrt()
    for _ in range(doublings):
        sn2 = sn * sn
        cn2 = cn * cn
        inverse = (cn2 + sn2 * dn * dn).reciprocal()
        cn4 = cn2 * cn2
        tail = complement * sn2
        sn = 2 * sn * cn * dn
        cn = cn4 - tail * sn2
        dn = cn4 + tail * (1 + cn2)
        sn = sn * inverse
        cn = cn * inverse
        dn = dn * inverse
    return sn, cn, dn
