"""The steady coupled problem and a quantity of it, in the shape that `estimators.Goal` takes."""

from dataclasses import replace
from typing import Any

import ufl
from firedrake import DirichletBC, Function, MixedFunctionSpace, assemble
from ufl.core.expr import Expr

import estimators
from estimators.fem import Parameter, Space, domain_extent
from estimators.problem import degree_of
from estimators.scheme import Scheme

from ..diagnostics.heat_flow import HeatFlow
from ..diagnostics.means import Means
from ..diagnostics.measures import measures_of
from ..diagnostics.walls import shape_error
from ..equations.flow.taylor_hood import TaylorHood
from ..equations.flow.terms import FlowTerms
from ..equations.flow.view import FlowInUfl
from ..equations.flow.wall_values import WallValues
from ..equations.heat.terms import HeatTerms
from ..formulas.vocabulary import VISCOSITY
from ..model.discrete_model import DiscreteModel
from ..model.settings import QUANTITIES

UNKNOWNS = ("velocity", "pressure", "temperature")
PRESSURE_SHIFT = 1e-9  # makes the adjoint's pressure unique


def goal_columns(estimate: estimators.GoalEstimate) -> dict[str, float]:
    """Return the columns that the indicator `goal` adds to the statistics."""
    return {
        "goal_value": estimate.value,
        "goal_error": estimate.error,
        "goal_best": estimate.best,
        "goal_bar": estimate.bar,
    }


def cautious_goal(estimate: estimators.GoalEstimate) -> float:
    """Return what to hold against a tolerance."""
    return estimate.bar


def _root(square: estimators.GoalEstimate) -> estimators.GoalEstimate:
    """Turn the estimate of a mean square into that of its root."""
    value, best, low, high = (
        max(number, 0.0) ** 0.5
        for number in (
            square.value,
            square.best,
            square.best - square.bar,
            square.best + square.bar,
        )
    )
    factor = abs(best - value) / square.total if square.total else 0.0
    for function in (square.cells, *square.terms.values()):
        function.dat.data[:] *= factor**2
    return replace(
        square,
        total=abs(best - value),
        value=value,
        error=best - value,
        magnitude=factor * square.magnitude,
        bar=max(best - low, high - best),
    )


class ModelGoal:
    """The error in one quantity of a steady model. A prescribed flow leaves T the only unknown."""

    def __init__(self, solution: DiscreteModel) -> None:
        self._solved = solution
        self._model = solution.model
        self._quantity = self._model.estimator.goal
        self._heat_flow = HeatFlow(solution)
        self._measure: Any = None
        if self._quantity not in QUANTITIES:
            self._measure = measures_of(self._model)[self._quantity]
        self._stokes = solution.flow if isinstance(solution.flow, TaylorHood) else None

    def estimate(self) -> estimators.GoalEstimate:
        solved = self._solved
        stokes = self._stokes
        if stokes is None:
            result = estimators.Goal(self._residual, self._functional).estimate(solved.temperature)
        else:
            fields = [*stokes.state.subfunctions, solved.temperature]
            solution = Function(
                MixedFunctionSpace([field.function_space().collapse() for field in fields])
            )
            for part, field in zip(solution.dat, fields, strict=True):
                part.data_wo[:] = field.dat.data_ro
            goal = estimators.Goal(
                self._residual, self._functional, self._conditions, self._regularisation
            )
            result = goal.estimate(solution)
        names = UNKNOWNS[-len(result.terms) :]
        result = replace(result, terms=dict(zip(names, result.terms.values(), strict=True)))
        kind = self._measure.kind if self._measure else self._quantity
        if self._measure:  # its own rule follows the edge of a region, where the form's does not
            value = self._measure.evaluate(solved)[""]
            result = replace(result, value=value**2 if kind == "rms" else value)
        result = _root(result) if kind in ("vrms", "rms") else result
        unseen = shape_error(solved) * abs(result.best)
        if self._measure:
            unseen += self._measure.worker.error
        return replace(result, bar=result.bar + unseen)

    def _parts(self, solution: Function) -> tuple[FlowTerms, Scheme, Expr, Expr | None, Expr]:
        """Return the equations and the scheme of a solution, with its u, p and T."""
        solved = self._solved
        degree = degree_of(solution.subfunctions[-1])
        velocity, pressure, temperature = (
            ufl.split(solution) if self._stokes else (solved.flow.velocity, None, solution)
        )
        equations = solved.equations.with_temperature(temperature)
        full = equations.stokes.full_pressure(pressure) if self._stokes else None
        carrier = equations.held.joined(velocity) if equations.held else velocity
        problem = HeatTerms(equations, carrier, full).problem(solved.heat.penalty(degree))
        return (
            equations,
            Scheme(problem, solved.grid.mesh, degree, problem.penalty),
            velocity,
            pressure,
            temperature,
        )

    def _residual(self, solution: Function, test: Expr) -> ufl.Form:
        equations, scheme, velocity, pressure, temperature = self._parts(solution)
        if self._stokes is None:
            return scheme.residual(temperature, test)
        tests = dict(zip(UNKNOWNS, ufl.split(test), strict=True))
        unknowns = {"velocity": velocity, "pressure": pressure}
        law = equations.stokes.law_at(ufl.grad(velocity), equations.stokes.full_pressure(pressure))
        degree = degree_of(solution.subfunctions[0])
        flow = self._stokes.weak_form(equations.stokes, unknowns, tests, law, degree)
        return flow + scheme.residual(temperature, tests["temperature"])

    def _functional(self, solution: Function) -> ufl.Form:
        if self._measure:
            return self._measured(*self._parts(solution))
        equations, scheme, velocity, _, temperature = self._parts(solution)
        if self._quantity.startswith("nusselt"):
            side = self._quantity.removeprefix("nusselt-")
            ((loss, measure),) = self._heat_flow.heat_loss(side, scheme, temperature)
            sums = Means(self._solved).sums() | self._heat_flow.sums()
            return (
                Parameter(self._heat_flow.nusselt_factor(side, sums))
                * loss
                * measure(measure.subdomain_id(), scheme.data_quadrature, scheme.mesh)
            )
        velocity = equations.held.joined(velocity) if equations.held else velocity
        integrand = ufl.dot(velocity, velocity) if self._quantity == "vrms" else temperature
        if (formula := self._model.estimator.functional) is not None:
            integrand = equations.symbols(
                formula, **FlowInUfl(equations, velocity, None).variables(formula.variables)
            )
        volume = self._solved.grid.comm.allreduce(self._solved.grid.volumes.sum())
        return (
            integrand / Parameter(volume) * ufl.dx(domain=scheme.mesh, degree=2 * scheme.degree + 4)
        )

    def _measured(
        self,
        equations: FlowTerms,
        scheme: Scheme,
        velocity: Expr,
        pressure: Expr,
        temperature: Expr,
    ) -> ufl.Form:
        measure = self._measure
        problem = equations.stokes
        if measure.kind == "heat-flux":
            flow = HeatFlow(self._solved, [side := measure.request.side])
            factor = Parameter(self._model.system.heat_capacity / flow.sums()[f"area_{side}"])
            wall = ufl.ds(self._solved.grid.domain.label(side), scheme.data_quadrature, scheme.mesh)
            losses = [loss for loss, _ in flow.heat_loss(side, scheme, temperature)]
            return factor * sum(losses, Parameter(0.0) * temperature) * wall
        velocity = equations.held.joined(velocity) if equations.held else velocity
        view = FlowInUfl(equations, velocity, problem.full_pressure(pressure))
        known = view.variables()
        if VISCOSITY in measure.request.of.variables - self._model.system.initial.keys():
            known[VISCOSITY] = view.viscosity()
        integrand = equations.symbols(measure.request.of, **known)
        integrand = integrand**2 if measure.kind == "rms" else integrand
        degree = max(self._model.temperature.degree, self._model.flow_degree) + 2
        weight = measure.worker.weight(self._solved, degree)
        # The idle term keeps the derivative from vanishing, if the formula has no field in it.
        integrand += Parameter(0.0) * temperature
        return weight * integrand * ufl.dx(domain=scheme.mesh, degree=2 * degree + 2)

    def _conditions(self, space: Space) -> list[DirichletBC]:
        """The moving walls get the values that the solver would give them in this space."""
        stokes = self._stokes
        assert stokes is not None
        problem = stokes.problem
        values = Function(space.sub(0).collapse())
        if problem.moving_walls:
            walls = WallValues(stokes.grid, values.function_space(), problem)
            walls.impose(values.dat.data, self._solved.clock.time)
        if problem.held:
            problem.held.impose(values.dat.data, values.function_space())
        return stokes.boundary_conditions(
            space, values if problem.moving_walls or problem.held else None
        )

    def _regularisation(self, trial: Expr, test: Expr) -> ufl.Form:
        assert self._stokes is not None
        viscosity: Expr = self._stokes.viscosity
        (velocity, pressure, _), (velocity_test, pressure_test, _) = (
            ufl.split(trial),
            ufl.split(test),
        )
        solved = self._solved
        volume = ufl.dx(domain=self._solved.grid.mesh, degree=6)
        shifted = -pressure * pressure_test / viscosity * volume
        if "p" in self._model.physics.viscosity.variables:
            # The pressure's datum matters, so it must be the solver's: a plain mean over the top.
            top = solved.grid.domain.sides.get("top")
            datum = volume if top is None else ufl.ds(top, domain=solved.grid.mesh, degree=6)
            weight = assemble(1 / viscosity * volume) / assemble(Parameter(1.0) * datum)
            shifted = -Parameter(weight) * pressure * pressure_test * datum
        if solved.grid.domain.concentric or self._stokes.problem.free_motions:
            drag = 100 * viscosity / Parameter(domain_extent(solved.mesh).max() / 2) ** 2
            shifted += drag * ufl.dot(velocity, velocity_test) * volume
        return PRESSURE_SHIFT * shifted
