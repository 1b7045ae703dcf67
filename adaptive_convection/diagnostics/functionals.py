"""The results of a steady model as forms of its fields, for an adjoint."""

from typing import Any

import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators.fem import Parameter

from ..equations.flow.view import FlowInUfl
from ..formulas.vocabulary import VISCOSITY
from ..model.discrete_model import DiscreteModel
from ..model.steady_forms import SteadyForms, Terms
from .heat_flow import HeatFlow
from .means import Means
from .measures import BuiltIn


class Result:
    """One result as a form. For an rms, that is the mean square, and `is_squared` is true.

    Args:
        solved: The model on its mesh.
        forms: Its equations.
        quantity: One of `QUANTITIES`, or a smooth measure.
        sums: What `nusselt_sums` returns, if it is known for the present fields.
    """

    def __init__(
        self,
        solved: DiscreteModel,
        forms: SteadyForms,
        quantity: str | BuiltIn,
        sums: dict[str, float] | None = None,
    ) -> None:
        self._sums = sums
        self._solved = solved
        self._model = solved.model
        self._forms = forms
        self._quantity: Any = quantity
        self._kind = quantity if isinstance(quantity, str) else quantity.kind
        self.is_squared = self._kind in ("vrms", "rms")

    def __call__(self, state: Function) -> ufl.Form:
        return self.of(self._forms.terms(state))

    def of(self, terms: Terms) -> ufl.Form:
        if self._kind == "heat-flux":
            side = self._quantity.request.side
            flow = HeatFlow(self._solved, [side])
            factor = self._model.system.heat_capacity / flow.sums()[f"area_{side}"]
            return self._loss(flow, side, factor, terms)
        if not isinstance(self._quantity, str):
            return self._measured(terms)
        if self._kind.startswith("nusselt"):
            side = self._kind.removeprefix("nusselt-")
            flow = HeatFlow(self._solved)
            factor = flow.nusselt_factor(side, self._sums or nusselt_sums(self._solved))
            return self._loss(flow, side, factor, terms)
        return self._mean(terms)

    def _loss(self, flow: HeatFlow, side: str, factor: float, terms: Terms) -> ufl.Form:
        scheme = terms.scheme
        wall = ufl.ds(self._solved.grid.domain.label(side), scheme.data_quadrature, scheme.mesh)
        losses = [loss for loss, _ in flow.heat_loss(side, scheme, terms.temperature)]
        return Parameter(factor) * sum(losses, _idle(terms)) * wall

    def _mean(self, terms: Terms) -> ufl.Form:
        equations = terms.equations
        grid = self._solved.grid
        velocity = _whole_velocity(terms)
        integrand = ufl.dot(velocity, velocity) if self._kind == "vrms" else terms.temperature
        if self._kind == "functional":
            formula: Any = self._model.estimator.functional
            known = FlowInUfl(equations, velocity, None).variables(formula.variables)
            integrand = equations.symbols(formula, **known)
        volume = Parameter(grid.comm.allreduce(grid.volumes.sum()))
        degree = 2 * max(terms.scheme.degree, self._model.flow_degree - 2) + 4
        return integrand / volume * ufl.dx(domain=grid.mesh, degree=degree)

    def _measured(self, terms: Terms) -> ufl.Form:
        measure = self._quantity
        equations = terms.equations
        pressure = equations.stokes.full_pressure(terms.pressure)
        view = FlowInUfl(equations, _whole_velocity(terms), pressure)
        known = view.variables()
        if VISCOSITY in measure.request.of.variables - self._model.system.initial.keys():
            known[VISCOSITY] = view.viscosity()
        integrand = equations.symbols(measure.request.of, **known)
        integrand = integrand**2 if self.is_squared else integrand
        degree = max(self._model.temperature.degree, self._model.flow_degree) + 2
        weight = measure.worker.weight(self._solved, degree)
        volume = ufl.dx(domain=self._solved.mesh, degree=2 * degree + 2)
        return weight * (integrand + _idle(terms)) * volume


def nusselt_sums(solved: DiscreteModel) -> dict[str, float]:
    """Return the integrals that turn a side's loss of heat into its Nusselt number."""
    return Means(solved).sums() | HeatFlow(solved).sums()


def _whole_velocity(terms: Terms) -> Expr:
    held = terms.equations.held
    return held.joined(terms.velocity) if held else terms.velocity


def _idle(terms: Terms) -> Expr:
    """Return a zero that keeps the derivative from vanishing, if a formula has no field in it."""
    return Parameter(0.0) * terms.temperature
