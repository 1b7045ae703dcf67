"""The compositions of a model: their features, their methods, and what those refuse."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from ..equation import Findings, ModelEquation, Unknown
from ..features import (
    COEFFICIENTS,
    DENSITIES,
    OTHER_CELLS,
    SIDES,
    SIMPLICES,
    THERMAL,
    Feature,
    Support,
    present,
)
from ..methods import Method, Methods
from ..tracers.settings import TRACER_CELLS, Tracers
from .settings import Composition

_EVERYWHERE = COEFFICIENTS, SIDES, THERMAL, "PRESSURE_VISCOSITY TRACERS VOLUME_OF_FLUID ELASTICITY"
_STRAIGHT = "needs a box or a Gmsh mesh, whose cells are straight"
METHODS = Methods(
    "composition.method",
    Method("dg", ".composition.galerkin:GalerkinComposition"),
    Method(
        "cg",
        ".composition.continuous:ContinuousComposition",
        Support.of(*_EVERYWHERE, SIMPLICES, OTHER_CELLS, DENSITIES, "PERIODIC REGIONS SCALARS"),
    ),
    Method(
        "vof",
        ".composition.vof.volume_of_fluid:VolumeOfFluid",
        Support.of(
            *_EVERYWHERE,
            "BLOCKS HOLES SCALARS FREE_SURFACE EROSION",
            THREE_D="works in 2D only; in 3D use 'dg' or 'tracers'",
            CURVED_CELLS=_STRAIGHT,
            STRAIGHTENED=_STRAIGHT,
            UNEVEN_BLOCKS="on quadrilaterals needs an evenly divided box",
            COMPRESSIBLE="conserves volume, so it needs incompressible flow",
        ),
        brings=(Feature.VOLUME_OF_FLUID,),
    ),
    Method(
        "tracers",
        ".composition.tracers:TracerComposition",
        Support.of(
            *_EVERYWHERE,
            SIMPLICES,
            DENSITIES,
            "CURVED_CELLS PERIODIC FREE_SURFACE EROSION",
            BLOCKS=TRACER_CELLS["BLOCKS"],
        ),
        brings=(Feature.TRACERS,),
    ),
)


@dataclass(eq=False)
class CompositionEquation(ModelEquation):
    """The fields that the flow carries without diffusion."""

    settings: Composition
    tracers: Tracers

    def __post_init__(self) -> None:
        degree = 1 if self.settings.method == "vof" else self.settings.degree
        fields = self.settings.fields.items()
        self.unknowns = {n: Unknown(initial=field.initial, degree=degree) for n, field in fields}

    @property
    def method(self) -> Method:
        return METHODS[self.settings.method]

    def on(self, site: Any) -> Any:
        from .part import CompositionPart  # checking a case needs no Firedrake

        return CompositionPart(self, site)

    def features(self) -> Set[str]:
        fields = self.settings.fields.values()
        found = present(
            {
                Feature.COMPOSITIONS: True,
                Feature.BUOYANT_COMPOSITION: any(field.rayleigh for field in fields),
                Feature.SOURCES: any(field.source for field in fields),
            }
        )
        return found.union(self.method.brings)

    def faults(self, features: Set[str]) -> Findings:
        for refusal in METHODS.refusals(self.settings.method, features):
            yield True, refusal
        yield (
            features >= {Feature.VOLUME_OF_FLUID, Feature.FREE_SURFACE, Feature.BLOCKS},
            "composition.method: under a free surface, 'vof' needs triangles",
        )
        for name, field in self.settings.fields.items():
            yield (
                Feature.VOLUME_OF_FLUID in features and field.initial.region is None,
                f"composition.fields.{name}.initial: 'vof' needs a region, such as \"y < 0.2\"",
            )

    def columns(self) -> list[str]:
        fields = self.settings.fields
        columns = []
        for index, (name, field) in enumerate(fields.items()):
            keys = ["volume", "min", "max"]
            if field.entrainment_height is not None:
                keys.append("entrainment")
            if index == 0:
                columns += [f"composition_{key}" for key in keys]
            if len(fields) > 1:
                columns += [f"composition_{name}_{key}" for key in keys]
        return columns
