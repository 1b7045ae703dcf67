"""What the stress and the plastic strain rate mean in formulas."""

from ..formulas.coefficients import Coefficient, Formula
from ..formulas.language import Expression
from ..formulas.procedures import Whole
from ..formulas.vocabulary import PLASTIC, VISCOSITY, components
from .rheology import Rheology
from .series import CreepViscosity

YIELDED = 1e-9  # the share by which a viscosity must lie below that of creep


def viscous_variables(
    viscosity: Coefficient, rheology: Rheology | None, dimension: int
) -> dict[str, Coefficient]:
    """Return them for a material that has no memory. Only a rheology's yielding counts as plastic."""
    whole = Whole(viscosity)
    stress = Formula("2 * eta * strain_rate", eta=whole)
    found: dict[str, Coefficient] = {VISCOSITY: viscosity, "stress": stress}
    for pair in components(dimension):
        found[f"stress_{pair}"] = Formula("2 * eta * e", eta=whole, e=_hidden(f"rate {pair}"))
    if rheology is None or not rheology.yields:
        return found | {"plastic_rate": Formula(0.0)}
    creep = Whole(rheology.creep())
    found["plastic_rate"] = Formula(
        "where(eta < (1 - margin) * creep, strain_rate * max(1 - eta / own, 0), 0)",
        eta=whole, creep=creep, own=_bearing(creep, stress), margin=YIELDED,
    )  # fmt: skip
    return found


def elastic_variables(rheology: Rheology, dimension: int) -> dict[str, Coefficient]:
    """Return them for a stress that is carried. The viscosity is that of creep and yielding."""
    found = {f"stress_{pair}": _hidden(f"stress {pair}") for pair in components(dimension)}
    stress = found["stress"] = _hidden("stress II")
    plastic = found["plastic_rate"] = Formula("max(rate, 0)", rate=_hidden(PLASTIC))
    found[VISCOSITY] = _bearing(rheology.creep(), stress)
    if rheology.yields:
        text = "1 / (1 / creep + 2 * plastic / max(stress, 1e-30))"
        found[VISCOSITY] = Formula(text, creep=found[VISCOSITY], plastic=plastic, stress=stress)
    return found


def _bearing(creep: Coefficient, stress: Coefficient) -> Coefficient:
    if "strain_rate" not in creep.variables:
        return creep
    return CreepViscosity(creep, stress, Formula("strain_rate"))


def _hidden(name: str) -> Coefficient:
    return Formula.of(name, Expression(name))
