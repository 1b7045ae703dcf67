"""Gather all that asks for cells: the indicator, the compositions, and what lies ahead."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators import Estimate
from estimators.resolution import FeatureSearch

from ..fields.scalar import INITIAL_QUADRATURE
from ..mesh.forest.forest import Forest
from ..model.discrete_model import DiscreteModel
from ..model.time_step import StepControl
from ..runtime.arrays import Floats
from ..runtime.timing import phase
from .assessment import Assessment
from .influence import shares_of_fields
from .levels import limits_of
from .look_ahead import carried_ahead
from .plan import Rules
from .strategies import next_forest, starting_forest

OF_FLOW = ("momentum", "divergence", "traction_jump", "velocity_jump")  # the terms of an estimate


class Proposal(NamedTuple):
    forest: Forest | None  # None if it is the present one
    remainder: float = 0.0  # the share of the indicator that is predicted to stay, if that is known
    has_missed: bool = False  # whether most of the initial temperature is finer than the mesh
    is_owed: bool = False  # whether `min_level` or the topography asks for a finer mesh


@phase("marking")
def next_mesh(
    solution: DiscreteModel, assessment: Assessment, steps: StepControl, adapt: Rules,
    searches_start: bool = False,
) -> Proposal:  # fmt: skip
    """Return the mesh that the solution asks for."""
    if adapt.is_fixed:
        return Proposal(None)
    model = solution.model
    grid = solution.grid
    missed = _missed_start(solution) if searches_start else None
    squares = grid.by_leaf(_squares(solution, assessment, missed, adapt.weights))
    is_flow_alone = not (model.temperature.is_solved or solution.carried)
    degree = model.flow_degree if is_flow_alone else model.temperature.degree
    gain = 2 * degree / grid.domain.dimension
    if _looks_ahead(adapt) and not model.time.steady and grid.ranks.any(squares):
        squares = carried_ahead(grid, solution.flow, squares, gain, steps.stride(), adapt.every)
    required = _interface_band(solution, steps, adapt)
    limits = None
    has_lost_relief = solution.surface is not None and solution.surface.has_lost_relief
    is_owed = has_lost_relief and not solution.clock.index
    if model.adapt.formulas and adapt.is_marked:
        limits = limits_of(solution, adapt.min_level, adapt.max_level, adapt.max_cells)
        is_owed |= grid.ranks.any(grid.forest.levels < limits.floor)
        if limits.required is not None:
            required = limits.required if required is None else required.union(limits.required)
    forest = next_forest(
        grid.comm, grid.forest, squares, adapt, degree, model.time.steady, required, limits
    )
    if forest.same_mesh(grid.forest):
        return Proposal(None)
    is_smooth = adapt.strategy == "equidistribute" and not solution.carried and missed is None
    is_smooth = is_smooth and not is_owed
    is_asked = is_smooth and not (solution.clock.index or model.time.steady)
    remainder = _remainder(grid.forest, forest, squares, gain) if is_asked else 0.0
    return Proposal(forest, remainder, missed is not None, is_owed)


def _remainder(old: Forest, new: Forest, squares: Floats, gain: float) -> float:
    """Each bisection of a smooth field divides the sum of the squares over a leaf by 2^gain."""
    parents, levels = old.look_up(new.keys, squares, old.levels)
    falls = new.levels - levels
    rises = old.levels - new.look_up(old.keys, new.levels)[0]
    after = (falls >= 0) * parents @ np.exp2(-(1 + gain) * falls)
    after += (rises > 0) * squares @ np.exp2(gain * rises)
    after, before = old.ranks.sum(np.array([after, squares.sum()]))
    return float(after / before) ** 0.5 if before else 0.0


def _looks_ahead(adapt: Rules) -> bool:
    """A tolerance applies to the present estimate, and the other strategies are as published."""
    applies = adapt.strategy == "equidistribute" and adapt.tolerance is None
    return adapt.look_ahead and applies and adapt.is_marked


def _squares(
    solution: DiscreteModel,
    assessment: Assessment,
    missed: Floats | None,
    weights: Mapping[str, float],
) -> Floats:
    """The indicator, joined on equal terms by the carried fields, and by each other part's roughness."""
    squares, estimate = assessment.squares()
    unweighted = squares.sum()
    if weights.keys() & {"temperature", "velocity"}:
        of_flow = _share_of_flow(assessment.estimate())
        of_heat = 1 - of_flow
        squares = squares * (
            of_flow * weights.get("velocity", 1.0) + of_heat * weights.get("temperature", 1.0)
        )
    parts = solution.parts.values()
    jumps = {name: each for part in parts for name, each in part.jumps().items()}
    shares = list(shares_of_fields(solution, jumps).items())
    others = [pair for part in parts for pair in part.roughness().items()]
    for name, roughness in [*others, ("temperature", missed)]:
        if roughness is not None and (total := solution.grid.comm.allreduce(roughness.sum())) > 0:
            shares.append((name, roughness / total))
    for name, share in shares:
        squares = squares + weights.get(name, 1.0) * share * (estimate**2 or 1.0)
        unweighted += share.sum() * (estimate**2 or 1.0)
    if not weights:
        return squares
    # The weights only share the cells out. A tolerance still sees the whole.
    unweighted, weighted = solution.grid.ranks.sum(np.array([unweighted, squares.sum()]))
    return squares * (unweighted / weighted if weighted else 1.0)


def _share_of_flow(estimate: Estimate) -> Floats:
    whole = estimate.cells.dat.data_ro
    terms = [each.dat.data_ro for name, each in estimate.terms.items() if name in OF_FLOW]
    return sum(terms, 0 * whole) / np.where(whole > 0, whole, 1.0)


def _missed_start(solution: DiscreteModel) -> Floats | None:
    """Return what the first mesh has missed of the initial temperature, if that is most of it."""
    temperature = solution.model.temperature
    initial = solution.symbols(temperature.initial)
    degree = 2 * temperature.degree
    missed = FeatureSearch(initial, solution.mesh, degree + INITIAL_QUADRATURE)()
    if missed is None:
        return None
    field = solution.energy
    values = solution.temperature.dat.data_ro
    spread = np.square(values - field.content(solution.temperature) / field.mass)
    excess = missed.square.sum() - abs(field.cell_weights.ravel()) @ spread
    return missed.square if solution.grid.comm.allreduce(excess) > 0 else None


def _interface_band(solution: DiscreteModel, steps: StepControl, adapt: Rules) -> Forest | None:
    """Return the band that tracked interfaces need until the next adaptation."""
    fields = [field for field in solution.compositions.values() if field.tracks_interface]
    if not fields or solution.model.time.steady:
        return None
    duration = steps.longest_step() * adapt.every
    for level in range(adapt.max_level, -1, -1):
        forest = starting_forest(solution.grid.domain.roots, adapt, True, solution.grid.comm)  # type: ignore[arg-type]
        for field in fields:
            forest = field.band(forest, level, duration)
        if forest.total <= adapt.max_cells:
            break
    if level < adapt.max_level:
        warnings.warn(f"adapt.max_cells holds the interface at level {level}", stacklevel=1)
    return forest
