"""The energy equation of a model: its features, its methods, and what it refuses."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from ...formulas.names import coefficients_in
from ...formulas.vocabulary import OF_FLOW
from ...physics.system import System
from ..equation import Findings, ModelEquation, Unknown
from ..features import (
    CARRIED,
    COEFFICIENTS,
    DENSITIES,
    OTHER_CELLS,
    SIDES,
    SIMPLICES,
    Feature,
    Support,
    present,
)
from ..methods import Method, Methods
from ..tracers.settings import TRACER_CELLS, Tracers
from .settings import Temperature

_EVERYWHERE = COEFFICIENTS, SIMPLICES, SIDES, DENSITIES, CARRIED, "PRESSURE_VISCOSITY"
METHODS = Methods(
    "temperature.method",
    Method("dg", ".heat.galerkin:GalerkinEnergy"),
    Method(
        "cg",
        ".heat.entropy_viscosity:EntropyViscosityEnergy",
        Support.of(
            *_EVERYWHERE,
            OTHER_CELLS,
            "PERIODIC REGIONS INFLOW EXCHANGE VARYING_PROPERTIES LATENT_HEAT SCALARS",
        ),
    ),
    Method(
        "tracers",
        ".heat.tracers:TracerEnergy",
        Support.of(*_EVERYWHERE, **TRACER_CELLS),
        brings=(Feature.TRACERS,),
    ),
    Method("none", "..fields.scalar:Field"),
)


@dataclass(eq=False)
class HeatEquation(ModelEquation):
    """The equation of the temperature.

    Attributes:
        solver: The settings of the solvers.
        is_conservative: Whether the heat is carried by the flow less the error in its divergence.
        is_limited: Whether a limiter holds the temperature.
    """

    settings: Temperature
    system: System
    solver: Any
    tracers: Tracers
    is_conservative: bool = False
    is_limited: bool = False

    def __post_init__(self) -> None:
        self.unknowns = {"T": Unknown(initial=self.settings.initial, degree=self.settings.degree)}

    @property
    def method(self) -> Method:
        return METHODS[self.settings.method]

    def on(self, site: Any) -> Any:
        from .part import HeatPart  # checking a case needs no Firedrake

        return HeatPart(self, site)

    def penalty(self, degree: int) -> float:
        """Return σ at a degree. The second bound is sufficient for coercivity (Shahbazi 2005)."""
        settings = self.settings
        domain = self.system.domain
        if settings.penalty:
            return settings.penalty * (degree / settings.degree) ** 2
        trace_constant = degree * (degree + domain.dimension - 1) / domain.dimension
        if settings.method == "tracers":  # a hybrid method's cells hold it each alone
            return max(24.0 * degree**2, 2 * trace_constant * domain.distortion)
        return max(10.0 * degree**2, trace_constant * domain.distortion)

    def features(self) -> Set[str]:
        system = self.system
        physics = system.physics
        heating = physics.heating.variables
        properties = self._variables_of_properties()
        found = present(
            {
                Feature.INFLOW: system.boundaries.inflows,
                Feature.EXCHANGE: system.boundaries.exchanges_heat,
                Feature.VARYING_PROPERTIES: physics.has_varying_conductivity or "T" in heating,
                Feature.FEEDBACK: "T" in {*properties, *heating},
                Feature.FIELD_HEATING: heating & system.carried,
                Feature.FIELD_PROPERTIES: properties & system.carried,
                Feature.FLOW_HEATING: heating & OF_FLOW.keys(),
                Feature.CONVERSION: physics.has_shear_heating or physics.has_adiabatic_heating,
                Feature.LATENT_HEAT: system.has_latent_heat,
                Feature.LIMITER: self.settings.limiter,
                Feature.JUMP_MEAN: physics.jump_mean and physics.jumping,
            }
        )
        return found.union(self.method.brings)

    def faults(self, features: Set[str]) -> Findings:
        settings = self.settings
        bounds = settings.bounds
        yield (
            bounds is not None and not (len(bounds) == 2 and bounds[0] < bounds[1]),
            f"temperature.bounds: give the least and then the largest temperature, not {bounds}",
        )
        fluxes = self.system.boundaries.fluxes.values()
        is_heated = self.system.is_heated or any(flux.number != 0 for flux in fluxes)
        yield (
            settings.limiter and not bounds and is_heated,
            "temperature.limiter needs temperature.bounds here, since heat is released or let in, and so "
            "the temperature may rightly leave its first range",
        )
        for refusal in METHODS.refusals(settings.method, features):
            yield True, refusal

    def _variables_of_properties(self) -> set[str]:
        """Return the variables of all data inside the domain but the heating."""
        physics = self.system.physics
        data: list[Any] = [physics.conductivity, physics.diffusivity, physics.heat_capacity]
        if physics.has_shear_heating:
            data.append(physics.viscosity)
        if physics.has_adiabatic_heating and physics.expansivity:
            data += [physics.expansivity, physics.density]
        data += [each.fraction for each in self.system.transitions if each.entropy.number != 0]
        if (melt := self.system.melt) is not None and self.system.has_heat_of_melting:
            data += [melt.fraction, melt.latent_heat]
        return {name for _, each in coefficients_in(data) for name in each.variables}
