"""Why a bound for the energy equation, as the estimators are given it, may be none for the model."""

from dataclasses import replace

from estimators import Estimate
from estimators.checks import not_guaranteed

from ..model.claims import uncounted_errors
from ..model.resolved import ResolvedModel


def with_reasons(remark: str, reasons: list[str]) -> str:
    """Add reasons to the remark of a bound, which is empty unless it has some of its own."""
    return "; ".join([remark, *reasons]) if remark else not_guaranteed(reasons)


def for_the_model(estimate: Estimate, model: ResolvedModel) -> Estimate:
    """Return the estimate without any claim that does not hold for the whole model."""
    reasons = uncounted_errors(model)
    if not (reasons and (estimate.is_bound or estimate.remark.startswith("not guaranteed"))):
        return estimate
    return replace(estimate, is_bound=False, remark=with_reasons(estimate.remark, reasons))
