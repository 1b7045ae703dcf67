"""The fields of one moment as arrays, in which formulas are evaluated without any kernel."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from firedrake import Function

from ...equations.stress.memory import PLASTIC_RATE
from ...formulas.coefficients import Coefficient, position_variables
from ...formulas.names import InRegion
from ...formulas.vocabulary import CARRIED_STRESS, OF_FLOW, RATES, VELOCITIES, VISCOSITY, components
from ...mesh.forest.cells import MAX_LEVEL
from ...mesh.lattices import corner_weights, lattice
from ...mesh.patchwork import Patchwork
from ...mesh.pieces import Pieces, Sampler
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats, Integers
from ..totals import integration_degree
from .checks import tolerance

BATCH = 4000  # pieces that are evaluated at once


class Probe:
    """A copy of some fields, which outlives the step and the mesh. All ranks make each call."""

    def __init__(
        self, solution: DiscreteModel, *formulas: Coefficient | None, side: str | None = None
    ) -> None:
        """Name the `side` if nothing else is looked at. A free surface then has its true height."""
        grid, model = solution.grid, solution.model
        self.comm, self.domain, self.layout = grid.comm, grid.domain, grid.layout
        self.time, self.degree = solution.time, integration_degree(model) + 2
        self._viscosity = model.system.stresses[VISCOSITY]
        self.is_compressible = solution.equations.density is not None

        def read(function: Function) -> Patchwork:
            return Patchwork(grid.layout.reference_corners, grid.read(function))

        names = {name for formula in formulas if formula for name in formula.variables}
        if "viscosity" in names - model.system.initial.keys():
            names |= self._viscosity.variables
        self.cells = read(solution.mesh.coordinates)
        self.positions = self.cells
        self.height: Patchwork | None = None  # of that side, if it is a free surface
        if (
            solution.surface
            and grid.domain.label(side or "") in model.system.boundaries.free_surfaces
        ):
            # During a step, the mesh has only the height that the earlier steps suggested.
            self.height = read(solution.surface.functions()["height"])
            self.positions = self._lifted(self.height, read(solution.surface.functions()["rise"]))
        own = solution.values
        self._fields = {name: read(own[name]) for name in sorted(names & own.keys())}
        if "p" in names:
            self.pressure = read(solution.fields["pressure"])
        if names & {*VELOCITIES, "strain_rate", *RATES}:
            self.velocity = read(solution.fields["velocity"])
        if names & CARRIED_STRESS.keys():
            self.stress, self.rates = (read(each.latest) for each in solution.stress.memory.levels)

    def sampler(self, formula: Coefficient) -> Sampler:
        def sample(leaves: Integers, reference: Floats) -> Floats:
            return self.variables(leaves, reference, {"": formula})("")

        return sample

    def variables(
        self, leaves: Integers, reference: Floats, parts: Mapping[str, Coefficient]
    ) -> Callable[[str], Floats]:
        """Return a function that gives each variable, or each of `parts`, at some points."""
        points = self.positions.at(leaves, reference)
        places = position_variables(points, self.time)
        zeros = np.zeros(points.shape[:2])

        def evaluated(formula: Coefficient) -> Floats:
            if isinstance(formula, InRegion):  # it has whole cells, so their rims count too
                roots = self.layout.keys[leaves, None] >> MAX_LEVEL
                return self.domain.regions[formula.name][roots] + zeros
            values = places | {name: variable(name) for name in formula.variables - {*places}}
            with np.errstate(all="ignore"):
                return formula.at(values) + zeros

        @cache
        def variable(name: str) -> Floats:
            if name in parts:
                return evaluated(parts[name])
            if name in places:
                return places[name] + zeros
            if name in self._fields:
                return self._fields[name].at(leaves, reference)[..., 0]
            if name in OF_FLOW:
                return OF_FLOW[name](_FlowAtPoints(self, leaves, reference))
            return evaluated(self._viscosity)

        return variable

    def groups(self, side: str | None = None) -> list[Pieces]:
        """Return this rank's part of the domain or of a side. Some of the groups may be empty."""
        label = None if side is None else self.domain.label(side)
        return Pieces.of_cells(self.layout) if label is None else Pieces.of_side(self.layout, label)

    def pieces(self, side: str | None = None) -> list[Pieces]:
        """Return the same in batches."""
        return [batch for group in self.groups(side) for batch in group.batches(BATCH)]

    def slopes(self, leaves: Integers, reference: Floats) -> Floats:
        """Return the Jacobians of the cells' maps. A straight simplex gives one for all points."""
        is_affine = self.positions.values.shape[1] == self.domain.dimension + 1
        return self.positions.slopes(leaves, reference[:, :1] if is_affine else reference)

    def sizes(self, pieces: Pieces) -> Floats:
        """Return the size of each piece, which in a curved cell is only close."""
        return pieces.rule(1, self.slopes)[1].sum(axis=1)

    def rules(
        self, groups: list[Pieces], extra: int = 0
    ) -> Iterator[tuple[Integers, Floats, Floats]]:
        """Yield leaves, with the reference points and the weights of a quadrature rule in them."""
        for group in groups:
            yield group.leaves, *group.rule(self.degree + extra, self.slopes)

    def located(
        self, points: Floats, reach: float | None = None
    ) -> tuple[Integers, Integers, Floats, Floats]:
        """Return points by their numbers, the leaves that hold them, their places there, and shares.

        The shares of a point add up to 1 over all ranks, or to 0 if it is outside by more than `reach`
        widths of a cell.
        """
        which, leaves, reference, outside = self.positions.find(np.nan_to_num(points, nan=1e100))
        least = np.full(len(points), np.inf)
        np.minimum.at(least, which, outside)
        least = self.comm.allreduce(least, np.minimum)
        is_best = outside <= np.minimum(least[which] + 1e-8, reach or tolerance(self.domain))
        which = which[is_best]
        counts = self.comm.allreduce(np.bincount(which, minlength=len(points)))
        return which, leaves[is_best], reference[is_best, None], 1 / counts[which]

    def at(self, points: Floats, sample: Sampler, reach: float | None = None) -> Floats:
        """Return values at points that all ranks give alike, with NaN outside the domain."""
        which, leaves, reference, shares = self.located(points, reach)
        values = sample(leaves, reference)[:, 0]
        sums = np.zeros((len(points), *values.shape[1:]))
        np.add.at(sums, which, (values.T * shares).T)
        sums = self.comm.allreduce(sums)
        sums[self.comm.allreduce(np.bincount(which, minlength=len(points))) == 0] = np.nan
        return sums

    def straightened(self) -> "Probe":
        """Return a copy that finds points in the straight mesh, before any map or free surface."""
        other, layout, corners = copy.copy(self), self.layout, self.layout.reference_corners
        weights = corner_weights(corners, lattice(corners, 1))
        other.positions = Patchwork(corners, weights @ layout.points[layout.cells])
        return other

    def _lifted(self, height: Patchwork, rise: Patchwork) -> Patchwork:
        """Return the positions of the cells, moved up from the mesh's rise to a height."""
        cells = self.cells
        gaps = height.basis(lattice(cells.corners, cells.degree)) @ (height.values - rise.values)
        return Patchwork(cells.corners, cells.values + gaps * self.domain.ups(cells.values))


class _FlowAtPoints(NamedTuple):
    """The flow of a probe, at reference points of some leaves."""

    probe: Probe
    leaves: Integers
    reference: Floats

    def component(self, axis: int) -> Floats:
        return self.probe.velocity.at(self.leaves, self.reference)[..., axis]

    def pressure(self) -> Floats:
        return self.probe.pressure.at(self.leaves, self.reference)[..., 0]

    def rate_invariant(self) -> Floats:
        return np.sqrt(np.square(self._rates()).sum(axis=(2, 3)) / 2 + 1e-60)

    def rate(self, row: int, column: int) -> Floats:
        return self._rates()[..., row, column]

    def stress(self, index: int | None) -> Floats:
        values = self.probe.stress.at(self.leaves, self.reference)
        dimension = self.probe.domain.dimension
        is_normal = np.array([pair[0] == pair[1] for pair in components(dimension)])
        values = values - is_normal * (values @ is_normal)[..., None] / dimension
        if index is not None:
            return values[..., index]
        return np.sqrt(np.square(values) @ (1 - is_normal / 2))

    def plastic_rate(self) -> Floats:
        return self.probe.rates.at(self.leaves, self.reference)[..., PLASTIC_RATE]

    def _rates(self) -> Floats:
        inverse = np.linalg.inv(self.probe.cells.slopes(self.leaves, self.reference))
        gradient = self.probe.velocity.slopes(self.leaves, self.reference) @ inverse
        rate = (gradient + gradient.swapaxes(2, 3)) / 2
        if self.probe.is_compressible:
            rate -= np.trace(rate, 0, 2, 3)[..., None, None] / 3 * np.eye(rate.shape[2])
        return rate
