"""The geoid of the density inside and of the dynamic topography, without self-gravitation.

Each mode B is harmonic, and decays downwards. A mass m at the point a adds c·m·B(a)·B to the
potential on the top. Here c = 4πG/(κ∫B²), where the integral is over the top, and κ is the sum of the
rates at which the mode decays on either side of it.
"""

from dataclasses import replace

import numpy as np
import ufl
from firedrake import Function

from estimators.fem import bound_interpolation

from ...formulas.coefficients import as_coefficient
from ...mesh.domain import Domain
from ...mesh.patchwork import Patchwork
from ...mesh.pieces import Sampler
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats, Integers
from . import requests
from .probe import Probe
from .profiles import along_side
from .topography import Loads, extremes_on, mean_on
from .worker import MeasuredTable, Worker

NEWTONS = 6.6743e-11
EXTRA = 6  # degrees of quadrature for the modes
BATCH = 10_000  # points


class Geoid(Worker[requests.GeoidRequest]):
    def __init__(self, key: str, kind: str, request: requests.GeoidRequest) -> None:
        super().__init__(key, kind, request)
        self._loads = Loads()

    def columns(self, solution: DiscreteModel) -> dict[str, float]:
        probe, height = self._height(solution)
        return extremes_on(probe, "top", height)

    def table(self, solution: DiscreteModel) -> MeasuredTable:
        probe, height = self._height(solution)
        return replace(
            along_side(probe, "top", self.request.points, height, "geoid"), is_length=True
        )

    def _height(self, solution: DiscreteModel) -> tuple[Probe, Sampler]:
        grid, request = solution.grid, self.request
        pull = as_coefficient(solution.model.physics.gravity)
        probe, domain = Probe(solution, pull), grid.domain
        gravity, most = probe.sampler(pull), request.modes or (32 if domain.dimension == 2 else 16)
        modes = (_Harmonics if domain.radial else _Waves)(domain, most)

        lift = ufl.dot(solution.stokes()[0].force, solution.equations.up)
        field = Function(grid.space(solution.model.temperature.degree + 1))
        lifts = Patchwork(
            grid.layout.reference_corners, grid.read(bound_interpolation(lift, field)())
        )
        # A wall that is pushed up bears the weight of the mass that this adds.
        weights: dict[str | None, Sampler] = {
            None: lambda *place: -lifts.at(*place)[..., 0],
            **{side: self._loads(solution, probe, side) for side in ("top", "bottom")},
        }
        moments = np.zeros(len(modes.factors))
        for side, weight in weights.items():
            for leaves, reference, sizes in probe.rules(probe.pieces(side), EXTRA):
                masses = (sizes * weight(leaves, reference) / gravity(leaves, reference)).ravel()
                points = probe.positions.at(leaves, reference).reshape(-1, domain.dimension)
                for start in range(0, len(masses), BATCH):
                    moments += masses[start : start + BATCH] @ modes(points[start : start + BATCH])
        amplitudes = probe.comm.allreduce(moments) * modes.factors
        amplitudes *= 4 * np.pi * (request.gravitational_constant or NEWTONS)
        amplitudes /= mean_on(probe, "top", gravity)

        def height(leaves: Integers, reference: Floats) -> Floats:
            points = probe.positions.at(leaves, reference)
            flat = points.reshape(-1, domain.dimension)
            heights = np.empty(len(flat))  # a rank may have no points
            for start in range(0, len(flat), BATCH):
                heights[start : start + BATCH] = modes(flat[start : start + BATCH]) @ amplitudes
            return heights.reshape(points.shape[:2])

        return probe, height


class _Waves:
    """The modes of a box, whose walls are mirrors. `factors` holds 1/(κ∫B²)."""

    def __init__(self, domain: Domain, most: int) -> None:
        points = domain.roots.points
        self._origin = np.append(points.min(axis=0)[:-1], points[:, -1].max())
        self._waves, squares, norms = [], np.zeros(()), np.ones(())
        for axis, width in enumerate(np.ptp(points, axis=0)[:-1]):
            numbers = np.arange(most + 1)
            wavenumbers, phases = np.pi * numbers / width, 0.0 * numbers
            if any(seam[axis] for seam in domain.seams.values()):
                wavenumbers = 2 * np.append(wavenumbers, wavenumbers[1:])
                phases = np.append(phases, phases[1:] + np.pi / 2)
            self._waves.append((wavenumbers, phases))
            squares = np.add.outer(squares, wavenumbers**2)
            norms = np.multiply.outer(norms, np.where(wavenumbers, width / 2, width))
        self._rates = np.sqrt(squares).ravel()[1:]
        self.factors = 1 / (2 * self._rates * norms.ravel()[1:])

    def __call__(self, points: Floats) -> Floats:
        *along, height = (points - self._origin).T
        values = np.ones((len(points), 1))
        for place, (wavenumbers, phases) in zip(along, self._waves, strict=True):
            waves = np.cos(np.outer(place, wavenumbers) - phases)
            values = (values[:, :, None] * waves[:, None]).reshape(len(points), -1)
        return values[:, 1:] * np.exp(np.outer(height, self._rates))


class _Harmonics:
    """Those of an annulus or a shell, from degree 2, since the centre of mass is the origin."""

    def __init__(self, domain: Domain, most: int) -> None:
        self._radius, self._most, degrees = domain.vertical_range()[1], most, np.arange(2, most + 1)
        if domain.dimension == 2:
            self._degrees = np.repeat(degrees, 2)
            self._orders = self._degrees * np.tile([1, -1], len(degrees))
            self.factors = 1 / (2 * np.pi * self._degrees)
        else:
            self._degrees = np.repeat(degrees, 2 * degrees + 1)
            self._orders = np.hstack([np.arange(-degree, degree + 1) for degree in degrees])
            self.factors = np.where(self._orders, 2, 1) / ((2 * self._degrees + 1) * self._radius)

    def __call__(self, points: Floats) -> Floats:
        from scipy.special import sph_legendre_p_all

        radii, angles = np.linalg.norm(points, axis=1), np.arctan2(points[:, 1], points[:, 0])
        numbers, orders = np.arange(self._most + 1), abs(self._orders)
        turns = np.exp(1j * np.outer(angles, numbers))[:, orders]
        values = np.where(self._orders < 0, turns.imag, turns.real)
        values *= ((radii[:, None] / self._radius) ** numbers)[:, self._degrees]
        if points.shape[1] == 2:
            return values
        polar = np.arccos((points[:, 2] / radii).clip(-1, 1))
        return (
            values * sph_legendre_p_all(self._most, self._most, polar)[0][self._degrees, orders].T
        )
