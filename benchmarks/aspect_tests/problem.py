"""A translated case, as the numbers that its formulas give at points."""

import hashlib
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from adaptive_convection.cases.loading import imported
from adaptive_convection.formulas.coefficients import (
    Coefficient,
    as_coefficient,
    position_variables,
)
from adaptive_convection.runtime.arrays import Floats
from adaptive_convection.runtime.keys import fingerprint

State = Mapping[str, Any]  # T, the compositions, p and strain_rate, as far as they are known


class Problem:
    """Raises an `InputError` if the importer refuses the file."""

    def __init__(self, path: Path) -> None:
        text, case, _ = imported(path)
        self.path = path
        self.tables = tomllib.loads(text)
        self.system = case.model.system
        self.inflows = {n: f.inflow for n, f in case.model.composition.fields.items()}
        self.physics = self.system.physics
        self.domain = self.system.domain
        self.shape = self.tables["domain"].get("shape", "box")
        self.height = float(np.ptp(self.domain.vertical_range()))
        self.compositions = [name for name in self.system.initial if name != "T"]

    @property
    def has_inflow(self) -> bool:
        """Whether the case says what composition enters. It does not if nothing can enter."""
        fields = self.tables.get("composition", {}).get("fields", {})
        return any("inflow" in each for each in fields.values())

    def states(self, key: str) -> bool:
        """Tell whether the case has a key in `[physics]`. The importer leaves out idle ones."""
        stated = self.tables.get("physics", {})
        return key in stated or (key == "viscosity" and "rheology" in stated)

    def at(self, value: Coefficient | float, points: Floats, state: State | None = None) -> Floats:
        """Evaluate a coefficient. The last axis of `points` holds the coordinates."""
        variables = position_variables(points) | dict(state or {})
        with np.errstate(all="ignore"):
            return as_coefficient(value).at(variables) + np.zeros(points.shape[:-1])

    def vector(
        self, parts: Sequence[Coefficient | float], points: Floats, state: State | None = None
    ) -> Floats:
        return np.stack([self.at(part, points, state) for part in parts], axis=-1)

    def gravity(self, points: Floats, state: State) -> Floats:
        """Return the acceleration as a vector."""
        return -self.at(self.physics.gravity, points, state)[..., None] * self.domain.ups(points)

    def depth(self, points: Floats) -> Floats:
        return self.domain.vertical_range()[1] - self.domain.heights(points)

    def column(self, depths: Floats) -> Floats:
        """Return points of the line along which ASPECT takes its reference profiles."""
        domain = self.tables["domain"]
        heights = self.domain.vertical_range()[1] - depths[:, None]
        up = np.eye(self.domain.dimension)[-1]
        middle = self.domain.roots.points.mean(axis=0)
        if not self.domain.radial:
            return middle * (1 - up) + heights * up
        is_chunk = self.shape == "chunk" or domain.get("angles", [0, 90]) != [0, 90]
        return heights * (self.domain.ups(self.domain.place(middle)) if is_chunk else up)

    def overburden(self, density: Coefficient | float, points: Floats, state: State) -> Floats:
        """Return the weight of that line above the depth of each point."""
        depths = np.linspace(0, self.height, 2000)
        line = self.column(depths)
        known = {name: self.at(each, line) for name, each in self.system.initial.items()} | {
            **state
        }
        weight = self.at(density, line, known) * self.at(self.physics.gravity, line, known)
        return np.interp(
            self.depth(points), depths, cumulative_trapezoid(weight, depths, initial=0)
        )

    def heat_capacity(self, points: Floats, state: State) -> Floats:
        """Return the heat capacity of a unit of volume."""
        return self.at(self.physics.heat_capacity, points, state) * self.system.density_at(points)

    def flow_key(self) -> str:
        """Return a digest that is the same for all cases with the same first solve."""
        physics = self.physics
        parts = [
            [self.tables.get(name) for name in ("domain", "data")],
            [physics.density, physics.gravity, physics.force, physics.viscosity],
            [physics.approximation, physics.reference_density, physics.compressibility],
            [self.system.topography, self.tables.get("solver")],
            {side: [wall, wall.pull] for side, wall in self.system.boundaries.walls.items()},
        ]
        felt = [physics.density, physics.viscosity, *(physics.force or ())]
        used = {name for each in felt if each is not None for name in each.variables}
        parts.append({name: each for name, each in self.system.initial.items() if name in used})
        return digest(fingerprint(parts))


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]
