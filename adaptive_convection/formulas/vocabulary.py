"""The variables of formulas, and what those of the flow mean.

Each kind of key lists its variables in `field_types`, and each equation adds its own unknowns.
"""

from collections.abc import Callable
from operator import methodcaller
from typing import Any, Protocol


class FlowView(Protocol):
    """A flow, either in UFL or as arrays at some points."""

    def component(self, axis: int) -> Any: ...

    def pressure(self) -> Any:
        """Return the whole pressure, with its hydrostatic part."""

    def rate_invariant(self) -> Any:
        """Return √(ε̇:ε̇/2), where ε̇ is the deviatoric strain rate."""

    def rate(self, row: int, column: int) -> Any:
        """Return one component of ε̇."""

    def stress(self, index: int | None) -> Any:
        """Return one of the `components` of a stress that is carried, or for None its invariant."""

    def plastic_rate(self) -> Any:
        """Return the plastic strain rate that goes with that stress."""


def components(dimension: int) -> list[str]:
    """Name those of a symmetric tensor. The ones of the plane come first."""
    return ["xx", "xy", "yy", "xz", "yz", "zz"][: 3 * (dimension - 1)]


def axes_of(component: str) -> tuple[int, int]:
    return "xyz".index(component[0]), "xyz".index(component[1])


Meanings = dict[str, Callable[[FlowView], Any]]

POSITION = ("x", "y", "z", "r", "t")
# These follow from the position, once the domain is known.
DERIVED = ("depth", "theta", "phi", "longitude")
_PLAIN: Meanings = {
    "p": lambda flow: flow.pressure(),
    "strain_rate": lambda flow: flow.rate_invariant(),
    "ux": lambda flow: flow.component(0),
    "uy": lambda flow: flow.component(1),
    "uz": lambda flow: flow.component(2),
}
VELOCITIES = ("ux", "uy", "uz")
STATE = ("T", *_PLAIN)

# A model explains the next names, unless the user has something of the same name.
VISCOSITY = "viscosity"
STRESSES = ("stress", *(f"stress_{pair}" for pair in components(3)), "plastic_rate")
# It does so by these variables, which no user can type.
PLASTIC = "plastic rate"
RATES: Meanings = {f"rate {c}": methodcaller("rate", *axes_of(c)) for c in components(3)}
CARRIED_STRESS: Meanings = {
    **{f"stress {c}": methodcaller("stress", index) for index, c in enumerate(components(3))},
    "stress II": methodcaller("stress", None),
    PLASTIC: methodcaller("plastic_rate"),
}
OF_FLOW: Meanings = _PLAIN | RATES | CARRIED_STRESS
