"""Runs a drawn model with and without bars, and holds its last row against the truth."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from bar_models import Drawn

from adaptive_convection.simulation.accuracy import verdict
from support import run_of


class Outcome(NamedTuple):
    """For each quantity: the errors of the corrected and of the plain value, and the bar."""

    name: str
    errors: np.ndarray
    plain_errors: np.ndarray
    bars: np.ndarray
    is_met: bool
    is_falsely_met: bool
    cost: float  # NaN for a run that chooses its own effort

    def __str__(self):
        with np.errstate(all="ignore"):
            off = np.round(self.errors / self.bars, 2)
            width = np.round(self.bars / self.plain_errors, 1)
        met = ", falsely met" if self.is_falsely_met else ", met" * self.is_met
        return f"{self.name}: {off} bars off, {width} errors wide, cost {self.cost:.1f}{met}"


def judge(seed):
    drawn = Drawn(seed)
    accuracy = drawn.accuracy and dict.fromkeys(drawn.truth, drawn.accuracy)
    bars = {"estimator": {"accuracy": accuracy} if accuracy else {"error_bars": True}}
    with warnings.catch_warnings(action="ignore"):
        simulation = run_of(drawn.case, bars)
        cost = np.nan if accuracy else seconds(drawn.case, bars) / seconds(drawn.case, {})
    row = simulation.statistics()
    truth = np.array(list(drawn.truth.values()), float)
    best, plain, bar = ([row[name + end] for name in drawn.truth] for end in ("_best", "", "_bar"))
    state = simulation.state
    is_met = verdict(state.plan, state.excesses, state.bars.is_confirmed).get("accuracy_met", False)
    errors = abs(truth - best)
    is_false = is_met and bool((errors > drawn.accuracy * abs(truth)).any())
    return Outcome(drawn.name, errors, abs(truth - plain), np.array(bar), is_met, is_false, cost)


def seconds(case, changes):
    """All kernels are compiled by now."""
    start = time.process_time()
    run_of(case, changes)
    return time.process_time() - start


def figures(outcomes):
    errors, plain, bars = (np.hstack(each) for each in list(zip(*outcomes, strict=True))[1:4])
    is_given = np.isfinite(bars)
    off = errors[is_given] / bars[is_given]
    return {
        "values": len(bars),
        "given": is_given.mean(),
        "held": np.mean(off <= 1),
        "worst": off.max(),
        "width": np.median(bars[is_given] / plain[is_given]),
        "left": np.median(errors[is_given] / plain[is_given]),
        "met": sum(each.is_met for each in outcomes),
        "falsely met": sum(each.is_falsely_met for each in outcomes),
        "cost": np.nanmedian([each.cost for each in outcomes]),
        "largest cost": np.nanmax([each.cost for each in outcomes]),
    }
