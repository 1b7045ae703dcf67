"""The discrete steady equations of a model as one form, in the shape that `estimators.Goal` takes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import ufl
from firedrake import DirichletBC, Function, assemble
from ufl.core.expr import Expr

from estimators.fem import Parameter, Space, domain_extent
from estimators.forms import joined
from estimators.problem import degree_of
from estimators.scheme import Scheme

from ..equations.flow.taylor_hood import TaylorHood
from ..equations.flow.terms import FlowTerms
from ..equations.flow.wall_values import WallValues
from ..equations.heat.terms import HeatTerms

if TYPE_CHECKING:
    from .discrete_model import DiscreteModel

SHIFT = 1e-9  # makes the pressure and any rigid motion unique


class Terms(NamedTuple):
    """The equations in one state, with its fields. The pressure is the one that is solved for."""

    equations: FlowTerms
    scheme: Scheme
    velocity: Expr
    pressure: Expr | None
    temperature: Expr
    flow_degree: int


class SteadyForms:
    """The flow by Taylor–Hood elements and the temperature by DG, as far as each is solved for.

    Attributes:
        unknowns: The names of the fields of `solution`, in their order.
    """

    def __init__(self, solved: DiscreteModel, viscosity_factor: Expr | None = None) -> None:
        self._solved = solved
        self._factor = viscosity_factor
        self._stokes = solved.flow if isinstance(solved.flow, TaylorHood) else None
        self._fields: dict[str, Function] = {}
        if self._stokes is not None:
            self._fields |= zip(self._stokes.names, self._stokes.state.subfunctions, strict=True)
        if solved.model.temperature.is_solved:
            self._fields["temperature"] = solved.temperature
        self.unknowns = tuple(self._fields)

    def solution(self) -> Function:
        """Return a copy of the present fields, as one function."""
        elements = [field.ufl_element() for field in self._fields.values()]
        solution = Function(joined(self._solved.mesh, elements))
        for part, field in zip(solution.dat, self._fields.values(), strict=True):
            part.data_wo[:] = field.dat.data_ro
        return solution

    def residual(self, state: Function, test: Expr) -> ufl.Form:
        """Return F(w; v). The state and the test function may have any degrees."""
        return self.residual_of(self.terms(state), test)

    def residual_of(self, terms: Terms, test: Expr) -> ufl.Form:
        equations, scheme, velocity, pressure, temperature, degree = terms
        tests = self._named(test)
        forms = []
        if self._stokes is not None:
            problem = equations.stokes
            law = problem.law_at(ufl.grad(velocity), problem.full_pressure(pressure))
            fields = {"velocity": velocity, "pressure": pressure}
            forms.append(self._stokes.weak_form(problem, fields, tests, law, degree))
        if "temperature" in tests:
            forms.append(scheme.residual(temperature, tests["temperature"]))
        return sum(forms[1:], forms[0])

    def conditions(self, space: Space) -> list[DirichletBC]:
        """Return the strong conditions, with the values that the solver would give them there."""
        stokes = self._stokes
        if stokes is None:
            return []
        problem = stokes.problem
        if not (problem.moving_walls or problem.held):
            return stokes.boundary_conditions(space, None)
        values = Function(space.sub(0).collapse())
        if problem.moving_walls:
            walls = WallValues(stokes.grid, values.function_space(), problem)
            walls.impose(values.dat.data, self._solved.clock.time)
        if problem.held:
            problem.held.impose(values.dat.data, values.function_space())
        return stokes.boundary_conditions(space, values)

    def regularisation(self, trial: Expr, test: Expr) -> ufl.Form:
        """Return the form that fixes the pressure's datum and the rigid motions as the solver does."""
        solved = self._solved
        domain = solved.grid.domain
        volume = ufl.dx(domain=solved.mesh, degree=6)
        if self._stokes is None:
            return Parameter(0.0) * trial * test * volume
        trials = self._named(trial)
        tests = self._named(test)
        top = self._stokes.problem.datum_side
        datum = volume if top is None else ufl.ds(top, domain=solved.mesh, degree=6)
        fluidity = assemble(Parameter(1.0) / self._stokes.viscosity * volume)
        weight = Parameter(fluidity / assemble(Parameter(1.0) * datum))
        shifted = -weight * trials["pressure"] * tests["pressure"] * datum
        if domain.concentric or self._stokes.problem.free_motions:
            viscosity = assemble(Parameter(1.0) * volume) / fluidity
            drag = Parameter(400 * viscosity / domain_extent(solved.mesh).max() ** 2)
            shifted += drag * ufl.dot(trials["velocity"], tests["velocity"]) * volume
        return SHIFT * shifted

    def terms(self, state: Function) -> Terms:
        solved = self._solved
        fields = self._named(state)
        velocity = fields.get("velocity", solved.flow.velocity)
        pressure = fields.get("pressure")
        temperature = fields.get("temperature", solved.temperature)
        degree = degree_of(state.subfunctions[-1] if "temperature" in fields else temperature)
        equations = solved.equations.with_temperature(temperature)
        if self._factor is not None:
            usual = equations.stokes.viscosity
            equations.stokes = replace(
                equations.stokes, viscosity=lambda rate, full: self._factor * usual(rate, full)
            )
        full = equations.stokes.full_pressure(pressure) if self._stokes else None
        carrier = equations.held.joined(velocity) if equations.held else velocity
        problem = HeatTerms(equations, carrier, full).problem(solved.heat.penalty(degree))
        scheme = Scheme(problem, solved.mesh, degree, problem.penalty)
        flow_degree = degree_of(state.subfunctions[0])
        return Terms(equations, scheme, velocity, pressure, temperature, flow_degree)

    def _named(self, mixed: Expr) -> dict[str, Expr]:
        parts = ufl.split(mixed) if len(self.unknowns) > 1 else [mixed]
        return dict(zip(self.unknowns, parts, strict=True))
