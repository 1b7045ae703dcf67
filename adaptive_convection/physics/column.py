"""The force of a model's formulas along one typical vertical line, which holds its layered part."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..formulas.coefficients import Coefficient, position_variables
from ..formulas.vocabulary import POSITION
from ..mesh.domain import Domain
from ..runtime.arrays import Floats
from .settings import Physics

MOST_COLUMNS, LEVELS, FINE_LEVELS = 256, 128, 2**15
PROFILE_DEGREE = 8
HALVINGS = 36  # of a level, in search of a jump


@dataclass(frozen=True, eq=False)
class Column:
    """The line of the points foot + height × up, with each field held at a typical value.

    Whatever depends on the height alone has the same value there as everywhere at that height. So
    subtracting the column's force removes such a profile exactly, however large or rough it is.
    """

    physics: Physics
    is_radial: bool
    foot: Floats
    up: Floats
    state: dict[str, float]  # the temperature and the compositions
    smooth: Polynomial  # leads on from this column to the mean of the more typical half
    _profiles: list[tuple[float, Profile]] = field(default_factory=list)  # the latest, by its time

    @property
    def is_evolving(self) -> bool:
        return "t" in _variables(self.physics)

    def lift(self, height: Any, evaluate: Callable[..., Any], number: Callable = float) -> Any:
        """Return the upward force; `evaluate(formula, **variables)` works in UFL or in NumPy."""
        physics, up = self.physics, [number(part) for part in self.up.T]
        place = [number(start) + height * rise for start, rise in zip(self.foot.T, up, strict=True)]
        variables = {name: number(value) for name, value in self.state.items()}
        variables |= dict(zip("xyz", place, strict=False))
        variables["r"] = height if self.is_radial else (sum(x**2 for x in place) + 1e-60) ** 0.5
        parts = list(zip(up, physics.force or (), strict=False))
        if physics.density:
            gravity = physics.gravity
            factor = (
                number(gravity) if isinstance(gravity, float) else evaluate(gravity, **variables)
            )
            parts.append((-factor, physics.density))
        return sum(factor * evaluate(formula, **variables) for factor, formula in parts)

    def values(self, heights: Floats, time: float) -> Floats:
        def evaluate(formula: Coefficient, **variables: Any) -> Any:
            return formula.at(variables | {"t": time})

        with np.errstate(all="ignore"):
            return self.lift(heights, evaluate, np.asarray) + 0 * heights * self.up.T[0]

    def pressure(self, heights: Floats, time: float) -> Floats:
        """Return the pressure that balances the force, from zero at the highest point."""
        is_known = self._profiles and self._profiles[0][0] == time
        if not is_known:
            self._profiles[:] = [
                (time, Profile(lambda h: self.values(h, time), *self.smooth.domain))
            ]
        return self._profiles[0][1](heights)


class Profile:
    """The integral of an upward force from the height `high`, which is the pressure that it makes."""

    def __init__(self, lift: Callable[[Floats], Floats], low: float, high: float) -> None:
        edges = np.linspace(low, high, FINE_LEVELS + 1)
        self._edges = edges = np.union1d(edges, _jumps(lift, (edges[1:] + edges[:-1]) / 2))
        values = lift((edges[1:] + edges[:-1]) / 2)
        table = np.append(0.0, np.cumsum(values * np.diff(edges)))
        self._table, self._ends = table - table[-1], values[[0, -1]]

    def __call__(self, heights: Floats) -> Floats:
        # Straight cells sag below the sphere through their vertices; the table's ends reach on.
        inside = heights.clip(self._edges[0], self._edges[-1])
        slopes = np.where(heights < inside, *self._ends)
        return np.interp(inside, self._edges, self._table) + slopes * (heights - inside)


def _jumps(function: Callable[[Floats], Floats], places: Floats) -> Floats:
    """Return where a function jumps between rising places."""
    values = function(places)
    rises = np.pad(abs(np.diff(values)), 1)
    at = np.flatnonzero(rises[1:-1] > 10 * (rises[:-2] + rises[2:]) + 1e-9 * abs(values).max())
    low, high = places[at], places[at + 1]
    for _ in range(HALVINGS if len(at) else 0):
        found = function(middle := (low + high) / 2)
        is_below = abs(found - values[at]) < abs(found - values[at + 1])
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low


def typical_column(
    domain: Domain, physics: Physics, initial: Mapping[str, Coefficient]
) -> Column | None:
    """Choose among the columns through the coarsest cells, if the force depends on position."""
    uses = _variables(physics)
    initial = {name: formula for name, formula in initial.items() if name in uses}
    # Only a closed form can be evaluated away from the point at hand, and layers need not be.
    level = {"r" if domain.radial else "xyz"[domain.dimension - 1], "t"}
    is_closed = all(
        formula.expression and all(e.closed_form or e.variables <= level for e in formula.lookups)
        for formula in _forces(physics)
    )
    can_start = all(formula.can_sample(set(POSITION)) for formula in initial.values())
    if not (uses & set("xyzr") and is_closed and can_start):
        return None

    centres = domain.place(domain.roots.points[domain.roots.cells].mean(axis=1))
    with np.errstate(all="ignore"):
        at_start = position_variables(centres)
        state = {n: float(np.median(f.at(at_start))) for n, f in initial.items()}
    feet, ups = vertical_lines(centres, domain.radial)
    low, high = domain.vertical_range()
    heights = low + (high - low) * (np.arange(LEVELS) + 0.5) / LEVELS
    nothing = Polynomial([0.0], [low, high])
    table = (
        Column(physics, domain.radial, feet, ups, state, nothing).values(heights[:, None], 0.0).T
    )

    usable = np.flatnonzero(np.isfinite(table).all(axis=1))
    if not len(usable):
        return None
    table = table[usable]
    distances = np.linalg.norm(table - np.median(table, axis=0), axis=1)
    slack = 1e-7 * distances.max()  # so that round-off does not choose among equally near columns
    best = np.argmax(distances <= distances.min() + slack)
    # Unlike the median, a mean of whole columns is as smooth as the formulas are.
    typical = table[distances <= np.median(distances) + slack].mean(axis=0)
    smooth = Polynomial.fit(heights, typical - table[best], PROFILE_DEGREE, [low, high])
    column = Column(physics, domain.radial, feet[usable[best]], ups[usable[best]], state, smooth)
    return column if np.isfinite(column.pressure(heights, 0.0)).all() else None


def _forces(physics: Physics) -> list[Coefficient]:
    parts = physics.density, physics.gravity, *(physics.force or ())
    return [each for each in parts if isinstance(each, Coefficient)]


def _variables(physics: Physics) -> set[str]:
    return {name for formula in _forces(physics) for name in formula.variables}


def vertical_lines(centres: Floats, is_radial: bool) -> tuple[Floats, Floats]:
    """Return the feet and the directions of distinct vertical lines through some of the points."""
    if is_radial:
        ups = centres / np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-300)
        feet, marks = 0 * ups, ups
    else:
        ups = 0 * centres + np.eye(centres.shape[1])[-1]
        feet = centres * (1 - ups)
        marks = feet / abs(feet).max(initial=1e-300)
    distinct = np.unique(marks.round(9), axis=0, return_index=True)[1]
    some = np.linspace(0, len(distinct) - 1, min(len(distinct), MOST_COLUMNS)).round().astype(int)
    return feet[distinct[some]], ups[distinct[some]]
