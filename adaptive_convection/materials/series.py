"""Creep in series with other elements, where it sees only its own share of the strain rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..formulas.coefficients import Coefficient
from ..formulas.language import Backend
from ..formulas.procedures import Procedure, frozen

SECANT_STEPS = 4
FIRST_SLOPE = 0.4  # a guess of d ln τ/d ln ε̇, which is 1/n for a power law
SLOPES = (0.02, 5.0)  # the least and the largest that are believed
LONGEST_STEP = 60.0  # in ln ε̇
PROBE = 0.01  # the least first step, which finds the slope
SETTLED = 1e-6  # a step so short tells nothing of the slope


@dataclass(frozen=True, eq=False)
class Solid:
    """An elastic mixture: a spring, creep, and a slider with a damper beside it, in series."""

    creep: Coefficient  # its viscosity, where `strain_rate` is the creep's own
    compliance: Coefficient  # 1/G, which is 0 where nothing is elastic
    strength: Coefficient | None  # the yield stress
    damper: Coefficient


class Balance(NamedTuple):
    """The equation of_rate × ε̇ + of_stress × τ = total, for the creep's rate ε̇ and its stress τ."""

    of_rate: Any
    of_stress: Any
    total: Any


def creep_state(
    viscosity: Callable[[Any], Any], guess: Any, balances: Sequence[Balance], do: Backend
) -> tuple[Any, Any]:
    """Return the least rate of creep that meets one of the balances, and the viscosity at that rate.

    It is Newton's method in logarithms, with the slope of the law from secants. Only the last step is
    differentiated, which gives the tangent of the implicit function.
    """

    def step(rate: Any, value: Any, slope: Any) -> Any:
        least: Any = LONGEST_STEP
        for balance in balances:
            viscous = balance.of_rate * rate
            whole = viscous + balance.of_stress * 2 * value * rate
            steepness = slope + (1 - slope) * viscous / whole
            least = do["min"](least, do["log"](balance.total / whole) / steepness)
        return do["max"](least, -LONGEST_STEP)

    logarithm = do["log"](guess)
    rate = guess
    value = viscosity(rate)
    slope: Any = FIRST_SLOPE
    for count in range(SECANT_STEPS):
        change = step(rate, value, slope)
        if count == 0:
            change = do["where"](do["<"](do["abs"](change), PROBE), -PROBE, change)
        logarithm = logarithm + change
        if count == SECANT_STEPS - 1:
            logarithm = frozen(logarithm, do)
        rate = do["exp"](logarithm)
        before = value
        value = viscosity(rate)
        is_telling = do["<"](SETTLED, do["abs"](change))
        secant = 1 + do["log"](value / before) / do["where"](is_telling, change, 1.0)
        slope = do["where"](is_telling, do["min"](do["max"](secant, SLOPES[0]), SLOPES[1]), slope)
    slope = frozen(slope, do)
    change = step(rate, value, slope)
    return rate * do["exp"](change), value * do["exp"]((slope - 1) * change)


class CreepViscosity(Procedure):
    """The viscosity of creep that bears a given stress."""

    def __init__(self, creep: Coefficient, stress: Coefficient, guess: Coefficient) -> None:
        """`guess` is one of its strain rate."""
        super().__init__({"creep": creep, "stress": stress, "guess": guess})

    def result(self, given: Any, do: Backend) -> Any:
        balance = Balance(0.0, 1.0, do["max"](given("stress"), 1e-30))
        return creep_state(
            lambda rate: given("creep", strain_rate=rate), given("guess"), [balance], do
        )[1]
