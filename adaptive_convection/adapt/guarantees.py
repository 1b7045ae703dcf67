"""Why a bound for the energy equation, as the estimators are given it, may be none for the model."""

from dataclasses import replace

from estimators import Estimate
from estimators.checks import not_guaranteed

from ..formulas.names import coefficients_in
from ..model.model import Model


def has_flow_error(model: Model) -> bool:
    """Tell whether the velocity is solved for, and anything drives it."""
    physics, system = model.physics, model.system
    causes = [physics.rayleigh, physics.density, physics.force, system.open_sides]
    causes += [system.boundaries.natural_sides, *system.buoyancies.values()]
    return not model.velocity.prescribed and any(causes)


def uncounted_errors(model: Model) -> list[str]:
    """Return the errors in the energy equation's own data, which its bounds take to be exact."""
    domain, physics = model.system.domain, model.physics
    data = [physics.conductivity, physics.diffusivity, physics.heat_capacity]
    data += [physics.viscosity] * physics.has_shear_heating
    data += [
        physics.expansivity,
        physics.expansivity and physics.density,
    ] * physics.has_adiabatic_heating
    data += [t.fraction for t in model.system.transitions if t.entropy.number != 0]
    uses = {name for _, each in coefficients_in(data) for name in each.variables}
    reasons = {
        "the velocity is computed too, and its error is not counted": has_flow_error(model),
        "the heating depends on a composition, whose error is not counted": (
            physics.heating.variables & model.composition.fields.keys()
        ),
        "the thermal properties depend on a composition, whose error is not counted": (
            uses & model.composition.fields.keys()
        ),
        "the thermal properties or the heating depend on the temperature": (
            "T" in uses | physics.heating.variables
        ),
        "the heat flux through a side depends on the temperature": model.system.boundaries.exchanges_heat,
        "straight cells stand in for a curved boundary": domain.curve and not domain.concentric,
    }
    return [reason for reason, applies in reasons.items() if applies]


def with_reasons(remark: str, reasons: list[str]) -> str:
    """Add reasons to the remark of a bound, which is empty unless it has some of its own."""
    return "; ".join([remark, *reasons]) if remark else not_guaranteed(reasons)


def for_the_model(estimate: Estimate, model: Model) -> Estimate:
    """Return the estimate without any claim that does not hold for the whole model."""
    reasons = uncounted_errors(model)
    if not (reasons and (estimate.is_bound or estimate.remark.startswith("not guaranteed"))):
        return estimate
    return replace(estimate, is_bound=False, remark=with_reasons(estimate.remark, reasons))
