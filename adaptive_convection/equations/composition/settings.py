"""What a model says about its compositions."""

from typing import Annotated, Literal

from ...formulas.field_types import Data, OfSolution
from ...runtime.settings import Degree, Flag, Number, Settings, choice, default

CompositionMethods = Literal["dg", "cg", "vof", "tracers"]


class CompositionField(Settings):
    """One composition. Its name is a variable in the coefficients of the physics.

    Example:
        >>> import adaptive_convection as ac
        >>> layer = ac.CompositionField(initial="y < 0.2", rayleigh=5e4)
    """

    initial: Data
    """The initial field. A comparison such as "y < 0.2" gives a sharp region, as `vof` needs."""
    rayleigh: Number = 0.0
    """The downward force is rayleigh × this field."""
    inflow: Data = default(0.0)
    """The value where the flow enters the domain."""
    source: OfSolution | None = None
    """Its rate of change along the flow, such as "strain_rate". It may use any variable."""
    exact: Data | None = None
    """The exact solution, which adds `composition_error` to the output."""
    entrainment_height: Number | None = None
    """Reports the amount above this height, over the volume of the domain below it."""


class Composition(Settings):
    """The fields that the flow carries without diffusion, and their method.

    Example:
        >>> import adaptive_convection as ac
        >>> layer = ac.CompositionField(initial=lambda y: y < 0.2)
        >>> composition = ac.Composition(method="vof", fields={"C": layer})
    """

    method: Annotated[CompositionMethods, choice(CompositionMethods)] = "dg"
    """Discontinuous elements, continuous ones with entropy viscosity, volume of fluid, tracers."""
    degree: Degree = 2
    """The polynomial degree; `vof` has none."""
    limiter: Flag = True
    """Whether `dg` keeps each field within the range of its initial and inflow values, and of
    what its source makes of them."""
    fields: dict[str, CompositionField] = default({})
    """Each field by its name. In a case file, that is a table such as `[composition.fields.C]`."""
