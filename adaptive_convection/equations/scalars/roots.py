"""The root of a few equations that is nearest to a guess. The equations may be stiff, or jump."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from ...runtime.arrays import Floats

ROUND_OFF = 1e-14  # of an unknown's scale
MOST_WIDENINGS = 400  # a value that starts at 1e-30 may be near 1 after a step
MOST_SWEEPS = 200


def nearest_root(
    residual: Callable[[Floats], Floats], guess: Floats, scales: Floats
) -> Floats | None:
    """Return where each residual vanishes or changes its sign, or None if there is no such place.

    A residual must rise with its own unknown, as that of a short enough step does. Where it jumps
    across zero, the unknown stays at the jump, as the solution of the differential equation does.
    """
    values = guess.copy()
    if len(values) > 1:  # one equation at a time would be slow if they are stiffly coupled
        # The sweeps below diverge for a fast oscillation. As that dies, one scale may all but vanish.
        moved = _jointly(residual, guess, scales)
        if _is_root(residual, moved, scales):
            return moved
        evenly = _jointly(residual, guess, np.full_like(scales, scales.max()))
        if _is_root(residual, evenly, scales):
            return evenly
        if np.linalg.norm(residual(moved) / scales) < np.linalg.norm(residual(guess) / scales):
            values = moved
    for _ in range(MOST_SWEEPS):
        before = values.copy()
        for index, scale in enumerate(scales):
            values[index] = _crossing(residual, values, index, scale)
        if not np.isfinite(values).all():
            return None
        if (
            len(values) == 1
            or (abs(values - before) <= 100 * ROUND_OFF * (scales + abs(values))).all()
        ):
            return values
    return None


def _jointly(residual: Callable[[Floats], Floats], guess: Floats, scales: Floats) -> Floats:
    found = optimize.root(lambda z: residual(guess + scales * z) / scales, 0 * guess, tol=1e-13)
    return guess + scales * found.x


def _is_root(residual: Callable[[Floats], Floats], values: Floats, scales: Floats) -> bool:
    """Tell whether each residual is less than round-off in the unknowns would make it."""
    left = residual(values)
    nudges = np.diag(ROUND_OFF * (scales + abs(values)))
    return bool((abs(left) <= sum(abs(residual(values + each) - left) for each in nudges)).all())


def _crossing(
    residual: Callable[[Floats], Floats], values: Floats, index: int, scale: float
) -> float:
    """Solve one equation for its own unknown, by widening an interval until the sign changes."""

    def own(value: float) -> float:
        trial = values.copy()
        trial[index] = value
        return residual(trial)[index]

    near = values[index]
    sign = np.sign(own(near))
    if sign == 0:
        return near
    width = 1e-10 * scale
    for _ in range(MOST_WIDENINGS):
        far = near - sign * width
        found = np.sign(own(far))
        if np.isnan(found):  # beyond the place where the rate is defined
            width /= 3
        elif found == sign:
            near = far
            width *= 2
        else:
            return optimize.brentq(own, near, far, xtol=ROUND_OFF * scale / 100, disp=False)
    return np.nan
