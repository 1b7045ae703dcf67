"""The jumps and the short features in time of a model's data, found before any step is taken."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..formulas.coefficients import Coefficient, Formula
from ..formulas.gridded import Gridded
from ..formulas.histories import (
    MOST_PIECES,
    SHORTEST,
    Points,
    TimeSamples,
    dense_history,
    resolved_history,
    switching_times,
    values_of,
)
from ..formulas.language import Expression, Lookup
from ..formulas.pulses import FAINT, PulseLimits, limits_of, turns_of
from ..formulas.signals import is_plain, is_uniform, shapes_in, sharp_knots, signals_in, switches_in
from ..runtime.arrays import Floats
from .stations import COUNT, Stations
from .system import System

MARGIN = 5e-13  # of its time, on each side of a jump
SLOW = 0.25  # of the run; a feature that allows such steps is not short
# The least heights of features, as shares of the largest. Measured data are noisy.
LEAST_IN_FORMULAS = 1e-7
LEAST_IN_FUNCTIONS = 1e-4
LEAST_IN_TABLES = 2e-2
SAME_TURN = 1e-7  # of the run
SIGHTINGS = 24  # times at which a narrow feature is looked for in space
MOST_SHAPES = 8  # in one signal, whose extremes are looked for
DENSE = 4000  # samples of a datum that has no formula
SPARSE = 100  # if it promises to be smooth
MOST_TIMES = 2000  # at which the size of a datum is measured, apart from its jumps


class Timetable:
    """What the steps of a run from 0 to `end` must respect. It is the same on every rank.

    Attributes:
        jumps: A time just before and one just after each jump or kink that stays in place, in order.
        turns: The times of the peaks and troughs that stay in place, in order.
        sizes: For each key that uses t, the largest range in time at any point, and the integral in
            time of the mean absolute value.
        unsearched: The keys in which a feature may have been missed.
    """

    def __init__(self, system: System, coefficients: Mapping[str, Coefficient], end: float) -> None:
        self.sizes: dict[str, tuple[float, float]] = {}
        self.unsearched: list[str] = []
        times: list[float] = []
        turns: list[float] = []
        limits: list[PulseLimits] = []
        for key, coefficient in coefficients.items():
            if "t" not in coefficient.variables:
                continue
            search = _Search(Stations(system, key, coefficient), coefficient, end)
            times += search.jumps
            turns += search.turns
            limits += search.limits
            self.sizes[key] = search.size()
            if not search.is_certain:
                self.unsearched.append(key)
        self.jumps: list[tuple[float, float]] = _brackets(times, end)
        self.turns = _apart(turns, [0.0, end, *times], SAME_TURN * end)
        _, starts, stops, steps = PulseLimits.joined(limits)
        is_short = steps < SLOW * end
        self._starts = starts[is_short]
        self._stops = stops[is_short]
        self._steps = np.maximum(steps[is_short], SHORTEST * end)

    def longest_step(self, time: float) -> float:
        """Return the longest step from a time that neither passes over nor aliases a feature."""
        steps = np.maximum(self._starts - time, self._steps)
        return float(steps.min(where=self._stops > time, initial=np.inf))

    def past_jump(self, time: float) -> float:
        """Return the time just after a jump that is at this time, or else the same time."""
        return next((after for before, after in self.jumps if before <= time < after), time)

    def shorter_than(self, step: float) -> list[float]:
        """Return the times at which the features begin that need shorter steps than this."""
        return self._starts[self._steps < step].tolist()


class _Search:
    """The search of one coefficient."""

    def __init__(self, stations: Stations, coefficient: Coefficient, end: float) -> None:
        self.jumps: list[float] = []
        self.turns: list[float] = []
        self.limits: list[PulseLimits] = []
        self.is_certain = True
        self._stations = stations
        self._coefficient = coefficient
        self._end = end
        self._horizon = end * (1 + MARGIN)  # a jump at the very end counts
        self._times = [np.linspace(0, end, 129)]  # that show the coefficient's size
        self._peaks = [stations.places]  # and the places that do
        self._search(coefficient)

    def size(self) -> tuple[float, float]:
        """Return the largest range in time, and the integral of the mean absolute value."""
        times = np.unique(np.concatenate(self._times))
        if len(times) > MOST_TIMES:
            times = np.random.default_rng(0).choice(times, MOST_TIMES, replace=False)
        edges = np.ravel(_brackets(self.jumps, self._end))
        times = np.unique(np.concatenate([self._times[0], times, edges]).clip(0, self._end))
        coefficient = self._coefficient
        tree = _tree_of(coefficient)
        places = np.vstack(self._peaks)
        if tree is not None and not any("t" in p.variables for p in coefficient.parts.values()):
            points = self._stations.variables(places, tree.variables)
            which = np.arange(len(places) if points else 1)
            values = _finite(values_of(tree, points, which, times[:, None]))
        elif coefficient.can_sample(coefficient.variables):
            points = self._stations.variables(places, {*coefficient.variables, "x"})
            values = np.array([_sample(coefficient, points, time) for time in times.tolist()])
        else:
            return 0.0, 0.0
        means = abs(values[:, :COUNT]).mean(axis=1)
        return float(np.ptp(values, axis=0).max()), float(np.trapezoid(means, times))

    def _search(self, coefficient: Coefficient) -> None:
        if not coefficient.is_foreseeable:  # the error of its own steps shows what it does
            return
        if not getattr(_inner(coefficient), "takes_time", "t" in coefficient.variables):
            return
        tree = _tree_of(coefficient)
        if tree is None:
            self._search_samples(coefficient)
            return
        if tree.variables - coefficient.variables - coefficient.parts.keys():
            self.is_certain = False  # a function has a piece of UFL that no formula can say
        if any(_hides_its_times(each) for each in tree.lookups):
            self._search_samples(coefficient)
        for part in coefficient.parts.values():
            self._search(part)
        for signal in {str(each): each for each in signals_in(tree)}.values():
            if is_uniform(signal):
                self._search_uniform(signal)
            elif not is_plain(signal):
                self._search_moving(signal)
            else:
                self._add_switches(filter(is_uniform, switches_in(signal)), {}, 1)

    def _search_uniform(self, signal: Expression) -> None:
        first = len(self.jumps)
        self._add_switches(switches_in(signal), {}, 1)
        self._add_knots(signal)
        self.jumps[first:] = self._effective(signal, np.unique(self.jumps[first:]))
        spells = _spells(self.jumps[first:], self._end)
        history, is_resolved = resolved_history(signal, {}, 1, spells)
        self._times.append(history.times)
        values = partial(values_of, signal, {})
        self.turns += turns_of(history, spells, _least_in(signal), values).tolist()
        if not is_plain(signal):
            self.is_certain &= is_resolved
            self.limits.append(limits_of(history, spells, _least_in(signal), is_uniform=True))

    def _effective(self, signal: Expression, times: Floats) -> list[float]:
        """Leave out the switches around which the signal is constant, as in an unused branch."""
        gaps = np.diff(times, prepend=0.0, append=self._end)
        margins = _margins(times, self._end)
        offsets = [-margins - gaps[:-1] / np.e, -margins, margins, margins + gaps[1:] / np.e]
        nearby = np.maximum(times + np.array(offsets), 0.0)
        values = values_of(signal, {}, np.zeros(1, np.int64), nearby)
        return times[(values != values[0]).any(axis=0)].tolist()

    def _search_moving(self, signal: Expression) -> None:
        """Watch a function of place and time at the stations, and where its features are."""
        stations = self._stations
        first = len(self.jumps)
        sightings = self._end * ((np.arange(SIGHTINGS) + 1 / np.e) / SIGHTINGS) ** 1.01
        places = np.vstack([stations.places, *self._tracks(signal, sightings)])
        places, numbers = _distinct(places)
        points = stations.variables(places, signal.variables)
        for condition in switches_in(signal):
            if is_uniform(condition):
                self._add_switches([condition], {}, 1)
            else:
                self._add_shared_switches(condition)
        self._add_knots(signal)

        spells = _spells(self.jumps[first:], self._end)
        count = min(len(places), 1 + MOST_PIECES // (20 * len(spells)))
        history, is_resolved = resolved_history(signal, points, count, spells)
        while not is_resolved and count > 1:  # a fast wave shows at a few points as well
            count = max(count // 8, 1)
            history, is_resolved = resolved_history(signal, points, count, spells)
        self.is_certain &= is_resolved
        limits = limits_of(history, spells, _least_in(signal), is_uniform=False)
        self.limits.append(limits)
        values = partial(values_of, signal, points)
        turns = np.sort(turns_of(history, spells, max(_least_in(signal), FAINT), values))
        self.turns += turns[2:][turns[2:] - turns[:-2] < SAME_TURN * self._end].tolist()
        for track in numbers[COUNT:].reshape(-1, 2, SIGHTINGS)[:, 0]:
            self.limits.append(_bridges(limits, track, sightings))
        if len(history.values):
            for point in history.points[[history.values.argmin(), history.values.argmax()]]:
                self._peaks.append(places[point : point + 1])
                self._times.append(history.times[history.points == point])
        self._times.append(((limits.starts + limits.stops) / 2)[:: 1 + len(limits.steps) // 200])

    def _tracks(self, signal: Expression, times: Floats) -> Iterable[Floats]:
        """Yield where each shape in a signal is extreme: at the times, and then at any time nearby."""
        leeways = np.repeat([0.0, self._end / SIGHTINGS / 2], SIGHTINGS)
        shapes = {str(shape): shape for shape in shapes_in(signal) if not is_uniform(shape)}
        for shape in islice(shapes.values(), MOST_SHAPES):
            for signed in (shape, Expression("neg", (shape,))):
                yield self._stations.summits(signed, np.tile(times, 2), leeways)

    def _add_switches(self, conditions: Iterable[Expression], points: Points, count: int) -> None:
        for condition in conditions:
            times, is_complete = switching_times(condition, points, count, self._horizon)
            self.jumps += times.tolist()
            self.is_certain &= is_complete

    def _add_knots(self, signal: Expression) -> None:
        for place, knots in sharp_knots(signal):
            condition = Expression("<=", (Expression("knot"), place))  # as a table is looked up
            self._add_switches([condition], {"knot": knots}, len(knots))

    def _add_shared_switches(self, condition: Expression) -> None:
        """Add the times at which several stations switch at once. At others a front passes one."""
        points = self._stations.variables(self._stations.places, condition.variables)
        times = np.sort(switching_times(condition, points, COUNT, self._horizon)[0])
        self.jumps += np.unique(times[2:][times[2:] == times[:-2]]).tolist()

    def _search_samples(self, coefficient: Coefficient) -> None:
        """Sample a coefficient. One that is costly and has no short feature may set `is_smooth`."""
        is_smooth = getattr(_inner(coefficient), "is_smooth", False)
        self.is_certain &= is_smooth
        if not coefficient.can_sample(coefficient.variables):
            return
        points = self._stations.variables(self._stations.places, {*coefficient.variables, "x"})
        times, values, jumps = dense_history(
            lambda time: _sample(coefficient, points, time),
            self._end,
            SPARSE if is_smooth else DENSE,
        )
        self.jumps += jumps
        is_same = bool((values == values[:, :1]).all())
        count = 1 if is_same else COUNT
        which = np.repeat(np.arange(count), len(times))
        history = TimeSamples(which, np.tile(times, count), values[:, :count].T.ravel())
        spells = _spells(jumps, self._end)
        limits = limits_of(history, spells, LEAST_IN_FUNCTIONS, is_same)
        self.limits.append(limits)
        # Each sample may be costly, so the size is measured only where something happens.
        is_short = limits.steps < self._end / 50
        for start, stop in islice(
            zip(limits.starts[is_short], limits.stops[is_short], strict=True), 50
        ):
            self._times.append(np.linspace(start, stop, 12))
        self._times.append(times[[values.max(axis=1).argmax(), values.min(axis=1).argmin()]])


def _inner(coefficient: Coefficient) -> Any:
    """Return a coefficient without the wrapper that explains names such as the depth to it."""
    while "_inner" in vars(coefficient):
        coefficient = vars(coefficient)["_inner"]
    return coefficient


def _tree_of(coefficient: Coefficient) -> Expression | None:
    """Return a coefficient's formula, in which its parts are variables, if it has one."""
    inner = _inner(coefficient)
    if isinstance(inner, Formula):
        return inner.tree
    return inner.tree if hasattr(inner, "takes_time") else inner.expression


def _sample(coefficient: Coefficient, points: Points, time: float) -> Floats:
    with np.errstate(all="ignore"):
        return _finite(coefficient.at({**points, "t": time}) + np.zeros(len(points["x"])))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _hides_its_times(lookup: Lookup) -> bool:
    """Tell whether the nodes of some data fail to show when they change."""
    if lookup.samples.grid() is None:
        return "t" in lookup.variables
    periods = lookup.samples.periods if isinstance(lookup.samples, Gridded) else ()
    pairs = zip(periods, lookup.operands, strict=False)
    return any(period and "t" in place.variables for period, place in pairs)


def _least_in(signal: Expression) -> float:
    has_table = any("t" in lookup.variables for lookup in signal.lookups)
    return LEAST_IN_TABLES if has_table else LEAST_IN_FORMULAS


def _distinct(places: Floats) -> tuple[Floats, Floats]:
    """Return the distinct places in their order, and the number of each given one among them."""
    _, firsts, numbers = np.unique(places, axis=0, return_index=True, return_inverse=True)
    return places[np.sort(firsts)], np.argsort(np.argsort(firsts))[numbers.ravel()]


def _bridges(limits: PulseLimits, track: Floats, times: Floats) -> PulseLimits:
    """Keep up a limit between two sightings of a feature, since it passes unwatched places there."""
    steps = np.zeros(len(times))
    for index, time in enumerate(times):
        is_there = (limits.points == track[index]) & (limits.starts < time) & (time < limits.stops)
        steps[index] = limits.steps.min(where=is_there, initial=np.inf)
    steps = np.where(np.diff(track) != 0, np.maximum(steps[:-1], steps[1:]), np.inf)
    edges = np.concatenate([[0.0], times[1:-1], [np.inf]])
    return PulseLimits(track[1:], edges[:-1], edges[1:], steps)


def _margins(times: Floats, end: float) -> Floats:
    return MARGIN * np.maximum(times, end / 100)


def _brackets(jumps: list[float], end: float) -> list[tuple[float, float]]:
    """Return a time on each side of each jump, taking nearly coincident ones together."""
    times = np.unique(jumps)
    brackets: list[tuple[float, float]] = []
    for time, margin in zip(times.tolist(), _margins(times, end).tolist(), strict=True):
        before = max(time - margin, 0.0)
        if brackets and before < brackets[-1][1] + 2 * margin:
            before = brackets.pop()[0]
        brackets.append((before, time + margin))
    return brackets


def _apart(times: list[float], taken: list[float], gap: float) -> list[float]:
    """Return in order the times that lie more than a gap from the taken ones and from each other."""
    own = np.sort(times)
    own = own[np.diff(own, prepend=-np.inf) > gap]
    others = np.sort(taken)
    return own[np.searchsorted(others, own - gap) == np.searchsorted(others, own + gap)].tolist()


def _spells(jumps: list[float], end: float) -> Floats:
    """Return the start and the stop of each stretch of the run between jumps."""
    edges = np.concatenate([[0.0], np.ravel(_brackets(jumps, end)), [end]]).reshape(-1, 2)
    return edges[edges[:, 0] < edges[:, 1]]
