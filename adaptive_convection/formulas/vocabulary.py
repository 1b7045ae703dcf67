"""The variables of formulas, and what those of the flow mean.

Each kind of key lists its variables in `field_types`, and each equation adds its own unknowns.
"""

from collections.abc import Callable
from typing import Any, Protocol


class FlowView(Protocol):
    """A flow, either in UFL or as arrays at some points."""

    def component(self, axis: int) -> Any: ...

    def pressure(self) -> Any:
        """Return the whole pressure, with its hydrostatic part."""

    def rate_invariant(self) -> Any:
        """Return √(ε̇:ε̇/2), where ε̇ is the deviatoric strain rate."""


POSITION = ("x", "y", "z", "r", "t")
# These follow from the position, once the domain is known.
DERIVED = ("depth", "theta", "phi", "longitude")
OF_FLOW: dict[str, Callable[[FlowView], Any]] = {
    "p": lambda flow: flow.pressure(),
    "strain_rate": lambda flow: flow.rate_invariant(),
    "ux": lambda flow: flow.component(0),
    "uy": lambda flow: flow.component(1),
    "uz": lambda flow: flow.component(2),
}
VELOCITIES = ("ux", "uy", "uz")
STATE = ("T", *OF_FLOW)
# It stands for the formula of `physics.viscosity`, unless the user has something of that name.
VISCOSITY = "viscosity"
