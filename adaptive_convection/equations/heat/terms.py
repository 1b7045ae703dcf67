"""The terms of the energy equation, which is divided by one typical heat capacity."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from estimators import ConvectionDiffusion
from estimators.fem import Parameter

from ...formulas.coefficients import Coefficient
from ...physics.boundaries import sides_by_coefficient

if TYPE_CHECKING:
    from ..flow.terms import FlowTerms


class HeatTerms:
    """`pressure` is the full one, if the flow has any."""

    def __init__(self, equations: FlowTerms, velocity: Expr, pressure: Expr | None) -> None:
        self._equations, self._velocity, self._pressure = equations, velocity, pressure
        self._system, self._symbols = equations.system, equations.symbols
        self._physics, self._rising = self._system.physics, ufl.dot(velocity, equations.up)
        # A nondimensional model has its own factors for the heat that work turns into.
        self._unit = self._system.heat_capacity if not self._physics.dissipation_number else 1.0

    def problem(
        self, penalty: Expr | float, drift: Expr | None = None, carrier: Expr | None = None
    ) -> ConvectionDiffusion:
        """`drift` is the velocity of the mesh, and `carrier` the one that moves the heat."""
        velocity = self._velocity if carrier is None else carrier
        physics, symbols, scale = self._physics, self._symbols, self._system.heat_capacity
        boundaries, density = self._system.boundaries, self._equations.density
        source, reaction = symbols(physics.heating) / scale, symbols(physics.reaction)
        capacity, diffusivity = ufl.as_ufl(1.0) if density is None else density, self._diffusivity()
        if isinstance(physics.heat_capacity, Coefficient):
            share = symbols(physics.heat_capacity) / Parameter(scale)
            capacity, reaction = capacity * share, reaction * share
        if physics.has_shear_heating:
            source = source + self._dissipation() / self._unit
        # Each of these, times the absolute temperature, is lost for each unit of height gained.
        coolings = [self._expansion() / self._unit] if physics.has_adiabatic_heating else []
        for transition in self._system.transitions:
            if transition.entropy.number != 0:
                fraction = symbols(transition.fraction)
                steepness = fraction * (1 - fraction) * Parameter(2 / transition.width / self._unit)
                coolings.append(symbols(transition.entropy) * steepness)
                if transition.slope:
                    capacity += Parameter(transition.slope) * coolings[-1] * self._absolute
        if coolings:
            loss = sum(coolings) * self._rising
            source, reaction = (
                source - Parameter(physics.surface_temperature) * loss,
                reaction + loss,
            )
        return ConvectionDiffusion(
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
        physics, terms = self._physics, {}
        if physics.has_shear_heating:
            terms["dissipation"] = self._dissipation()
        if physics.has_adiabatic_heating:
            temperature = self._absolute if physics.has_units else self._symbols.values["T"]
            terms["work"] = self._expansion() * temperature * self._rising
        return terms

    @property
    def _absolute(self) -> Expr:
        return self._symbols.values["T"] + Parameter(self._physics.surface_temperature)

    def _diffusivity(self) -> Expr | float:
        physics, symbols = self._physics, self._symbols
        if not physics.has_varying_conductivity:
            return self._system.diffusivity
        if physics.conductivity is not None:
            conductivity = symbols(physics.conductivity)
        else:
            conductivity = symbols(physics.diffusivity) * symbols(physics.heat_capacity)
        return conductivity / Parameter(self._system.heat_capacity)

    def _dissipation(self) -> Expr:
        """Return τ:∇u, which a nondimensional model multiplies by Di/Ra."""
        physics, equations = self._physics, self._equations
        gradient, stokes = equations.gradient(self._velocity), equations.stokes
        stress = 2 * stokes.viscosity_at(gradient, self._pressure) * stokes.strain_rate(gradient)
        if not physics.rayleigh:
            return ufl.inner(stress, gradient)
        friction = Parameter(physics.dissipation_number / physics.rayleigh) / equations.strength
        return friction * ufl.inner(stress, gradient)

    def _expansion(self) -> Expr:
        """Return αρg, or Di ρ."""
        physics, symbols, plain = self._physics, self._symbols, self._system.plain_density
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
