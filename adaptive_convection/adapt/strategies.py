"""From indicator values to the next mesh. Every rank computes the same forest, on its own."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from estimators.marking import NEGLIGIBLE, Marking, Mask

from ..mesh.forest.forest import Forest
from ..model.settings import Adaptation
from ..runtime.arrays import Floats
from ..runtime.timing import phase

STEADY_GROWTH = 2.0  # of the number of cells in a cycle of `equidistribute`
FULL = 0.95  # of a budget; conformity rarely lets a mesh meet it exactly
SUBLEVELS = 32  # the threshold moves on a fixed grid, so that round-off cannot move it
GRID_OFFSET = 0.318  # no simple fraction, so that round indicator values are never on a threshold
AIM = 0.985  # of the budget, for a trial: inside it, and above `FULL`
SLACK = 1.05  # lets the next trial pass a threshold that many equal cells share


def starting_forest(roots: Forest, adapt: Adaptation, steady: bool) -> Forest:
    forest = roots
    for level in range(adapt.min_level):
        forest = forest.refined(forest.levels <= level)
    while adapt.indicator == "uniform" and not steady:
        finer = _uniformly_finer(forest, adapt)
        if finer is forest:
            break
        forest = finer
    return forest


def next_forest(
    forest: Forest,
    squares: Floats,
    adapt: Adaptation,
    degree: int,
    steady: bool,
    required: Forest | None = None,
) -> Forest:
    """Return the next mesh. It refines `required`, and has at most `max_cells` cells."""
    if adapt.indicator == "none" or (adapt.indicator == "uniform" and not steady):
        return forest
    if adapt.indicator == "uniform":
        return _uniformly_finer(forest, adapt)

    @phase("remeshing")
    def outcome(change: np.ndarray) -> Forest:
        changed = forest.adapted(change)
        return changed if required is None else changed.union(required)

    if adapt.strategy == "equidistribute":
        result = _equidistributed(forest, squares, adapt, degree, steady, outcome)
    else:
        result = _marked(forest, squares, adapt, outcome)
    if len(result) <= adapt.max_cells:
        return result
    return forest if required is None else required


def _uniformly_finer(forest: Forest, adapt: Adaptation) -> Forest:
    finer = forest.refined(
        (forest.levels == forest.levels.min()) & (forest.levels < adapt.max_level)
    )
    return finer if len(finer) <= adapt.max_cells else forest


def _marked(
    forest: Forest, squares: Floats, adapt: Adaptation, outcome: Callable[[np.ndarray], Forest]
) -> Forest:
    is_accurate = adapt.tolerance is not None and squares.sum() <= adapt.tolerance**2
    marking = Marking(
        adapt.strategy,
        0.0 if is_accurate else adapt.refine_fraction,
        adapt.coarsen_fraction,
        adapt.min_level,
        adapt.max_level,
        adapt.max_cells,
    )
    outcomes: dict[int, Forest] = {}

    def result(refine: Mask, coarsen: Mask) -> Forest:
        if (key := int(refine.sum())) not in outcomes:
            outcomes[key] = outcome(refine.astype(np.int64) - coarsen)
        return outcomes[key]

    return result(*marking.select(squares, forest.levels, lambda *marks: len(result(*marks))))


def _equidistributed(
    forest: Forest,
    squares: Floats,
    adapt: Adaptation,
    degree: int,
    steady: bool,
    outcome: Callable[[np.ndarray], Forest],
) -> Forest:
    """Move each cell to the level at which its indicator would meet one common threshold.

    On a smooth solution a bisection divides ζ_K² by 2^(1 + 2k/d). The threshold is the largest
    that is predicted to meet the tolerance, or else the smallest that fits the budget.
    """
    dimension, levels = forest.dimension, forest.levels
    lowest = np.minimum(np.maximum(adapt.min_level - levels, -dimension), 0)
    if squares.max() == 0:
        return outcome(0 * lowest if steady else lowest)
    felt = squares > NEGLIGIBLE * squares.max()
    highest = np.where(felt, np.clip(adapt.max_level - levels, 0, dimension), lowest)
    gain = 2 * degree / dimension
    demand = np.log2(np.maximum(squares / squares.max(), NEGLIGIBLE)) / (1 + gain)
    reach = dimension + 1
    thresholds = range(
        int((demand.min() - reach) * SUBLEVELS), int((demand.max() + reach) * SUBLEVELS)
    )

    def change(threshold: int) -> np.ndarray:
        wanted = np.floor(demand - (threshold + GRID_OFFSET) / SUBLEVELS + 0.5).astype(np.int64)
        return np.clip(wanted, lowest, highest)

    def first(condition: Callable[[np.ndarray], bool]) -> int:
        index = bisect_left(thresholds, True, key=lambda threshold: condition(change(threshold)))
        return thresholds[min(index, len(thresholds) - 1)]

    def predicted_cells(moves: np.ndarray) -> float:
        return float((1 << (moves + dimension)).sum()) / 2**dimension

    finest = thresholds[0]
    if adapt.tolerance is not None:
        aim = (adapt.tolerance * (0.8 if steady else 1.0)) ** 2
        finest = max(first(lambda moves: squares @ np.exp2(-gain * moves) > aim) - 1, finest)
    budget = float(adapt.max_cells)
    if steady:  # grow by equal factors, so that the last cycle is a full one
        cycles = np.ceil(np.log(budget / len(forest)) / np.log(1.1 * STEADY_GROWTH))
        budget = len(forest) * (budget / len(forest)) ** (1 / cycles) if cycles > 1 else budget
    trial = cache(lambda threshold: outcome(change(threshold)))

    # Conformity adds cells and blocks coarsening, so the prediction is corrected by trials.
    allowance, best = budget, None
    for _ in range(8):
        threshold = max(first(lambda moves: predicted_cells(moves) <= allowance), finest)  # noqa: B023
        result = trial(threshold)
        if len(result) <= budget:
            best = result if best is None or len(result) > len(best) else best
            if len(result) >= FULL * budget or threshold == finest:
                break
        allowance = min(allowance, SLACK * predicted_cells(change(threshold)))
        allowance *= AIM * budget / len(result)
    return best if best is not None else trial(thresholds[-1])
