"""Refuse data that do not reach wherever a formula needs them, or that it reads backwards."""

import warnings
from typing import Any

import numpy as np

from ..mesh.domain import Domain
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted
from .coefficients import Coefficient, position_variables
from .gridded import Gridded
from .language import LOOKUP, MOST_ROWS, Lookup
from .vocabulary import POSITION

SPECK = 300  # how many times wider than its data an argument may range before its unit is doubted


def check_coverage(key: str, coefficient: Coefficient, variables: dict[str, Any]) -> None:
    """Data may end where the formula has no use for them, as in the unused branch of a choice."""
    for lookup in coefficient.lookups:
        samples = lookup.samples
        others = lookup.variables - {*POSITION}
        start = f"{key}: {samples.name}"
        if others and samples.closed_form(MOST_ROWS) is None:
            raise InputError(
                f"{start} is looked up by '{min(others)}', but only a profile of at most {MOST_ROWS} "
                "rows can be looked up by anything other than position and time"
            )
        if samples.reaches_on:
            if not others:
                _doubt_units(start, lookup, variables)
            continue
        if others:
            raise InputError(
                f"{start} is looked up by '{min(others)}', which may leave its range during the run; "
                "allow that by outside = 'nearest'"
            )
        places = _places(lookup, variables)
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


def check_gaps(
    key: str, coefficient: Coefficient, variables: dict[str, Any], inside: dict[str, Any]
) -> None:
    """Refuse a gap that has a say in the result, and excuse data whose gaps have none.

    `variables` are those where the result is needed, and `inside` those in the whole domain.
    """
    can_sample = coefficient.can_sample(variables.keys())
    met = []
    for lookup in coefficient.lookups:
        samples = lookup.samples
        if not isinstance(samples, Gridded) or not samples.has_gaps:
            continue
        if others := lookup.variables - {*POSITION}:
            raise InputError(
                f"{key}: {samples.name} is looked up by '{min(others)}', which may reach any of its "
                f"rows during the run, but {samples.first_gap()}"
            )
        places = _places(lookup, variables)
        is_gap = samples.is_gap(*places)
        if is_gap.any() or samples.is_gap(*_places(lookup, inside)).any():
            samples.are_gaps_excused = True
            met.append((lookup, samples, places, is_gap))
    for lookup, samples, places, is_gap in met:
        if can_sample:
            is_gap &= _is_felt(coefficient, lookup, variables)
        if is_gap.any():
            for _, each, _, _ in met:
                each.are_gaps_excused = False
            raise InputError(f"{key}: {samples.gap_at(*(place[is_gap][0] for place in places))}")


def check_directions(key: str, coefficient: Coefficient, domain: Domain, points: Floats) -> None:
    """Catch a profile that is upside down, such as one by radius whose argument is the depth."""
    ups = domain.ups(points)
    directions = {"radius": ups, "height": ups, "depth": -ups}
    if domain.radial and domain.dimension == 3:
        norths = np.array([0, 0, 1]) - ups[:, 2:] * ups
        directions |= {"latitude": norths, "colatitude": -norths}
    step = 1e-6 * np.ptp(domain.vertical_range())
    for lookup in coefficient.lookups:
        samples = lookup.samples
        if not isinstance(samples, Gridded):
            continue
        for axis, place in zip(samples.headings, lookup.operands, strict=True):
            if axis.sense not in directions or not place.variables <= {*POSITION}:
                continue
            with np.errstate(all="ignore"):
                here = place.evaluate(position_variables(points, 0.0))
                ahead = place.evaluate(
                    position_variables(points + step * directions[axis.sense], 0)
                )
            if not np.all(ahead < here - 1e-12 * np.abs(here)):
                continue
            fault = (
                f"{key}: the axis {axis.label} of {samples.name} is a {axis.sense}, but its argument "
                f"in {quoted(coefficient.source)} falls where a {axis.sense} rises"
            )
            if not axis.is_given:
                raise InputError(f"{fault}; mend the formula, or choose by the key axes")
            warnings.warn(fault, stacklevel=1)


def _doubt_units(start: str, lookup: Lookup, variables: dict[str, Any]) -> None:
    """Data that may be extended still should not be a speck, as kilometres are among metres."""
    if not isinstance(lookup.samples, Gridded) or (grid := lookup.samples.grid()) is None:
        return
    for axis, places in zip(grid[0], _places(lookup, variables), strict=True):
        if np.ptp(places) > SPECK * np.ptp(axis):
            warnings.warn(
                f"{start} is needed from {places.min():g} to {places.max():g}, but "
                f"{lookup.samples.extent}; check the units",
                stacklevel=1,
            )


def _places(lookup: Lookup, variables: dict[str, Any]) -> tuple[Any, ...]:
    with np.errstate(all="ignore"):
        parts = [part.evaluate(variables) for part in lookup.operands]
    return tuple(np.broadcast_arrays(variables["x"], *parts)[1:])


def _is_felt(coefficient: Coefficient, lookup: Lookup, variables: dict[str, Any]) -> Any:
    """Tell at which points the result depends on one lookup."""

    def result(shift: float) -> Any:
        def shifted(node: Lookup, value: Any) -> Any:
            return value + shift * (node is lookup)

        return coefficient.at(variables | {LOOKUP: shifted})

    size = 1 + 10 * max(map(abs, lookup.samples.limits))
    with np.errstate(all="ignore"):
        return (result(size) != result(0.0)) | (result(-size) != result(0.0))
