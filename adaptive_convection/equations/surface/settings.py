"""What a model says about its free surfaces."""

from ...formulas.field_types import Data
from ...runtime.settings import Flag, Settings, default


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
