"""The data of a model's equations, apart from any mesh or method."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..formulas.coefficients import Coefficient, as_coefficient, position_variables
from ..formulas.names import coefficients_in
from ..materials.melting import Melt
from ..materials.phases import Transition
from ..materials.series import Solid
from ..materials.stresses import elastic_variables, viscous_variables
from ..mesh.domain import Domain
from ..mesh.forest.roots import boundary_facets
from ..mesh.surface import side_surface
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted
from .boundaries import Boundaries
from .column import Column, typical_column
from .regions import Region
from .sea import Sea
from .settings import Physics
from .wall_flow import WallFlow


@dataclass(frozen=True, eq=False)
class SystemData:
    """The domain, the coefficients, the sides and the initial fields, with their typical values."""

    domain: Domain
    physics: Physics  # whose density has the jumps of the phases in it
    boundaries: Boundaries
    initial: Mapping[str, Coefficient]  # under "T", and under the name of each other field
    buoyancies: Mapping[str, float]  # the downward force of each composition
    prescribed: list[Coefficient] | None = None  # the velocity, if it is not solved for
    regions: Mapping[str, Region] = field(default_factory=dict)
    topography: Coefficient | None = None  # of the free surfaces, if there are any
    transitions: tuple[Transition, ...] = ()
    plain_density: Coefficient | None = None  # without those jumps
    names: Mapping[str, Coefficient] = field(default_factory=dict)  # such as depth
    melt: Melt | None = None
    sea: Sea | None = None

    @property
    def carried(self) -> set[str]:
        """The names of all fields but the temperature."""
        return self.initial.keys() - {"T"}

    @property
    def open_sides(self) -> tuple[int, ...]:
        """The labels of the sides that the flow may cross."""
        return tuple(
            side
            for side, wall in self.boundaries.walls.items()
            if (self.prescribed or self.regions or wall.is_moving or wall.is_open)
            and not wall.is_free_surface
        )

    def may_cross(self, side: int) -> bool:
        """Tell whether an open side may let flow through, as one that only slides does not."""
        velocity = self.prescribed or self.boundaries.walls[side].velocity
        if (axis := self.domain.normal_axes.get(side)) is None or velocity is None or self.regions:
            return True
        return getattr(velocity[axis], "number", None) != 0

    def at_start(self, points: Floats, **fields: Any) -> Callable[[Coefficient | float], Floats]:
        """Return a function that evaluates coefficients at points, for the initial or given fields."""
        places = position_variables(points)

        def evaluate(value: Coefficient | float) -> Floats:
            coefficient = as_coefficient(value)
            needed = coefficient.variables & self.initial.keys() - fields.keys()
            known = places | {name: evaluate(self.initial[name]) for name in needed} | fields
            if not coefficient.can_sample(known.keys()):
                raise InputError(
                    f"{quoted(coefficient.source)} cannot be evaluated at points, as is needed here"
                )
            with np.errstate(all="ignore"):
                return coefficient.at(known) + 0 * points[..., 0]

        return evaluate

    @cached_property
    def heat_capacity(self) -> float:
        """The number by which the energy equation is divided."""
        return self._at_top(self.physics.heat_capacity)

    @cached_property
    def diffusivity(self) -> float:
        """The diffusivity that sets the scales, such as that of the Nusselt numbers."""
        if (conductivity := self.physics.conductivity) is None:
            return self._at_top(self.physics.diffusivity)
        return self._at_top(conductivity) / self.heat_capacity

    def _at_top(self, value: Coefficient | float) -> float:
        """Return the median along the top at the start, or else that in the domain."""
        if isinstance(value, float):
            return value
        roots = self.domain.roots
        top = self.domain.sides.get("top")
        fields = {}
        points = roots.points[roots.cells].mean(axis=1)
        if top is not None:
            facets, labels = boundary_facets(roots)
            middles = roots.points[facets[labels == top]].mean(axis=1)
            points = middles + 1e-9 * (points[np.nonzero(roots.labels == top)[0]] - middles)
        points = self.domain.place(points)
        with suppress(InputError):  # any number will do for a coefficient that has only UFL
            if top in self.boundaries.temperatures:
                fields["T"] = self.at_start(points)(self.boundaries.temperatures[top])
            if 0 < (median := np.median(self.at_start(points, **fields)(value))) < np.inf:
                return float(median)
        return 1.0

    @cached_property
    def solid(self) -> Solid | None:
        """The laws of the rock, if any of it is elastic."""
        rheology = self.physics.rheology
        return rheology.solid(self.names) if rheology and rheology.is_elastic else None

    @cached_property
    def stresses(self) -> dict[str, Coefficient]:
        """What `viscosity`, `plastic_rate` and the names of the stress mean in formulas."""
        physics = self.physics
        dimension = self.domain.dimension
        if physics.rheology is not None and physics.is_elastic:
            found = elastic_variables(physics.rheology, dimension)
        else:
            found = viscous_variables(physics.viscosity, physics.rheology, dimension)
        return {name: each.substitute(self.names) for name, each in found.items()}

    @property
    def is_buoyant(self) -> bool:
        """Whether a force depends on the temperature."""
        physics = self.physics
        forces = coefficients_in([physics.density, physics.gravity, physics.force])
        return bool(physics.rayleigh) or any("T" in each.variables for _, each in forces)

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

    @property
    def has_heat_of_melting(self) -> bool:
        return self.melt is not None and self.melt.latent_heat.number != 0

    @property
    def has_latent_heat(self) -> bool:
        changes = any(transition.entropy.number != 0 for transition in self.transitions)
        return changes or self.has_heat_of_melting

    @property
    def is_heated(self) -> bool:
        """Whether heat may be released or taken up inside the domain."""
        physics = self.physics
        is_given = physics.heating.number != 0 or physics.reaction.number != 0
        is_converted = physics.has_shear_heating or physics.has_adiabatic_heating
        return is_given or is_converted or self.has_latent_heat

    @property
    def has_varying_capacity(self) -> bool:
        """Whether the heat that a unit of mass takes up for each degree varies."""
        is_latent = any(each.slope and each.entropy.number != 0 for each in self.transitions)
        is_latent |= self.has_heat_of_melting
        return is_latent or isinstance(self.physics.heat_capacity, Coefficient)

    def side_temperatures(self, time: float, sides: Iterable[int]) -> Floats:
        """Return the temperatures that some sides are given, at many points."""
        given = self.boundaries.temperatures | self.boundaries.inflows
        values = [np.empty(0)]
        for side in sides:
            number = given[side].number
            points = np.zeros((1, 3)) if number is not None else self._side_points[side]
            values.append(given[side].at_points(points, time).ravel())
        found = np.concatenate(values)
        return found[np.isfinite(found)]

    @cached_property
    def _side_points(self) -> dict[int, Floats]:
        points = {}
        for side in self.domain.sides.values():
            surface = side_surface(self.domain, side)
            while len(surface) < 1000:
                surface = surface.divided()
            points[side] = surface.at(np.eye(self.domain.dimension))[0]
        return points

    @cached_property
    def column(self) -> Column | None:
        return typical_column(self.domain, self.physics, self.initial)

    @cached_property
    def reference_column(self) -> Column | None:
        """The column of the reference density alone."""
        changes = {"density": self.physics.reference_density, "force": None}
        return typical_column(self.domain, self.physics.model_copy(update=changes), self.initial)

    @cached_property
    def wall_flow(self) -> WallFlow:
        are_whole = not (self.regions or self.domain.moves)
        return WallFlow(self.domain, self.boundaries, self.density_at, are_whole)

    def density_at(self, points: Floats) -> Floats:
        """Return the reference density."""
        domain = self.domain
        physics = self.physics
        if physics.reference_density is not None:
            return physics.reference_density.at_points(points, 0.0)
        depth = domain.vertical_range()[1] - domain.heights(points)
        return np.exp(physics.is_anelastic * physics.dissipation_number * depth / physics.gruneisen)
