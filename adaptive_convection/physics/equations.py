"""The equations that a case describes, as problems for the solvers."""

from functools import cached_property

import ufl
from ufl.core.expr import Expr

from estimators import ConvectionDiffusion, Fitting
from estimators.fem import Parameter

from ..cases.setup import Setup, sides_by_formula
from .hydrostatics import Hydrostatics
from .stokes_problem import StokesProblem
from .symbols import Symbols

# For the default α. A solved flow's η is an error of its discretisation, and must not skew the norm.
LARGEST_EXPONENT = 2.0


class Physics:
    """`fields` holds the temperature under "T", and each composition under its name."""

    def __init__(self, setup: Setup, symbols: Symbols, fields: dict[str, Expr]) -> None:
        self.setup, self.symbols, self.fields = setup, symbols, fields
        self._physics = setup.case.physics
        self._is_anelastic = self._physics.approximation != "boussinesq"
        self._dissipation_number = Parameter(self._physics.dissipation_number)
        self.strength = Parameter(1.0)  # of all forces, for continuation

        position = ufl.SpatialCoordinate(symbols.grid.mesh)
        last = setup.domain.dimension - 1
        self.height = symbols.radius if setup.radial else position[last]
        self.up = position / symbols.radius if setup.radial else ufl.unit_vector(last, last + 1)
        self._depth = Parameter(setup.domain.vertical_range(setup.radial)[1]) - self.height

    def with_temperature(self, temperature: Expr) -> "Physics":
        """Return the same equations for another temperature."""
        fields = self.fields | {"T": temperature}
        other = Physics(self.setup, self.symbols.seeing(T=temperature), fields)
        other.hydrostatics = self.hydrostatics
        return other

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
        if self._physics.approximation == "ala":
            return None
        lift = self._lift()
        if self._physics.force:
            lift += ufl.dot(self.symbols.vector(self._physics.force), self.up)
        return Hydrostatics(self.setup, self.symbols, self.height, lift)

    @cached_property
    def stokes(self) -> StokesProblem:
        physics, symbols = self._physics, self.symbols
        uses = physics.viscosity.expression.variables
        pressure_force = None
        if physics.approximation == "ala":
            pressure_force = -self._dissipation_number / physics.gruneisen * self.density * self.up
        constant = symbols(physics.viscosity) if not uses & {"p", "strain_rate"} else None
        layers, is_radial = self.hydrostatics, self.setup.radial and not physics.force
        return StokesProblem(
            viscosity=lambda rate, pressure: (
                symbols(physics.viscosity, strain_rate=rate, p=pressure)
                if constant is None
                else constant
            ),
            force=self.strength * self._force(layers),
            whole_force=None if is_radial else self.strength * self._force(None),
            hydrostatic=None if layers is None else self.strength * layers.pressure,
            refresh=(lambda: None) if layers is None else layers.refresh,
            wall_flow=self.setup.wall_flow,
            walls={side: self._wall(wall) for side, wall in self.setup.walls.items()},
            density=self.density,
            pressure_force=pressure_force,
            is_nonlinear=constant is None,
            feels_pressure="p" in uses,
            is_evolving=bool(uses - {"x", "y", "z", "r"}),
        )

    def energy(self, velocity: Expr, pressure: Expr | None, degree: int) -> ConvectionDiffusion:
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
            dirichlet=self._grouped(self.setup.temperatures, 1.0),
            neumann=self._grouped(self.setup.fluxes, capacity),
            penalty=self.penalty(degree),
        )

    def conversion(self, velocity: Expr, pressure: Expr | None) -> dict[str, Expr]:
        """Return the viscous dissipation (Di/Ra) τ:∇u and the work Di ρT u·up (King et al. 2010)."""
        gradient, stokes = ufl.grad(velocity), self.stokes
        stress = 2 * stokes.viscosity_at(gradient, pressure) * stokes.strain_rate(gradient)
        friction = self._dissipation_number / (self.strength * Parameter(self._physics.rayleigh))
        rising = self.density * self.fields["T"] * ufl.dot(velocity, self.up)
        return {
            "dissipation": friction * ufl.inner(stress, gradient),
            "work": self._dissipation_number * rising,
        }

    def penalty(self, degree: int) -> float:
        """Return σ. The second bound is sufficient for coercivity (Shahbazi 2005)."""
        case, domain = self.setup.case, self.setup.domain
        if case.temperature.penalty:
            return case.temperature.penalty * (degree / case.temperature.degree) ** 2
        trace_constant = degree * (degree + domain.dimension - 1) / domain.dimension
        if case.temperature.method == "tracers":  # a hybrid method's cells hold it each alone
            return max(24.0 * degree**2, 2 * trace_constant * domain.distortion)
        return max(10.0 * degree**2, trace_constant * domain.distortion)

    def fitting(self, alpha: float) -> Fitting:
        given, end = self.setup.case.estimator, self.setup.case.time.end
        is_chosen = given.alpha is not None or given.max_weight_ratio or given.potential
        return Fitting(
            largest_exponent=None
            if is_chosen or self.setup.case.velocity.prescribed
            else LARGEST_EXPONENT,
            alpha=alpha,
            datum=self.setup.coldest,
            potential=given.potential and self.symbols(given.potential),
            delta=given.delta and self.symbols(given.delta),
            floor=given.floor or (1 / end if given.bound and end else None),
        )

    def _force(self, layers: Hydrostatics | None) -> Expr:
        """Return the force, less what a hydrostatic pressure balances."""
        force = (self._lift() if layers is None else self._lift() - layers.lift) * self.up
        return force + self.symbols.vector(self._physics.force) if self._physics.force else force

    def _lift(self) -> Expr:
        physics, temperature = self._physics, self.fields["T"]
        if self._is_anelastic:
            adiabat = ufl.exp(self._dissipation_number * self._depth)
            temperature = temperature - physics.surface_temperature * adiabat
        lift = Parameter(physics.rayleigh) * temperature
        for name, field in self.setup.case.composition.fields.items():
            lift -= Parameter(field.rayleigh) * self.fields[name]
        if self._is_anelastic:
            lift *= self.density
        if physics.density is not None:
            lift -= Parameter(physics.gravity) * self.symbols(physics.density)
        return lift

    def _wall(self, wall: str | list) -> Expr | None:
        if isinstance(wall, list):
            return self.symbols.vector(wall)
        return None if wall == "free-slip" else ufl.zero(self.setup.domain.dimension)

    def _grouped(self, formulas: dict, divisor: float) -> dict[tuple[int, ...], Expr]:
        """Join the sides that share one formula, so that they share one kernel."""
        return {
            tuple(sides): self.symbols(formulas[sides[0]]) / divisor
            for sides in sides_by_formula(formulas)
        }
