"""Why a bound for the energy equation, as the estimators are given it, may be none for the case."""

from dataclasses import replace

from estimators import Estimate
from estimators.checks import not_guaranteed

from ..cases.setup import Setup


def has_flow_error(setup: Setup) -> bool:
    """Tell whether the velocity is solved for, and anything drives it."""
    case, physics = setup.case, setup.case.physics
    causes = [physics.rayleigh, physics.density, physics.force, setup.open_sides]
    causes += [field.rayleigh for field in case.composition.fields.values()]
    return not case.velocity.prescribed and any(causes)


def uncounted_errors(setup: Setup) -> list[str]:
    """Return the errors in the energy equation's own data, which its bounds take to be exact."""
    case, domain = setup.case, setup.domain
    reasons = {
        "the velocity is computed too, and its error is not counted": has_flow_error(setup),
        "the heating depends on a composition, whose error is not counted": (
            case.physics.heating.expression.variables & case.composition.fields.keys()
        ),
        "straight cells stand in for a curved boundary": domain.curve and not domain.concentric,
    }
    return [reason for reason, applies in reasons.items() if applies]


def with_reasons(remark: str, reasons: list[str]) -> str:
    """Add reasons to the remark of a bound, which is empty unless it has some of its own."""
    return "; ".join([remark, *reasons]) if remark else not_guaranteed(reasons)


def for_the_case(estimate: Estimate, setup: Setup) -> Estimate:
    """Return the estimate without any claim that does not hold for the whole case."""
    reasons = uncounted_errors(setup)
    if not (reasons and (estimate.is_bound or estimate.remark.startswith("not guaranteed"))):
        return estimate
    return replace(estimate, is_bound=False, remark=with_reasons(estimate.remark, reasons))
