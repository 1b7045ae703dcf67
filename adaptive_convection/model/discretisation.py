"""A model on one mesh: its fields, its flow, and how they advance, move and are saved."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import ufl
from firedrake import Function
from ufl.core.expr import Expr
from ufl.domain import extract_domains

import estimators
from estimators.fem import Fixed

from ..energy.galerkin import GalerkinEnergy
from ..fields.clock import Clock
from ..fields.evolving import Arrays, Evolving
from ..fields.medium import Medium
from ..fields.scalar import Field
from ..mesh.grid import Grid
from ..mesh.transfer import Transfer
from ..physics.coefficients import POSITION, STATE, Coefficient
from ..physics.equations import Equations
from ..physics.functions import as_ufl
from ..physics.slots import COMPOSITIONS, read_coefficient, refuse_unknown
from ..physics.symbols import Symbols
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.timing import phase
from ..stokes.base import StokesFlow
from . import methods
from .model import Model
from .solution import Fields, Solution
from .steady import SteadyState

OWN_FIELDS = ("temperature", "velocity", "pressure")


class Discretisation(Solution):
    """`alpha` is the α of the exponential fitting, which a run may have chosen for itself."""

    def __init__(self, model: Model, grid: Grid, clock: Clock, alpha: float) -> None:
        self.model, self.grid, self.clock, self.alpha = model, grid, clock, alpha
        self.mesh, self.sides, degree = grid.mesh, model.sides, model.temperature.degree

        self.temperature = Function(grid.space(degree), name="temperature")
        compositions = methods.composition_values(model.composition, grid)
        self.symbols = Symbols(grid, {"T": self.temperature, **compositions}, degree + 2)
        self.symbols.set_time(clock.time)
        self.equations = Equations(model.system, self.symbols, model.flow_degree)
        self.flow = methods.make_flow(model, self.equations)
        self.problem = self.equations.energy(
            self.flow.predicted, self.flow.pressure, methods.penalty(model, degree)
        )
        medium = Medium(self.symbols, self.flow, self.equations.density, model.system.open_sides)
        self.energy = methods.make_energy(model, self.temperature, self.problem, medium)
        self.compositions = methods.make_compositions(model, compositions, medium)

        # A composition may bear the name of another field.
        self._scalars: dict[str, Field] = {"temperature": self.energy} | {
            f"{name} (composition)" if name in OWN_FIELDS else name: part
            for name, part in self.compositions.items()
        }
        space = partial(grid.space, max(degree, model.flow_degree))
        derived = {"velocity": (self.flow.velocity, partial(space, grid.domain.dimension))}
        if self.flow.pressure is not None:
            derived["pressure"] = self.flow.pressure, space
        self.fields = Fields({name: part.value for name, part in self._scalars.items()}, derived)

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def time_derivative(self) -> Function | None:
        return None if self.model.time.steady else self.energy.rate

    @cached_property
    def fitting(self) -> estimators.Fitting:
        return methods.make_fitting(self.model, self.symbols, self.alpha)

    def use_alpha(self, alpha: float) -> None:
        self.alpha, self.fitting = alpha, replace(self.fitting, alpha=alpha)

    def stokes(self) -> tuple[estimators.Stokes, Expr, Expr | None]:
        if not isinstance(self.flow, StokesFlow):
            raise InputError("the flow is prescribed, so there are no Stokes equations")
        return self.flow.for_estimators()

    def variables(self) -> dict[str, Expr]:
        flow, known = self.flow, {"p": self.flow.pressure}
        gradient = ufl.grad(self.fields["velocity"] if flow.viscosity is None else flow.velocity)
        known["strain_rate"] = self.equations.stokes.rate_invariant(gradient)
        if flow.viscosity is not None:
            known["viscosity"] = self.equations.stokes.viscosity_at(gradient, flow.pressure)
        known |= dict(zip(("ux", "uy", "uz"), flow.velocity, strict=False)) | self.symbols.values
        return {name: value for name, value in known.items() if value is not None}

    def expression(self, value: Any) -> Expr:
        return self._read(value)[0]

    def start(self) -> None:
        """Set the initial fields, and in a transient run their flow."""
        initial = self.model.system.initial
        with phase("energy"):
            self.energy.start(self.symbols(initial["T"]), initial["T"])
        with phase("composition"):
            for name, composition in self.compositions.items():
                composition.start(self.symbols(initial[name]), initial[name])
        if not self.model.time.steady:
            self._begin_steps()

    def read_new(self, name: str, value: Any) -> tuple[Expr, Coefficient | None]:
        """Check a user's new values for a field, and return them as `set` takes them."""
        if name not in self._scalars:
            reason = (
                "it follows from the others" if name in OWN_FIELDS else "there is no such field"
            )
            raise InputError(
                f"cannot set {quoted(name)}: {reason}; {suggestion(name, self._scalars)}"
            )
        field, (expression, source) = self._scalars[name], self._read(value)
        if expression.ufl_shape:
            raise InputError(f"cannot set {quoted(name)} to a vector or a tensor")
        field.check_start(expression)
        return expression, source

    def set(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        """Give a field new values, forget the earlier time levels, and solve for the flow."""
        self._scalars[name].start(expression, source)
        self.clock.restart_index = self.clock.index
        self.flow.restart()
        self._solve_flow() if self.model.time.steady else self._begin_steps()

    def advance(self, step: float, end: float | None = None) -> None:
        """Move the fields in the extrapolated flow, then find the flow that they drive."""
        clock = self.clock
        clock.advance(step, end)
        with phase("composition"):
            for composition in self.compositions.values():
                composition.advance(clock)
        with phase("energy"):
            self.symbols.set_time(clock.time)
            self.flow.predict(clock.time, clock.order)
            self.energy.advance(clock)
        self.flow.solve(clock.time)
        self.fields.refresh()

    @phase("energy")
    def solve_steady(self, is_close: bool) -> None:
        energy, flow = self.energy, self.flow
        if not isinstance(energy, GalerkinEnergy):
            self._solve_flow()
            return
        for _ in energy.steady_passes():
            if isinstance(flow, StokesFlow):
                SteadyState(flow, energy, self.equations.strength).solve(is_close)
            else:
                energy.solve_steady()
            is_close = True
        self.fields.refresh()

    def follow_new_physics(self) -> None:
        """Find the flow of fields that were saved under other equations."""
        self.flow.follow_change(self.clock.time)
        self.flow.predict(self.clock.time, order=1)
        self.fields.refresh()

    def moved_to(self, grid: Grid) -> Discretisation:
        moved = Discretisation(self.model, grid, self.clock, self.alpha)
        transfer = Transfer(self.grid, grid)
        for name, part in moved._parts().items():
            part.receive(self._parts()[name], transfer)
        return moved

    def save(self) -> Arrays:
        return {
            f"{name}/{key}": array
            for name, part in self._parts().items()
            for key, array in part.save().items()
        }

    def load(self, arrays: Arrays) -> None:
        for name, part in self._parts().items():
            prefix = f"{name}/"
            part.load(
                {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            )

    def _read(self, value: Any) -> tuple[Expr, Coefficient | None]:
        """Return UFL, and the coefficient too if it is one of position and time alone."""
        if isinstance(value, Expr):
            if any(mesh is not self.mesh for mesh in extract_domains(value)):
                raise InputError(
                    "the expression is not on the present mesh; the mesh changes as it adapts, so "
                    "build it from the mesh and the fields as they are now"
                )
            is_number = not (value.ufl_shape or extract_domains(value))
            return (Fixed(1.0) if is_number else 1) * as_ufl(value), None
        try:
            coefficient = read_coefficient(value, (*STATE, COMPOSITIONS), None)
            known = self.variables() if coefficient.variables - self.symbols.values.keys() else {}
            allowed = [*self.symbols.values | known]
            refuse_unknown(coefficient, coefficient.variables - {*allowed}, allowed)
        except ValueError as error:
            raise InputError(str(error)) from None
        source = coefficient if coefficient.can_sample({*POSITION}) else None
        return self.symbols(coefficient, **known), source

    def _begin_steps(self) -> None:
        self._solve_flow()
        with phase("energy"):
            self.energy.start_rate(self.problem)

    def _solve_flow(self) -> None:
        self.flow.solve(self.clock.time)
        self.flow.predict(self.clock.time, order=1)
        self.fields.refresh()

    def _parts(self) -> dict[str, Evolving]:
        """The flow comes last, since it is solved for from the others."""
        compositions = {f"composition/{name}": part for name, part in self.compositions.items()}
        return {"temperature": self.energy, **compositions, "flow": self.flow}
