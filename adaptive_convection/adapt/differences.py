"""The choice of the step for a difference by a constant, whose own size need not set its scale.

A step must be large enough to stand out from round-off, as a small addition to a large term does not.
It must be small enough for the model to change in proportion, which at a kink or a jump it never does.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Floats

FELT = 1e-10  # the share of a result's size from which a change stands out
ROUND_OFF = 1e-14  # of a result's size
STRAIGHT = 1e-4  # the share of a change by which a result may depart from a line
STEADY = 0.03  # the same for its single terms, whose round-off does not cancel
SHRINK = 30.0
GROW = 1000.0  # for a step that nothing has felt
MOST_TRIALS = 10  # in each direction
LEAST_STEP = 1e-8  # over the usual one, for a constant that is not zero


@dataclass(frozen=True)
class Trial:
    """What two steps of like size do to each result.

    Attributes:
        slopes: Those of the parabolas through both steps.
        changes: The sum of the sizes of the changes in all terms.
        bends: The departure of the result from a line.
        wobbles: The sum of the sizes of the terms' departures.
        sizes: The result's size, even if its parts cancel.
    """

    slopes: Floats
    changes: Floats
    bends: Floats
    wobbles: Floats
    sizes: Floats

    @property
    def is_felt(self) -> bool:
        return bool((self.changes > FELT * self.sizes).any())

    @property
    def faults(self) -> Floats:
        """How far each result is from changing in proportion. Up to 1, it is near enough."""
        floor = ROUND_OFF * self.sizes + np.finfo(float).tiny
        bent = self.bends / (STRAIGHT * self.changes + floor)
        return np.maximum(bent, self.wobbles / (STEADY * self.changes + floor))

    @property
    def is_good(self) -> bool:
        return self.is_felt and self.faults.max() <= 1


Trials = Callable[[float], Trial | None]  # for a multiple of the usual step, if the model allows it


def best_slopes(trial_at: Trials, is_zero: bool) -> Floats | None:
    """Return the slopes, with NaN for a result that has none, or None if no step is allowed."""
    first = trial_at(1.0)
    if first is not None and first.is_good:
        return first.slopes
    if first is not None and not first.is_felt:
        return _grown_until_felt(trial_at, first).slopes
    found = _shrunk(trial_at, first, is_zero) or _grown(trial_at, first)
    if found is not None:
        return found.slopes
    return None if first is None else np.where(first.faults <= 1, first.slopes, np.nan)


def _grown_until_felt(trial_at: Trials, trial: Trial) -> Trial:
    """A step that is felt, but not in proportion, has reached something else, such as a cut-off."""
    for power in range(1, MOST_TRIALS + 1):
        larger = trial_at(GROW**power)
        if larger is None:
            break
        if larger.is_felt:
            between = larger if larger.is_good else trial_at(GROW**power / SHRINK)
            return between if between is not None and between.is_good else trial
        trial = larger
    return trial


def _shrunk(trial_at: Trials, trial: Trial | None, is_zero: bool) -> Trial | None:
    for power in range(1, 2 * MOST_TRIALS + 1):
        if SHRINK**-power < LEAST_STEP and not is_zero:
            break
        smaller = trial_at(SHRINK**-power)
        if smaller is not None and smaller.is_good:
            return smaller
        if smaller is not None and not smaller.is_felt:
            # At an extreme, the departure falls as the step's square. At a kink, it falls as the step.
            worst = 0 if trial is None else trial.faults.argmax()
            before = 0.0 if trial is None else trial.wobbles[worst]
            return smaller if 0 < smaller.wobbles[worst] < before / (10 * SHRINK) else None
        trial = smaller
    return None


def _grown(trial_at: Trials, trial: Trial | None) -> Trial | None:
    """Go on only while round-off loses its weight, since far away the model may be linear again."""
    for power in range(1, MOST_TRIALS + 1):
        larger = None if trial is None else trial_at(SHRINK**power)
        if trial is None or larger is None or larger.faults.max() > trial.faults.max() / 3:
            break
        if larger.is_good:
            return larger
        trial = larger
    return None
