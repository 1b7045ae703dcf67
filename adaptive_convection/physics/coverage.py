"""Refuse data that do not reach wherever a formula needs them."""

from typing import Any

import numpy as np

from ..runtime.errors import InputError, quoted
from .coefficients import POSITION, Coefficient
from .formulas import LOOKUP, MOST_ROWS, Lookup


def check_coverage(key: str, coefficient: Coefficient, variables: dict[str, Any]) -> None:
    """Data may end where the formula has no use for them, as in the unused branch of a choice."""
    for lookup in coefficient.lookups:
        samples, others = lookup.samples, lookup.variables - {*POSITION}
        start = f"{key}: {samples.name}"
        if others and samples.closed_form(MOST_ROWS) is None:
            raise InputError(
                f"{start} is looked up by '{min(others)}', but only a profile of at most {MOST_ROWS} "
                "rows can be looked up by anything other than position and time"
            )
        if samples.reaches_on:
            continue
        if others:
            raise InputError(
                f"{start} is looked up by '{min(others)}', which may leave its range during the run; "
                "allow that by outside = 'nearest'"
            )
        places = np.broadcast_arrays(
            variables["x"], *(part.evaluate(variables) for part in lookup.operands)
        )[1:]
        is_lacking = samples.lacks(*places)
        if is_lacking.any() and coefficient.can_sample(variables.keys()):
            is_lacking &= _is_felt(coefficient, lookup, variables)
        if is_lacking.any():
            worst = np.argmax(np.where(is_lacking, np.linalg.norm(places, axis=0), -1))
            at = ", ".join(f"{place[worst]:g}" for place in places)
            raise InputError(
                f"{start} does not cover the domain: {quoted(coefficient.source)} needs it at "
                f"({at}), but {samples.extent}; check the units, or set outside = 'nearest'"
            )


def _is_felt(coefficient: Coefficient, lookup: Lookup, variables: dict[str, Any]) -> Any:
    """Tell at which points the result depends on one lookup."""

    def result(shift: float) -> Any:
        def shifted(node: Lookup, value: Any) -> Any:
            return value + shift * (node is lookup)

        return coefficient.at(variables | {LOOKUP: shifted})

    size = 1 + 10 * max(map(abs, lookup.samples.limits))
    with np.errstate(all="ignore"):
        return (result(size) != result(0.0)) | (result(-size) != result(0.0))
