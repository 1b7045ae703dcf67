"""Warn of a formula that jumps inside the domain only because an angle in it starts anew there."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..formulas.coefficients import Coefficient, Formula, position_variables
from ..formulas.language import NUMPY, Expression
from ..formulas.longitudes import SLACK, TURN, longitude_of, middle_longitude
from ..formulas.names import coefficients_in
from ..mesh.domain import Domain
from ..mesh.forest.roots import boundary_facets
from ..runtime.arrays import Floats, Integers
from ..runtime.errors import quoted
from .checks import POSITIVE, points_in, sides_of
from .system import System

PHI = "atan2(y, x)"
COUNT = 2000  # points on a seam
HALVINGS = 24
BESIDE = 1e-6  # radians; the domain must reach this far to both sides of a seam
STEP = 1e-9  # radians, between a seam and the points at which a formula is measured
LEAST_JUMP = 1e-4  # of the formula's range
SHARES_OF_RUN = (0.0, 0.13, 0.57, 1.0)  # the times at which a formula is measured


def check_seams(system: System, parts: Mapping[str, Any]) -> None:
    """`parts` has all of a model's settings."""
    for key, coefficient in coefficients_in(parts):
        warn_of_seams(system, key, coefficient, parts["time"].end, sides_of(system, key))


def warn_of_seams(
    system: System, key: str, coefficient: Coefficient, end: float | None, sides: list[int]
) -> None:
    """Measure a coefficient on both sides of each of its seams, on some sides or else in the domain."""
    angles = {str(angle) for angle in _angles_in(coefficient)}
    if not angles or not coefficient.can_sample(coefficient.variables):
        return
    domain = system.domain
    entities = domain.roots.cells
    if sides:
        facets, labels = boundary_facets(domain.roots)
        entities = facets[np.isin(labels, sides)]
    is_timed = "t" in coefficient.variables and not key.endswith((".initial", ".topography"))
    times = [share * (end or 0.0) for share in SHARES_OF_RUN] if is_timed else [0.0]
    start = middle_longitude(domain) - math.pi
    (longitude,) = _angles_in(longitude_of(domain))
    for angle, seam in ((PHI, math.pi), (str(longitude), start)):
        if angle not in angles:
            continue
        points = _on_seam(domain, entities, seam)
        if not len(points):
            continue
        gauge = _Gauge(system, coefficient, points_in(domain, entities), key in POSITIVE)
        if jump := next(filter(None, (gauge.jump(points, seam, time) for time in times)), None):
            cause = _phi_advice(domain) if angle == PHI else _longitude_advice(start)
            warnings.warn(
                f"{key}: {quoted(coefficient.source)} jumps by {jump:.3g} {cause}", stacklevel=1
            )


def _phi_advice(domain: Domain) -> str:
    cause = (
        f"on the negative x axis, where phi (which is {PHI}"
        f"{', like theta' if domain.dimension == 2 else ''}) goes from 180 to -180 degrees"
    )
    start = middle_longitude(domain) - math.pi
    if not len(_on_seam(domain, domain.roots.cells, start)):
        return f"{cause}; use longitude, which is continuous in this domain"
    return f"{cause}; make the formula periodic, or use longitude, which runs from 0 to 360 degrees"


def _longitude_advice(start: float) -> str:
    first = round(math.degrees(start))
    return (
        f"where longitude goes from {first + 360} to {first} degrees; make the formula periodic, or "
        "use phi, which runs from -180 to 180 degrees"
    )


def _angles_in(coefficient: Coefficient) -> Iterator[Expression]:
    """Yield each atan2 of the horizontal position."""
    waiting = [coefficient.tree] if isinstance(coefficient, Formula) else []
    while waiting:
        node = waiting.pop()
        waiting += node.operands
        if node.head == "atan2" and node.variables == {"x", "y"}:
            yield node
    for part in coefficient.parts.values():
        yield from _angles_in(part)


def _on_seam(domain: Domain, entities: Integers, seam: float) -> Floats:
    """Return points at one angle, or none unless the cells or facets go on to both sides of it."""
    if not len(_crossings(domain, entities, seam - BESIDE)):
        return np.empty((0, domain.dimension))
    return _crossings(domain, entities, seam + BESIDE)


def _crossings(domain: Domain, entities: Integers, angle: float) -> Floats:
    """Return points at one angle, by bisection between the corners on each side of it."""

    def turned(straight: Floats) -> Any:
        points = domain.place(straight.reshape(-1, domain.dimension)).reshape(straight.shape)
        return (points[..., 0] + 1j * points[..., 1]) * np.exp(-1j * angle)

    corners = domain.roots.points[entities]
    heights = turned(corners).imag
    cut = np.flatnonzero((heights > 0).any(axis=1) & (heights < 0).any(axis=1))
    if not len(cut):
        return np.empty((0, domain.dimension))
    chosen = cut[np.arange(COUNT) * len(cut) // COUNT]
    weights = np.random.default_rng(0).exponential(size=heights[chosen].shape)

    def mean_of(shares: Floats) -> Floats:
        return np.einsum("pc,pcx->px", shares / shares.sum(axis=1, keepdims=True), corners[chosen])

    below = mean_of(weights * (heights[chosen] <= 0))
    above = mean_of(weights * (heights[chosen] >= 0))
    for _ in range(HALVINGS):
        middle = (below + above) / 2
        is_below = turned(middle).imag[:, None] < 0
        below = np.where(is_below, middle, below)
        above = np.where(is_below, above, middle)
    return domain.place(above)[abs(np.angle(turned(above))) < BESIDE / 2]


class _Gauge:
    """It measures jumps against the values `elsewhere`, by their logarithms if they are positive."""

    def __init__(
        self, system: System, coefficient: Coefficient, elsewhere: Floats, is_positive: bool
    ) -> None:
        self._system = system
        self._coefficient = coefficient
        self._elsewhere = elsewhere
        self._scaled = np.log if is_positive else np.positive

    def jump(self, points: Floats, seam: float, time: float) -> float:
        """Return the largest jump that is due to the angle, or 0 if none counts."""
        with np.errstate(all="ignore"):
            local = self._fields(points)
            others = self._fields(self._elsewhere)
            background = self._values(self._elsewhere, time, others)
            # A field that is zero at the seam may arrive there later.
            largest = {name: np.max(values) for name, values in others.items()}
            return max(
                self._jump(points, seam, time, fields, background) for fields in (local, largest)
            )

    def _jump(
        self, points: Floats, seam: float, time: float, fields: dict[str, Any], background: Floats
    ) -> float:
        places = [_at_angle(points, seam + count * STEP) for count in (-3, -1, 1, 3)]
        values = np.array([self._values(each, time, fields) for each in places])
        scaled = self._scaled(values)
        seen = np.append(scaled, self._scaled(background))
        seen = seen[np.isfinite(seen)]
        if not len(seen):
            return 0.0
        least = max(LEAST_JUMP * np.ptp(seen), SLACK * abs(seen).max())
        before, across, after = abs(np.diff(scaled, axis=0))
        is_jump = across > least + 10 * (before + after)
        if isinstance(self._coefficient, Formula):
            is_jump &= abs(self._scaled(self._crossed(places[1], time, fields)) - scaled[1]) > least
        return float(abs(values[2] - values[1]).max(where=is_jump, initial=0.0))

    def _crossed(self, points: Floats, time: float, fields: dict[str, Any]) -> Floats:
        """Return a formula just before a seam, with its angles as they are just after it.

        That leaves out a jump which has another cause, such as y > 0.
        """
        formula = self._coefficient
        assert isinstance(formula, Formula)

        def angle(y: Any, x: Any) -> Any:
            result = np.arctan2(y, x)
            return np.where(result > math.pi - BESIDE, result - TURN, result)

        known = fields | position_variables(points, time)
        beyond = fields | position_variables(_turned(points, 2 * STEP), time)
        parts = {name: part.at(beyond) for name, part in formula.parts.items()}
        return formula.tree.evaluate(known | parts, {**NUMPY, "atan2": angle})

    def _values(self, points: Floats, time: float, fields: dict[str, Any]) -> Floats:
        known = fields | position_variables(points, time)
        return self._coefficient.at(known) + np.zeros(len(points))

    def _fields(self, points: Floats) -> dict[str, Any]:
        """The fields are as at the start, or else they are 1."""
        known = position_variables(points)
        fields = {}
        for name in self._coefficient.variables - known.keys():
            given = self._system.initial.get(name)
            can_sample = given is not None and given.can_sample(known.keys())
            fields[name] = given.at_points(points, 0.0) if given and can_sample else 1.0
        return fields


def _at_angle(points: Floats, angle: float) -> Floats:
    return _turned(points, angle - np.arctan2(points[:, 1], points[:, 0]))


def _turned(points: Floats, angle: Any) -> Floats:
    """Return points that have been turned about the z axis."""
    horizontal = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * angle)
    return np.column_stack([horizontal.real, horizontal.imag, points[:, 2:]])
