"""The terms of the Stokes equations on one mesh."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import ufl
from firedrake import Function
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from estimators.fem import Fixed, Parameter, bound_interpolation

from ...formulas.functions import as_ufl
from ...formulas.operations import shielded
from ...formulas.variables import FormulaVariables
from ...physics.boundaries import Wall
from ...physics.system import System
from ...runtime.errors import InputError
from .hydrostatics import Hydrostatics
from .prescribed_regions import PrescribedRegions
from .problem import StokesProblem


class MovingSurface(Protocol):
    """What the flow feels of a free surface."""

    velocity: Expr

    def overhang(self, velocity: Expr) -> Expr:
        """Return the volume, per area of the mesh's side, that lies beyond it in this flow."""


class FlowTerms:
    """The forces and the sides of a system, in the fields that `symbols` know."""

    def __init__(
        self,
        system: System,
        symbols: FormulaVariables,
        degree: int,
        surface: MovingSurface | None = None,
        undeclared: tuple[str, ...] = (),
        memory: Any = None,
        like: "FlowTerms | None" = None,
    ) -> None:
        """`degree` is the velocity's, and `memory` the `StressMemory` of an elastic model.

        What has been tabulated is shared with `like`.
        """
        self.memory = memory
        self.system = system
        self.symbols = symbols
        self._degree = degree
        self._like = like
        self._physics = system.physics
        self._surface = surface
        self.undeclared = undeclared  # the features that this package does not know
        self._is_scaled = self._physics.is_anelastic and not self._physics.has_units
        self._dissipation_number = Parameter(self._physics.dissipation_number)
        self.strength = Parameter(1.0)  # of all forces, for continuation

        domain = system.domain
        position = ufl.SpatialCoordinate(symbols.grid.mesh)
        self.height = symbols.radius if domain.radial else position[domain.dimension - 1]
        self.up = symbols.up
        self._depth = Parameter(domain.vertical_range()[1]) - self.height

    def with_temperature(self, temperature: Expr) -> "FlowTerms":
        """Return the same equations for another temperature."""
        symbols = self.symbols.with_fields(T=temperature)
        shared = self._degree, self._surface, self.undeclared, self.memory
        return FlowTerms(self.system, symbols, *shared, like=self)

    def follow_mesh(self) -> None:
        """Call when the vertices have moved."""
        self.symbols.follow_mesh()
        if self.hydrostatics is not None:
            self.hydrostatics.follow_mesh()
        if self.system.lithostatic_pressures:
            self._tabulate(self._lithostatic)

    def gradient(self, velocity: Expr) -> Expr:
        """Return the gradient of a velocity, which may be a constant."""
        if extract_coefficients(velocity):
            return ufl.grad(velocity)
        if extract_domains(velocity):  # Firedrake cannot interpolate constants that drop out later
            return expand_derivatives(ufl.grad(velocity))
        return Parameter(0.0) * ufl.grad(ufl.SpatialCoordinate(self.symbols.grid.mesh))

    @cached_property
    def density(self) -> Expr | None:
        """The reference density, or None where it is 1."""
        if self._physics.reference_density is not None:
            return self.symbols(self._physics.reference_density)
        if self._physics.is_anelastic:
            return ufl.exp(self._dissipation_number * self._depth / self._physics.gruneisen)
        return None

    @cached_property
    def held(self) -> PrescribedRegions | None:
        if self._like is not None:
            return self._like.held
        return PrescribedRegions(self.system.regions, self.symbols) if self.system.regions else None

    @cached_property
    def hydrostatics(self) -> Hydrostatics | None:
        """With `ala` the pressure is part of the buoyancy, so only the reference state's may go."""
        physics = self._physics
        system = self.system
        if self._like is not None:
            return self._like.hydrostatics
        if system.domain.repeats_upwards or (physics.approximation == "ala" and self._is_scaled):
            return None
        if physics.approximation == "ala":
            column = system.reference_column
            lift = -self.symbols(physics.gravity) * self.density
        else:
            column = system.column
            lift = self._whole_lift()
        return Hydrostatics(
            column, self.symbols, self.height, lift, self._degree, system.datum_side
        )

    @cached_property
    def stokes(self) -> StokesProblem:
        physics = self._physics
        symbols = self.symbols
        system = self.system
        uses = physics.viscosity.variables
        boundaries = system.boundaries
        held = self.held
        constant = symbols(physics.viscosity) if not uses & {"p", "strain_rate"} else None
        layers = self.hydrostatics
        is_upright = not (physics.force or system.domain.repeats_upwards)
        hydrostatic = None if layers is None else self.strength * layers.pressure
        walls = {s: w for s, w in boundaries.walls.items() if w.velocity or not w.is_open}
        natural = [s for s in boundaries.natural_sides if held is None or held.reaches(s)]
        surface = self._surface
        return StokesProblem(
            viscosity=lambda rate, pressure: (
                symbols(physics.viscosity, strain_rate=rate, p=pressure)
                if constant is None
                else constant
            ),
            elastic_law=None if self.memory is None else self.memory.law_at,
            idle_speed=None if self.memory is None else self.memory.idle_speed,
            force=self.strength * self._force(layers),
            whole_force=None if is_upright else self.strength * self._force(None),
            hydrostatic=hydrostatic,
            refresh=(lambda: None) if layers is None else layers.refresh,
            datum_side=system.datum_side,
            wall_flow=system.wall_flow,
            walls={side: self._wall(wall) for side, wall in walls.items()},
            free_axes={side: wall.free_axes for side, wall in walls.items() if wall.free_axes},
            open_sides=tuple(side for side in natural if boundaries.walls[side].is_open),
            tractions={side: partial(self._traction, side, hydrostatic) for side in natural},
            density=self.density,
            pressure_force=self._pressure_force(),
            held=held,
            surface=dict.fromkeys(boundaries.free_surfaces, surface.velocity) if surface else {},
            free_motions=system.free_motions,
            undeclared=self.undeclared,
            is_nonlinear=system.is_flow_nonlinear,
            feels_pressure="p" in uses,
            is_evolving=bool(uses - {"x", "y", "z", "r"} or surface or self.memory),
        )

    def _pressure_force(self) -> Expr | None:
        """Return the weight that `ala` adds for each unit of pressure."""
        physics = self._physics
        if physics.approximation != "ala":
            return None
        if self._is_scaled:
            return -self._dissipation_number / physics.gruneisen * self.density * self.up
        if physics.compressibility is not None:
            weight = self.symbols(physics.gravity) * self.density
            return -self.symbols(physics.compressibility) * weight * self.up
        return ufl.grad(self.density) / self.density if extract_domains(self.density) else None

    def _force(self, layers: Hydrostatics | None) -> Expr:
        """Return the force, less what a hydrostatic pressure balances."""
        force = (self._lift() if layers is None else self._lift() - layers.lift) * self.up
        return force + self.symbols.vector(self._physics.force) if self._physics.force else force

    def _whole_lift(self) -> Expr:
        force = self._physics.force
        return (
            self._lift() + ufl.dot(self.symbols.vector(force), self.up) if force else self._lift()
        )

    def _lift(self) -> Expr:
        physics = self._physics
        temperature = self.symbols.values["T"]
        if self._is_scaled:
            adiabat = ufl.exp(self._dissipation_number * self._depth)
            temperature = temperature - physics.surface_temperature * adiabat
        lift = Parameter(physics.rayleigh) * temperature
        for name, rayleigh in self.system.buoyancies.items():
            lift -= Parameter(rayleigh) * self.symbols.values[name]
        if self._is_scaled:
            lift *= self.density
        if physics.density is not None:
            lift -= self.symbols(physics.gravity) * self.symbols(physics.density)
        return lift

    def _wall(self, wall: Wall) -> Expr | None:
        if wall.is_sliding:
            return None
        if not wall.is_moving:
            return ufl.zero(self.system.domain.dimension)
        return ufl.as_vector([self.symbols(part or 0.0) for part in wall.velocity or ()])

    def _traction(self, side: int, hydrostatic: Expr | None, velocity: Expr) -> Expr:
        """Return the traction on a side, for the pressure that is solved for."""
        domain = self.system.domain
        wall = self.system.boundaries.walls[side]
        normal = ufl.FacetNormal(self.symbols.grid.mesh)
        traction = ufl.as_vector([Fixed(0.0)] * domain.dimension)
        if wall.traction is not None:
            known = self.symbols.values | {"u": velocity, "normal": normal}
            given = as_ufl(wall.traction(*(known[name] for name in wall.arguments)))
            if given.ufl_shape != normal.ufl_shape:
                raise InputError(
                    f"velocity.boundary: the traction on the side '{domain.name_of(side)}' must be "
                    f"a vector of {domain.dimension} components"
                )
            traction += (1 if "u" in wall.arguments else self.strength) * shielded(given)
        if wall.pull is not None:
            traction += self.strength * self.symbols.vector(wall.pull)
        if not wall.is_open:
            return traction - ufl.dot(traction, normal) * normal
        if wall.is_free_surface and self._surface is not None:
            overhang = self._surface.overhang(velocity)
            traction += self._whole_lift() * overhang * self.up
            if (sea := self.system.sea) is not None:
                flooding = self.symbols(sea.level) + self._depth
                weight = Parameter(sea.density) * self.symbols(self._physics.gravity)
                water = weight * (overhang * self.up - flooding * normal)
                traction += ufl.conditional(ufl.gt(flooding, 0), 1.0, 0.0) * water
        load = 0 if hydrostatic is None else hydrostatic
        if wall.is_lithostatic:
            load = load - self.strength * self._lithostatic[side]
        return traction + load * normal

    @cached_property
    def _lithostatic(self) -> dict[int, Function]:
        """The pressure on each such side, in the space of the hydrostatic one."""
        if self._like is not None:
            return self._like._lithostatic
        space = self.symbols.grid.space(max(self._degree, 2))
        self._tabulate(pressures := {s: Function(space) for s in self.system.lithostatic_pressures})
        return pressures

    def _tabulate(self, pressures: dict[int, Function]) -> None:
        heights = self._heights().dat.data_ro
        for side, profile in self.system.lithostatic_pressures.items():
            pressures[side].dat.data_wo[:] = profile(heights)

    @cached_property
    def _heights(self) -> Callable[[], Function]:
        space = self.symbols.grid.space(max(self._degree, 2))
        return bound_interpolation(self.height, Function(space))
