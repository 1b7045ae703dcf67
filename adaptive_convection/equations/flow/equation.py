"""The flow of a model: its features, its methods, and the settings that cannot go together."""

from collections.abc import Set, Sized
from dataclasses import dataclass
from typing import Any

from ...physics.system import System
from ..equation import Findings, ModelEquation
from ..features import (
    CARRIED,
    COEFFICIENTS,
    DENSITIES,
    SIMPLICES,
    THERMAL,
    Feature,
    Support,
    present,
)
from ..methods import Method, Methods
from .settings import Velocity

_CELLS = {
    "BLOCKS": "needs triangles or tetrahedra",
    "CURVED_CELLS": "needs straight cells; set domain.curved = false",
    "SLANTED_COMPONENTS": "has free components only on sides that are normal to an axis",
}
_CLOSED = "has no open sides, free components or tractions; use 'taylor-hood'"
METHODS = Methods(
    "velocity.method",
    Method("taylor-hood", ".flow.taylor_hood:TaylorHood"),
    Method(
        "stream-function",
        ".flow.stream_function:StreamFunction",
        Support.of(
            COEFFICIENTS,
            THERMAL,
            CARRIED,
            "STRAIGHTENED TRACTIONS FREE_COMPONENTS SLANTED_SLIP SCALARS",
            **_CELLS,
            THREE_D="works in 2D only; in 3D a flow has no stream function",
            HOLES="needs a domain without holes",
            COMPRESSIBLE="is for incompressible flow; use 'hdg' or 'taylor-hood'",
            PRESSURE_VISCOSITY="has no pressure, which physics.viscosity uses",
        ),
    ),
    Method(
        "hdg",
        ".flow.hybrid:HybridStokes",
        Support.of(
            COEFFICIENTS,
            SIMPLICES,
            DENSITIES,
            THERMAL,
            CARRIED,
            "PRESSURE_VISCOSITY SCALARS",
            **_CELLS,
            TRACTIONS=_CLOSED,
            FREE_COMPONENTS=_CLOSED,
            SLANTED_SLIP="offers free slip only on walls that are normal to an axis",
        ),
    ),
)


@dataclass(eq=False)
class FlowEquation(ModelEquation):
    """The Stokes equations, or a flow that is given.

    Attributes:
        solver: The settings of the solvers.
        is_in_steady_iteration: Whether a steady temperature is found together with it.
        is_marking: Whether an adaptive mesh follows its result.
        needs_past_pressure: Whether a source uses p, which must then be extrapolated in time.
        is_observed: Whether the rate of a scalar may use it, which needs it without noise.
        undeclared: The model's features that this package does not know.
    """

    settings: Velocity
    system: System
    solver: Any
    degree: int = 2
    is_in_steady_iteration: bool = False
    is_marking: bool = False
    needs_past_pressure: bool = False
    is_observed: bool = False
    undeclared: tuple[str, ...] = ()

    @property
    def method(self) -> Method:
        return METHODS[self.settings.method]

    def on(self, site: Any) -> Any:
        from .part import FlowPart  # checking a case needs no Firedrake

        return FlowPart(self, site)

    def features(self) -> Set[str]:
        system = self.system
        physics = system.physics
        domain = system.domain
        walls = system.boundaries.walls
        partial = {side for side, wall in walls.items() if wall.velocity and wall.free_axes}
        sliding = {side for side, wall in walls.items() if wall.is_sliding}
        causes = [physics.rayleigh, physics.density, physics.force, system.open_sides]
        causes += [system.boundaries.natural_sides, *system.buoyancies.values()]
        uses = physics.viscosity.variables
        height = "r" if domain.radial else "xyz"[domain.dimension - 1]
        density = physics.density and physics.density.expression
        is_linear = density and density.is_affine_in("T", {height, "t"})
        return present(
            {
                Feature.DRIVEN: not system.prescribed and any(causes),
                Feature.MOVING_SIDES: system.open_sides,
                Feature.TRACTIONS: system.boundaries.natural_sides,
                Feature.FREE_COMPONENTS: partial,
                Feature.SLANTED_COMPONENTS: partial - domain.normal_axes.keys(),
                Feature.SLANTED_SLIP: sliding - domain.normal_axes.keys(),
                Feature.REGIONS: system.regions,
                Feature.COMPRESSIBLE: physics.is_anelastic or physics.reference_density,
                Feature.ANELASTIC: physics.is_anelastic,
                Feature.VARYING_VISCOSITY: uses - {"t"},
                Feature.RATE_VISCOSITY: "strain_rate" in uses,
                Feature.PRESSURE_VISCOSITY: "p" in uses,
                Feature.FIELD_VISCOSITY: uses & system.carried,
                Feature.FORCE: physics.force,
                Feature.VARYING_GRAVITY: not isinstance(physics.gravity, float),
                Feature.DENSITY: physics.density,
                Feature.ROUGH_DENSITY: physics.density and not is_linear,
            }
        )

    def faults(self, features: Set[str]) -> Findings:
        velocity = self.settings
        yield from self._of_vectors()
        yield (
            velocity.exact_pressure and not velocity.has_pressure,
            "velocity.exact_pressure: this flow has no pressure",
        )
        if velocity.prescribed:
            for key in ("boundary", "traction", "region"):
                yield getattr(velocity, key), f"velocity: give {key} or prescribed, not both"
            return
        for name, region in velocity.region.items():
            yield (
                "t" in region.where.variables,
                f"velocity.region.{name}.where cannot depend on time",
            )
        for refusal in METHODS.refusals(velocity.method, features):
            yield True, refusal
        yield (
            velocity.method == "taylor-hood" and velocity.degree == 1,
            "velocity.degree: Taylor-Hood needs 2 or more",
        )
        yield (
            velocity.method != "taylor-hood" and self.solver.stokes == "iterative",
            f"velocity.method: '{velocity.method}' has a direct solver only",
        )
        yield (
            self.degree > velocity.highest_degree,
            "velocity.degree: at most 3 with a stream function, whose own is 4",
        )

    def _of_vectors(self) -> Findings:
        velocity = self.settings
        dimension = self.system.domain.dimension
        vectors: dict[str, Sized | None] = {}
        for side, wall in velocity.boundary.items():
            vectors[f"velocity.boundary.{side}"] = wall.velocity
        vectors["velocity.prescribed"] = velocity.prescribed
        vectors["velocity.exact"] = velocity.exact
        vectors["physics.force"] = self.system.physics.force
        for side, pull in velocity.traction.items():
            vectors[f"velocity.traction.{side}"] = pull
        for name, region in velocity.region.items():
            vectors[f"velocity.region.{name}.velocity"] = region.velocity
        for key, vector in vectors.items():
            if vector is not None:
                count = len(vector)
                yield count != dimension, f"{key} needs {dimension} components, not {count}"
