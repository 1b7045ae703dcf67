"""What a model says about its free surfaces."""

from typing import Self

from pydantic import model_validator

from ...formulas.field_types import Data
from ...runtime.settings import Flag, Positive, Settings, default


class Surface(Settings):
    """The sides whose condition is "free-surface".

    Example:
        >>> import adaptive_convection as ac
        >>> surface = ac.Surface(topography="7e3 * cos(2 * pi * x / 2800e3)")
    """

    topography: Data = default(0.0)
    """How far the surface lies above the domain's own side at the start."""
    stabilised: Flag = True
    """Whether the flow feels the load that the surface will have at the end of the step (Kaus et al.
    2010). Without that, steps must be shorter than its time of relaxation."""
    diffusivity: Data | None = None
    """κ of the height, by which hills [erode](surface.md#erosion) and basins fill. On the surface,
    `depth` is how far it has sunk, so κ can be larger under the sea."""
    sediment: str | None = None
    """The composition that is laid down. A deposit has 1 of it, and 0 of all others. Default: it
    is of the rock below it."""
    fixed: list[str] = default([])
    """The sides at which the height stays, so that sediment passes them. Default: none."""
    sea_level: Data | None = None
    """Water fills what lies below this height above the domain's own top, and weighs on it."""
    water_density: Positive = 1000.0
    """The density of that water."""

    @property
    def erodes(self) -> bool:
        return self.diffusivity is not None and self.diffusivity.number != 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.erodes and not self.stabilised:
            raise ValueError("diffusivity needs stabilised = true, which makes its steps implicit")
        return self
