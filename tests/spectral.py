"""Convection at a constant viscosity, by waves across and Chebyshev points upwards.

It shares no code with the package, and gives the references that no paper has. The upright sides are
mirrors. The equations are those of King et al. (2010) and of Christensen and Yuen (1985).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

PHASE_WIDTH = 0.05


@dataclass
class Convection:
    """The layer is 1 deep. Fields are arrays (..., across, upwards), and the bottom comes first."""

    rayleigh: float
    width: float = 1.0  # or the angle of a sector
    inner_radius: float | None = None
    dissipation: float = 0.0
    is_anelastic: bool = False
    phase_buoyancy: float | None = None  # P of a phase change at half the depth, with Rb = 2 Ra
    is_rigid: bool = False  # at the top and the bottom
    heating: float = 0.0  # with it, the bottom insulates
    surface_temperature: float = 0.091
    modes: int = 32
    points: int = 33

    def __post_init__(self):
        nodes = -np.cos(np.pi * np.arange(self.points) / (self.points - 1))
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, self.points - 1))
        self.y = (1 + nodes) / 2
        self.up = 2 * chebyshev.chebval(nodes, chebyshev.chebder(to_series)).T
        weights = chebyshev.chebval(1, chebyshev.chebint(to_series, lbnd=-1))
        self.x = (np.arange(self.modes)[:, None] + 0.5) * self.width / self.modes
        self.waves = np.arange(self.modes) * np.pi / self.width
        self.cos = np.cos(self.x * self.waves)
        self.sin = np.sin(self.x * self.waves)
        self.to_modes = np.linalg.inv(self.cos)
        self.radius = np.ones(self.points) if not self.inner_radius else self.inner_radius + self.y
        self.bend = bool(self.inner_radius) / self.radius
        self.weights = weights * self.radius / (weights @ self.radius)
        self.density = np.exp(self.is_anelastic * self.dissipation * (1 - self.y))

    def start(self, amplitude=0.1):
        return 1 - self.y + amplitude * np.cos(np.pi * self.x / self.width) * np.sin(np.pi * self.y)

    def rate(self, heat):
        """Return ρ ∂T/∂t, which at the top and the bottom is what their conditions lack."""
        u, w, friction = self._flow(heat)
        series = self.to_modes @ heat
        across = -(self.sin * self.waves) @ series / self.radius
        upwards = heat @ self.up.T
        conduction = -(self.cos * self.waves**2) @ series / self.radius**2
        conduction += upwards @ self.up.T + self.bend * upwards
        carried = u * across + w * upwards
        absolute = heat + self.surface_temperature
        rate = conduction - self.density * carried + self.heating
        rate += self.dissipation * (friction / self.rayleigh - self.density * absolute * w)
        if self.phase_buoyancy:
            phase = self._phase(heat)
            change = (
                2 * phase * (1 - phase) / PHASE_WIDTH * (-w - self.phase_buoyancy / 2 * carried)
            )
            rate += self.dissipation * self.phase_buoyancy * absolute * change
        rate[..., 0] = upwards[..., 0] if self.heating else 1 - heat[..., 0]
        rate[..., -1] = -heat[..., -1]
        return rate

    def steady(self):
        """Take implicit steps that grow as the rate falls, and so end as Newton's method."""
        heat = self.start(0.3)
        step = 1 / self.rayleigh**0.75
        for _ in range(200):
            change = np.linalg.solve(
                self._mass / step - self._jacobian(heat), self.rate(heat).ravel()
            )
            heat = heat + change.reshape(heat.shape)
            if step > 1 and abs(change).max() < 1e-9:
                return heat
            step *= np.clip(0.2 / abs(change).max(), 0.5, 4)
        raise RuntimeError("no steady state was found")

    def history(self, heat, end, steps):
        """Yield the field after each step of BDF3, in which only the conduction is implicit."""
        step = end / steps
        conduction = Convection(**self._keys() | {"rayleigh": 1e-30, "dissipation": 0.0})
        linear = conduction._jacobian(0 * heat)

        def rest(field):
            return self.rate(field.reshape(heat.shape)).ravel() - linear @ field

        # Two steps of Euler's method, each in many parts, give the first levels.
        fields = [heat.ravel()]
        inverse = np.linalg.inv(self._mass * 200 / step - linear)
        for _ in range(2):
            field = fields[-1]
            for _ in range(200):
                field = inverse @ (self._mass @ field * 200 / step + rest(field))
            fields.append(field)
            yield field.reshape(heat.shape)
        rests = [rest(field) for field in fields]
        inverse = np.linalg.inv(self._mass * 11 / (6 * step) - linear)
        for _ in range(steps - 2):
            past = (3 * fields[2] - 1.5 * fields[1] + fields[0] / 3) / step
            field = inverse @ (
                self._mass.diagonal() * past + 3 * rests[2] - 3 * rests[1] + rests[0]
            )
            fields = [*fields[1:], field]
            rests = [*rests[1:], rest(field)]
            yield field.reshape(heat.shape)

    def statistics(self, heat):
        u, w, _ = self._flow(heat)
        outer = self.radius[-1]
        conducted = 1 / (outer * np.log(outer / self.radius[0])) if self.inner_radius else 1.0
        return {
            "nusselt_top": float(-(heat @ self.up[-1]).mean() / conducted),
            "vrms": float(np.sqrt((u**2 + w**2).mean(axis=0) @ self.weights)),
            "mean_temperature": float(heat.mean(axis=0) @ self.weights),
        }

    def _keys(self):
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _phase(self, heat):
        excess = 0.5 - self.y - self.phase_buoyancy / 2 * (heat - 0.5)
        return (1 + np.tanh(excess / PHASE_WIDTH)) / 2

    def _flow(self, heat):
        """Return the velocity across and upwards, and τ:∇u."""
        lift = self.density * heat - (2 * self._phase(heat) if self.phase_buoyancy else 0)
        series = self.to_modes @ (self.rayleigh * lift)
        count = 5 if self.dissipation else 2
        parts = np.einsum(
            "kqij,...kj->q...ki", self._responses[:, :count], series, optimize=heat.ndim > 2
        )
        u = self.sin @ parts[0]
        w = self.cos @ parts[1]
        if not self.dissipation:
            return u, w, 0.0
        across = self.cos @ parts[2]
        upwards = self.cos @ parts[3]
        shear = self.sin @ parts[4]
        return u, w, 2 * (across**2 + upwards**2) - 2 / 3 * (across + upwards) ** 2 + shear**2

    @cached_property
    def _responses(self):
        """For each mode, the matrices from the lift to u, w, two normal strain rates and the shear."""
        up = self.up
        bend = np.diag(self.bend)
        one = np.eye(self.points)
        compression = self.is_anelastic * self.dissipation
        found = np.zeros((self.modes, 5, self.points, self.points))
        for mode, wave in enumerate(self.waves[1:], 1):
            # Each of these is a matrix that acts on w.
            k = np.diag(wave / self.radius)
            divergence = compression * one
            u = np.linalg.solve(k, divergence - up - bend)
            across = k @ u + bend
            shear = (up - bend) @ u - k
            stress_across = 2 * across - 2 / 3 * divergence
            stress_up = 2 * up - 2 / 3 * divergence
            pressure = stress_across - np.linalg.solve(k, (up + 2 * bend) @ shear)
            force = k @ shear + up @ (stress_up - pressure) + bend @ (stress_up - stress_across)
            force -= compression * self.density[:, None] * pressure
            load = -one
            force[[0, -1]] = one[[0, -1]]
            force[[1, -2]] = (u if self.is_rigid else shear)[[0, -1]]
            load[[0, 1, -2, -1]] = 0
            found[mode] = np.array([u, one, across, up, shear]) @ np.linalg.solve(force, load)
        return found

    @cached_property
    def _mass(self):
        inside = self.density * (self.y > 0) * (self.y < 1)
        return np.diag(np.tile(inside, self.modes))

    def _jacobian(self, heat):
        nudges = 1e-4 * np.eye(heat.size).reshape(-1, *heat.shape)
        slopes = (self.rate(heat + nudges) - self.rate(heat - nudges)) / 2e-4
        return slopes.reshape(heat.size, -1).T


def steady_shell(rayleigh, inner, degree=26, points=29, step=1.5e-4, end=1.2):
    """Return the statistics of the four plumes in a free-slip shell, by spherical harmonics.

    The flow is ∇×∇×(P r), so each harmonic of degree l has u_r = l(l + 1)P/r and D²P = Ra T/r, where
    D is the Laplacian. The harmonics are those that two mirror planes through the axis leave.
    """
    layer = Convection(rayleigh, inner_radius=inner, points=points)
    r, up, one = layer.radius, layer.up, np.eye(points)
    pairs = [(n, m) for n in range(degree + 1) for m in range(0, n + 1, 2)]
    degrees, orders = np.array(pairs).T
    heights, weights = special.roots_legendre(3 * degree // 2 + 1)
    turns = (np.arange(degree // 2 + 1) + 0.5) * np.pi / (degree + 2)
    theta, phi = (each.reshape(-1, 1) for each in np.meshgrid(np.arccos(heights), turns))
    weights = np.tile(weights, len(turns)) / (2 * len(turns))
    legendre, slope = special.sph_legendre_p(degrees, orders, theta, diff_n=1)
    shapes = legendre * np.cos(orders * phi)
    sideways = (
        slope * np.cos(orders * phi),
        -orders * legendre * np.sin(orders * phi) / np.sin(theta),
    )
    to_modes = shapes.T * weights / (weights @ shapes**2)[:, None]

    ends = [0, -1]
    eigenvalues = (degrees * (degrees + 1))[:, None]
    laplacians = up @ up + 2 / r[:, None] * up - eigenvalues[..., None] * np.diag(r**-2)
    flows = laplacians @ laplacians
    flows[:, ends] = one[ends]
    flows[:, [1, -2]] = (up @ up)[ends]
    load = np.diag(rayleigh / r)
    load[[0, 1, -2, -1]] = 0
    flows = np.linalg.inv(flows) @ load
    steps = one - step * laplacians
    steps[:, ends] = one[ends]
    steps = np.linalg.inv(steps)

    wave = np.sin(theta) ** 2 * np.cos(theta) * np.cos(2 * phi) * np.sin(np.pi * layer.y)
    heat = to_modes @ (inner * (1 - layer.y) / r + wave / 2)
    walls = heat[:, ends]
    for _ in range(round(end / step)):
        potential = np.einsum("nij,nj->ni", flows, heat)
        rising = shapes @ (eigenvalues * potential / r)
        sliding = [each @ ((r * potential) @ up.T / r) for each in sideways]
        carried = rising * (shapes @ heat @ up.T)
        carried += sum(u * (each @ heat) / r for u, each in zip(sliding, sideways, strict=True))
        known = heat - step * to_modes @ carried
        known[:, ends] = walls
        heat = np.einsum("nij,nj->ni", steps, known)

    volumes = layer.weights * r / (layer.weights @ r)
    mean = weights @ shapes @ heat
    return {
        "nusselt_top": float(-up[-1] @ mean * r[-1] / inner),
        "vrms": float(np.sqrt(weights @ (rising**2 + sliding[0] ** 2 + sliding[1] ** 2) @ volumes)),
        "mean_temperature": float(mean @ volumes),
    }
