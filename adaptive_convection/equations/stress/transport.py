"""Carrying and turning stresses with the flow, by upwind DG and explicit sub-steps."""

import math
from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, TestFunction
from ufl import avg, dot, grad, jump

from estimators.fem import largest, magnitude
from estimators.scheme import positive_part

from ...fields.clock import RUNGE_KUTTA, Clock
from ...fields.medium import Medium
from ...fields.projector import Projector
from ...formulas.vocabulary import components
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import BoundVector
from .law import as_tensor, listed_components

MOST_SUBSTEPS = 100_000


class StressTransport:
    """It solves ∂τ/∂t + u·∇τ = Wτ − τW for two stresses at once.

    What enters through a side has the mean stress of the cell that it enters. A deposit has none.
    """

    def __init__(self, medium: Medium, projector: Projector) -> None:
        self._medium = medium
        self._projector = projector
        self._grid = grid = medium.symbols.grid
        self._count = len(components(grid.domain.dimension))
        self._values = Function(grid.space(projector.degree, 2 * self._count))
        self._means = Function(grid.space(0, 2 * self._count))

    def __call__(self, clock: Clock, first: Floats, second: Floats) -> list[Floats]:
        """Return both as they are after the step that brought the clock to its time."""
        values = np.hstack([first, second])
        count = self._substeps(clock)
        start = clock.time - clock.step
        step = clock.step / count
        for substep in range(count):
            before = values
            for kept, moment in RUNGE_KUTTA:
                self._medium.flow.predict(start + (substep + moment) * step, clock.order)
                values = kept * before + (1 - kept) * (values + step * self._slope(values))
        return np.hsplit(values, 2)

    def _slope(self, values: Floats) -> Floats:
        self._values.dat.data_wo[:] = values
        if self._medium.open_sides:
            self._means.dat.data_wo[:] = self._projector.means(values)
        return self._projector.solve(self._moments(), 2 * self._count)

    def _substeps(self, clock: Clock) -> int:
        degree = self._projector.degree
        fastest = 0.0
        for time in (clock.time - clock.step, clock.time):
            self._medium.flow.predict(time, clock.order)
            fastest = max(
                fastest, largest(self._grid.mesh, self._exchange() / self._projector.volumes)
            )
        count = clock.step * fastest * (degree + 1) * (degree + 2) / 4
        if not count < MOST_SUBSTEPS:
            raise SolverError(f"the stress would need over {MOST_SUBSTEPS:,} sub-steps")
        return max(math.ceil(count), 1)

    @cached_property
    def _exchange(self) -> BoundVector:
        """The flow through each cell's boundary, and its spin."""
        cell = TestFunction(self._grid.space(0))
        speed = magnitude(self._medium.relative_velocity) * cell
        spin = magnitude(ufl.skew(grad(self._medium.flow.predicted))) * cell
        through = 2 * avg(speed) * ufl.dS(degree=2) + speed * ufl.ds(degree=2)
        return BoundVector(through + spin * ufl.dx(degree=2))

    @cached_property
    def _moments(self) -> BoundVector:
        medium = self._medium
        values = self._values
        dimension = self._grid.domain.dimension
        velocity = medium.relative_velocity
        test = TestFunction(values.function_space())
        normal = ufl.FacetNormal(self._grid.mesh)
        degree = 3 * self._projector.degree

        spin = ufl.skew(grad(medium.flow.predicted))
        tensors = [as_tensor(values, dimension, start) for start in (0, self._count)]
        turning = [part for t in tensors for part in listed_components(spin * t - t * spin)]
        change = ufl.as_vector(turning) - dot(grad(values), velocity)
        crossing = dot(avg(velocity), normal("+"))
        downwind = positive_part(crossing) * test("-") - positive_part(-crossing) * test("+")
        form = dot(change, test) * ufl.dx(degree=degree)
        form += dot(jump(values), downwind) * ufl.dS(degree=degree)
        entering = positive_part(-dot(velocity, normal))
        if sides := medium.open_sides:
            form += entering * dot(self._means - values, test) * ufl.ds(sides, degree=degree)
        return BoundVector(form)
