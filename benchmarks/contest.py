"""One model of the race: how each code runs it, and what a given accuracy costs."""

import math
import tempfile
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import aspect
from processes import CASES, HERE, TimeLimitError, command, note, options

Run = dict[str, float]


class Point(NamedTuple):
    """`misfit` is the largest error over what is allowed."""

    seconds: float
    misfit: float


class Cost(NamedTuple):
    """The CPU time for the allowed error. If that was never reached, it is a lower bound."""

    seconds: float
    is_reached: bool

    def __str__(self) -> str:
        return f"{'' if self.is_reached else 'over '}{self.seconds:,.0f} s"


@dataclass(frozen=True)
class Contest:
    """The top of contests.toml explains the fields."""

    name: str
    file: str
    case: str | None = None
    model: aspect.Settings = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    reference: dict[str, float] = field(default_factory=dict)
    allowed: dict[str, float] = field(default_factory=dict)
    budgets: list[int] = field(default_factory=list)
    finest: int | None = None
    settings: aspect.Settings = field(default_factory=dict)
    ladder: list[aspect.Settings] = field(default_factory=list)
    limit: int = 3600

    def by_us(self, cells: int | None = None, home: Path | None = None) -> Run:
        """`home` is a copy of another release."""
        keys = self.keys | ({"adapt.max_cells": cells} if cells else {})
        with tempfile.TemporaryDirectory() as folder:
            translated = Path(folder, self.file)
            translated.write_text(self._text)
            case = CASES / self.case if self.case else translated
            return self._noted(command(case, *options(keys), home=home), "ours")

    def by_aspect(self, rung: aspect.Settings) -> Run:
        text = aspect.with_settings(self._text, self.settings | rung)
        return self._noted(aspect.run(text, self.limit), "ASPECT")

    def our_curve(self, home: Path | None = None) -> list[Point]:
        """Go on until two budgets in a row are accurate enough, since one may be so by chance."""
        self.by_us(self.budgets[0], home)  # compiles the kernels
        points: list[Point] = []
        for cells in self.budgets:
            points.append(self.point(self.by_us(cells, home)))
            if len(points) > 1 and max(point.misfit for point in points[-2:]) <= 1:
                break
        return points

    def aspect_curve(self) -> list[Point]:
        """ASPECT's next mesh costs many times more, so its first accurate run counts."""
        points = []
        for rung in self.ladder:
            try:
                points.append(self.point(self.by_aspect(rung)))
            except TimeLimitError:
                return [*points, Point(self.limit, math.nan)]
            if points[-1].misfit <= 1:
                break
        return points

    def errors(self, run: Run) -> dict[str, float]:
        return {name: abs(run[name] / value - 1) for name, value in self.reference.items()}

    def point(self, run: Run) -> Point:
        shares = [error / self.allowed[name] for name, error in self.errors(run).items()]
        return Point(run["cpu_seconds"], max(shares))

    @property
    def _text(self) -> str:
        return aspect.with_settings((CASES / self.file).read_text(), self.model)

    def _noted(self, run: Run, who: str) -> Run:
        cells, steps, seconds = itemgetter("cells", "step", "cpu_seconds")(run)
        errors = "".join(f", {name} off by {each:.1e}" for name, each in self.errors(run).items())
        note(f"{self.name}, {who}: {seconds:.1f} s, {cells:.0f} cells, {steps:.0f} steps{errors}")
        return run


def contests(file: str) -> Iterator[Contest]:
    for name, table in tomllib.loads((HERE / file).read_text(encoding="utf-8")).items():
        yield Contest(name, **table)


def cost(curve: list[Point], misfit: float = 1.0) -> Cost:
    """Return the time from which a curve stays under a misfit, on a straight line in logarithms."""
    misses = [place for place, point in enumerate(curve) if not point.misfit <= misfit]
    if not misses:
        return Cost(curve[0].seconds, True)
    if misses[-1] == len(curve) - 1:
        return Cost(curve[-1].seconds, False)
    coarse, fine = curve[misses[-1] : misses[-1] + 2]
    share = math.log(coarse.misfit / misfit) / math.log(coarse.misfit / fine.misfit)
    return Cost(coarse.seconds ** (1 - share) * fine.seconds**share, True)
