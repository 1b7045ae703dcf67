"""The ramps and pulses in the samples of a datum, and the steps that resolve them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Integers
from .histories import ROUND_OFF, TimeSamples

FAINT = 1e-4  # of the largest change; a point with less sees only the fringe of a moving feature
THIRDS = 50  # by which the search for a peak narrows
SWEEP_STEPS = 8  # in which a front may cross all points


class PulseLimits(NamedTuple):
    """For each feature, the point that sees it, its stretch of time, and the longest step in that."""

    points: Integers
    starts: Floats
    stops: Floats
    steps: Floats

    @classmethod
    def joined(cls, parts: list["PulseLimits"]) -> "PulseLimits":
        nothing = cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def limits_of(history: TimeSamples, spells: Floats, least: float, is_uniform: bool) -> PulseLimits:
    """Return the limits for the rises and falls above `least`, a share of the largest one.

    Each row of `spells` is a stretch of time without jumps. Where a datum varies in space, a ramp is
    a front that passes the point. Every step shows how far a front has come, so the steps need not
    resolve its passing, but only its sweep over all points.
    """
    runs = _Runs(history, spells)
    if not len(runs.heights):
        return PulseLimits.joined([])
    least_height = runs.heights.max() * (least if is_uniform else max(least, FAINT))
    ramps = runs.ramps(least_height)
    if is_uniform:
        return ramps
    sweep = ramps.stops.max() - ramps.starts.min()
    if sweep > spells[-1, 1] / SWEEP_STEPS:
        return runs.pulses(least_height)
    fronts = ramps._replace(steps=np.maximum(ramps.steps, sweep / SWEEP_STEPS))
    return PulseLimits.joined([runs.pulses(least_height), fronts])


def turns_of(
    history: TimeSamples, spells: Floats, least: float, signal: Callable[[Integers, Floats], Floats]
) -> Floats:
    """Return the time of each peak and trough above `least`, once for each point that sees it."""
    runs = _Runs(history, spells)
    points, early, late, signs = runs.turns(least * runs.heights.max(initial=0.0))
    for _ in range(THIRDS if len(points) else 0):
        first = early + (late - early) / 3
        second = late - (late - early) / 3
        is_later = signs * (signal(points, second) - signal(points, first)) > 0
        early = np.where(is_later, first, early)
        late = np.where(is_later, late, second)
    return (early + late) / 2


class _Runs:
    """The stretches in which the samples only rise or only fall.

    The total variation grows through all of them, so it tells when each has come a given way.
    """

    def __init__(self, history: TimeSamples, spells: Floats) -> None:
        points, times, values = history
        spell = np.maximum(np.searchsorted(spells[:, 0], times, side="right") - 1, 0)
        group = points * len(spells) + spell
        changes = np.diff(values)
        counts = (np.diff(group) == 0) & (times[1:] <= spells[spell[1:], 1])
        moves = np.flatnonzero(counts & (abs(changes) > 100 * ROUND_OFF * abs(values[1:])))
        is_first = np.ones(len(moves), bool)
        is_first[1:] = (np.diff(group[moves]) != 0) | (np.diff(np.sign(changes[moves])) != 0)
        firsts = np.flatnonzero(is_first)
        self._starts = times[moves]
        self._stops = times[moves + 1]
        self._variation = np.append(0.0, np.cumsum(abs(changes[moves])))
        self._firsts = firsts
        self._signs = np.sign(changes[moves[firsts]])
        self._bases = self._variation[firsts]
        self._groups = group[moves[firsts]]
        self._points = points[moves[firsts]]
        self._spells = spells[spell[moves[firsts]]]
        self.heights = np.diff(self._bases, append=self._variation[-1])

    def ramps(self, least: float) -> PulseLimits:
        """A step may be twice as long as any nearby quarter of a rise takes."""
        chosen = np.flatnonzero(self.heights >= least)
        shares = np.linspace(0.001, 0.999, 5)
        times = self._when(self._bases[chosen, None] + self.heights[chosen, None] * shares)
        starts = times[:, :-1].ravel()
        stops = times[:, 1:].ravel()
        steps = 2 * (stops - starts)
        # The slow outer quarters set no limit beyond the place where the rise begins or ends.
        reach = np.repeat(6 * np.diff(times).min(axis=1), 4)
        return self._limits(np.repeat(chosen, 4), starts - reach, stops + reach, steps)

    def pulses(self, least: float) -> PulseLimits:
        """Three steps must cross each peak or trough at half its height."""
        chosen, heights = self._before_turns(least)
        starts = self._when(self._bases[chosen + 1] - heights[chosen] / 2)
        stops = self._when(self._bases[chosen + 1] + heights[chosen] / 2)
        widths = stops - starts
        return self._limits(chosen, starts - widths, stops + widths, widths / 3)

    def turns(self, least: float) -> tuple[Integers, Floats, Floats, Floats]:
        """Return for each the point, a time on each side, and 1 for a peak or −1 for a trough."""
        chosen = self._before_turns(least)[0]
        moves = self._firsts[chosen + 1]
        return (
            self._points[chosen],
            self._starts[moves - 1],
            self._stops[moves],
            self._signs[chosen],
        )

    def _before_turns(self, least: float) -> tuple[Integers, Floats]:
        """Return the runs that end in a turn of some height, and that height for all runs."""
        heights = np.minimum(self.heights[:-1], self.heights[1:])
        return np.flatnonzero((np.diff(self._groups) == 0) & (heights >= least)), heights

    def _when(self, variation: Floats) -> Floats:
        move = np.searchsorted(self._variation, variation).clip(1, len(self._starts)) - 1
        share = (variation - self._variation[move]) / np.diff(self._variation)[move]
        return self._starts[move] + share * (self._stops[move] - self._starts[move])

    def _limits(self, runs: Integers, starts: Floats, stops: Floats, steps: Floats) -> PulseLimits:
        first, last = self._spells[runs].T
        return PulseLimits(
            self._points[runs], np.maximum(starts, first), np.minimum(stops, last), steps
        )
