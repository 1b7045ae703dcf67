"""The least and the largest level of each cell, where formulas give them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..formulas.coefficients import Coefficient
from ..formulas.vocabulary import POSITION
from ..mesh.domain import Domain
from ..mesh.forest.forest import Forest
from ..mesh.lattices import corner_weights, lattice
from ..model.settings import DEEPEST
from ..runtime.arrays import Floats, Integers

if TYPE_CHECKING:
    from ..model.discrete_model import DiscreteModel

SAMPLES = {2: 16, 3: 8}  # along an edge of a cell, by dimension
INSET = 1e-6  # of a cell, so that a step along a facet belongs to neither side
BATCH = 2000  # cells


class LevelLimits(NamedTuple):
    """For each leaf. A cell is held to the highest value that its formula has anywhere in it."""

    floor: Integers
    ceiling: Integers
    required: Forest | None  # the coarsest mesh that meets the floor


def is_of_position(rule: Any) -> bool:
    return isinstance(rule, Coefficient) and rule.can_sample({*POSITION})


def refined_to(
    forest: Forest, domain: Domain, rule: Coefficient, time: float, most: float = np.inf
) -> Forest:
    """Bisect until no leaf is coarser than a formula of the position, or there are over `most`."""
    nodes = _nodes(forest)
    weights = corner_weights(forest.reference_corners, nodes)
    while forest.total <= most:

        def values(leaves: Integers, forest: Forest = forest) -> Floats:
            return rule.at_points(domain.place(weights @ forest.points[forest.cells[leaves]]), time)

        is_coarse = forest.levels < _extremes(values, len(forest))[1]
        if not forest.ranks.any(is_coarse):
            break
        forest = forest.refined(is_coarse).balanced()
    return forest


def limits_of(solution: DiscreteModel, least: int, deepest: int, budget: int) -> LevelLimits:
    """`least` and `deepest` hold where the model has no formula."""
    forest = solution.grid.forest
    adapt = solution.model.adapt
    ceiling = np.full(len(forest), deepest)
    if isinstance(adapt.max_level, Coefficient):
        lowest, highest = _sampled(solution, "max_level")
        # A cell that is only partly allowed goes down one level at a time, and is then asked again.
        ceiling = np.minimum(highest, np.maximum(lowest, forest.levels + 1))
    if not isinstance(adapt.min_level, Coefficient):
        return LevelLimits(np.full(len(forest), least), ceiling, None)
    lowest, highest = _sampled(solution, "min_level")
    floor = np.minimum(highest, np.maximum(lowest, forest.levels + 1))
    for relief in range(DEEPEST + 1):
        eased = np.maximum(floor - relief, 0)
        change = np.minimum(eased - forest.levels, forest.dimension)
        required = forest.adapted(change, thorough=True)
        if required.total <= budget:
            break
    if relief:
        warnings.warn(
            "adapt.max_cells leaves some cells coarser than adapt.min_level", stacklevel=1
        )
    return LevelLimits(eased, np.maximum(ceiling, eased), required)


def _sampled(solution: DiscreteModel, key: str) -> tuple[Integers, Integers]:
    from ..diagnostics.measured.probe import Probe  # checking a case needs no Firedrake

    rule = getattr(solution.model.adapt, key)
    sample = Probe(solution, rule).sampler(rule)
    nodes = _nodes(solution.grid.forest)[None]
    return _extremes(lambda leaves: sample(leaves, nodes), len(solution.grid.forest))


def _nodes(forest: Forest) -> Floats:
    nodes = lattice(forest.reference_corners, SAMPLES[forest.dimension])
    return nodes + INSET * (nodes.mean(axis=0) - nodes)


def _extremes(values: Callable[[Integers], Floats], count: int) -> tuple[Integers, Integers]:
    """Return each leaf's lowest and highest value, rounded to a level."""
    batches = np.array_split(np.arange(count), 1 + count // BATCH)
    parts = [np.column_stack([v.min(axis=1), v.max(axis=1)]) for v in map(values, batches)]
    ends = np.concatenate(parts)
    levels = np.rint(np.nan_to_num(ends, nan=0.0).clip(0, DEEPEST)).astype(np.int64)
    return levels[:, 0], levels[:, 1]
