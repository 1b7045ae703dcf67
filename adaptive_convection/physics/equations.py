"""The equations of a system on one mesh, as problems for the solvers."""

from collections.abc import Mapping
from functools import cached_property, partial

import ufl
from ufl.core.expr import Expr

from estimators import ConvectionDiffusion
from estimators.fem import Fixed, Parameter

from ..runtime.errors import InputError
from .boundaries import Wall, sides_by_coefficient
from .coefficients import Coefficient
from .functions import as_ufl
from .hydrostatics import Hydrostatics
from .operations import shielded
from .stokes_problem import StokesProblem
from .symbols import Symbols
from .system import System


class Equations:
    """A system's equations in the fields that `symbols` know."""

    def __init__(
        self, system: System, symbols: Symbols, degree: int, like: "Equations | None" = None
    ) -> None:
        """`degree` is the velocity's. The hydrostatic pressure is shared with `like`."""
        self.system, self.symbols, self._degree, self._like = system, symbols, degree, like
        self._physics, self._is_anelastic = system.physics, system.physics.is_anelastic
        self._dissipation_number = Parameter(self._physics.dissipation_number)
        self.strength = Parameter(1.0)  # of all forces, for continuation

        domain, position = system.domain, ufl.SpatialCoordinate(symbols.grid.mesh)
        last = domain.dimension - 1
        self.height = symbols.radius if domain.radial else position[last]
        self.up = position / symbols.radius if domain.radial else ufl.unit_vector(last, last + 1)
        self._depth = Parameter(domain.vertical_range()[1]) - self.height

    def with_temperature(self, temperature: Expr) -> "Equations":
        """Return the same equations for another temperature."""
        return Equations(self.system, self.symbols.with_fields(T=temperature), self._degree, self)

    @cached_property
    def density(self) -> Expr | None:
        """The reference density, or None where it is 1."""
        if self._physics.reference_density is not None:
            return self.symbols(self._physics.reference_density)
        if self._is_anelastic:
            return ufl.exp(self._dissipation_number * self._depth / self._physics.gruneisen)
        return None

    @cached_property
    def hydrostatics(self) -> Hydrostatics | None:
        """None where pressure is no mere multiplier: with `ala` it is part of the buoyancy."""
        if self._like is not None:
            return self._like.hydrostatics
        if self._physics.approximation == "ala":
            return None
        lift = self._lift()
        if self._physics.force:
            lift += ufl.dot(self.symbols.vector(self._physics.force), self.up)
        return Hydrostatics(self.system.column, self.symbols, self.height, lift, self._degree)

    @cached_property
    def stokes(self) -> StokesProblem:
        physics, symbols = self._physics, self.symbols
        uses = physics.viscosity.variables
        pressure_force = None
        if physics.approximation == "ala":
            pressure_force = -self._dissipation_number / physics.gruneisen * self.density * self.up
        constant = symbols(physics.viscosity) if not uses & {"p", "strain_rate"} else None
        layers, is_radial = self.hydrostatics, self.system.domain.radial and not physics.force
        hydrostatic = None if layers is None else self.strength * layers.pressure
        boundaries = self.system.boundaries
        return StokesProblem(
            viscosity=lambda rate, pressure: (
                symbols(physics.viscosity, strain_rate=rate, p=pressure)
                if constant is None
                else constant
            ),
            force=self.strength * self._force(layers),
            whole_force=None if is_radial else self.strength * self._force(None),
            hydrostatic=hydrostatic,
            refresh=(lambda: None) if layers is None else layers.refresh,
            wall_flow=self.system.wall_flow,
            walls={
                side: self._wall(wall)
                for side, wall in boundaries.walls.items()
                if not wall.is_open
            },
            tractions={
                side: partial(self._traction, side, hydrostatic)
                for side in boundaries.natural_sides
            },
            density=self.density,
            pressure_force=pressure_force,
            is_nonlinear=self.system.is_flow_nonlinear,
            feels_pressure="p" in uses,
            is_evolving=bool(uses - {"x", "y", "z", "r"}),
        )

    def energy(self, velocity: Expr, pressure: Expr | None, penalty: float) -> ConvectionDiffusion:
        physics, symbols, capacity = self._physics, self.symbols, self._physics.heat_capacity
        source, reaction = symbols(physics.heating) / capacity, symbols(physics.reaction)
        if self._is_anelastic:
            adiabatic = self._dissipation_number * self.density * ufl.dot(velocity, self.up)
            dissipation = self.conversion(velocity, pressure)["dissipation"]
            source = source + dissipation - physics.surface_temperature * adiabatic
            reaction = reaction + adiabatic
        return ConvectionDiffusion(
            velocity=velocity,
            diffusivity=physics.diffusivity,
            source=source,
            reaction=reaction,
            capacity=ufl.as_ufl(1.0) if self.density is None else self.density,
            dirichlet=self._grouped(self.system.boundaries.temperatures, 1.0),
            neumann=self._grouped(self.system.boundaries.fluxes, capacity),
            penalty=penalty,
        )

    def conversion(self, velocity: Expr, pressure: Expr | None) -> dict[str, Expr]:
        """Return the viscous dissipation (Di/Ra) τ:∇u and the work Di ρT u·up (King et al. 2010)."""
        gradient, stokes = ufl.grad(velocity), self.stokes
        stress = 2 * stokes.viscosity_at(gradient, pressure) * stokes.strain_rate(gradient)
        friction = self._dissipation_number / (self.strength * Parameter(self._physics.rayleigh))
        rising = self.density * self.symbols.values["T"] * ufl.dot(velocity, self.up)
        return {
            "dissipation": friction * ufl.inner(stress, gradient),
            "work": self._dissipation_number * rising,
        }

    def _force(self, layers: Hydrostatics | None) -> Expr:
        """Return the force, less what a hydrostatic pressure balances."""
        force = (self._lift() if layers is None else self._lift() - layers.lift) * self.up
        return force + self.symbols.vector(self._physics.force) if self._physics.force else force

    def _lift(self) -> Expr:
        physics, temperature = self._physics, self.symbols.values["T"]
        if self._is_anelastic:
            adiabat = ufl.exp(self._dissipation_number * self._depth)
            temperature = temperature - physics.surface_temperature * adiabat
        lift = Parameter(physics.rayleigh) * temperature
        for name, rayleigh in self.system.buoyancies.items():
            lift -= Parameter(rayleigh) * self.symbols.values[name]
        if self._is_anelastic:
            lift *= self.density
        if physics.density is not None:
            lift -= Parameter(physics.gravity) * self.symbols(physics.density)
        return lift

    def _wall(self, wall: Wall) -> Expr | None:
        if wall.is_no_slip:
            return ufl.zero(self.system.domain.dimension)
        return None if wall.velocity is None else self.symbols.vector(wall.velocity)

    def _traction(self, side: int, hydrostatic: Expr | None, velocity: Expr) -> Expr:
        """Return σn on a side, for the pressure that is solved for."""
        domain, wall = self.system.domain, self.system.boundaries.walls[side]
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
        if not wall.is_open:
            return traction - ufl.dot(traction, normal) * normal
        return traction if hydrostatic is None else traction + hydrostatic * normal

    def _grouped(
        self, formulas: Mapping[int, Coefficient], divisor: float
    ) -> dict[tuple[int, ...], Expr]:
        """Join the sides that share one formula, so that they share one kernel."""
        return {
            tuple(sides): self.symbols(formulas[sides[0]]) / divisor
            for sides in sides_by_coefficient(formulas)
        }
