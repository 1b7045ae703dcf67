"""What a model says about its flow."""

from typing import Annotated, Literal

from ...formulas.field_types import Data, VectorData
from ...physics.boundaries import WallSlot
from ...physics.regions import Region
from ...runtime.settings import Degree, Positive, Settings, choice, default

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
    Default: 2."""
    penalty: Positive | None = None
    """δ_s in the penalty of `stream-function`. Default: √2, as in Sime et al. (2023). Their proof of
    stability needs more than that."""
    boundary: dict[str, WallSlot] = default({})
    """By side: "free-slip" (the default), "no-slip", "open", "lithostatic", "free-surface", a list of
    velocity components of which some may be "free" or "lithostatic", or a condition of your own."""
    traction: dict[str, VectorData] = default({})
    """The force per area by side, on the components that `boundary` leaves free.
    A side that only this names is open."""
    region: dict[str, Region] = default({})
    """Parts of the domain in which the velocity is given, each under a name of your choice."""
    prescribed: VectorData | None = None
    """A given flow, in place of Stokes."""
    exact: VectorData | None = None
    """The exact velocity, which adds `velocity_error` to the output."""
    exact_pressure: Data | None = None
    """Likewise `pressure_error`. Unless a side is open, it is taken up to a constant."""

    @property
    def has_pressure(self) -> bool:
        return not self.prescribed and self.method != "stream-function"

    @property
    def highest_degree(self) -> int:
        return 3 if self.method == "stream-function" else 4
