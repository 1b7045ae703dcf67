"""What a model says about its tracers."""

from typing import Annotated

from pydantic import Field

from ...runtime.settings import Count, Integer, Level, Settings

# Why no field on tracers has these features.
TRACER_CELLS = {
    "BLOCKS": "needs triangles or tetrahedra",
    "CURVED_CELLS": "needs straight cells; set domain.curved = false",
}


class Tracers(Settings):
    """The tracers, if the temperature or the compositions use them.

    Example:
        >>> import adaptive_convection as ac
        >>> tracers = ac.Tracers(per_cell=40, order=2)
    """

    per_cell: Count | None = None
    """The least number in a cell; the most is a third more. Default: 15 × degree, more in 3D."""
    order: Annotated[Integer, Field(ge=2, le=3)] = 3
    """The order of the Runge–Kutta method."""
    seed: Level = 0
    """The seed of the random positions."""
