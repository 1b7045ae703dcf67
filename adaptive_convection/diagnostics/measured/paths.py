"""A few passive tracers, which all ranks follow together."""

from typing import Any

import numpy as np

from ...formulas.coefficients import Formula
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats
from .probe import Probe
from .requests import Paths
from .worker import MeasuredTable, Worker

SUBSTEPS = 2
SPEED = Formula("ux")  # it makes a probe read the velocity


class Followed(Worker[Paths]):
    """Runge–Kutta steps of order 4, in a velocity that is linear in time between the model's steps.

    A tracer that leaves through an open side is lost, and NaN from then on.
    """

    def __init__(self, key: str, kind: str, request: Paths) -> None:
        super().__init__(key, kind, request)
        self._points = np.array(request.start)
        self._earlier: Probe | None = None

    def columns(self, solution: DiscreteModel) -> dict[str, float]:
        earlier, now = self._earlier, Probe(solution, SPEED)
        if earlier is not None and now.time > earlier.time:
            self._move(earlier, now, solution)
        self._earlier = now
        return {}

    def table(self, solution: DiscreteModel) -> MeasuredTable:
        is_there, formula = np.isfinite(self._points[:, 0]), self.request.of
        points = self._points[is_there]
        columns = {"tracer": np.flatnonzero(is_there) + 1} | dict(
            zip("xyz", points.T, strict=False)
        )
        formulas = ({"value": formula} if formula else {}) | self.request.record
        probe = Probe(solution, *formulas.values())
        for name, each in formulas.items():
            columns[name] = probe.at(points, probe.sampler(each))
        along = ("x", "xyz"[points.shape[1] - 1])
        label = "" if formula is None else str(formula.source)
        return MeasuredTable(columns, along, ("value",) * bool(formula), label, is_path=True)

    def save(self) -> Any:
        return {"start": self.request.start, "points": self._points.tolist()}

    def load(self, saved: Any, solution: DiscreteModel) -> None:
        if saved and saved.get("start") == self.request.start:
            self._points = np.array(saved["points"])
        self._earlier = Probe(solution, SPEED)

    def _move(self, earlier: Probe, now: Probe, solution: DiscreteModel) -> None:
        def velocity(points: Floats, share: float) -> Floats:
            places = _wrapped(now, points)
            old, new = (p.at(places, p.velocity.at, np.inf) for p in (earlier, now))
            return (1 - share) * old + share * new

        is_there, part = np.isfinite(self._points[:, 0]), 1 / SUBSTEPS
        points, step = self._points[is_there], (now.time - earlier.time) * part
        for share in np.arange(SUBSTEPS) * part:
            slopes = [velocity(points, share)]
            for reach in (0.5, 0.5, 1.0):
                ahead = velocity(points + reach * step * slopes[-1], share + reach * part)
                slopes.append(np.where(np.isfinite(ahead), ahead, slopes[0]))
            points = points + step * np.tensordot([1, 2, 2, 1], slopes, 1) / 6
        points, system = _wrapped(now, points), solution.model.system
        # Walls and a free surface hold back a tracer that the error of a step would take across.
        is_open = any(map(system.may_cross, system.open_sides))
        self._points[is_there] = now.at(points, now.positions.at, 0.02 if is_open else np.inf)


def _wrapped(probe: Probe, points: Floats) -> Floats:
    """Bring points back that have crossed a periodic side."""
    for shift in probe.domain.seams.values():
        is_outside = np.isnan(probe.at(points, probe.positions.at)[:, 0])
        middle = probe.domain.roots.points.mean(axis=0)
        moves = -np.round((points - middle) @ shift / (shift @ shift))
        points = points + np.outer(moves * is_outside, shift)
    return points
