"""Flow laws, as viscosities of the strain rate."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from ..formulas.coefficients import Coefficient, Formula
from ..formulas.field_types import OfFlow
from ..formulas.language import Backend
from ..formulas.procedures import Procedure, frozen
from ..runtime.settings import NonNegative, Number, Positive, Settings, default

GAS_CONSTANT = 8.314462618  # J/mol/K
STEEPEST = 150  # the largest exponent of an Arrhenius factor, which keeps its derivatives finite
PEIERLS_STEPS = 5  # of Newton's method


class Creep(Settings):
    """A flow law in SI units, with the viscosity ½ (d^m/A)^(1/n) ε̇^(1/n − 1) exp((E + pV)/(nRT))."""

    prefactor: OfFlow
    """A, in Pa⁻ⁿ mᵐ/s."""
    exponent: Positive = 1.0
    """n."""
    energy: Number = 0.0
    """E, in J/mol."""
    volume: Number = 0.0
    """V, in m³/mol."""
    grain_size: OfFlow = default(1e-3)
    """d, in m."""
    grain_exponent: Number = 0.0
    """m."""

    def viscosity(self, temperature: Coefficient, pressure: Coefficient) -> Coefficient:
        text = "0.5 * A^(-1 / n)"
        if self.grain_exponent:
            text += " * d^(m / n)"
        if self.exponent != 1:
            text += " * strain_rate^(1 / n - 1)"
        if self.energy or self.volume:
            enthalpy = "(E + P * V)" if self.volume else "E"
            text += f" * exp(min({enthalpy} / (n * {GAS_CONSTANT} * max(K, 1e-9)), {STEEPEST}))"
        return Formula(
            text, A=self.prefactor, n=self.exponent, E=self.energy, V=self.volume,
            d=self.grain_size, m=self.grain_exponent, K=temperature, P=pressure,
        )  # fmt: skip


class Peierls(Settings):
    """Creep at high stress, in SI units: ε̇ = A τⁿ exp(−(E + pV)/(RT) × (1 − (τ/τ_P)^a)^b)."""

    prefactor: OfFlow
    """A, in Pa⁻ⁿ/s."""
    stress: OfFlow
    """The Peierls stress τ_P, in Pa. Above it, the exponential is 1."""
    energy: Positive
    """E, in J/mol."""
    volume: NonNegative = 0.0
    """V, in m³/mol."""
    exponent: Annotated[Number, Field(ge=1)] = 2.0
    """n."""
    inner_exponent: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """a, which papers call p."""
    outer_exponent: Annotated[Number, Field(ge=1, le=2)] = 1.0
    """b, which papers call q."""

    def viscosity(self, temperature: Coefficient, pressure: Coefficient) -> Coefficient:
        enthalpy = "(E + max(P, 0) * V)" if self.volume else "E"
        barrier = Formula(
            f"min({enthalpy} / ({GAS_CONSTANT} * max(K, 1e-9)), 1e4)",
            E=self.energy, V=self.volume, K=temperature, P=pressure,
        )  # fmt: skip
        target = Formula(
            "log(strain_rate / A) - n * log(limit)",
            A=self.prefactor, n=self.exponent, limit=self.stress,
        )  # fmt: skip
        share = _PeierlsShare(self, {"barrier": barrier, "target": target})
        return Formula("share * limit / (2 * strain_rate)", share=share, limit=self.stress)


class _PeierlsShare(Procedure):
    """τ/τ_P. With w = (τ/τ_P)^a and m = n/a, it solves m ln w − barrier × (1 − w)^b = target."""

    def __init__(self, law: Peierls, inputs: Mapping[str, Coefficient]) -> None:
        super().__init__(inputs)
        self.exponents = law.exponent, law.inner_exponent, law.outer_exponent

    def result(self, given: Any, do: Backend) -> Any:
        exponent, inner, outer = self.exponents
        power = exponent / inner
        barrier = given("barrier")
        target = given("target")

        def improved(logarithm: Any) -> Any:
            share = do["exp"](logarithm)
            rest = do["max"](1 - share, 1e-12)
            lowered = barrier * rest ** (outer - 1)
            misfit = power * logarithm - lowered * rest - target
            return do["min"](logarithm - misfit / (power + outer * lowered * share), 0.0)

        # With 1 − w for (1 − w)^b, the root is Wright's ω. That root is too large, and this guess
        # of it (Winitzki 2003) is within 2 %.
        argument = (target + barrier) / power + do["log"](barrier) - math.log(power)
        argument = do["max"](argument, -600.0)
        soft = do["max"](argument, 0.0) + do["log"](1 + do["exp"](-do["abs"](argument))) + 1e-300
        omega = soft * (1 - do["log"](1 + soft) / (2 + soft))
        logarithm = do["min"](argument - omega, do["log"](omega + 1.0))
        logarithm = do["where"](do["<"](1.0, omega), do["log"](omega), logarithm)
        logarithm = do["min"](logarithm + math.log(power) - do["log"](barrier), 0.0)
        for _ in range(PEIERLS_STEPS - 1):
            logarithm = improved(logarithm)
        logarithm = improved(frozen(logarithm, do))
        return do["exp"](do["where"](do["<"](target, 0.0), logarithm, target / power) / inner)
