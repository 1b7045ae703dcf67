"""What a model says about its flow."""

from typing import Annotated, Literal

from ..physics.boundaries import WallSlot
from ..physics.slots import VectorData
from ..runtime.settings import Degree, Settings, choice, default

StokesMethods = Literal["taylor-hood", "stream-function", "hdg"]


class Velocity(Settings):
    """The flow: its sides and its method, or the whole of it if it is given.

    Example:
        >>> import adaptive_convection as ac
        >>> velocity = ac.Velocity(boundary={"top": [1, 0], "bottom": "no-slip"})
        >>> velocity = ac.Velocity(prescribed=lambda x, y: [y - 0.5, 0.5 - x])
    """

    method: Annotated[StokesMethods, choice(StokesMethods)] = "taylor-hood"
    """The discretisation of the Stokes equations."""
    degree: Degree | None = None
    """The degree of the velocity, at least 2 for Taylor–Hood. A stream function has one more.
    Default: 3 for adaptive thermal convection in time in 2D, with a linear rheology and a coarsest
    allowed mesh of under 1,000 cells; else 2."""
    boundary: dict[str, WallSlot] = default({})
    """By side: "free-slip" (the default), "no-slip", a list of velocity components, or a condition
    of your own."""
    prescribed: VectorData | None = None
    """A given flow, in place of Stokes."""
    exact: VectorData | None = None
    """The exact velocity, which adds `velocity_error` to the output."""
