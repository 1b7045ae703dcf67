"""What a model may have beyond plain convection in a rectangle, and who supports what.

Each equation declares its features. Each method, bound and companion lists those that it supports,
and so has no other: neither one that is added here later, nor one that a user's equation names.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ..mesh.domain import Domain
from ..mesh.domains.geometry import Geometry
from ..mesh.domains.shapes import Box
from ..mesh.forest.forest import Forest
from ..mesh.forest.sorting import row_classes


class Feature(StrEnum):
    """Each value fits into a message after "cannot have"."""

    # Of the domain.
    THREE_D = "three dimensions"
    BLOCKS = "quadrilaterals or hexahedra"
    UNEVEN_BLOCKS = "quadrilaterals of several shapes"
    CURVED_CELLS = "curved cells"
    STRAIGHTENED = "straight cells along a curved boundary"
    PERIODIC = "periodic sides"
    HOLES = "holes in a plane domain"
    CORNERS = "corners that may point inwards"
    # Of the flow.
    DRIVEN = "a computed flow that something drives"
    MOVING_SIDES = "sides that move"
    TRACTIONS = "open sides or tractions"
    FREE_COMPONENTS = "free components"
    SLANTED_COMPONENTS = "free components on slanted sides"
    SLANTED_SLIP = "free slip on slanted sides"
    REGIONS = "velocity.region"
    FREE_SURFACE = "a free surface"
    EROSION = "surface.diffusivity"
    COMPRESSIBLE = "a reference density"
    ANELASTIC = "anelastic flow"
    VARYING_VISCOSITY = "a viscosity that varies"
    RATE_VISCOSITY = "a viscosity that uses the strain rate"
    PRESSURE_VISCOSITY = "a viscosity that uses p"
    FIELD_VISCOSITY = "a viscosity that uses a composition"
    ELASTICITY = "a shear modulus"
    FORCE = "a given force"
    VARYING_GRAVITY = "gravity that varies"
    DENSITY = "physics.density"
    ROUGH_DENSITY = "a density that is not linear in T"
    # Of the heat.
    INFLOW = "temperature.inflow"
    EXCHANGE = "a heat flux that depends on the temperature"
    VARYING_PROPERTIES = "thermal properties that vary"
    FEEDBACK = "thermal data that use T"
    FIELD_HEATING = "heating that uses a composition"
    FIELD_PROPERTIES = "thermal properties that use a composition"
    FLOW_HEATING = "heating that uses the flow"
    CONVERSION = "shear or adiabatic heating"
    LATENT_HEAT = "latent heat"
    MELTING = "melting in time"
    LIMITER = "temperature.limiter"
    JUMP_MEAN = "physics.jump_mean"
    # Of the other equations, and of methods.
    COMPOSITIONS = "compositions"
    BUOYANT_COMPOSITION = "a composition with a Rayleigh number"
    SOURCES = "a source"
    TRACERS = "a field on tracers"
    VOLUME_OF_FLUID = "a composition by 'vof'"
    SCALARS = "scalars with rates"
    OWN_EQUATION = "an equation of your own"


# These only change coefficients that every method takes as forms.
COEFFICIENTS = """
    CORNERS DRIVEN MOVING_SIDES VARYING_VISCOSITY RATE_VISCOSITY FIELD_VISCOSITY FORCE DENSITY
    VARYING_GRAVITY ROUGH_DENSITY FEEDBACK FIELD_HEATING FIELD_PROPERTIES FLOW_HEATING CONVERSION
    COMPOSITIONS BUOYANT_COMPOSITION JUMP_MEAN
"""
SIMPLICES = "THREE_D STRAIGHTENED HOLES"
OTHER_CELLS = "BLOCKS UNEVEN_BLOCKS CURVED_CELLS"
SIDES = "TRACTIONS FREE_COMPONENTS SLANTED_COMPONENTS SLANTED_SLIP"
DENSITIES = "COMPRESSIBLE ANELASTIC"
THERMAL = "INFLOW EXCHANGE VARYING_PROPERTIES LATENT_HEAT LIMITER"
CARRIED = "SOURCES TRACERS VOLUME_OF_FLUID"


@dataclass(frozen=True)
class Support:
    """The features that something is known to work with.

    `reasons` may explain a missing one better than the usual words. They allow nothing.
    """

    features: frozenset[Feature]
    reasons: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, *groups: str, **reasons: str) -> "Support":
        """Take the features by their names, parted by spaces."""
        features = frozenset(Feature[name] for group in groups for name in group.split())
        return cls(features, {Feature[name]: reason for name, reason in reasons.items()})

    def objections(self, features: Iterable[str], usual: str) -> list[str]:
        """Return a reason for each feature that is not supported. `usual` has {} for the feature."""
        missing = set(features) - self.features
        ordered = dict.fromkeys([*self.reasons, *Feature, *sorted(missing)])
        reasons = (
            self.reasons.get(each, usual.format(each)) for each in ordered if each in missing
        )
        return list(dict.fromkeys(reasons))


def present(conditions: Mapping[Feature, object]) -> set[str]:
    """Return the features whose conditions hold."""
    return {feature for feature, holds in conditions.items() if holds}


def undeclared(features: Iterable[str]) -> tuple[str, ...]:
    """Return those that this package does not know."""
    return tuple(sorted(set(features) - set(Feature)))


def domain_features(geometry: Geometry, domain: Domain) -> set[str]:
    has_blocks = not isinstance(domain.roots, Forest)
    is_even = has_blocks and isinstance(geometry, Box) and _has_equal_blocks(domain)
    is_plane = domain.dimension == 2 and not has_blocks
    return present(
        {
            Feature.THREE_D: domain.dimension == 3,
            Feature.BLOCKS: has_blocks,
            Feature.UNEVEN_BLOCKS: has_blocks and not is_even,
            Feature.CURVED_CELLS: domain.concentric,
            Feature.STRAIGHTENED: domain.curve and not domain.concentric,
            Feature.PERIODIC: domain.seams,
            Feature.HOLES: is_plane and not domain.seams and _has_holes(domain),
            Feature.CORNERS: domain.may_have_corners,
        }
    )


def _has_equal_blocks(domain: Domain) -> bool:
    sizes = np.ptp(domain.roots.points[domain.roots.cells], axis=1)
    return bool(np.allclose(sizes, sizes[0], rtol=1e-9, atol=0))


def _has_holes(domain: Domain) -> bool:
    """By Euler's formula, a triangulated disc has V − E + F = 1."""
    roots = domain.roots
    edges = row_classes(np.sort(roots.cells[:, roots.reference_facets].reshape(-1, 2), axis=1))
    return len(roots.points) - (edges.max() + 1) + len(roots) != 1
