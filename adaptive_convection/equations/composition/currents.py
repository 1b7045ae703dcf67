"""The flow as all DG compositions feel it during one step: its stable sub-step and its balance."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, TestFunction
from ufl import avg, dot, jump

from estimators.fem import LocalMass, has_straight_simplices, largest, magnitude
from estimators.fitting import HelmholtzPotential

from ...fields.balance import FluxBalance
from ...fields.clock import Clock
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import BoundVector
from .base import CarriedField
from .sweep import SWEEP, Sweep

MOST_SUBSTEPS = 100_000


class Currents:
    """`field` is any one of the compositions, which all have the same space and the same medium.

    Attributes:
        gross_flow: What passes through the boundary of each cell, in either direction.
        growth: The rate at which a moving mesh adds to each cell's mass.
        excess: The mean over the cells of the net outflow and that growth, which nothing can cancel.
    """

    gross_flow: Floats

    def __init__(self, field: CarriedField) -> None:
        self._field = field
        self._grid = field.grid
        self._medium = field.medium
        self.growth = np.zeros(len(self._grid.leaves))
        self.excess = 0.0
        self._share = 0.0  # of the step that has gone by
        self._ends: list[tuple[Floats, float]] = []  # the potential and the excess at each

    def prepare_move(self) -> None:
        self._masses = self._field.cell_masses

    def follow_mesh(self) -> None:
        vars(self).pop("mass", None)

    def begin_step(self, clock: Clock) -> int:
        """Prepare the step that brought the clock to its time, and return its number of sub-steps."""
        if self._grid.domain.moves:  # which is now halfway through the step
            self.growth = 2 * (self._field.cell_masses - self._masses) / clock.step
            if self.balance is not None:
                self.balance.follow_mesh()
            if self.sweep is not None:
                self.sweep.follow_mesh()
        fastest = 0.0
        self._ends = []
        for end, time in enumerate((clock.time - clock.step, clock.time)):
            self._medium.flow.predict(time, clock.order)
            fastest = max(fastest, self._fastest_rate())
            if not clock.step * fastest < MOST_SUBSTEPS:
                name = self._field.value.name()
                raise SolverError(
                    f"the composition {name} would need over {MOST_SUBSTEPS:,} sub-steps"
                )
            if not self._medium.is_flow_given:
                self._ends.append((self._balanced(end).copy(), self.excess))
        return max(math.ceil(clock.step * fastest), 1)

    def go_to(self, clock: Clock, share: float) -> None:
        """Set the flow of a moment in the step. A solved flow is linear in time, as is its balance."""
        self._share = share
        if self.sweep is None or self._has_crossings:
            self._medium.flow.predict(clock.time - (1 - share) * clock.step, clock.order)
        if self.balance is None:
            return
        if not self._ends:
            self._balanced(0)
            return
        (first, first_excess), (last, last_excess) = self._ends
        self.excess = first_excess + share * (last_excess - first_excess)
        if self.sweep is None:
            self.balance.potential.dat.data_wo[:] = first + share * (last - first)

    def swept(self, values: Sequence[Function]) -> Sequence[tuple[Floats, Floats] | None]:
        """Return what the sweep finds for each field at the present moment, or None for each."""
        if self.sweep is None:
            return [None] * len(values)
        return list(zip(*self.sweep(values, self._share), strict=True))

    @cached_property
    def mass(self) -> LocalMass:
        density = self._medium.density
        return LocalMass(self._field.value.function_space(), 1.0 if density is None else density)

    @cached_property
    def balance(self) -> FluxBalance | None:
        """A prescribed flow that really diverges has nothing to conserve."""
        medium = self._medium
        if (
            medium.is_flow_given
            and HelmholtzPotential(medium.mass_flux, self._grid.mesh).diverges()
        ):
            return None
        return FluxBalance(self._grid)

    @cached_property
    def sweep(self) -> Sweep | None:
        """The fast way to the terms within the mesh, where it applies."""
        medium = self._medium
        terms = {
            "given flow": medium.is_flow_given,
            "density": medium.density is not None,
            "curved cells or blocks": not has_straight_simplices(self._grid.mesh),
            "moving mesh": medium.drift is not None,
            "radial motion of the mesh": medium.drift is not None and self._grid.domain.radial,
            "open sides": medium.open_sides,
            "erosion": medium.erosion is not None,
        }
        if not SWEEP.applies(name for name, is_there in terms.items() if is_there):
            return None
        space = self._field.value.function_space()
        degree = medium.flow.predicted.ufl_element().degree()
        return Sweep(self._grid, space, medium.relative_velocity, degree)

    def _balanced(self, end: int) -> Floats:
        """Balance the present flow, and return the potential that does so."""
        assert self.balance is not None
        excess = self.growth if self._outflow is None else self.growth + self._outflow()
        if self.sweep is not None:
            excess = excess + self.sweep.take_flow(end)
        potential = self.balance.cancel(excess)
        self.excess = self._grid.ranks.sum(excess.sum()) / len(self._grid)
        if self.sweep is not None:
            self.sweep.balance(end, self.balance.potential)
        return potential

    def _fastest_rate(self) -> float:
        """Return the inverse of the stable step, from the flow through each cell's boundary."""
        field = self._field
        self.gross_flow = self._throughflow()
        exchange = largest(self._grid.mesh, self.gross_flow / field.cell_masses)
        return exchange * (field.degree + 1) * (field.degree + 2) / 4

    @cached_property
    def _has_crossings(self) -> bool:
        return bool(self._medium.crossings())

    @cached_property
    def _throughflow(self) -> BoundVector:
        speed = magnitude(self._medium.mass_flux) * TestFunction(self._grid.space(0))
        return BoundVector(2 * avg(speed) * ufl.dS(degree=2) + speed * ufl.ds(degree=2))

    @cached_property
    def _outflow(self) -> BoundVector | None:
        """Each cell's net outflow, as far as the sweep does not give it."""
        cell = TestFunction(self._grid.space(0))
        degree = 2 * self._field.degree + 2
        forms = [
            leaving * cell * ufl.ds(sides, degree=degree)
            for sides, leaving, _ in self._medium.crossings()
        ]
        if self.sweep is None:
            crossing = dot(avg(self._medium.mass_flux), ufl.FacetNormal(self._grid.mesh)("+"))
            forms.append(crossing * jump(cell) * ufl.dS(degree=degree))
        return BoundVector(sum(forms)) if forms else None
