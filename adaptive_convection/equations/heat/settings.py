"""What a model says about its temperature."""

from typing import Annotated, Literal

from ...formulas.field_types import Data, Flux
from ...physics.boundaries import ThermalSlot
from ...runtime.settings import Degree, Flag, Number, Positive, Settings, choice, default

EnergyMethods = Literal["dg", "cg", "tracers", "none"]
Transports = Literal["conservative", "advective"]


class Temperature(Settings):
    """The temperature: its start, its sides and its method.

    Example:
        >>> import adaptive_convection as ac
        >>> temperature = ac.Temperature(initial="1 - y", boundary={"bottom": 1, "top": 0})
    """

    method: Annotated[EnergyMethods, choice(EnergyMethods)] = "dg"
    """`cg` is continuous with entropy viscosity; `none` keeps the initial field."""
    degree: Degree = 2
    """The polynomial degree k."""
    initial: Data = default(0.0)
    """The initial field; in a steady run, the guess that selects the flow pattern."""
    boundary: dict[str, ThermalSlot] = default({})
    """Temperatures, or conditions of your own, by side; `all` stands for every side that is not named."""
    flux: dict[str, Flux] = default({})
    """Heat fluxes into the domain, by side. They may use T. Sides with no condition are
    insulating."""
    inflow: dict[str, Data] = default({})
    """Temperatures by side that hold unless the flow leaves. Where it does, no heat is conducted."""
    transport: Annotated[Transports, choice(Transports)] | None = None
    """`conservative` carries the heat in the solved flow less the error in its divergence, and
    `advective` in that flow itself (Cox 2017). Default: the first, unless the indicator is `goal` or a
    region has a given velocity."""
    limiter: Flag | None = None
    """Whether `dg` keeps the temperature within `bounds` in time, without changing the heat content.
    Default: it may leave them by under 1 % of their range, which spares smooth fields. With
    `estimator.bound` there is no limiter."""
    bounds: list[Number] | None = None
    """The least and the largest temperature. Default: those of the start and the sides, and what
    heating and cooling make of them."""
    exact: Data | None = None
    """The exact solution, which adds the true errors to the output."""
    penalty: Positive | None = None
    """σ in σε/h. Default: 10k², or more where the shape of the cells needs it."""

    @property
    def is_solved(self) -> bool:
        return self.method != "none"
