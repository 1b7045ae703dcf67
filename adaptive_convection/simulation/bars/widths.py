"""From the values of one quantity on all levels to its bar."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .convergence import Cycle, Width, beyond_cycles, beyond_finest, inherited, is_one_way
from .levels import MEANS, TIME_FACTOR, Level, least_factor

RUN = "run"  # the name of the run's own level
FADING = 0.9  # of the recent peak, in each step; an error that passes through zero proves nothing
QUICKEST = 0.8  # it fades by up to this further factor along with a quantity that decays
JUMP_FACTOR = 4.0  # a flux passes round a cell's mean more easily than round a thin layer in it
UNOBSERVED = 2.0  # how much wider a bar is if no third level shows the rate
FASTEST = 16.0  # halving the cells is taken to divide an error by no more than this
# Values that do not settle get no bar, unless even the widest is below this share of them.
HARMLESS = 0.01

# The size of the difference between two levels, given their names.
Distance = Callable[[str, str], float]


class Bar(NamedTuple):
    space: float
    time: float
    is_settled: bool


class Widths:
    """Makes the bar of one quantity, and remembers what the earlier rows have shown.

    Attributes:
        peaks: By a pair of levels, the recent peak of their difference. Under `RUN`, the latest size.
        cycles: In a steady run, the quantity on each mesh so far.
    """

    def __init__(self, levels: Mapping[str, Level], order: int, is_extreme: bool) -> None:
        self._resolutions = {RUN: 0.0} | {name: each.resolution for name, each in levels.items()}
        self._least_factor = least_factor(levels["space"])
        self._is_extreme = is_extreme
        self.gain = 2**order / (2**order - 1)  # the error in time, over what halved steps change
        self.peaks: dict[str, float] = {}
        self.cycles: list[Cycle] = []

    def in_time(self, values: Mapping[str, float], distance: Distance) -> Bar:
        before = self.peaks.get(RUN, 0.0)
        shrinkage = abs(values[RUN]) / before if before else 1.0
        size = self._sizes(distance, FADING * min(max(shrinkage, QUICKEST), 1))
        self.peaks[RUN] = abs(values[RUN])
        space = self._in_space(values, size, is_observed="third" in values)
        time = [Width(TIME_FACTOR * self.gain * size(RUN, "time"))]
        if "third_in_time" in values:
            time.append(self._by_three(values, size, "time", "third_in_time"))
        return _joined(values[RUN], space + _of_jumps(values, size), time)

    def steady(
        self, values: Mapping[str, float], distance: Distance, cells: int, rate: float
    ) -> Bar:
        """No error falls faster than the number of cells to the power −`rate`."""
        cycles = self.cycles
        fading = min(cycles[-1].cells / cells, 1) ** rate if cycles else 0.0
        size = self._sizes(distance, fading)
        space = self._in_space(values, size, is_observed="third" in values or bool(cycles))
        now = Cycle(cells, values["space"], size(RUN, "space"))
        if cycles:
            width = beyond_cycles(cycles, now, self._is_extreme)
            space.append(self._judged(width, [each.best for each in (*cycles[-3:], now)]))
            space.append(inherited(cycles[-1], now.difference))
        width = Width(max(space).size, all(each.is_settled for each in space))
        cycles.append(now._replace(width=width))
        return _joined(values[RUN], space + _of_jumps(values, size), [])

    def save(self) -> dict[str, Any]:
        return {"peaks": self.peaks, "cycles": self.cycles}

    def load(self, saved: Mapping[str, Any]) -> None:
        self.peaks = dict(saved["peaks"])
        self.cycles = [
            Cycle(cells, best, size, Width(*width)) for cells, best, size, width in saved["cycles"]
        ]

    def _sizes(self, distance: Distance, fading: float) -> Distance:
        """Return a function that gives the mean of a difference and its recent peak."""
        earlier = self.peaks
        self.peaks = {}

        def size(first: str, second: str) -> float:
            pair = f"{first} to {second}"
            now = distance(first, second)
            self.peaks[pair] = max(fading * earlier.get(pair, 0.0), now)
            return (now + self.peaks[pair]) / 2

        return size

    def _in_space(
        self, values: Mapping[str, float], size: Distance, is_observed: bool
    ) -> list[Width]:
        """Return a width for each piece of evidence."""
        least = self._least_factor * size(RUN, "space")
        widths = [Width(least if is_observed else UNOBSERVED * least)]
        if "third" in values:
            widths.append(self._by_three(values, size, "space", "third"))
        if "third" in values and self._resolutions["third"] < 0:
            widths.append(Width(size("third", RUN) / FASTEST))
        return widths

    def _by_three(
        self, values: Mapping[str, float], size: Distance, second: str, third: str
    ) -> Width:
        """Return how far from the second level the rate of three puts the truth."""
        names = sorted([RUN, second, third], key=self._resolutions.__getitem__)
        coarse = size(*names[:2])
        fine = size(*names[1:])
        width = beyond_finest(coarse, fine, [self._resolutions[name] for name in names])
        if names[-1] == third:
            width = width._replace(size=width.size + fine)
        return self._judged(width, [values[name] for name in names])

    def _judged(self, width: Width, values: list[float]) -> Width:
        may_run_away = self._is_extreme or is_one_way(values)
        return width._replace(is_settled=width.is_settled or not may_run_away)


def _of_jumps(values: Mapping[str, float], size: Distance) -> list[Width]:
    """Return how far the other means in the cut cells take the value from the corrected one."""
    return [Width(JUMP_FACTOR * size("space", mean)) for mean in MEANS if mean in values]


def _joined(value: float, space: list[Width], time: list[Width]) -> Bar:
    """A value that is itself no larger than its differences is a zero, whose noise need not settle."""
    loosest = max((each.size for each in space + time if not each.is_settled), default=0.0)
    is_zero = abs(value) < loosest / 10
    is_settled = loosest <= HARMLESS * abs(value) or is_zero
    return Bar(max(space).size, max(time, default=Width(0.0)).size, is_settled)
