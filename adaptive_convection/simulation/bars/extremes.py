"""Whether two solutions have an extreme at the same place.

An overshoot at a jump has nearly the same height on any mesh, but lies elsewhere on each.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...diagnostics.measured.probe import Probe
from ...diagnostics.measures import BuiltIn, Measure
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats

INSET = 1e-4  # of a piece, so that a point lies in one cell alone
DIVISIONS = 6  # of its edges


def is_extreme(measure: Measure | None) -> bool:
    return isinstance(measure, BuiltIn) and measure.kind in ("min", "max")


def peaks_of(measures: Mapping[str, Measure], solution: DiscreteModel) -> dict[str, "Peak"]:
    return {
        name: Peak(measure, solution)
        for name, measure in measures.items()
        if isinstance(measure, BuiltIn) and is_extreme(measure)
    }


class Peak:
    """About the highest point of a `max` measure in one solution, or the lowest of a `min`."""

    def __init__(self, measure: BuiltIn, solution: DiscreteModel) -> None:
        request: Any = measure.request
        self._request = request
        self._sign = 1 if measure.kind == "max" else -1
        self._probe = Probe(solution, request.of, request.where, side=request.side)
        self._sample = self._probe.sampler(request.of)
        self.height, self.place = self._highest()

    def gap(self, other: "Peak") -> float:
        """Return by how much each of the two solutions stays below the other's peak, at least."""
        gaps = np.array([self._below(other), other._below(self)])
        return float(gaps.clip(min=0).min()) if np.isfinite(gaps).all() else 0.0

    def _below(self, other: "Peak") -> float:
        return other.height - self._sign * self._probe.at(other.place[None], self._sample)[0]

    def _highest(self) -> tuple[float, Floats]:
        probe = self._probe
        where = self._request.where
        best = [(-np.inf, [np.nan] * probe.domain.dimension)]
        for pieces in probe.pieces(self._request.side):
            nodes = pieces.nodes(DIVISIONS)
            nodes = nodes + INSET * (nodes.mean(axis=1, keepdims=True) - nodes)
            heights = self._sign * self._sample(pieces.leaves, nodes)
            is_counted = np.isfinite(heights)
            if where is not None:
                is_counted &= probe.sampler(where)(pieces.leaves, nodes) != 0
            heights = np.where(is_counted, heights, -np.inf)
            index = np.unravel_index(heights.argmax(), heights.shape)
            best.append((heights[index], probe.positions.at(pieces.leaves, nodes)[index].tolist()))
        height, place = max(probe.comm.allreduce(best))
        return height, np.array(place)
