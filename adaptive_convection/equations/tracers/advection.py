"""One field carried by tracers: move them, keep their number in range, and project them."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, TestFunction
from ufl.core.expr import Expr

from estimators.fem import cell_nodes
from estimators.scheme import positive_part

from ...fields.balance import FluxBalance
from ...fields.clock import Clock
from ...fields.medium import Medium
from ...fields.scalar import Field
from ...formulas.coefficients import Coefficient
from ...mesh.grid import Grid
from ...runtime.arrays import Floats, Integers
from ...runtime.timing import phase
from ...solvers.assembly import BoundVector
from .locating import Locator, VelocityTable
from .polynomials import evaluate
from .projection import ConstrainedProjection
from .settings import Tracers
from .swarm import Swarm, scatter

# The time of each stage and its weight; a stage starts along the slope of the one before.
RUNGE_KUTTA = {2: ((0.0, 0.5), (1.0, 0.5)), 3: ((0.0, 2 / 9), (0.5, 1 / 3), (0.75, 4 / 9))}


class _LatticeMoments:
    """Turns a form's values on Firedrake's basis of one degree into those on the lattice's."""

    def __init__(self, grid: Grid, degree: int) -> None:
        self._grid = grid
        self.space = grid.space(degree)
        self.polynomials = grid.polynomials(self.space)
        self._dual = Function(self.space)
        points, weights = self.polynomials.quadrature(2 * degree)
        shapes = self.polynomials.basis(points)
        self._inverse = np.linalg.inv(shapes.T * weights @ shapes)

    def __call__(self, moments: Floats) -> Floats:
        """The reference cell's mass matrix leads there and back, whatever the cell's own shape."""
        self._dual.dat.data_wo[:] = (
            moments.reshape(-1, len(self._inverse)) @ self._inverse
        ).ravel()
        return self._grid.read(self._dual)[:, :, 0] @ self.polynomials.mass


class TracerAdvection:
    """A tracer's first value is the field's; a temperature's tracers also hold its last rate.

    `inflow` has the value on each side that the flow may cross, or None to use the field's own.
    The tracers ride on a mesh that moves. A step takes them through it as it is halfway.
    """

    def __init__(
        self,
        field: Field,
        medium: Medium,
        settings: Tracers,
        inflow: Mapping[int, Coefficient | None],
    ) -> None:
        self._field = field
        self._medium = medium
        self._flow = medium.flow
        self._inflow = inflow
        self._grid = field.grid
        self._settings = settings
        size = cell_nodes(field.value).shape[1]
        self._least = max(self._settings.per_cell or max(15 * field.degree, 4 * size), 2 * size)
        self.locator = Locator(self._grid, is_true=True)
        self._velocity = VelocityTable(self._grid, medium.flow, medium.relative_velocity)
        self.swarm = Swarm(
            np.empty((0, self._grid.domain.dimension)), np.empty(0, np.int64), np.empty((0, 1))
        )
        self.reference = self.swarm.points  # of the tracers in their cells, after `advance`

    def seed(self, initial: Coefficient | None, columns: int) -> None:
        """Fill the cells with tracers. Without a coefficient, they take the field's values."""
        counts = np.full(len(self._grid.leaves), self._least)
        points, leaves = scatter(self._grid, self.locator, counts, self._settings.seed, 0)
        values = np.zeros((len(points), columns))
        self.swarm = Swarm(points, leaves, values)
        if initial is None:
            self.reference = self.locator.within(points, leaves)
            self.swarm.values[:, 0] = self.at_tracers(self._field.value)
        else:
            self.swarm.values[:, 0] = initial.at_points(points, float(self._medium.symbols.time))

    @phase("tracers")
    def advance(
        self, clock: Clock, known: list[Function], target: Function, result: Function
    ) -> None:
        """Project the moved tracers into `result`, whose amount is that of `target` plus inflow.

        `known` are the fields behind the tracers' values at the start of the step.
        """
        grid = self._grid
        start = clock.time - clock.step
        tables: dict[float, Floats] = {}
        is_linear = not self._medium.is_flow_given  # as `predict` makes it

        def velocity(moment: float) -> Floats:
            if moment not in tables and is_linear and 0 < moment < 1:
                tables[moment] = (1 - moment) * velocity(0.0) + moment * velocity(1.0)
            elif moment not in tables:
                self._flow.predict(start + moment * clock.step, clock.order)
                tables[moment] = self._velocity.read()
            return tables[moment]

        leaves = self.swarm.leaves.copy()
        points = self._trace(self.swarm.points, leaves, clock.step, velocity)
        is_inside = self.locator.locate(points, leaves)[1] == 0
        moved = Swarm(points, leaves, self.swarm.values)
        swarm = (moved if is_inside.all() else moved.take(is_inside)).migrated(self.locator)
        swarm = swarm.joined(self._newcomers(swarm, clock, known, velocity))
        self.swarm = swarm.thinned(grid, 4 * self._least // 3)
        self.reference = self.locator.within(self.swarm.points, self.swarm.leaves)

        self._flow.predict(start + clock.step / 2, clock.order)
        old = new = self._weights
        if self._balance is not None:
            masses = old.sum(axis=1, keepdims=True)
            growth = masses - self._masses
            old, new = old * (1 - growth / masses), old * (1 + growth / masses)
            self._balance.cancel(self._outflow() + 2 * grid.by_cell(growth[:, 0]) / clock.step)
        fluxes = clock.step * self._trace_moments(self._fluxes[0]())
        leaving, entering = (clock.step * self._moments(form()) for form in self._fluxes[1:])
        amounts = np.einsum("cn,cn->c", old, grid.read(target)[:, :, 0]) + entering.sum(axis=1)
        # What leaves the domain does so with the mean of the old and the new field.
        amounts -= np.einsum("cn,cn->c", leaving, grid.read(target)[:, :, 0]) / 2
        projected = self._projection(
            self.reference, self.swarm.leaves - grid.start, self.swarm.values[:, 0].copy(),
            new + leaving / 2, fluxes, amounts,
        )  # fmt: skip
        grid.write(result, projected[:, :, None])

    def prepare_move(self) -> None:
        """Call before a step moves the mesh."""
        self._masses = self._weights.sum(axis=1, keepdims=True)

    def follow_mesh(self) -> None:
        """Call when the vertices have moved."""
        swarm = self.swarm
        reference = self.locator.within(swarm.points, swarm.leaves)
        self.locator = Locator(self._grid, is_true=True)
        self.swarm = Swarm(self.locator.place(reference, swarm.leaves), swarm.leaves, swarm.values)
        vars(self).pop("_weights", None)
        if vars(self).get("_balance"):
            vars(self)["_balance"].follow_mesh()

    def at_tracers(self, function: Function) -> Floats:
        rows = self.swarm.leaves - self._grid.start
        return evaluate(self._grid.read(function), self.reference, rows)[:, 0]

    def take_over(self, old: "TracerAdvection") -> None:
        """The next step thins out the coarsened cells and fills the refined ones."""
        swarm = old.swarm
        leaves = self._grid.numbers_at(old._grid.forest.keys)[swarm.leaves - old._grid.start]
        self.locator.locate(swarm.points, leaves)
        self.swarm = Swarm(swarm.points, leaves, swarm.values).migrated(self.locator)

    def save(self) -> Floats:
        return self.swarm.rows()

    def load(self, rows: Floats) -> None:
        self.swarm = Swarm.from_rows(rows, self._grid.domain.dimension).migrated(self.locator)

    def _trace(
        self, points: Floats, leaves: Integers, step: float, velocity: Callable[[float], Floats]
    ) -> Floats:
        result = points.copy()
        slope = None
        for moment, weight in RUNGE_KUTTA[self._settings.order]:
            stage = points if slope is None else points + moment * step * slope
            slope = self.locator.evaluate(velocity(moment), stage, leaves)
            result += weight * step * slope
        return result

    def _newcomers(
        self, swarm: Swarm, clock: Clock, known: list[Function], velocity: Callable[[float], Floats]
    ) -> Swarm:
        """Fill the thin cells with tracers whose values come from where they would have started.

        Filling after the move, not before it, keeps fine cells downstream of coarse ones stocked.
        """
        grid = self._grid
        counts = np.bincount(swarm.leaves - grid.start, minlength=len(grid.leaves))
        missing = np.maximum(self._least - counts, 0)
        points, leaves = scatter(grid, self.locator, missing, self._settings.seed, clock.index)
        origins = leaves.copy()
        departures = self._trace(points, origins, -clock.step, lambda moment: velocity(1 - moment))
        reference, sides = self.locator.locate(departures, origins)
        nearest = np.maximum(reference[sides > 0], 0)  # do not extrapolate far outside a cell
        reference[sides > 0] = nearest / np.maximum(nearest.sum(axis=1, keepdims=True), 1)
        fields = np.concatenate([grid.read(function) for function in known], axis=2)
        values = self.locator.at(fields, reference, origins)
        for side, formula in self._inflow.items():
            if formula is not None and (came := sides == side).any():
                values[came, 0] = formula.at_points(departures[came], clock.time - clock.step)
        return Swarm(points, leaves, values)

    @cached_property
    def _moments(self) -> _LatticeMoments:
        return _LatticeMoments(self._grid, self._field.degree)

    @cached_property
    def _trace_moments(self) -> _LatticeMoments:
        """A linear trace has fewer unknowns than there are cells to balance, and locks the field."""
        return _LatticeMoments(self._grid, max(self._field.degree, 2))

    @cached_property
    def _weights(self) -> Floats:
        return self._moments(self._field.cell_weights.ravel())

    @cached_property
    def _projection(self) -> ConstrainedProjection:
        return ConstrainedProjection(
            self._grid, self._moments.polynomials, self._trace_moments.polynomials
        )

    @cached_property
    def _fluxes(self) -> list[Callable[[], Floats]]:
        """The mass flux between cells, the part that takes the field's value, and the given inflow."""
        field = self._field
        normal = ufl.FacetNormal(self._grid.mesh)
        flux = self._medium.mass_flux
        test = TestFunction(field.value.function_space())
        degree = 2 * field.degree + 2
        between = (
            ufl.dot(ufl.avg(flux), normal("+"))
            * ufl.jump(TestFunction(self._trace_moments.space))
            * ufl.dS(degree=degree)
        )
        if self._balance is not None:
            correction = self._balance.correction * ufl.jump(
                TestFunction(self._trace_moments.space)
            )
            between += correction * ufl.dS(degree=degree)
        leaving = entering = 0
        for sides, outward, value in self._crossings():
            border = ufl.ds(sides, degree=degree)
            leaving += (outward if value is None else positive_part(outward)) * test * border
            if value is not None:
                entering += positive_part(-outward) * self._medium.symbols(value) * test * border
        nothing = np.zeros_like(field.value.dat.data_ro)
        return [
            BoundVector(form) if form != 0 else lambda: nothing
            for form in (between, leaving, entering)
        ]

    def _crossings(self) -> Iterator[tuple[int, Expr, Coefficient | None]]:
        """Yield each side that material may cross, the mass that leaves there, and what enters."""
        for sides, leaving, _ in self._medium.crossings():
            for side in sides:
                yield side, leaving, self._inflow[side]

    @cached_property
    def _balance(self) -> FluxBalance | None:
        """On a moving mesh, the fluxes must agree with the growth of each cell."""
        return FluxBalance(self._grid) if self._grid.domain.moves else None

    @cached_property
    def _outflow(self) -> BoundVector:
        cell = TestFunction(self._grid.space(0))
        degree = 2 * self._field.degree + 2
        crossing = ufl.dot(ufl.avg(self._medium.mass_flux), ufl.FacetNormal(self._grid.mesh)("+"))
        form = crossing * ufl.jump(cell) * ufl.dS(degree=degree)
        for side, outward, _ in self._crossings():
            form += outward * cell * ufl.ds(side, degree=degree)
        return BoundVector(form)
