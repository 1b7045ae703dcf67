"""From the values of one quantity on all levels to its bar."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .convergence import Cycle, Width, beyond_cycles, beyond_finest, inherited
from .levels import MEANS, TIME_FACTOR, Level, least_factor

RUN = "run"  # the name of the run's own level
FADING = 0.9  # of the recent peak, in each step; an error that passes through zero proves nothing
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
        peaks: By a pair of levels, the recent peak of their difference.
        cycles: In a steady run, the quantity on each mesh so far.
    """

    def __init__(self, levels: Mapping[str, Level], order: int) -> None:
        self._levels = levels
        self.gain = 2**order / (2**order - 1)  # the error in time, over what halved steps change
        self.peaks: dict[str, float] = {}
        self.cycles: list[Cycle] = []

    def in_time(self, values: Mapping[str, float], distance: Distance) -> Bar:
        size = self._sizes(distance, FADING)
        space = self._in_space(values, size)
        if "third" not in values:
            space.append(Width(UNOBSERVED * space[0].size))
        first = size(RUN, "time")
        time = [Width(TIME_FACTOR * self.gain * first)]
        if "third in time" in values:
            time.append(self._with_finer(first, size("time", "third in time"), "time"))
        return _joined(values[RUN], space + _of_jumps(values, size), time)

    def steady(
        self, values: Mapping[str, float], distance: Distance, cells: int, rate: float, is_extreme: bool
    ) -> Bar:  # fmt: skip
        """No error falls faster than the number of cells to the power −`rate`."""
        fading = min(self.cycles[-1].cells / cells, 1) ** rate if self.cycles else 0.0
        size = self._sizes(distance, fading)
        space = self._in_space(values, size)
        now = Cycle(cells, values["space"], size(RUN, "space"))
        if self.cycles:
            space.append(beyond_cycles(self.cycles, now, is_extreme))
            space.append(inherited(self.cycles[-1], now.difference))
        elif "third" not in values:
            space.append(Width(UNOBSERVED * space[0].size))
        width = Width(max(space).size, all(each.is_settled for each in space))
        self.cycles.append(now._replace(width=width))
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

    def _in_space(self, values: Mapping[str, float], size: Distance) -> list[Width]:
        """Return a width for each piece of evidence, the least bar first."""
        space = self._levels["space"]
        first = size(RUN, "space")
        widths = [Width(least_factor(space) * first)]
        if "third" in values and (resolution := self._levels["third"].resolution) < 0:
            coarse = size("third", RUN)
            widths.append(beyond_finest(coarse, first, (resolution, 0.0, space.resolution)))
            widths.append(Width(coarse / FASTEST))
        elif "third" in values:
            widths.append(self._with_finer(first, size("space", "third"), "space"))
        return widths

    def _with_finer(self, first: float, second: float, kind: str) -> Width:
        third = self._levels["third" if kind == "space" else "third in time"]
        resolutions = 0.0, self._levels[kind].resolution, third.resolution
        rest = beyond_finest(first, second, resolutions)
        return Width(second + rest.size, rest.is_settled)


def _of_jumps(values: Mapping[str, float], size: Distance) -> list[Width]:
    """Return how far the other means in the cut cells take the value from the corrected one."""
    return [Width(size("space", mean)) for mean in MEANS if mean in values]


def _joined(value: float, space: list[Width], time: list[Width]) -> Bar:
    """A value that is itself no larger than its differences is a zero, whose noise need not settle."""
    loosest = max((each.size for each in space + time if not each.is_settled), default=0.0)
    is_zero = abs(value) < loosest / 10
    is_settled = loosest <= HARMLESS * abs(value) or is_zero
    return Bar(max(space).size, max(time, default=Width(0.0)).size, is_settled)
