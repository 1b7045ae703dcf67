"""The exponential fitting that a model's estimators use."""

from estimators import Fitting

from ..formulas.variables import FormulaVariables
from .resolved import ResolvedModel
from .settings import TRAVEL_TIME

# For the default α. A solved flow's η is an error of its discretisation, and must not skew the norm.
LARGEST_EXPONENT = 2.0


def starting_alpha(model: ResolvedModel) -> float:
    """α has the units of 1/diffusivity, so by default a model's meshes are the same in any."""
    is_plain = model.velocity.prescribed or model.estimator.potential == TRAVEL_TIME
    default = 1.0 if is_plain else 1 / model.system.diffusivity
    return default if model.estimator.alpha is None else model.estimator.alpha


def make_fitting(model: ResolvedModel, symbols: FormulaVariables, alpha: float) -> Fitting:
    given = model.estimator
    end = model.time.end
    is_chosen = given.alpha is not None or given.max_weight_ratio or given.potential
    return Fitting(
        largest_exponent=None if is_chosen or model.velocity.prescribed else LARGEST_EXPONENT,
        alpha=alpha,
        datum=model.system.coldest,
        potential=given.potential
        if given.potential in (None, TRAVEL_TIME)
        else symbols(given.potential),
        delta=given.delta and symbols(given.delta),
        floor=given.floor or (1 / end if given.bound and end else None),
    )
