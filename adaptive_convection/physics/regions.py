"""Parts of the domain in which the velocity is given."""

from ..formulas.field_types import Data, VectorData
from ..runtime.settings import Settings, default


class Region(Settings):
    """Cells that move as they are told, such as a slab. The Stokes equations hold in the others.

    Example:
        >>> import adaptive_convection as ac
        >>> slab = ac.Region(where="depth > x", velocity=[1, -1])
        >>> velocity = ac.Velocity(region={"slab": slab}, boundary={"right": "open"})
    """

    where: Data
    """A comparison, or a Gmsh region. A cell belongs to the first region that holds its centre."""
    velocity: VectorData
    """The velocity there, which also overrules the conditions on the sides."""
    coupling: Data = default(1.0)
    """The share of that velocity with which the region drags the fluid beside it."""
