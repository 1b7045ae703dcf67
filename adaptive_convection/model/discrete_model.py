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

from ..equations.composition.amounts import Amounts
from ..equations.composition.ensemble import Ensemble
from ..equations.composition.splitting import SplitSources
from ..equations.flow.base import StokesFlow
from ..equations.flow.terms import FlowTerms
from ..equations.heat.budget import HeatBudget
from ..equations.heat.conduction import Conduction
from ..equations.heat.galerkin import GalerkinEnergy
from ..equations.heat.terms import HeatTerms
from ..equations.surface.part import SurfacePart
from ..fields.clock import Clock
from ..fields.evolving import Arrays, Evolving
from ..fields.medium import Medium
from ..fields.scalar import Field
from ..formulas.coefficients import POSITION, STATE, Coefficient
from ..formulas.field_types import COMPOSITIONS, read_coefficient, refuse_unknown
from ..formulas.functions import as_ufl
from ..formulas.names import offered
from ..formulas.variables import FormulaVariables
from ..mesh.grid import Grid
from ..mesh.transfer import Transfer
from ..physics.motions import symmetries
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.timing import phase
from . import methods
from .model import Model
from .solution import Fields, Solution
from .steady import SteadyState

OWN_FIELDS = ("temperature", "velocity", "pressure")


class DiscreteModel(Solution):
    """`alpha` is the α of the exponential fitting, which a run may have chosen for itself."""

    def __init__(self, model: Model, grid: Grid, clock: Clock, alpha: float) -> None:
        self.model, self.grid, self.clock, self.alpha = model, grid, clock, alpha
        self.mesh, self.sides, degree = grid.mesh, model.sides, model.temperature.degree

        self.temperature = Function(grid.space(degree), name="temperature")
        compositions = methods.composition_values(model.composition, grid)
        self.symbols = FormulaVariables(grid, {"T": self.temperature, **compositions}, degree + 2)
        self.symbols.set_time(clock.time)
        system, self.set_by_user = model.system, set[str]()
        self.surface = (
            SurfacePart(system, self.symbols, model.surface.stabilised)
            if system.domain.moves
            else None
        )
        self.equations = FlowTerms(system, self.symbols, model.flow_degree, self.surface)
        self.flow = methods.make_flow(model, self.equations)
        drift = None if self.surface is None else self.surface.drift
        self._conduction = Conduction(grid) if model.physics.has_varying_conductivity else None
        offset = methods.make_offset(model, self.temperature)
        thermal = self.equations
        if offset is not None:
            thermal = thermal.with_temperature(self.temperature + offset)
        heat = HeatTerms(thermal, self.flow.predicted, self.flow.pressure)
        self.carrier = methods.make_carrier(model, self.flow, self.equations)
        carrying = None if self.carrier is None else self.carrier.velocity
        self.problem = heat.problem(self.penalty(degree), drift, carrying)
        if self._conduction is not None:
            self._conduction.watch(self.problem)
        medium = Medium(self.symbols, self.flow, self.equations.density, system.open_sides, drift)
        refresh = methods.refresher(self.carrier, self._conduction)
        self.energy = methods.make_energy(model, self.temperature, self.problem, medium, refresh)
        self.refresh_problem = refresh if model.temperature.is_solved else lambda: None
        if isinstance(self.energy, GalerkinEnergy):
            self.energy.carrier = self.carrier
        self.compositions = methods.make_compositions(model, compositions, medium)
        self.ensemble = Ensemble(self.compositions.values())

        self.limiter = methods.make_limiter(model, self.energy, self.problem, offset)
        self.heat_budget = HeatBudget(self.energy, self.limiter.unlimited, self.problem, system)
        self.amounts = Amounts(self.compositions, self.energy, medium)
        self.sources = SplitSources(
            self.compositions, self.ensemble, self.energy, self.flow, self.equations
        )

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
    def solved_temperature(self) -> Function:
        """The temperature whose residual and whose error in time are estimated."""
        return self.temperature if self.model.temperature.limiter else self.limiter.unlimited

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def time_derivative(self) -> Function | None:
        return None if self.model.time.steady else self.energy.rate

    @cached_property
    def fitting(self) -> estimators.Fitting:
        return methods.make_fitting(self.model, self.symbols, self.alpha)

    def penalty(self, degree: int) -> Expr | float:
        """Return σ for a temperature of some degree."""
        usual = methods.penalty(self.model, degree)
        return usual if self._conduction is None else Fixed(usual) * self._conduction.factor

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
        if self.surface is not None:
            self.surface.start()
            self._follow_mesh()
        with phase("energy"):
            self._start(self.energy, self.symbols(initial["T"]), initial["T"])
        with phase("composition"):
            for name, composition in self.compositions.items():
                composition.start(self.symbols(initial[name]), initial[name])
            self.ensemble.limit()
        if not self.model.time.steady:
            self._begin_steps()
            self.heat_budget.begin()
            self.amounts.begin()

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
        excesses = self.amounts.excesses()
        self._start(self._scalars[name], expression, source)
        self.ensemble.limit()
        self.set_by_user.add(name)
        self.clock.restart_index = self.clock.index
        self.flow.restart()
        if self.model.time.steady:
            self._solve_flow()
        else:
            self._begin_steps()
            self.heat_budget.begin()
            self.amounts.begin(excesses)

    def advance(self, step: float, end: float | None = None) -> None:
        """Move the fields in the extrapolated flow, then find the flow that they drive."""
        clock, surface, start = self.clock, self.surface, self.clock.time
        clock.advance(step, end)
        self.sources.begin_step(clock, start)
        if surface is not None:
            self._begin_move(surface, start)
        with phase("composition"):
            self.ensemble.advance(clock)
        if surface is not None:
            with phase("remeshing"):
                surface.arrive(clock)
                self._follow_mesh()
        self.sources.end_step(clock, start)
        with phase("energy"):
            self.symbols.set_time(clock.time)
            self.flow.predict(clock.time, clock.order)
            if self.model.temperature.is_solved:
                with self.limiter.lifted(clock.weights()[0]):
                    self.energy.advance(clock)
                    self.limiter.follow_step(clock.time, clock.step)
                    self.heat_budget.add_step(clock)
        self.flow.solve(clock.time)
        if surface is not None:
            with phase("remeshing"):
                surface.measure_rate(self.flow.velocity)
                surface.end_step()
        self.amounts.add_step(step, self.sources.amounts)
        self.fields.refresh()

    def keep(self) -> Arrays:
        """Return what `rewind` needs to undo the coming steps."""
        kept = {name: part.keep() for name, part in self._parts().items()}
        return kept | {"clock": replace(self.clock), "time": float(self.symbols.time)}

    def rewind(self, kept: Arrays) -> None:
        vars(self.clock).update(vars(kept["clock"]))
        self.symbols.set_time(kept["time"])
        for name, part in self._parts().items():
            part.rewind(kept[name])
            if part is self.surface:
                self._follow_mesh()
        self.fields.refresh()

    @phase("energy")
    def solve_steady(self, is_close: bool) -> None:
        energy, flow = self.energy, self.flow
        if not isinstance(energy, GalerkinEnergy):
            self._solve_flow()
            return
        for _ in energy.steady_passes():
            if isinstance(flow, StokesFlow):
                motions = symmetries(self.model.system)
                strength = self.equations.strength if self.model.system.is_buoyant else None
                SteadyState(flow, energy, strength, motions).solve(is_close)
            else:
                energy.solve_steady()
            is_close = True
        self.fields.refresh()

    def follow_new_physics(self) -> None:
        """Restart the time scheme, since the equations have changed or their data jump now."""
        clock = self.clock
        clock.time = self.model.timetable.past_jump(clock.time)
        clock.restart_index = clock.index
        self.symbols.set_time(clock.time)
        self._begin_steps()
        self.flow.restart()
        self.amounts.restart()

    def moved_to(self, grid: Grid, transfer: Transfer | None = None) -> DiscreteModel:
        moved = DiscreteModel(self.model, grid, self.clock, self.alpha)
        moved.set_by_user = self.set_by_user
        transfer = transfer or Transfer(self.grid, grid)
        formulas = moved._unchanging()
        for name, part in moved._parts().items():
            if part is moved.flow:  # which comes last, and feels the compositions
                moved.ensemble.limit()
            if isinstance(part, Field) and part in formulas:
                moved._start(part, moved.symbols(formulas[part]), formulas[part])
            elif isinstance(part, SurfacePart) and self.model.time.steady:
                part.start()
            else:
                part.receive(self._parts()[name], transfer)
            if part is moved.surface:
                moved._follow_mesh()
        moved.refresh_problem()
        return moved

    def save(self) -> Arrays:
        return {
            f"{name}/{key}": array
            for name, part in self._parts().items()
            for key, array in part.save().items()
        } | ({"set": sorted(self.set_by_user)} if self.set_by_user else {})

    def load(self, arrays: Arrays) -> None:
        self.set_by_user = {*arrays.get("set", ())}
        if "temperature/bounds" in arrays:  # as a limited run of the second release saved them
            arrays = arrays | {"range/bounds": arrays["temperature/bounds"]}
        for name, part in self._parts().items():
            prefix = f"{name}/"
            part.load(
                {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            )
            if part is self.surface:
                self._follow_mesh()
        self.refresh_problem()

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
            coefficient = coefficient.substitute(self.model.system.names)
            known = self.variables() if coefficient.variables - self.symbols.values.keys() else {}
            allowed = [*self.symbols.values | known, *offered(self.model.system.names)]
            refuse_unknown(coefficient, coefficient.variables - {*allowed}, allowed)
        except ValueError as error:
            raise InputError(str(error)) from None
        source = coefficient if coefficient.can_sample({*POSITION}) else None
        return self.symbols(coefficient, **known), source

    def _start(self, field: Field, expression: Expr, source: Coefficient | None) -> None:
        is_guess = self.model.time.steady and self.model.temperature.is_solved
        if field is self.energy and not is_guess:
            self.limiter.start(expression)
            field.start(expression, source)
            self.limiter.begin(self.clock.time)
        else:
            field.start(expression, source)

    def _begin_steps(self) -> None:
        self._solve_flow()
        with phase("energy"):
            if self.model.temperature.is_solved:
                with self.limiter.lifted():
                    self.refresh_problem()
                    self.energy.start_rate(self.problem)

    def _begin_move(self, surface: SurfacePart, start: float) -> None:
        """Bring the mesh to the middle of the step. A first step needs its mean flow for that."""
        if not self.clock.is_past_first_step:
            surface.brace(self.clock.step)
            self.symbols.set_time(start)
            self.flow.solve(start)
            surface.measure_rate(self.flow.velocity)
        with phase("remeshing"):
            surface.begin_step(self.clock)
            if self.compositions:
                for composition in self.compositions.values():
                    composition.prepare_move()
                surface.go_halfway()
                self._follow_mesh()

    def _follow_mesh(self) -> None:
        self.equations.follow_mesh()
        self.flow.follow_mesh()
        if self.carrier is not None:
            self.carrier.follow_mesh()
        for field in self._scalars.values():
            field.follow_mesh()

    def _unchanging(self) -> dict[Field, Coefficient]:
        """Return the fields that a steady run takes from their formulas on each mesh."""
        if not self.model.time.steady:
            return {}
        pairs = zip(self._scalars.items(), self.model.system.initial.values(), strict=True)
        kept = self.set_by_user | ({"temperature"} if self.model.temperature.is_solved else set())
        return {field: formula for (name, field), formula in pairs if name not in kept}

    def _solve_flow(self) -> None:
        if self.surface is not None:
            self.surface.brace(0.0)
        self.flow.solve(self.clock.time)
        if self.surface is not None:
            self.surface.measure_rate(self.flow.velocity)
        self.flow.predict(self.clock.time, order=1)
        self.fields.refresh()

    def _parts(self) -> dict[str, Evolving]:
        """The surface shapes the mesh, so it comes first. The flow is solved for from the others."""
        compositions = {f"composition/{name}": part for name, part in self.compositions.items()}
        surface = {} if self.surface is None else {"surface": self.surface}
        parts = {**surface, "temperature": self.energy}
        if self.model.time.steady:
            return parts | compositions | {"flow": self.flow}
        budgets = {"heat": self.heat_budget, "amounts": self.amounts}
        return parts | {"range": self.limiter} | compositions | {"flow": self.flow} | budgets
