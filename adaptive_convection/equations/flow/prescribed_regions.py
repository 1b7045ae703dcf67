"""The cells of one mesh in which the velocity is given, and the nodes that they fix."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache, cached_property

import numpy as np
import ufl
from firedrake import DirichletBC, Function, FunctionSpace, assemble
from ufl.core.expr import Expr

from estimators.fem import Sampler, Space, bound_interpolation, one_sided, summed_at_nodes

from ...formulas.variables import FormulaVariables
from ...physics.regions import Region
from ...runtime.arrays import Floats, Mask
from ...runtime.errors import InputError, quoted
from ...runtime.internals import FixedNodes


class PrescribedRegions:
    """`free` is 1 in the other cells. `rim` is the velocity with which the held ones drag those."""

    def __init__(self, regions: Mapping[str, Region], symbols: FormulaVariables) -> None:
        self._grid = grid = symbols.grid
        self.free = Function(grid.space(0)).assign(1.0)
        self._members: list[tuple[Function, Expr, Expr]] = []
        self._places = [symbols(region.where) for region in regions.values()]
        for (name, region), place in zip(regions.items(), self._places, strict=True):
            member = Function(grid.space(0)).interpolate(place)
            member.dat.data[:] = (member.dat.data_ro > 0.5) * self.free.dat.data_ro
            self.free.dat.data[:] -= member.dat.data_ro
            if not grid.ranks.any(member.dat.data_ro):
                warnings.warn(
                    f"velocity.region: {quoted(name)} has no cell of its own on a mesh, and so no "
                    "effect there",
                    stacklevel=1,
                )
            velocity = symbols.vector(region.velocity)
            self._members.append((member, velocity, symbols(region.coupling) * velocity))
        if not grid.ranks.any(self.free.dat.data_ro):
            raise InputError(
                "velocity.region: no cell is left to solve for; use velocity.prescribed"
            )
        self._touched = cache(self._touched_nodes)
        self._claims = cache(self._interpolations)
        self.rim = self._chosen(ufl.zero(grid.domain.dimension), 2)

    def joined(self, velocity: Expr) -> Expr:
        """Return the given velocity in the held cells, and this one in the others."""
        return self._chosen(velocity, 1)

    def reaches(self, side: int) -> bool:
        """Tell whether any free cell lies on a side."""
        return assemble(self.free * ufl.ds(side)) > 0

    def velocity_condition(self, space: Space, values: Expr) -> DirichletBC:
        return FixedNodes(space, values, np.flatnonzero(self._nodes(space, 1 - self.free)))

    def pressure_condition(self, space: Space) -> DirichletBC:
        return FixedNodes(space, 0, np.flatnonzero(~self._nodes(space, self.free)))

    def impose(self, data: Floats, space: Space) -> None:
        """Write the velocities into this rank's nodes. Where regions meet, the slowest has its way."""
        slowest = np.full(len(data), np.inf)
        for (member, *_), claim in zip(self._members, self._claims(space), strict=True):
            values = claim().dat.data_ro
            speeds = np.linalg.norm(values, axis=1)
            wins = self._nodes(space, member)[: len(data)] & ~(speeds >= slowest)
            data[wins], slowest[wins] = values[wins], speeds[wins]

    def roughness(self) -> Floats:
        """Return the volume of each owned cell through which the edge of a region runs."""
        is_cut = [np.ptp(1 * (values > 0.5), axis=1) > 0 for values in self._samples().values()]
        return np.any(is_cut, axis=0) * self._grid.by_cell(self._grid.layout.volumes)

    def _chosen(self, otherwise: Expr, which: int) -> Expr:
        for parts in self._members:
            otherwise = ufl.conditional(ufl.gt(parts[0], 0.5), parts[which], otherwise)
        return otherwise

    def _nodes(self, space: Space, cells: Expr) -> Mask:
        return self._touched(space.ufl_element().embedded_subdegree, cells)

    def _touched_nodes(self, degree: int, cells: Expr) -> Mask:
        counts = summed_at_nodes(cells, FunctionSpace(self._grid.mesh, "CG", degree))
        return counts.dat.data_ro_with_halos > 0.5

    def _interpolations(self, space: Space) -> list[Callable[[], Function]]:
        return [bound_interpolation(drag, Function(space)) for *_, drag in self._members]

    @cached_property
    def _samples(self) -> Sampler:
        mesh = self._grid.mesh
        return Sampler(
            mesh, 3, **{f"in{i}": one_sided(p, mesh) for i, p in enumerate(self._places)}
        )
