"""Sort pieces of cells into those inside a region, those outside, and those on its edge."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from estimators.resolution import Interval

from ....formulas.coefficients import Coefficient
from ....formulas.language import Expression
from ....mesh.pieces import Pieces, Sampler
from ....runtime.arrays import Floats, Integers
from ..probe import BATCH, Probe
from .condition import UNDECIDED, Condition
from .edge import WILDEST, Edge
from .ranges import Fit, fit_for, range_of

ROUND_OFF = 1e-12  # two sides that differ by no more than this share are equal
APART = 1e-6  # of its bend, by which a plane is shifted so that it meets no other and no corner
# By the dimension, the factor of bend²/gap in a piece's error.
# Where an edge is straight, the errors of all pieces add up.
NEXT_ORDER = {1: 1.0, 2: 1.0, 3: 0.5}
PARALLEL = 1e-9  # two planes whose distance varies by less, over the width of a piece
TINY = 1e-300


class Sorter:
    """`parts` are the coefficients that some of the condition's variables stand for."""

    def __init__(
        self, probe: Probe, condition: Condition, parts: Mapping[str, Coefficient]
    ) -> None:
        self.probe = probe
        self.condition = condition
        self._parts = parts

    def __call__(self, pieces: Pieces) -> tuple[Pieces, Edge]:
        """Return the pieces that are wholly inside, and those that the edge may cross."""
        with np.errstate(all="ignore"):
            found = [self._sorted(batch) for batch in pieces.batches(BATCH) or [pieces[:]]]
        inside = np.concatenate([is_inside for is_inside, _ in found])
        is_shared = len(pieces.corners) == 1 and len(pieces) > 1
        whole = Pieces(pieces.leaves[inside], pieces.corners) if is_shared else pieces[inside]
        return whole, Edge.joined([edge for _, edge in found])

    def level(self, index: int) -> Sampler:
        """Return the function that is positive where one comparison holds."""

        def sample(leaves: Integers, reference: Floats) -> Floats:
            variable = self.probe.variables(leaves, reference, self._parts)
            left, right = _sides(self.condition.comparisons[index], variable)
            return right - left

        return sample

    def contains(self, leaves: Integers, reference: Floats) -> Floats:
        """Return 1 at the points that lie in the region, and 0 at the others."""
        truths = np.zeros((len(leaves), reference.shape[1], len(self.condition.comparisons)))
        for index in range(truths.shape[2]):
            truths[..., index] = self.level(index)(leaves, reference) > 0
        return self.condition.holds(truths)

    def _sorted(self, pieces: Pieces) -> tuple[np.ndarray, Edge]:
        fit = fit_for(pieces.dimension)
        variable = self.probe.variables(
            pieces.leaves, pieces.nodes(fit.lattice_degree), self._parts
        )
        bounds = cache(lambda name: Interval(*fit.bounds(variable(name))[:2]))
        comparisons = self.condition.comparisons
        truths, bends, misfits = np.zeros((3, len(pieces), len(comparisons)))
        levels = np.zeros((len(pieces), pieces.dimension + 1, len(comparisons)))
        for index, comparison in enumerate(comparisons):
            found = _examined(comparison, fit, variable, bounds)
            for array, column in zip((truths, levels, bends, misfits), found, strict=True):
                array[..., index] = column

        holds = self.condition.holds(truths)
        is_cut = holds == UNDECIDED
        deciding = self.condition.deciding(truths[is_cut])
        bends = bends[is_cut] * deciding
        levels = levels[is_cut]
        shifts = APART * bends * np.ptp(levels, axis=1) * np.sqrt(1 + np.arange(len(comparisons)))
        settled = np.where(truths[is_cut] == 1, 1.0, -1.0)
        levels = np.where(deciding[:, None], levels - shifts[:, None], settled[:, None])
        shares = _doubtful_shares(levels, bends, misfits[is_cut] * deciding)
        cut = pieces[is_cut]
        sizes = self.probe.sizes(cut)
        edge = Edge(cut.leaves, cut.corners, levels, bends, sizes, sizes * shares)
        parts, owners = edge.inside(self.condition)
        kept = np.bincount(owners, parts.reference_sizes(), len(cut)) / cut.reference_sizes()
        return holds == 1, replace(edge, sizes=sizes * kept)


def span_of(
    probe: Probe, parts: Mapping[str, Coefficient], side: str | None, formula: Expression
) -> tuple[float, float]:
    """Return bounds of a formula over the domain or a side. All ranks make this call."""

    def ends(pieces: Pieces) -> list[float]:
        fit = fit_for(pieces.dimension)
        variable = probe.variables(pieces.leaves, pieces.nodes(fit.lattice_degree), parts)
        bounds = range_of(formula, lambda name: Interval(*fit.bounds(variable(name))[:2]))
        return [np.min(bounds.low), np.max(bounds.high)]

    with np.errstate(all="ignore"):
        own = [end for pieces in probe.pieces(side) if len(pieces) for end in ends(pieces)]
    everywhere = probe.comm.allreduce(own)
    return float(np.min(everywhere)), float(np.max(everywhere))


def _sides(comparison: Expression, variable: Callable[[str], Floats]) -> list[Floats]:
    values = {name: variable(name) for name in comparison.variables}
    with np.errstate(all="ignore"):
        return list(np.broadcast_arrays(*(side.evaluate(values) for side in comparison.operands)))


def _examined(
    comparison: Expression,
    fit: Fit,
    variable: Callable[[str], Floats],
    bounds: Callable[[str], Interval],
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return for each piece the truth, the level at the corners, its bend, and the fit's part in that."""
    left, right = _sides(comparison, variable)
    level = right - left
    noise = ROUND_OFF * np.nan_to_num(abs(left) + abs(right), posinf=0.0).max(axis=1)
    lesser, greater = (range_of(side, bounds) for side in comparison.operands)
    may_hide_feature = (
        lesser.may_hide_feature | greater.may_hide_feature | np.zeros(len(level), bool)
    )
    is_void = np.isnan(level).all(axis=1) & ~may_hide_feature
    may_hide_feature |= ~np.isfinite(level).all(axis=1)

    # Intervals always hold, but are wide. A fit is close, but holds only for a tame formula.
    low, high, misfit = fit.bounds(level)
    low = np.fmax(greater.low - lesser.high, np.where(may_hide_feature, -np.inf, low))
    high = np.fmin(greater.high - lesser.low, np.where(may_hide_feature, np.inf, high))
    may_hold = high > noise
    may_fail = low < -noise
    if comparison.head == "<":
        may_fail |= ~may_hold | (may_hide_feature & (low <= 0))
    else:
        may_hold |= ~may_fail | (may_hide_feature & (high >= 0))
    may_fail |= np.isnan(level).any(axis=1)
    truths = np.where(may_hold & ~is_void, np.where(may_fail, UNDECIDED, 1.0), 0.0)

    corners = np.nan_to_num(level[:, fit.corners], nan=-TINY, posinf=1e100, neginf=-1e100)
    below, above, _ = fit.bounds(level - corners @ fit.weights.T)
    span = np.ptp(corners, axis=1) + TINY
    bend = np.maximum(-below, above)
    bends = np.where(may_hide_feature, 1.0, np.fmin(bend / span, 1.0) * (bend > noise))
    misfits = np.fmin(misfit / span, bends)
    return truths, corners, bends, misfits


def _doubtful_shares(levels: Floats, bends: Floats, misfits: Floats) -> Floats:
    """Estimate the share of each piece that its rules count wrongly.

    The true edge lies in a slab around the plane, which takes up at most the dimension times the bend.
    The rule for slivers leaves only the next order of that. It gains less, and at last nothing, as the
    plane comes to lie along a facet of the piece or along another plane.
    """
    dimension = levels.shape[1] - 1
    scaled = levels / (np.ptp(levels, axis=1, keepdims=True) + TINY)
    gaps = np.sort(abs(scaled), axis=1)[:, dimension - 1]
    discounts = np.ones(bends.shape)
    for index in range(levels.shape[2]):
        rows = np.flatnonzero(bends[:, index])
        bend = bends[rows, index]
        own = scaled[rows, :, index, None]
        sums = own + scaled[rows]
        distances = np.fmin(abs(sums).max(axis=1), abs(own - scaled[rows]).max(axis=1))
        distances[:, index] = np.inf
        # The two faces of a thin layer of one function err alike, so most of that cancels.
        is_twin = (np.ptp(sums, axis=1) < PARALLEL) & (distances > 100 * APART * bend[:, None])
        is_twin &= np.isclose(bends[rows], bend[:, None], rtol=1e-3, atol=0)
        thickness = np.where(is_twin, distances, np.inf).min(axis=1)
        discounts[rows, index] = np.fmin(4 * thickness / np.fmax(gaps[rows, index], bend), 1.0)
        nearest = np.where(is_twin, np.inf, distances).min(axis=1)
        gaps[rows, index] = np.fmin(gaps[rows, index], nearest)
    left_over = bends * np.fmin(NEXT_ORDER[dimension] * bends / (gaps + TINY), dimension)
    shares = np.where(bends < WILDEST, discounts * (left_over + misfits), 1.0)
    return np.fmin(shares.sum(axis=1), 1.0)
