"""The free surfaces of a model."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...mesh.forest.roots import boundary_facets
from ...mesh.surface import side_surface
from ...physics.system import System
from ...runtime.errors import quoted, suggestion
from ..equation import Findings, ModelEquation
from ..features import Feature, present
from .settings import Surface


@dataclass(eq=False)
class SurfaceEquation(ModelEquation):
    """The kinematic condition, by which a side rises and sinks with the fluid."""

    settings: Surface
    system: System

    def on(self, site: Any) -> Any:
        from .part import SurfacePart  # checking a case needs no Firedrake

        return SurfacePart(self, site)

    def features(self) -> Set[str]:
        return present({Feature.FREE_SURFACE: True, Feature.EROSION: self.settings.erodes})

    def faults(self, features: Set[str]) -> Findings:
        settings = self.settings
        system = self.system
        domain = system.domain
        surfaces = system.boundaries.free_surfaces
        if (name := settings.sediment) is not None:
            advice = suggestion(name, system.buoyancies) if system.buoyancies else "there is none"
            yield (
                name not in system.buoyancies,
                f"surface.sediment: {quoted(name)} is no composition; {advice}",
            )
        facets, labels = boundary_facets(domain.roots)
        for side in settings.fixed:
            label = domain.label(side)
            yield (
                label is None,
                f"surface.fixed: there is no side {quoted(side)}; {suggestion(side, domain.sides)}",
            )
            meets = np.isin(facets[np.isin(labels, surfaces)], facets[labels == label]).any()
            yield (
                label in surfaces or not meets,
                f"surface.fixed: the free surface does not end at the side {quoted(side)}",
            )
        if system.sea is None:
            return
        yield (
            system.sea.level.variables - {"t"},
            "surface.sea_level may change in time, but not from place to place",
        )
        density = system.physics.density
        yield density is None, "surface.sea_level needs physics.density"
        points, normals = side_surface(domain, surfaces[0]).samples()
        inside = points - 1e-6 * np.ptp(domain.vertical_range()) * normals
        rock = np.median(system.at_start(inside)(density or 0.0))
        yield (
            system.sea.density >= rock,
            f"surface.water_density: {system.sea.density:g} is not below the rock's {rock:g}",
        )

    def columns(self) -> list[str]:
        return ["topography_min", "topography_max"]

    def barred_columns(self) -> list[str]:
        return self.columns()
