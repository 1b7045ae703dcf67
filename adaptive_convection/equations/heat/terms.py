"""The terms of the energy equation, which is divided by one typical heat capacity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from estimators import ConvectionDiffusion
from estimators.fem import Parameter

from ...formulas.coefficients import Coefficient
from ...physics.boundaries import sides_by_coefficient
from ..flow.terms import FlowTerms
from ..flow.view import FlowInUfl


@dataclass(frozen=True, eq=False, kw_only=True)
class _HeatProblem(ConvectionDiffusion):
    """The library's problem, in a model with features that this package does not know."""

    undeclared: tuple[str, ...] = ()


class HeatTerms:
    """The energy equation in a given flow. `pressure` is the full one, if the flow has any."""

    def __init__(
        self,
        equations: FlowTerms,
        velocity: Expr,
        pressure: Expr | None,
        is_predicted: bool = False,
    ) -> None:
        self._is_predicted = is_predicted
        self._equations = equations
        self._velocity = velocity
        self._pressure = pressure
        self._system = equations.system
        self._symbols = equations.symbols
        self._physics = self._system.physics
        self._rising = ufl.dot(velocity, equations.up)
        # A nondimensional model has its own factors for the heat that work turns into.
        self._unit = self._system.heat_capacity if not self._physics.dissipation_number else 1.0

    def problem(
        self,
        penalty: Expr | float,
        drift: Expr | None = None,
        carrier: Expr | None = None,
        melting_rate: Callable[[Expr], Expr] | None = None,
    ) -> ConvectionDiffusion:
        """`drift` is the velocity of the mesh, and `carrier` the one that moves the heat.

        In a run in time, `melting_rate` gives DF/Dt from the melt fraction F.
        """
        velocity = self._velocity if carrier is None else carrier
        physics = self._physics
        symbols = self._symbols
        scale = self._system.heat_capacity
        boundaries = self._system.boundaries
        density = self._equations.density
        flow = FlowInUfl(self._equations, self._velocity, self._pressure, self._is_predicted)
        source = symbols(physics.heating, **flow.variables(physics.heating.variables)) / scale
        reaction = symbols(physics.reaction)
        capacity = ufl.as_ufl(1.0) if density is None else density
        diffusivity = self._diffusivity()
        if isinstance(physics.heat_capacity, Coefficient):
            share = symbols(physics.heat_capacity) / Parameter(scale)
            capacity = capacity * share
            reaction = reaction * share
        if physics.has_shear_heating:
            source = source + self._dissipation() / self._unit
        # Each of these, times the absolute temperature, is lost for each unit of height gained.
        coolings = [self._expansion() / self._unit] if physics.has_adiabatic_heating else []
        for transition in self._system.transitions:
            if transition.entropy.number != 0:
                steepness = symbols(transition.mixing) * Parameter(
                    2 / transition.width / self._unit
                )
                coolings.append(symbols(transition.entropy) * steepness)
                if transition.slope:
                    capacity += Parameter(transition.slope) * coolings[-1] * self._absolute
        if coolings:
            loss = sum(coolings) * self._rising
            source = source - Parameter(physics.surface_temperature) * loss
            reaction = reaction + loss
        if (melt := self._system.melt) is not None and self._system.has_heat_of_melting:
            latent = symbols(melt.latent_heat) / Parameter(scale)
            if melting_rate is None:
                by_heat, by_place = self._slopes(melt.fraction)
                capacity += latent * by_heat
                source -= latent * ufl.dot(self._velocity, by_place)
            else:
                source -= latent * melting_rate(symbols(melt.fraction))
        undeclared = self._equations.undeclared
        kind = partial(_HeatProblem, undeclared=undeclared) if undeclared else ConvectionDiffusion
        return kind(
            velocity=velocity if drift is None else velocity - drift,
            diffusivity=diffusivity,
            source=source,
            reaction=reaction,
            capacity=capacity,
            dirichlet=self._grouped(boundaries.temperatures, 1.0),
            neumann=self._grouped(boundaries.fluxes, scale),
            inflow=self._grouped(boundaries.inflows, 1.0),
            penalty=penalty,
        )

    def conversion(self) -> dict[str, Expr]:
        """Return the heat of friction, and the work of expansion that it balances (King et al. 2010)."""
        physics = self._physics
        terms = {}
        if physics.has_shear_heating:
            terms["dissipation"] = self._dissipation()
        if physics.has_adiabatic_heating:
            temperature = self._absolute if physics.has_units else self._symbols.values["T"]
            terms["work"] = self._expansion() * temperature * self._rising
        return terms

    @property
    def _absolute(self) -> Expr:
        return self._symbols.values["T"] + Parameter(self._physics.surface_temperature)

    def _slopes(self, coefficient: Coefficient) -> tuple[Expr, Expr]:
        """Return its derivative by the temperature, and its gradient at a fixed temperature."""
        fixed = Parameter(0.0)
        variable = ufl.variable(fixed)
        value = self._symbols(coefficient, T=variable)
        known = {fixed: self._symbols.values["T"]}
        by_heat = expand_derivatives(ufl.diff(value, variable))
        by_place = expand_derivatives(ufl.grad(value + Parameter(0.0) * self._equations.height))
        return ufl.replace(by_heat, known), ufl.replace(by_place, known)

    def _diffusivity(self) -> Expr | float:
        physics = self._physics
        symbols = self._symbols
        if not physics.has_varying_conductivity:
            return self._system.diffusivity
        if physics.conductivity is not None:
            conductivity = symbols(physics.conductivity)
        else:
            conductivity = symbols(physics.diffusivity) * symbols(physics.heat_capacity)
        return conductivity / Parameter(self._system.heat_capacity)

    def _dissipation(self) -> Expr:
        """Return τ:∇u less the work that is stored. A nondimensional model multiplies it by Di/Ra."""
        physics = self._physics
        equations = self._equations
        if equations.memory is not None:
            heat = equations.memory.heating(self._is_predicted)
        else:
            slope = equations.gradient(self._velocity)
            heat = equations.stokes.law_at(slope, self._pressure).work(slope)
        if not physics.rayleigh:
            return heat
        friction = Parameter(physics.dissipation_number / physics.rayleigh) / equations.strength
        return friction * heat

    def _expansion(self) -> Expr:
        """Return αρg, or Di ρ."""
        physics = self._physics
        symbols = self._symbols
        plain = self._system.plain_density
        if plain is None:
            density = self._equations.density
            return Parameter(physics.dissipation_number) * (1 if density is None else density)
        if physics.expansivity is not None:
            density = symbols(physics.reference_density if physics.is_anelastic else plain)  # type: ignore[arg-type]
            return symbols(physics.expansivity) * density * symbols(physics.gravity)
        temperature = ufl.variable(symbols.values["T"])
        slope = expand_derivatives(ufl.diff(symbols(plain, T=temperature), temperature))
        return -slope * symbols(physics.gravity)

    def _grouped(
        self, formulas: Mapping[int, Coefficient], divisor: float
    ) -> dict[tuple[int, ...], Expr]:
        """Join the sides that share one formula, so that they share one kernel."""
        return {
            tuple(sides): self._symbols(formulas[sides[0]]) / divisor
            for sides in sides_by_coefficient(formulas)
        }
