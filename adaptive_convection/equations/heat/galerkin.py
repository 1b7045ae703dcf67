"""The energy equation by interior penalties and upwinding (Cox 2017, chapter 3)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TestFunction, TrialFunction, derivative
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from estimators import ConvectionDiffusion
from estimators.fem import (
    FastPath,
    LocalMass,
    Parameter,
    Space,
    cell_diameters,
    has_straight_simplices,
    largest,
    smallest,
)
from estimators.scheme import Scheme
from estimators.space_time import semidiscrete_rate

from ...fields.clock import Clock
from ...fields.evolving import Arrays
from ...fields.scalar import Field
from ...mesh.grid import Grid
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import BoundMatrix, BoundVector, entries, set_entries
from ...solvers.extrapolation import Extrapolation
from ...solvers.linear import LinearSolver
from ...solvers.newton import converge
from .blocks import BlockMatrix
from .carrier import Carrier
from .presets import energy_preset

# Tight enough that the marks do not depend on the number of ranks.
TOLERANCE = 1e-11
SHORT = 0.1  # σεΔt/h² in a step that block Jacobi solves in under thirty iterations
# The relative change at which Newton's method stops, in a steady state and in a step.
SETTLED = 1e-9
SETTLED_IN_STEP = 1e-7
MOST_NEWTON_STEPS = 50
# Data that jump in T keep a few points going back and forth, by an amount that shrinks with the step.
CHATTER = 1e-5
PATIENCE = 15
BLOCKS = FastPath(
    frozenset({"velocity", "variable velocity", "diffusivity", "penalty"})
    | {"source", "variable source", "dirichlet", "neumann"}  # which are in the load
)


class GalerkinEnergy(Field):
    """The temperature by discontinuous elements, with backward differences in time."""

    continuous = False
    carrier: Carrier | None = None  # which makes the problem's velocity, if that is not the flow's

    def __init__(
        self,
        grid: Grid,
        value: Function,
        problem: ConvectionDiffusion,
        density: Expr | None = None,
        preset: str = "auto",
        options: Mapping[str, Any] | None = None,
        is_closed: bool = False,
        datum: float = 0.0,
        refresh: Callable[[], None] = lambda: None,
    ) -> None:
        """Set `is_closed` only if no flow crosses the boundary, not even by a rounding error.

        `refresh` is called before each assembly.
        """
        super().__init__(grid, value, density, datum)
        self._is_closed = is_closed
        self._refresh = refresh
        self.problem = problem
        self._preset = preset
        self._options = options or {}
        self.scheme = Scheme(
            problem, grid.mesh, self.degree, problem.penalty_for(value), self.continuous
        )
        self.previous, self._history = (Function(value.function_space()) for _ in range(2))
        self._inertia = Parameter(0.0)
        self._past = Extrapolation(4)
        self._solution = Function(self.make_space())
        self._newton = Parameter(0.0)

    def make_space(self) -> Space:
        return self.value.function_space()

    @property
    def unknowns(self) -> int:
        return self.make_space().dim()

    def operator(self, temperature: Expr, test: Expr) -> ufl.Form:
        return self.scheme.diffusion(temperature, test) + self.scheme.convection(temperature, test)

    def embed(self, unknowns: Floats) -> Floats:
        """Return the coefficients in the space of `value`."""
        return unknowns

    def guess(self, values: Floats) -> Floats | None:
        """Return a start for the linear solver, from coefficients in the space of `value`."""
        return values

    def functions(self) -> dict[str, Function]:
        return {"value": self.value, "previous": self.previous, "rate": self.rate}

    def keep(self) -> Arrays:
        functions = [*self.functions().values(), self._solution]
        return {"values": [entries(function) for function in functions], "past": self._past.copy()}

    def rewind(self, kept: Arrays) -> None:
        functions = [*self.functions().values(), self._solution]
        for function, values in zip(functions, kept["values"], strict=True):
            set_entries(function, values)
        self._past = kept["past"].copy()

    def start_rate(self, problem: ConvectionDiffusion) -> None:
        self._inertia.assign(1.0)  # marks the problem as transient
        if self._blocks is None:
            self.rate.assign(semidiscrete_rate(problem, self.value))
            return
        with self.value.dat.vec_ro as temperature:
            moments = self.moments() - (self._blocks(0.0) @ temperature).array_r
        self.rate.dat.data_wo[:] = LocalMass(self.make_space()).solve(moments)

    def advance(self, clock: Clock) -> None:
        newest, middle, oldest = clock.weights()
        current = self.value.dat.data_ro.copy()
        previous = self.previous.dat.data_ro
        history = middle * current + oldest * previous
        self._inertia.assign(newest)
        self._history.dat.data_wo[:] = history
        if not clock.is_past_first_step:
            self._past = Extrapolation(4)
        elif not self._past:
            self._past.add(clock.time - clock.step - clock.previous_step, previous.copy())
        self._past.add(clock.time - clock.step, current)
        self._solve(self._past(clock.time))
        self.previous.dat.data_wo[:] = current
        self.rate.dat.data_wo[:] = newest * self.value.dat.data_ro + history

    def steady_passes(self) -> Iterator[None]:
        """Yield before each solve of the steady problem that the method needs."""
        yield

    def solve_steady(self) -> None:
        self._solve(self.value.dat.data_ro)

    def response(self, velocity: Function, change: Floats, tolerance: float = 1e-8) -> Floats:
        """Return the first-order change of the steady solution that one of `velocity` causes."""
        if not hasattr(self, "_response"):
            test = TestFunction(self.make_space())
            residual = self.operator(self._solution, test) - self.scheme.load(test)
            causes = [velocity] if self.carrier is None else [velocity, self.carrier.values]
            directions = [Function(cause.function_space()) for cause in causes]
            form = sum(
                derivative(residual, cause, direction)
                for cause, direction in zip(causes, directions, strict=True)
                if cause in residual.coefficients()
            )
            self._response = directions, BoundVector(form)
        directions, load = self._response
        directions[0].dat.data_wo[:] = change
        if self.carrier is not None:
            directions[1].dat.data_wo[:] = self.carrier.response(velocity, change)
        return self.embed(-self._solver.apply_inverse(load(), tolerance))

    def _solve(self, guess: Floats) -> None:
        """Data that depend on the temperature are linearised about `value`, by Newton's method."""
        if self._feedback is None:
            self._solve_linear(guess)
            return
        is_step = bool(float(self._inertia))
        tolerance = SETTLED_IN_STEP if is_step else SETTLED
        outcome = converge(self._changes(guess.copy(), is_step), tolerance, MOST_NEWTON_STEPS)
        if not outcome.is_met:
            raise SolverError(
                f"the energy equation, whose data depend on the temperature, did not settle in "
                f"{MOST_NEWTON_STEPS} steps of Newton's method: the temperature still changed by "
                f"{outcome.last:.1e} of itself. Try another initial temperature, or shorter steps"
            )

    def _changes(self, guess: Floats, is_step: bool) -> Iterator[float]:
        """Take Newton's steps, and yield the relative change that each makes."""
        mesh = self.grid.mesh
        values = self.value.dat
        change = np.inf
        # A first guess may be anything, and then only Picard's step makes sense.
        self._newton.assign(float(is_step or float(self._newton)))
        for count in itertools.count():
            values.data_wo[:] = guess
            self._iterate.dat.data_wo[:] = guess
            self._solve_linear(guess)
            self._newton.assign(1.0)
            move = values.data_ro - guess
            earlier = change
            change = largest(mesh, abs(move))
            share = change / (largest(mesh, abs(values.data_ro)) or 1e-300)
            is_chatter = is_step and count >= PATIENCE and share <= CHATTER
            yield 0.0 if is_chatter else share
            guess += move * (0.5 * earlier / change if change > earlier else 1.0)

    def _solve_linear(self, guess: Floats) -> None:
        self._refresh()
        if self._blocks is None:
            self._matrix()
        else:
            self._blocks(float(self._inertia))
        self._solver.matrix_changed()
        unknowns = self._solver.solve(self.moments(), self.guess(guess), self._tolerance(guess))
        self.iterations = self._solver.iterations
        self._solution.dat.data_wo[:] = unknowns
        self.value.dat.data_wo[:] = self.embed(unknowns)

    def _tolerance(self, guess: Floats) -> float:
        """A datum far from zero swells the right-hand side, which the tolerance is relative to."""
        if not self.datum:
            return TOLERANCE
        excess = largest(self.grid.mesh, abs(guess - self.datum))
        return TOLERANCE * max(excess / (excess + abs(self.datum)), 1e-3)

    @cached_property
    def _matrix(self) -> BoundMatrix:
        trial = TrialFunction(self.make_space())
        test = TestFunction(self.make_space())
        mass = self._inertia * self.problem.capacity * trial * test * self.volume
        form = mass + self.operator(trial, test)
        if self._feedback is not None:
            form += derivative(self._feedback, self.value, trial)
        return BoundMatrix(form)

    @cached_property
    def _iterate(self) -> Function:
        """A copy of `value`, so that derivatives see only the temperature inside the data."""
        return Function(self.value.function_space())

    @cached_property
    def _feedback(self) -> ufl.Form | None:
        """The integrals of the residual whose data depend on the temperature, if there are any."""
        problem = self.problem
        data = [problem.diffusivity, problem.capacity, problem.source, problem.reaction]
        if not any(
            self.value in extract_coefficients(d) for d in (*data, *problem.neumann.values())
        ):
            return None
        test = TestFunction(self.make_space())
        known = self._iterate
        rule = self.scheme.data_quadrature
        form = (self._inertia * known + self._history) * problem.capacity * test * self.volume
        form += self.operator(known, test) - self.scheme.load(test, has_neumann=False)
        form = self._newton * form
        for side, flux in self.scheme.neumann:  # for which Picard's step may diverge
            form -= flux * test * side.reconstruct(metadata=rule)
        return ufl.Form([i for i in form.integrals() if self.value in extract_coefficients(i)])

    def _terms(self) -> set[str]:
        """Name all that the matrix has to hold."""
        others = {
            "steady state": not float(self._inertia),
            "inflow": not self._is_closed,
            "continuous elements": self.continuous,
            "curved cells or blocks": not has_straight_simplices(self.grid.mesh),
            "velocity that is no function": not isinstance(self.problem.velocity, Function),
            "data that depend on the temperature": self._feedback is not None,
        }
        return {*self.problem.terms(), *(name for name, is_there in others.items() if is_there)}

    @cached_property
    def _blocks(self) -> BlockMatrix | None:
        """The fast way to the matrix of a time step, where it applies."""
        if not BLOCKS.applies(self._terms()):
            return None
        return BlockMatrix(
            self.scheme, self.make_space(), float(self.problem.penalty_for(self.value))
        )

    @cached_property
    def moments(self) -> BoundVector:
        """The right-hand side."""
        test = TestFunction(self.make_space())
        stored = self.problem.capacity * self._history * test * self.volume
        if self._feedback is not None:
            stored -= derivative(self._feedback, self.value, self._iterate)
        # The blocks know no inflow, and a velocity moved to a coarser mesh does cross the walls a little.
        return BoundVector(self.scheme.load(test, has_inflow=self._blocks is None) - stored)

    @cached_property
    def _solver(self) -> LinearSolver:
        matrix = (self._blocks or self._matrix).matrix
        mesh = self.grid.mesh
        inertia = float(self._inertia)
        is_short = False
        if self._blocks is not None:
            stiffness = float(self.problem.penalty_for(self.value)) * float(
                self.problem.diffusivity
            )
            is_short = stiffness < SHORT * inertia * smallest(mesh, cell_diameters(mesh)) ** 2
        preset = energy_preset(
            self.make_space(), self._preset, self._options, bool(inertia), is_short
        )
        return LinearSolver(self.value.name(), matrix, preset)
