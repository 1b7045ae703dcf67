"""Carrying a field of several components with the flow, by upwind DG and explicit sub-steps."""

import math
from functools import cached_property

import ufl
from firedrake import Function, TestFunction
from ufl import avg, dot, grad, jump
from ufl.core.expr import Expr

from estimators.fem import largest, magnitude
from estimators.scheme import positive_part

from ..runtime.arrays import Floats
from ..runtime.errors import SolverError
from ..solvers.assembly import BoundVector
from .clock import RUNGE_KUTTA, Clock
from .medium import Medium
from .projector import Projector

MOST_SUBSTEPS = 100_000


class Transport:
    """It solves ∂v/∂t + u·∇v = `change`, without a limiter. A deposit on the surface has v = 0."""

    def __init__(self, name: str, medium: Medium, projector: Projector, components: int) -> None:
        self._name = name
        self._medium = medium
        self._projector = projector
        self._grid = grid = medium.symbols.grid
        self._values = Function(grid.space(projector.degree, components))
        self._means = Function(grid.space(0, components))

    def change(self, values: Expr) -> Expr:
        """Return the rate along the flow. It must be no faster than the flow turns."""
        return ufl.zero(len(values))

    def inflow(self, means: Expr) -> Expr:
        """Return what enters through a side, given the mean of the cell that it enters."""
        return means

    def __call__(self, clock: Clock, values: Floats) -> Floats:
        """Return the values after the step that brought the clock to its time."""
        count = self._substeps(clock)
        start = clock.time - clock.step
        step = clock.step / count
        for substep in range(count):
            before = values
            for kept, moment in RUNGE_KUTTA:
                self._medium.flow.predict(start + (substep + moment) * step, clock.order)
                values = kept * before + (1 - kept) * (values + step * self._slope(values))
        return values

    def _slope(self, values: Floats) -> Floats:
        self._values.dat.data_wo[:] = values
        if self._medium.open_sides:
            self._means.dat.data_wo[:] = self._projector.means(values)
        return self._projector.solve(self._moments(), values.shape[1])

    def _substeps(self, clock: Clock) -> int:
        degree = self._projector.degree
        fastest = 0.0
        for time in (clock.time - clock.step, clock.time):
            self._medium.flow.predict(time, clock.order)
            rates = self._exchange() / self._projector.volumes
            fastest = max(fastest, largest(self._grid.mesh, rates))
        count = clock.step * fastest * (degree + 1) * (degree + 2) / 4
        if not count < MOST_SUBSTEPS:
            raise SolverError(f"{self._name} would need over {MOST_SUBSTEPS:,} sub-steps")
        return max(math.ceil(count), 1)

    @cached_property
    def _exchange(self) -> BoundVector:
        """The flow through each cell's boundary. It is also a bound on how fast the cell turns."""
        speed = magnitude(self._medium.relative_velocity) * TestFunction(self._grid.space(0))
        return BoundVector(2 * avg(speed) * ufl.dS(degree=2) + speed * ufl.ds(degree=2))

    @cached_property
    def _moments(self) -> BoundVector:
        medium = self._medium
        values = self._values
        velocity = medium.relative_velocity
        test = TestFunction(values.function_space())
        normal = ufl.FacetNormal(self._grid.mesh)
        degree = 2 * self._projector.degree + 2

        crossing = dot(avg(velocity), normal("+"))
        downwind = positive_part(crossing) * test("-") - positive_part(-crossing) * test("+")
        change = self.change(values) - dot(grad(values), velocity)
        form = dot(change, test) * ufl.dx(degree=degree)
        form += dot(jump(values), downwind) * ufl.dS(degree=degree)
        if sides := medium.open_sides:
            arriving = positive_part(-dot(velocity, normal)) * (self.inflow(self._means) - values)
            form += dot(arriving, test) * ufl.ds(sides, degree=degree)
        if (erosion := medium.erosion) is not None:
            buried = positive_part(erosion.in_step) * values
            form -= dot(buried, test) * ufl.ds(erosion.sides, degree=degree)
        return BoundVector(form)
