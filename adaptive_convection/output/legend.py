"""What a reader needs to know of a model to make sense of its frames."""

from typing import Any

import numpy as np
from pydantic import BaseModel

from ..diagnostics.measured.checks import tolerance
from ..formulas.longitudes import middle_longitude
from ..model.resolved import ResolvedModel
from .scales import DisplayUnits, scales_of

LEGEND = "legend.json"  # in the folder of the frames


class Legend(BaseModel):
    """The defaults are those of a run that has left no legend and no case file."""

    shape: str = ""  # "box", "annulus" and so on, if it is a built-in one
    is_radial: bool = False
    heights: tuple[float, float] | None = None  # of the domain's own bottom and top
    middle_longitude: float | None = None  # in radians
    periodic_axes: list[int] = []
    tolerance: float = 1e-6  # how far outside a cell a point may lie, in its widths
    is_compressible: bool = False
    is_steady: bool = False
    scalars: list[str] = []
    units: DisplayUnits = DisplayUnits()

    @classmethod
    def of(cls, model: ResolvedModel) -> "Legend":
        domain = model.system.domain
        physics = model.physics
        geometry: Any = model.domain
        return cls(
            shape=getattr(geometry, "name", ""),
            is_radial=domain.radial,
            heights=domain.vertical_range(),
            middle_longitude=middle_longitude(domain),
            periodic_axes=sorted({int(np.argmax(abs(way))) for way in domain.seams.values()}),
            tolerance=tolerance(domain),
            is_compressible=physics.is_anelastic or physics.reference_density is not None,
            is_steady=model.time.steady,
            scalars=list(model.scalar),
            units=scales_of(model),
        )
