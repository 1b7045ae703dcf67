"""Partial melting of dry peridotite."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import model_validator

from ..formulas.coefficients import Coefficient, Formula
from ..formulas.field_types import Data, OfMaterial
from ..formulas.procedures import Whole
from ..runtime.settings import Fraction, NonNegative, Settings, choice, default

MELT_FRACTION = "melt_fraction"
DOUBTFUL = 8e9  # Pa, above which the law was not fitted
HIGHEST = 13.0  # GPa, where the solidus peaks
Laws = Literal["katz"]


class Melting(Settings):
    """[Melting](melting.md) in SI units. It gives formulas the variable `melt_fraction`.

    Example:
        >>> import adaptive_convection as ac
        >>> melting = ac.Melting(model="katz", temperature="T + 0.4e-3 * depth")
    """

    model: Annotated[Laws, choice(Laws)]
    """The law of Katz et al. (2003), for dry peridotite."""
    clinopyroxene: Fraction = 0.15
    """Its share of the rock, by weight."""
    entropy: NonNegative = 300.0
    """ΔS, in J/kg/K. Melting takes up the heat ρTΔS × the rise of the fraction. 0 turns that off."""
    temperature: OfMaterial | None = None
    """The absolute temperature that the law sees. Without adiabatic heating, add the adiabat here.
    Default: T + `physics.surface_temperature`."""
    pressure: Data | None = None
    """The pressure that it sees. Default: the weight of a typical column at the start."""
    share: OfMaterial = default(1.0)
    """The share of the rock that can melt, such as "1 - crust"."""
    depletion: str | None = None
    """If given, the melt leaves at once, and a new field of this name carries the largest fraction
    that the fertile rock has had. Only a rise above it melts rock. Without it, melt stays and
    freezes again."""
    initial_depletion: Data | None = None
    """The least that this field starts with, and that flows in. Default: 0."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.initial_depletion and not self.depletion:
            raise ValueError("initial_depletion needs the name of a field as depletion")
        return self


@dataclass(frozen=True, eq=False)
class Melt:
    """Melting in one model."""

    fraction: Coefficient  # of the rock that can melt
    share: Coefficient  # which that rock has of the whole
    pressure: Coefficient
    latent_heat: Coefficient  # share × ρTΔS

    @property
    def of_whole(self) -> Coefficient:
        return Formula("share * F", share=self.share, F=Whole(self.fraction))

    @classmethod
    def of(
        cls, melting: Melting, temperature: Coefficient, pressure: Coefficient, density: Coefficient
    ) -> "Melt":
        fraction = katz(temperature, pressure, melting.clinopyroxene)
        share = Formula("min(max(share, 0), 1)", share=melting.share)
        heat: Coefficient = Formula(0.0)
        if melting.entropy:
            heat = Formula(
                "share * rho * K * S", share=share, rho=density, K=temperature, S=melting.entropy
            )
        return cls(fraction, share, pressure, heat)


def katz(temperature: Coefficient, pressure: Coefficient, clinopyroxene: float) -> Coefficient:
    """Return the melt fraction of Katz et al. (2003), for kelvins and pascals."""
    deep = Whole(Formula(f"min(max(p / 1e9, 0), {HIGHEST})", p=pressure))  # in GPa
    celsius = Whole(Formula("K - 273.15", K=temperature))
    solidus = Formula("1085.7 + 132.9 * P - 5.1 * P^2", P=deep)
    span = Formula("1475 + 80 * P - 3.2 * P^2 - Ts", P=deep, Ts=solidus)
    liquidus = Formula("1780 + 45 * P - 2 * P^2", P=deep)
    # The clinopyroxene runs out at this fraction, this share of the span, and this temperature.
    spent = Formula("min(M / (0.5 + 0.08 * P), 1)", M=clinopyroxene, P=deep)
    reach = Formula("Fc^(2 / 3)", Fc=spent)
    kink = Formula("Ts + reach * span", Ts=solidus, reach=reach, span=span)
    first = Formula(
        "min(max((C - Ts) / span, 0), reach)^1.5", C=celsius, Ts=solidus, span=span, reach=reach
    )
    second = Formula("min(max((C - Tc) / (Tl - Tc), 0), 1)^1.5", C=celsius, Tc=kink, Tl=liquidus)
    return Formula(
        f"where(P < {HIGHEST}, first + (1 - Fc) * second, 0)",
        P=deep, first=first, second=second, Fc=spent,
    )  # fmt: skip
