"""The equations of a model, with all their data, apart from any mesh or method."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..mesh.domain import Domain
from ..mesh.forest.roots import boundary_facets
from ..runtime.arrays import Floats
from .boundaries import Boundaries
from .coefficients import Coefficient, position_variables
from .column import Column, typical_column
from .settings import Physics
from .wall_flow import WallFlow


@dataclass(frozen=True, eq=False)
class System:
    domain: Domain
    physics: Physics
    boundaries: Boundaries
    initial: Mapping[str, Coefficient]  # under "T", and under the name of each composition
    buoyancies: Mapping[str, float]  # the downward force of each composition
    prescribed: list[Coefficient] | None = None  # the velocity, if it is not solved for

    @property
    def open_sides(self) -> tuple[int, ...]:
        """The labels of the sides that the flow may cross."""
        walls = self.boundaries.walls.items()
        return tuple(s for s, wall in walls if self.prescribed or wall.is_moving or wall.is_open)

    def may_cross(self, side: int) -> bool:
        """Tell whether an open side may let flow through, as one that only slides does not."""
        velocity = self.prescribed or self.boundaries.walls[side].velocity
        axis = self.domain.normal_axes.get(side)
        return axis is None or velocity is None or velocity[axis].number != 0

    @property
    def is_flow_nonlinear(self) -> bool:
        """Whether the viscosity or a traction depends on the flow."""
        drags = any("u" in wall.arguments for wall in self.boundaries.walls.values())
        return drags or bool(self.physics.viscosity.variables & {"p", "strain_rate"})

    @cached_property
    def coldest(self) -> float:
        """The least temperature that the sides are given at the start, or else the domain."""
        roots = self.domain.roots
        facets, labels = boundary_facets(roots)
        parts = [(g, facets[labels == side]) for side, g in self.boundaries.temperatures.items()]
        found = []
        for coefficient, entities in parts or [(self.initial["T"], roots.cells)]:
            points = self.domain.place(roots.points[entities].mean(axis=1))
            if coefficient.expression and coefficient.can_sample(position_variables(points).keys()):
                found.append(coefficient.at_points(points, 0.0).min())
        return float(min(filter(np.isfinite, found), default=0.0))

    @cached_property
    def column(self) -> Column | None:
        return typical_column(self.domain, self.physics, self.initial)

    @cached_property
    def wall_flow(self) -> WallFlow:
        return WallFlow(self.domain, self.boundaries, self._density_at)

    def _density_at(self, points: Floats) -> Floats:
        """Return the reference density."""
        domain, physics = self.domain, self.physics
        if physics.reference_density is not None:
            return physics.reference_density.at_points(points, 0.0)
        height = np.linalg.norm(points, axis=-1) if domain.radial else points[..., -1]
        depth = domain.vertical_range()[1] - height
        return np.exp(physics.dissipation_number * depth / physics.gruneisen)
