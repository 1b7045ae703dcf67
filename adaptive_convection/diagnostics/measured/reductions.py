"""Measures that make one number of a formula."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl
from firedrake import Function

from ...mesh.patchwork import Patchwork
from ...mesh.pieces import Pieces, Sampler
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats, Integers
from ..heat_flow import HeatFlow
from .probe import Probe
from .requests import HeatFluxRequest, Point, Shown
from .worker import Worker

CANDIDATES, ZOOMS = 12, 10  # pieces that are searched for an extreme; halvings of their width
Rules = Iterable[tuple[Integers, Floats, Floats]]


class AtPoint(Worker[Point]):
    def columns(self, solution: DiscreteModel) -> dict[str, float]:
        probe = Probe(solution, self.request.of)
        (value,) = probe.at(np.array([self.request.at]), probe.sampler(self.request.of))
        return {"": noted(self.key, value)}

    def weight(self, solution: DiscreteModel, degree: int) -> ufl.core.expr.Expr:
        _, leaves, reference, shares = Probe(solution).located(np.array([self.request.at]))
        return as_weight(solution, degree, [(leaves, reference, shares[:, None])], 1.0)


class Conducted(Worker[HeatFluxRequest]):
    _known: tuple[DiscreteModel, HeatFlow] | None = None

    def columns(self, solution: DiscreteModel) -> dict[str, float]:
        side = self.request.side
        if self._known is None or self._known[0] is not solution:
            self._known = solution, HeatFlow(solution, [side])
        sums = self._known[1].sums()
        total = solution.model.system.heat_capacity * sums[f"loss_{side}"] + 0.0
        return {"": total / sums[f"area_{side}"], "total": total}


class Pictured(Worker[Shown]):
    def pictures(self, solution: DiscreteModel) -> dict[str, Any]:
        return {"": solution.expression(self.request.of)}


def noted(key: str, value: float) -> float:
    if not np.isfinite(value):
        warnings.warn(
            f"{key} is not a number at some steps: its place is empty or outside the domain, or its "
            "formula is not finite there",
            stacklevel=1,
        )
    return float(value)


def largest(probe: Probe, groups: list[Pieces], sample: Sampler, sign: int) -> float:
    """Return the largest value of sign × sample, by closing in on the most promising pieces."""

    def peaks_of(pieces: Pieces, degree: int) -> Floats:
        return (sign * sample(pieces.leaves, pieces.nodes(degree))).max(axis=1)

    found = []
    if groups:
        peaks = np.hstack([peaks_of(group, probe.degree // 2 + 1) for group in groups])
        pieces, found = Pieces.joined(groups), [peaks.max()]
        for _ in range(ZOOMS * pieces.dimension):
            pieces = pieces[np.argsort(-peaks)[:CANDIDATES]].halved()
            found.append((peaks := peaks_of(pieces, 4)).max())
    found = probe.comm.allreduce(found)
    return float(np.max(found)) if found else np.nan


def as_weight(
    solution: DiscreteModel, degree: int, rules: Rules, size: float
) -> ufl.core.expr.Expr:
    """Return the polynomials that have the same moments as a rule, over a size."""
    grid = solution.grid
    function, corners = Function(grid.space(degree)), grid.layout.reference_corners
    polynomials = grid.polynomials(function.function_space())
    moments = np.zeros((len(grid.layout), len(polynomials.points)))
    basis = Patchwork(corners, moments[..., None]).basis
    for leaves, reference, weights in rules:
        np.add.at(moments, leaves, (weights[:, None] @ basis(reference))[:, 0] / size)
    grid.write(function, np.linalg.solve(polynomials.mass, moments.T).T[..., None])
    is_simplex = len(corners) == grid.domain.dimension + 1
    volume = 1 / np.prod(np.arange(1, len(corners))) if is_simplex else 1.0
    return function / (float(volume) * abs(ufl.JacobianDeterminant(solution.mesh)))
