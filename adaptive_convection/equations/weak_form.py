"""The time steps of an equation that is given only by its weak form."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import ufl
from firedrake import Function, MixedFunctionSpace, TestFunction, derivative
from ufl import avg, dot, grad, jump
from ufl.core.expr import Expr

from estimators.fem import Parameter, largest, one_sided
from estimators.scheme import positive_part

from ..fields.clock import Clock
from ..fields.scalar import Field
from ..mesh.grid import Grid
from ..runtime.errors import InputError, SolverError, quoted, suggestion
from ..solvers.assembly import BoundMatrix, BoundVector, entries, set_entries
from ..solvers.linear import LinearSolver
from ..solvers.newton import converge
from ..solvers.presets import Preset, direct
from .site import Site

SETTLED = 1e-8  # the relative change of each unknown at which Newton's method stops
MOST_NEWTON_STEPS = 30
BLOCK_ILU = {"ksp_type": "fgmres", "ksp_max_it": 100, "pc_type": "bjacobi", "sub_pc_type": "ilu"}
Residual = Callable[[Mapping[str, Expr], Mapping[str, Expr]], ufl.Form]


class SteppedField(Field):
    """A field that keeps its previous values, as backward differences need."""

    def __init__(self, grid: Grid, value: Function) -> None:
        super().__init__(grid, value)
        self.previous = Function(value.function_space())

    def functions(self) -> dict[str, Function]:
        return {"value": self.value, "previous": self.previous, "rate": self.rate}


class WeakForm:
    """Solves for all unknowns of one part together, by backward differences and Newton's method."""

    def __init__(self, part: Any, site: Site) -> None:
        self._part = part
        self._site = site
        self._key = next(key for key, each in site.parts.items() if each is part)
        self._declared = site.equations[self._key]
        self._fields: Mapping[str, SteppedField] = part.fields
        spaces = [field.value.function_space() for field in self._fields.values()]
        space = spaces[0] if len(spaces) == 1 else MixedFunctionSpace(spaces)
        self._state = Function(space)
        self._history = Function(space)
        self._inertia = Parameter(0.0)
        self._step = Parameter(0.0)
        self._values = self._named(self._state)
        self._tests = self._named(TestFunction(space))
        self._degree = 2 * max(field.degree for field in self._fields.values()) + 2
        self._carried: set[str] = set()
        self._solver: LinearSolver | None = None

    def rate(self, name: str) -> Expr:
        self._check(name, self._fields, "unknown")
        return self._inertia * self._values[name] + self._named(self._history)[name]

    def formula(self, name: str) -> Expr:
        """Fields that the step has yet to move are extrapolated, which keeps the second order."""
        self._check(name, self._declared.formulas, "formula")
        site = self._site
        formula = self._declared.formulas[name]
        known = site.parts["flow"].predicted().variables(formula.variables)
        known |= site.forecast(self._step, after=self._part) | self._values
        return site.symbols(formula, **known)

    def transport(self, name: str) -> ufl.Form:
        self._check(name, self._fields, "unknown")
        self._carried.add(name)
        site = self._site
        mesh = site.grid.mesh
        value = self._values[name]
        test = self._tests[name]
        velocity = one_sided(site.medium.relative_velocity, mesh)
        normal = ufl.FacetNormal(mesh)
        crossing = dot(avg(velocity), normal("+"))
        downwind = positive_part(crossing) * test("-") - positive_part(-crossing) * test("+")
        form = dot(velocity, grad(value)) * test * ufl.dx - jump(value) * downwind * ufl.dS
        sides = tuple(filter(site.system.may_cross, site.system.open_sides))
        if not sides:
            return form
        inflow = self._declared.unknowns[name].inflow
        if inflow is None:
            side = site.grid.domain.name_of(sides[0])
            raise InputError(
                f"{self._key}: flow may enter through the side '{side}', so the unknown '{name}' "
                "needs an inflow"
            )
        entering = positive_part(-dot(velocity, normal))
        return form + entering * (value - site.symbols(inflow)) * test * ufl.ds(sides)

    def carried(self, residual: Residual) -> set[str]:
        """Return the unknowns that the flow carries."""
        self._prepare(residual)
        return self._carried

    def advance(self, clock: Clock, residual: Residual) -> None:
        """Take the step that brought the clock to its present time."""
        self._prepare(residual)
        self._site.symbols.set_time(clock.time)
        self._site.medium.flow.predict(clock.time, clock.order)
        newest, middle, oldest = clock.weights()
        self._inertia.assign(newest)
        self._step.assign(clock.step)
        members = list(zip(self._fields.values(), self._state.dat, self._history.dat, strict=True))
        for field, state, history in members:
            current = field.value.dat.data_ro
            history.data_wo[:] = middle * current + oldest * field.previous.dat.data_ro
            state.data_wo[:] = current

        outcome = converge(self._changes(), SETTLED, MOST_NEWTON_STEPS)
        if not outcome.is_met:
            raise SolverError(
                f"{self._key} did not settle in {MOST_NEWTON_STEPS} steps of Newton's method: its "
                f"unknowns still changed by {outcome.last:.1e} of themselves"
            )
        for field, state, history in members:
            field.previous.dat.data_wo[:] = field.value.dat.data_ro
            field.value.dat.data_wo[:] = state.data_ro
            field.rate.dat.data_wo[:] = newest * state.data_ro + history.data_ro

    def _changes(self) -> Iterator[float]:
        """Take Newton's steps, and yield the largest relative change of any unknown in each."""
        assert self._solver is not None
        mesh = self._site.grid.mesh
        starts = [largest(mesh, abs(part.data_ro)) for part in self._state.dat]
        while True:
            before = [part.data_ro.copy() for part in self._state.dat]
            self._jacobian()
            self._solver.matrix_changed()
            set_entries(self._state, entries(self._state) - self._solver.solve(self._residual()))
            shares = []
            for part, earlier, start in zip(self._state.dat, before, starts, strict=True):
                size = max(largest(mesh, abs(part.data_ro)), start)
                shares.append(largest(mesh, abs(part.data_ro - earlier)) / (size or 1.0))
            yield float(np.max(shares))

    def _prepare(self, residual: Residual) -> None:
        if self._solver is not None:
            return
        form = residual(self._values, self._tests)
        if not (isinstance(form, ufl.Form) and len(form.arguments()) == 1):
            raise InputError(
                f"{self._key}: residual must return a form that is linear in the tests"
            )
        if self._state not in form.coefficients():
            raise InputError(f"{self._key}: the residual does not depend on its unknowns")
        # UFL's own guess of a rule's degree grows without bound with a formula's depth.
        rule = {"quadrature_degree": self._degree}
        form = ufl.Form(
            [each.reconstruct(metadata=rule | each.metadata()) for each in form.integrals()]
        )
        self._residual = BoundVector(form)
        self._jacobian = BoundMatrix(derivative(form, self._state))
        factorised = direct({}, dimension=self._site.grid.domain.dimension)
        preset = Preset(BLOCK_ILU, fallback=factorised, affordable=30, setup_cost=4)
        self._solver = LinearSolver(self._key, self._jacobian.matrix, preset)

    def _named(self, whole: Expr) -> dict[str, Expr]:
        parts = [whole] if len(self._fields) == 1 else ufl.split(whole)
        return dict(zip(self._fields, parts, strict=True))

    def _check(self, name: str, known: Mapping[str, Any], kind: str) -> None:
        if name not in known:
            raise InputError(f"{self._key} has no {kind} {quoted(name)}; {suggestion(name, known)}")
