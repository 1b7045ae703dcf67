"""From indicator values to the next mesh."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from estimators.marking import Equidistribution, Marking, Mask

from ..mesh.communication import ranks_of
from ..mesh.forest.forest import Forest
from ..model.resolved import ResolvedModel
from ..runtime.arrays import Floats, Integers
from ..runtime.timing import phase
from .levels import LevelLimits, is_of_position, refined_to
from .plan import Rules

STEADY_GROWTH = 2.0  # of the number of cells in a cycle of `equidistribute`
STEADY_AIM = 0.8  # of the tolerance, so that the last cycle does not end just above it


def starting_forest(roots: Forest, adapt: Rules, steady: bool, comm: MPI.Comm) -> Forest:
    forest = roots.spread(ranks_of(comm))
    for level in range(adapt.min_level):
        forest = forest.refined(forest.levels <= level).balanced()
    while adapt.is_uniform and not steady:
        finer = _uniformly_finer(forest, adapt)
        if finer is forest:
            break
        forest = finer.balanced()
    return forest


def first_forest(model: ResolvedModel, adapt: Rules, comm: MPI.Comm) -> Forest:
    """Return the mesh on which a run sets its initial fields."""
    domain = model.system.domain
    assert isinstance(domain.roots, Forest)
    forest = starting_forest(domain.roots, adapt, model.time.steady, comm)
    rule = model.adapt.formulas.get("min_level")
    return refined_to(forest, domain, rule, 0.0) if rule and is_of_position(rule) else forest


def next_forest(
    comm: MPI.Comm,
    forest: Forest,
    squares: Floats,
    adapt: Rules,
    degree: int,
    steady: bool,
    required: Forest | None = None,
    limits: LevelLimits | None = None,
) -> Forest:
    """Return the next mesh. It refines `required`, and has at most `max_cells` cells.

    `limits` take the place of the two levels of the rules.
    """
    if adapt.is_fixed or (adapt.is_uniform and not steady):
        return forest
    if adapt.is_uniform:
        return _uniformly_finer(forest, adapt)

    tried: dict[int, Forest] = {}

    @phase("remeshing")
    def outcome(change: Integers) -> Forest:
        if limits is not None:
            change = np.minimum(change, limits.ceiling - forest.levels)
        if (
            key := comm.allreduce(hash((comm.rank, change.astype(np.int8).tobytes())))
        ) not in tried:
            changed = forest.adapted(change)
            tried[key] = changed if required is None else changed.union(required)
        return tried[key]

    if adapt.strategy == "equidistribute":
        floor, ceiling = (adapt.min_level, adapt.max_level) if limits is None else limits[:2]
        room = forest.levels - floor, ceiling - forest.levels
        result = _equidistributed(comm, forest, squares, adapt, degree, steady, outcome, room)
    else:
        levels = forest.levels
        if limits is not None:  # a cell at its ceiling must not use up the marks
            levels = np.where(levels >= limits.ceiling, adapt.max_level, levels)
        result = _marked(comm, levels, squares, adapt, outcome)
    if result.total <= adapt.max_cells:
        return result
    return forest if required is None else required


def _uniformly_finer(forest: Forest, adapt: Rules) -> Forest:
    coarsest = forest.ranks.listed(forest.levels.min(initial=adapt.max_level)).min()
    finer = forest.refined((forest.levels == coarsest) & (forest.levels < adapt.max_level))
    return finer if finer.total <= adapt.max_cells else forest


def _marked(
    comm: MPI.Comm,
    levels: Integers,
    squares: Floats,
    adapt: Rules,
    outcome: Callable[[Integers], Forest],
) -> Forest:
    marking = Marking(
        adapt.strategy,
        adapt.refine_fraction,
        adapt.coarsen_fraction,
        adapt.min_level,
        adapt.max_level,
        adapt.max_cells,
        tolerance=adapt.tolerance,
        rank_all=adapt.rank_all,
    )

    def result(refine: Mask, coarsen: Mask) -> Forest:
        return outcome(refine.astype(np.int64) - coarsen)

    return result(*marking.select(squares, levels, lambda *marks: result(*marks).total, comm))


def _equidistributed(
    comm: MPI.Comm,
    forest: Forest,
    squares: Floats,
    adapt: Rules,
    degree: int,
    steady: bool,
    outcome: Callable[[Integers], Forest],
    room: tuple[Integers, Integers],
) -> Forest:
    levels = forest.levels
    budget = float(adapt.max_cells)
    tolerance = adapt.tolerance
    if steady and not forest.ranks.any(squares):
        return outcome(np.zeros_like(levels))
    if steady:  # grow by equal factors, so that the last cycle is a full one
        cycles = np.ceil(np.log(budget / forest.total) / np.log(1.1 * STEADY_GROWTH))
        budget = forest.total * (budget / forest.total) ** (1 / cycles) if cycles > 1 else budget
        tolerance = tolerance and STEADY_AIM * tolerance
    plan = Equidistribution(comm, squares, *room, forest.dimension, degree)
    return outcome(plan.changes(budget, tolerance, lambda change: outcome(change).total))
