"""What the Stokes discretisations share: the nonlinear iteration, the history, the response."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, Self

import numpy as np
import ufl
from firedrake import DirichletBC, Function, TestFunction, derivative
from ufl.core.expr import Expr

from estimators.fem import Parameter, Space, bound_interpolation
from estimators.residual import StressLaw

from ...fields.evolving import Arrays
from ...fields.flow import Flow, Trend
from ...mesh.grid import Grid
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats, Mask
from ...runtime.errors import SolverError
from ...runtime.timing import phase
from ...solvers.assembly import BoundMatrix, BoundVector, entries, free_rows, set_entries
from ...solvers.extrapolation import Extrapolation
from ...solvers.linear import LinearSolver
from ...solvers.presets import IterationLimits
from .checks import Checks
from .nonlinear import iterate
from .pressure_datum import pressure_datum
from .problem import StokesProblem
from .time_levels import TimeLevels


class StokesFlow(Flow):
    """A flow that is solved for, whatever the method.

    A subclass gives the space, the residual, the boundary conditions and the linear solver.

    Each solution is copied into a discontinuous vector field, which holds it exactly. So the
    history, transfers and checkpoints, and the kernels downstream, are the same for all methods.
    """

    names: tuple[str, ...]  # of the unknowns, in the order of the space

    def __init__(
        self,
        grid: Grid,
        problem: StokesProblem,
        degree: int,
        preset: str = "auto",
        options: Mapping[str, Any] | None = None,
        limits: IterationLimits | None = None,
    ) -> None:
        self.limits = limits or IterationLimits()
        self.grid = grid
        self.problem = problem
        self.degree = degree
        self._preset = preset
        self._options = options or {}
        self.state = Function(self.make_space())
        # The viscosity sees `_lagged` plus `_guess`, of which one is always zero.
        self._lagged = Function(self.state.function_space())
        vectors = grid.space(degree, grid.domain.dimension)
        self._velocities_in_time = TimeLevels(vectors)
        self._levels = [self._velocities_in_time]
        self._publish_pressure: Callable[[], object] = lambda: None
        self.velocity_values = self._velocities_in_time.latest
        self.predicted_values = self._velocities_in_time.predicted
        self._guess = Function(vectors)
        self.velocity = self.physical(self.velocity_values)
        self.predicted = self.physical(self.predicted_values)
        self.dynamic_pressure = self.pressure_of(self.state)
        self.pressure = self._full(self.state)
        gradient = ufl.grad(self.physical(self.vector_of(self._lagged) + self._guess))
        self.predicted_pressure = self.pressure
        self._felt = gradient, self._full(self._lagged)  # by the viscosity
        self.law = problem.law_at(*self._felt)
        self.viscosity = self.law.viscosity
        self._check = Checks(grid, problem, self.viscosity)
        self._times: list[float] = []  # of the earlier level and the latest
        self._states = self._no_states()
        self._known_residual: Floats | None = None  # of the present state, within one solve
        self._newton = Parameter(0.0)
        self._is_assembled = False
        self.is_started = False  # whether anything has been solved on this mesh
        self._free_mode: Floats | None = None
        self.tolerance: float | None = None  # of the linear solver, if not its own

    def make_space(self) -> Space:
        raise NotImplementedError

    def unknowns(self, state: Function) -> dict[str, Expr]:
        """Return the parts of a state or of a test function, by their names."""
        return dict(zip(self.names, ufl.split(state), strict=True))

    def vector_of(self, state: Function) -> Expr:
        """Return the polynomial vector field of a state: the velocity, or the momentum."""
        raise NotImplementedError

    def physical(self, vector: Expr) -> Expr:
        """Return the velocity that belongs to `vector_of`."""
        return vector

    def pressure_of(self, state: Function) -> Expr | None:
        return self.unknowns(state)["pressure"] if "pressure" in self.names else None

    def residual(self, state: Function, test: Expr, law: StressLaw) -> ufl.Form:
        raise NotImplementedError

    def boundary_conditions(self, space: Space) -> list[DirichletBC]:
        raise NotImplementedError

    def make_matrix(self, conditions: list[DirichletBC]) -> Any:
        return BoundMatrix(self.linearised(self._form), conditions)

    def linearised(self, residual: ufl.Form) -> ufl.Form:
        """Return the bilinear form of some terms of the residual."""
        form = derivative(residual, self.state)
        if self.problem.is_nonlinear:
            form += self._newton * derivative(residual, self._lagged)
        return form

    def make_solver(self, jacobian: Any) -> LinearSolver:
        """`jacobian` is the result of `make_matrix`."""
        raise NotImplementedError

    def mesh_error(self) -> float:
        """Return about the velocity's relative error in space, or 0 if the method cannot tell."""
        return 0.0

    def before_assembly(self) -> None:
        """Refresh whatever is derived from the viscosity."""

    @cached_property
    def pressure_rows(self) -> Mask:
        """Which of this rank's unknowns are pressures."""
        sizes = [part.data_ro.size for part in self.state.dat]
        return np.repeat([name.startswith("pressure") for name in self.names], sizes)

    def values_of(self, name: str) -> Floats:
        """Return this rank's entries of one unknown of the state, to be written into."""
        return self.state.dat[self.names.index(name)].data

    def space_of(self, name: str) -> Space:
        return self.state.function_space().sub(self.names.index(name)).collapse()

    @cached_property
    def constraints(self) -> Mask:
        """Which of the pressures are solved for."""
        return self.pressure_rows & self.is_free

    def datum(self, values: Floats) -> float:
        """Return the mean pressure over the datum's side, or the domain, from a state's entries."""
        weights = self._datum_weights
        return self.grid.comm.allreduce(weights @ values[self.pressure_rows][: len(weights)])

    def fix_gauge(self, state: Function) -> None:
        """Remove what the equations leave undetermined."""
        if self.dynamic_pressure is not None and not self.problem.fixes_pressure:
            values = entries(state)
            set_entries(state, values - self.datum(values) * self.constraints)

    def impose_walls(self, time: float) -> None:
        """Put the velocity of the moving walls into `state`."""
        raise NotImplementedError

    @phase("Stokes")
    def solve(self, time: float) -> None:
        is_new_time = bool(self._times) and time != self._times[-1]
        if is_new_time:
            last_move = self._velocities_in_time.move() * (len(self._times) > 1)
            for levels in self._levels:
                levels.pass_on()
            self._states.add(self._times[-1], entries(self.state))
            if not self.problem.is_nonlinear:
                set_entries(self.state, self._states(time))
        self._times = [self._times[-1], time] if is_new_time else [*self._times[:-1], time]

        self.problem.refresh()
        self._check.torque(time)
        if self.problem.moving_walls or self.problem.held:
            before = entries(self.state)
            self.impose_walls(time)
            if self.problem.is_nonlinear and self.is_started:
                self._spread_change(before)
        self.iterations = 0
        self._known_residual = None
        if self.problem.is_nonlinear:
            if is_new_time and len(self._states) > 1:
                self._try_extrapolation(time)
            self._iterate()
        else:
            self.solve_linear()
        self._publish_pressure()
        if is_new_time:
            self.trend = self._velocities_in_time.trend(last_move)

    def predict_pressure(self) -> None:
        """Keep the pressure's past too, so that a source can use it to second order in time."""
        assert self.pressure is not None
        levels = TimeLevels(self.grid.space(max(self.degree, 2)), prefix="pressure_")
        self._levels.append(levels)
        self._publish_pressure = bound_interpolation(self.pressure, levels.latest)
        self.predicted_pressure = levels.predicted

    def keep_in_time(self, levels: list[TimeLevels]) -> None:
        """Pass on, extrapolate and save some fields that follow from each solve, like the velocity."""
        self._levels += levels

    def solve_linear(self) -> None:
        self.move_to(entries(self.state) - self.correction(self.linearised_residual()))

    def follow_change(self, time: float) -> None:
        """Solve again at the latest time, for other equations or on another mesh.

        Both levels shift alike, so that extrapolation sees time pass, and not this change.
        """
        with ExitStack() as stack:
            for levels in self._levels:
                stack.enter_context(levels.shifting_alike())
            self.solve(time)

    def restart(self) -> None:
        self._times = self._times[-1:]
        self._states = self._no_states()
        self.trend = Trend()

    def predict(self, time: float, order: int = 2) -> None:
        reach = 0.0
        if order > 1 and len(self._times) > 1:
            before, now = self._times
            reach = (time - now) / (now - before)
        for levels in self._levels:
            levels.extrapolate(reach)

    @contextmanager
    def keeping_prediction(self) -> Iterator[None]:
        kept = [entries(levels.predicted) for levels in self._levels]
        yield
        for levels, values in zip(self._levels, kept, strict=True):
            set_entries(levels.predicted, values)

    @phase("Stokes")
    def linearise(self) -> None:
        """Prepare `response` at the present solution."""
        if self.problem.is_nonlinear:
            self.linearised_residual(newton=1.0)

    @phase("Stokes")
    def response(self, field: Function, change: Floats, tolerance: float = 1e-8) -> Floats:
        """Return the first-order change of `predicted_values` that a change of `field` causes."""
        if not hasattr(self, "_response"):
            direction = Function(field.function_space())
            answer = Function(self.state.function_space())
            load = BoundVector(derivative(self._form, field, direction), self._conditions)
            vector = bound_interpolation(
                self.vector_of(answer), Function(self.velocity_values.function_space())
            )
            self._response = direction, load, answer, vector
        direction, load, answer, vector = self._response
        direction.dat.data_wo[:] = change
        set_entries(answer, self._gauged(-self.solver.apply_inverse(load(), tolerance)))
        self.fix_gauge(answer)
        return vector().dat.data_ro

    def functions(self) -> dict[str, Function]:
        return {name: f for levels in self._levels for name, f in levels.functions().items()}

    def receive(self, old: Self, transfer: Transfer) -> None:
        """Call last: it solves again, with the other fields in place."""
        super().receive(old, transfer)
        self._times = old._times
        self.follow_change(self._times[-1])

    def guess_from(self, old: Self) -> None:
        if self.problem.is_nonlinear and self.limits.follows_mesh:
            Transfer(old.grid, self.grid)(old.velocity_values, self.velocity_values)

    def save(self) -> Arrays:
        return super().save() | {"times": list(self._times)}

    def load(self, arrays: Arrays) -> None:
        """A checkpoint may lack the pressure's past, which then begins at the present."""
        stored = [levels for levels in self._levels if levels.functions().keys() <= arrays.keys()]
        for levels in stored:
            levels.load(self.grid, arrays)
        self._times = list(arrays["times"])
        self.solve(self._times[-1])  # for the pressure, and as the next solve's start
        for levels in self._levels:
            if levels in stored:
                levels.load(self.grid, arrays)
            else:
                levels.pass_on()
                levels.extrapolate(0.0)

    def keep(self) -> Arrays:
        return {
            "values": [entries(function) for function in self._changing],
            "times": list(self._times),
            "states": self._states.copy(),
            "trend": self.trend,
        }

    def rewind(self, kept: Arrays) -> None:
        """Call last, with the other fields in place."""
        for function, values in zip(self._changing, kept["values"], strict=True):
            set_entries(function, values)
        self._times = list(kept["times"])
        self._states = kept["states"].copy()
        self.trend = kept["trend"]
        self.problem.refresh()
        self.follow_state()

    @property
    def _changing(self) -> list[Function]:
        return [self.state, *self.functions().values()]

    @cached_property
    def solver(self) -> LinearSolver:
        return self.make_solver(self._jacobian)

    @cached_property
    def _conditions(self) -> list[DirichletBC]:
        return self.boundary_conditions(self.state.function_space())

    @cached_property
    def _form(self) -> ufl.Form:
        return self.residual(self.state, TestFunction(self.state.function_space()), self.law)

    @cached_property
    def _residual(self) -> BoundVector:
        return BoundVector(self._form, self._conditions)

    @cached_property
    def _jacobian(self) -> Any:
        return self.make_matrix(self._conditions)

    @cached_property
    def _publish(self) -> Callable[[], Function]:
        vector = self.vector_of(self.state)
        held = self.problem.held
        return bound_interpolation(held.joined(vector) if held else vector, self.velocity_values)

    def _iterate(self) -> None:
        """A viscosity that is not positive is the better explanation of a failure."""
        try:
            iterate(self, is_close=self.is_started)
        except SolverError:
            self._check.viscosity()
            raise
        self._check.viscosity()

    def _no_states(self) -> Extrapolation:
        return Extrapolation(2 if self.problem.is_nonlinear else 3)

    def _try_extrapolation(self, time: float) -> None:
        """A yielding flow need not be smooth in time, so this start must also lower the residual."""
        latest = entries(self.state)
        residual = self.present_residual()
        self.move_to(np.where(self.is_free, self._states(time), latest))
        if not self.solver.norm(self.present_residual()) < self.solver.norm(residual):
            self.move_to(latest)
            self._known_residual = residual

    def _spread_change(self, before: Floats) -> None:
        """If the walls have changed their speed, solve once with the viscosity of the flow `before`.

        Yielded material would otherwise keep the whole change in the cells along the walls.
        """
        imposed = entries(self.state)
        if self.grid.ranks.any(imposed != before):
            set_entries(self.state, before)
            self.linearised_residual()
            set_entries(self.state, imposed)
            self.move_to(imposed - self.correction(self._residual()))

    def _full(self, state: Function) -> Expr | None:
        return self.problem.full_pressure(self.pressure_of(state))

    @cached_property
    def _datum_weights(self) -> Floats:
        space = self.space_of("pressure")
        held = self.problem.held
        return pressure_datum(self.grid, space, self.problem.datum_side, held.free if held else 1)

    @cached_property
    def is_free(self) -> Mask:
        return free_rows(self.state.function_space(), self._conditions)

    def linearised_residual(self, newton: float = 0.0) -> Floats:
        """Return the residual, and assemble the matrix."""
        self.assemble(newton)
        return self._residual()

    def assemble(self, newton: float) -> None:
        """Assemble Picard's matrix (0), Newton's (1) or a blend of them."""
        self._newton.assign(newton)
        if self.problem.is_evolving or self.problem.is_nonlinear or not self._is_assembled:
            self.follow_state()
            self._jacobian()
            self.solver.matrix_changed()
            self._is_assembled = True
            self._free_mode = None

    def present_residual(self) -> Floats:
        """Call only within `solve`, since it keeps its result until the state moves."""
        if self._known_residual is None:
            self.follow_state()
            self._known_residual = self._residual()
        return self._known_residual

    def fluidities(self) -> Floats:
        """Return about 1/η in each of this rank's cells, for the present state."""
        self.follow_state()
        return self._check.fluidities()

    def follow_state(self) -> None:
        """Let the viscosity see the present state."""
        if self.problem.is_nonlinear and self.is_started:
            set_entries(self._lagged, entries(self.state))
            self._guess.dat.data_wo[:] = 0
        elif self.problem.is_nonlinear:
            self._guess.dat.data_wo[:] = self.velocity_values.dat.data_ro
        self.before_assembly()

    def correction(self, residual: Floats, rebuild: bool = False, forcing: float = 0.0) -> Floats:
        """Return what the present matrix would subtract from the state.

        It may leave the share `forcing` of the residual.
        """
        about = entries(self.state) * self.is_free
        try:
            correction = self.solver.solve(residual, None, self.tolerance, rebuild, about, forcing)
        except SolverError:
            self._check.viscosity()
            raise
        if not self.is_started or (self.problem.is_evolving and not self.problem.is_nonlinear):
            self._check.viscosity()
        self.iterations += self.solver.iterations
        self.is_started = True
        state = entries(self.state)
        return state - self._gauged(state - correction)

    def move_to(self, values: Floats) -> None:
        self._known_residual = None
        set_entries(self.state, values)
        self.fix_gauge(self.state)
        self._publish()

    def _gauged(self, values: Floats) -> Floats:
        """Bring the pressure's datum to zero along the matrix's null vector, if that is no constant.

        So it is where the pressure enters the buoyancy, or Newton's method follows it through the
        viscosity.
        """
        is_felt = self.problem.feels_pressure and float(self._newton)
        if self.problem.fixes_pressure or (self.problem.pressure_force is None and not is_felt):
            return values
        if self._free_mode is None:
            self._free_mode = self.solver.null_vector(self.constraints.astype(float))
        return values - self.datum(values) / self.datum(self._free_mode) * self._free_mode
