"""The mean, the integral, the rms or an extreme of a formula, with the error of its region's edge."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl

from ...formulas.coefficients import Coefficient, Formula
from ...mesh.grid import Grid
from ...mesh.pieces import Sampler
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats
from .probe import Probe
from .reductions import as_weight, largest, noted
from .regions.branches import JUMPS, Inliner, branches, has_jumps, with_choices
from .regions.condition import Condition
from .regions.extremes import largest_in
from .regions.region import LARGE, CutRegion
from .regions.sorting import Sorter, span_of
from .requests import Reduction
from .worker import Worker

SHARE_OF_BAR = 0.2  # of an accuracy that is asked for, which the region's edge may take


@dataclass(frozen=True)
class Share:
    """A region in which the measured formula has no jump."""

    region: CutRegion
    sorter: Sorter
    sample: Sampler


class Reduced(Worker[Reduction]):
    def __init__(self, key: str, kind: str, request: Reduction) -> None:
        super().__init__(key, kind, request)
        self._grid: Grid | None = None
        self._regions: dict[str, CutRegion] = {}  # those that stay as they are while the grid does

    def columns(self, solution: DiscreteModel) -> dict[str, float]:
        request = self.request
        probe = Probe(solution, request.of, request.where, side=request.side)
        shares = list(self._shares(solution, probe, request.of))
        reduce = self._extreme if self.kind in ("min", "max") else self._integral
        value, self.error, scale = reduce(probe, shares)
        if self.error > self._large(probe) * scale:
            # Few different texts keep a long run from repeating the warning.
            amount = "over 1 %" if self.error > 0.01 * scale else "up to 1 %"
            warnings.warn(
                f"{self.key} may be off by {amount}: the edge of its region is too fine or too "
                "rough to be followed. Write the condition with simpler comparisons, or refine the mesh",
                stacklevel=1,
            )
        return {"": noted(self.key, value)}

    def weight(self, solution: DiscreteModel, degree: int) -> ufl.core.expr.Expr:
        """Return w for which ∫w·f dx is this measure of any f of that degree, or for rms the mean."""
        probe = Probe(solution, self.request.where, side=self.request.side)
        (share,) = self._shares(solution, probe, Formula(1))
        rules = list(share.region.rules(share.sorter, 2))
        size = probe.comm.allreduce(sum(weights.sum() for *_, weights in rules))
        return as_weight(solution, degree, rules, 1.0 if self.kind == "integral" else size)

    def _large(self, probe: Probe) -> float:
        return LARGE[probe.domain.dimension - (self.request.side is not None)]

    def _shares(self, solution: DiscreteModel, probe: Probe, of: Coefficient) -> Iterator[Share]:
        """A comparison within the formula bounds a region too, so it is followed like `where`."""
        model = solution.model
        is_composition = "viscosity" in model.system.initial
        inline = Inliner(
            {} if is_composition else {"viscosity": model.system.stresses["viscosity"]}
        )
        span = partial(span_of, probe, inline.parts, self.request.side)
        where = []
        if self.request.where is not None:
            where.append(with_choices(inline(self.request.where), span))
        if self._grid is not solution.grid or probe.domain.moves:
            self._grid = solution.grid
            self._regions = {}
        wanted = min(self._large(probe), SHARE_OF_BAR * (self.accuracy or 1.0))
        tree = inline(of)
        for tests, branch in branches(with_choices(tree, span), JUMPS):
            if tree.has_rounding and has_jumps(branch) and self.kind not in ("min", "max"):
                warnings.warn(
                    f"{self.key} is only sampled where its floor or ceil jumps inside a cell: it has "
                    "too many steps to be followed",
                    stacklevel=1,
                )
            conditions = [*where, *tests]
            sorter = Sorter(probe, Condition(conditions), inline.parts)
            key = " and ".join(map(str, conditions))
            region = self._regions.get(key) or CutRegion.found(sorter, self.request.side, wanted)
            if all(condition.variables <= {*"xyzr"} for condition in conditions):
                self._regions[key] = region
            formula = Formula.of(of.source, branch, inline.parts) if tests else of
            yield Share(region, sorter, probe.sampler(formula))

    def _integral(self, probe: Probe, shares: list[Share]) -> tuple[float, float, float]:
        """Return the value, its error, and the size that the error is to be held against."""
        power = 2 if self.kind == "rms" else 1
        sums = np.zeros(3)
        for share in shares:
            for leaves, reference, weights in share.region.rules(share.sorter):
                values = share.sample(leaves, reference) ** power
                if not np.isfinite(values).all():  # the planes reach a little beyond a curved edge
                    is_inside = share.sorter.contains(leaves, reference) == 1
                    values = np.where(is_inside | np.isfinite(values), values, 0.0)
                sums += np.vdot(weights, values), np.vdot(weights, abs(values)), weights.sum()
        total, scale, size = probe.comm.allreduce(sums)
        if self.kind == "integral":
            return total, _error(probe, shares, power, 0.0), scale
        if not size:
            return np.nan, np.nan, np.nan
        mean = total / size
        error = _error(probe, shares, power, mean) / size
        if self.kind == "mean":
            return mean, error, scale / size
        root = np.maximum(mean, 0.0) ** 0.5
        return root, root - np.maximum(mean - error, 0.0) ** 0.5, root

    def _extreme(self, probe: Probe, shares: list[Share]) -> tuple[float, float, float]:
        """Likewise for the least or the largest value."""
        sign = 1 if self.kind == "max" else -1
        if self.request.where is None and len(shares) == 1:
            return (
                sign * largest(probe, probe.pieces(self.request.side), shares[0].sample, sign),
                0,
                0,
            )
        rows = [largest_in(each.region, each.sorter, _signed(each.sample, sign)) for each in shares]
        table = np.array(probe.comm.allreduce(rows))
        value, lower, _, _ = table[table[:, 1].argmax()]
        if lower == -np.inf:  # no point is sure to lie in the region
            value = table[:, 0].max()
        if not value > -np.inf:
            return np.nan, np.nan, np.nan
        if value == np.inf:
            return sign * value, 0.0, 0.0
        return sign * value, max(table[:, 2].max() - value, value - lower), table[:, 3].max()


def _signed(sample: Sampler, sign: int) -> Sampler:
    return lambda leaves, reference: sign * sample(leaves, reference)


def _error(probe: Probe, shares: list[Share], power: int, mean: float) -> float:
    """Return how much the doubtful parts of the regions could add to the integral of f − `mean`."""
    error = 0.0
    for share in shares:
        edge = share.region.edge[share.region.edge.doubts > 0]
        gaps: Floats = abs(share.sample(edge.leaves, edge.pieces.nodes(2)) ** power - mean)
        error += edge.doubts @ np.nan_to_num(gaps, posinf=0.0).max(axis=1)
    return float(probe.comm.allreduce(error))
