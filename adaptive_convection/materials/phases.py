"""Phase changes: where they lie, what they weigh, and the heat that they release."""

from dataclasses import dataclass

from ..formulas.coefficients import Coefficient, Formula, as_coefficient
from ..formulas.field_types import OfMaterial, SignedProperty
from ..runtime.settings import Number, Positive, Settings, default


class Phase(Settings):
    """A change to a denser phase. Its name stands in formulas for the share that has changed,
    X = ½ + ½ tanh((depth − the transition's depth at T) / width).

    Example:
        >>> import adaptive_convection as ac
        >>> perovskite = ac.Phase(
        ...     depth=660e3, width=20e3, temperature=1900, clapeyron=-2.5e6, density_jump=340
        ... )
    """

    depth: Number
    """The depth of the transition at `temperature`."""
    width: Positive
    """Half of its thickness."""
    temperature: Number | None = None
    """Required with a Clapeyron slope."""
    clapeyron: Number = 0.0
    """dp/dT, which `density` × `gravity` turns into a depth. Without a density, it is that depth per
    unit of T."""
    density_jump: OfMaterial | None = None
    """X times this is added to `physics.density`."""
    rayleigh: Number = 0.0
    """In a nondimensional model: the downward force is rayleigh × X."""
    entropy: SignedProperty | None = None
    """ρΔS: a unit of volume releases this times the absolute temperature as it changes. Default: what
    the Clapeyron slope and the jump imply. 0 turns latent heat off."""
    share: OfMaterial = default(1.0)
    """The share of the rock that has this change, such as "crust". X is multiplied by it."""


@dataclass(frozen=True, eq=False)
class Transition:
    """A phase change in one model."""

    fraction: Coefficient  # X, times the share of the rock that can change
    mixing: Coefficient  # X(1 − X), likewise
    slope: float  # of its depth against the temperature
    width: float
    jump: Coefficient  # of the density
    entropy: Coefficient

    @classmethod
    def of(cls, phase: Phase, depth: Coefficient, weight: float, heat: Coefficient) -> "Transition":
        """`weight` turns a depth into a pressure, and `heat` the jump's work into the model's heat."""
        slope = phase.clapeyron / weight
        jump = phase.density_jump or Formula(phase.rayleigh)
        shift = " - slope * (T - T0)" if slope else ""
        fraction = Formula(
            f"0.5 + 0.5 * tanh((below - at{shift}) / width)",
            below=depth, at=phase.depth, slope=slope, T0=phase.temperature or 0.0, width=phase.width,
        )  # fmt: skip
        implied = Formula("slope * jump * heat" if slope else 0, slope=slope, jump=jump, heat=heat)
        entropy = implied if phase.entropy is None else as_coefficient(phase.entropy)
        mixing = Formula("X * (1 - X)", X=fraction)
        if phase.share.number != 1:
            text = "min(max(share, 0), 1) * part"
            fraction = Formula(text, share=phase.share, part=fraction)
            mixing = Formula(text, share=phase.share, part=mixing)
        return cls(fraction, mixing, slope, phase.width, jump, entropy)
