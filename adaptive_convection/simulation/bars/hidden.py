"""What the run and all its companions get wrong alike, such as a layer that none of them meets."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import ufl
from firedrake import assemble
from ufl.core.expr import Expr

from estimators.fem import Parameter
from estimators.resolution import FeatureSearch

from ...diagnostics.measured.requests import Reduction
from ...diagnostics.measures import BuiltIn, Measure
from ...diagnostics.totals import integration_degree
from ...formulas.coefficients import Coefficient, position_variables
from ...formulas.cut_cells import CutCells
from ...formulas.gridded import bridged
from ...formulas.language import Lookup
from ...formulas.ranges import Range, range_of
from ...formulas.switches import switches_of
from ...formulas.vocabulary import VISCOSITY
from ...mesh.lattices import lattice
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats

# The search finds as little as a fiftieth of a thin sheet. Where the mesh resolves a feature, what it
# finds falls so fast that this factor costs little.
SAFETY = 100.0
ALONG_LINE = 2.0
HARDEST = 1e-9  # the least diffusivity of a surface that counts, as a share of its mean
INSET = 1e-6  # of a cell, so that a step along a facet belongs to neither side
PROMINENT = 0.25  # the share of a profile's range by which a feature must stand out


def hidden_share(solution: DiscreteModel, has_means: bool) -> float:
    """Return the relative error that unmet layers of a diffusivity or the viscosity may cause.

    Across layers, a flux goes by the mean of the coefficient's reciprocal, and along them by its mean.
    If the run `has_means` among its companions, those see the jumps that the search finds.
    """
    model = solution.model
    physics = model.physics
    share = 0.0
    if model.temperature.is_solved and _is_placed(physics.conductivity or physics.diffusivity):
        share += _missed(solution, solution.problem.diffusivity, model.temperature.degree)
    if not model.velocity.prescribed and _is_placed(physics.viscosity):
        share += _missed(solution, solution.variables()[VISCOSITY], model.flow_degree)
    share = share if has_means else SAFETY * share
    if model.surface.erodes and _is_placed(model.surface.diffusivity or 0.0):
        is_line = solution.grid.domain.dimension == 2  # along which the search finds all
        share += _missed_on_surface(solution) * (ALONG_LINE if is_line else SAFETY)
    return share


def unresolved_data(solution: DiscreteModel) -> list[str]:
    """Name each profile with a feature between a cell's nodes, and each region that cuts a cell."""
    data = solution.model.driving_data.values()
    lookups = {str(each): each for coefficient in data for each in coefficient.lookups}
    profiles = [each for each in lookups.values() if _is_interpolated_profile(each)]
    names = {each.samples.name for each in profiles if _has_feature(solution, each)}
    for name, region in solution.model.system.regions.items():
        if cuts_cells(solution, [region.where]):
            names.add(f"the edge of velocity.region.{name}")
    return sorted(names)


def unresolved_measures(solution: DiscreteModel, measures: Mapping[str, Measure]) -> list[str]:
    """Name each mean, integral or extreme whose formula has a peak that sampling would miss."""
    degree = integration_degree(solution.model)
    names = []
    for name, measure in measures.items():
        request = measure.request if isinstance(measure, BuiltIn) else None
        # A measure follows the jumps of its formula by itself.
        if (
            isinstance(request, Reduction)
            and _is_placed(request.of)
            and not switches_of(request.of)
        ):
            with suppress(NotImplementedError):
                missed = FeatureSearch(solution.expression(request.of), solution.mesh, degree)()
                if missed and solution.grid.comm.allreduce(np.count_nonzero(missed.height)):
                    names.append(name)
    return names


def cuts_cells(solution: DiscreteModel, coefficients: list[Coefficient]) -> bool:
    """Tell whether a jump of some coefficients runs through a cell, or may come to."""
    switches = [switch for each in coefficients for switch in switches_of(each)]
    if not switches:
        return False
    cuts = CutCells(solution.grid, switches)
    cuts.update(solution.time)
    may_move = cuts.is_timed or solution.grid.domain.moves
    return bool(cuts.count) or (may_move and not solution.model.time.steady)


def _is_placed(value: Coefficient | float) -> bool:
    return isinstance(value, Coefficient) and bool(value.variables & {*"xyzr"})


def _missed_on_surface(solution: DiscreteModel) -> float:
    sides = tuple(solution.model.system.boundaries.free_surfaces)
    border = ufl.ds(sides, domain=solution.mesh, degree=6)
    diffusivity = solution.symbols(solution.model.surface.diffusivity or 0.0)
    least = HARDEST * assemble(diffusivity * border) / assemble(1 * border)
    return _missed(solution, diffusivity + Parameter(least), 1, border) if least else 0.0


def _missed(
    solution: DiscreteModel, coefficient: Expr, degree: int, side: ufl.Measure | None = None
) -> float:
    """Return the share of the mean, or of the reciprocal's, that the finer companion's rule misses."""
    rule = 2 * degree + 4
    search = FeatureSearch(coefficient, solution.mesh, rule, side)
    measure = side or ufl.dx(solution.mesh, degree=rule)
    shares = [0.0]
    for power in (1, -1):
        with suppress(NotImplementedError):
            if missed := search(partial(_root, power)):
                hidden = solution.grid.comm.allreduce(missed.square.sum())
                whole = assemble(coefficient**power * measure)
                shares.append(hidden / whole)
    return float(max(shares))


def _root(power: int, values: Floats) -> Floats:
    return values ** (power / 2)


def _is_interpolated_profile(lookup: Lookup) -> bool:
    is_profile = len(lookup.operands) == len(lookup.variables) == 1
    return is_profile and lookup.variables <= {*"xyzr"} and lookup.closed_form is None


def _has_feature(solution: DiscreteModel, lookup: Lookup) -> bool:
    grid = solution.grid
    nodes = lattice(grid.layout.reference_corners, solution.model.temperature.degree + 2)
    places = position_variables(grid.locate(nodes + INSET * (nodes.mean(axis=0) - nodes)))
    (name,) = lookup.variables
    along = places[name]
    met = bridged(lookup.samples, lookup.operands[0].evaluate(places))
    whole = range_of(lookup, {name: Range(along.min(axis=1), along.max(axis=1))})
    beyond = np.maximum(whole.high - met.max(axis=1), met.min(axis=1) - whole.low)
    return bool(grid.comm.allreduce((beyond > PROMINENT * np.ptp(lookup.samples.limits)).sum()))
