"""A model on one mesh: its parts, and how they advance, move and are saved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from numbers import Real
from typing import Any

import ufl
from firedrake import Function
from ufl.core.expr import Expr
from ufl.domain import extract_domains

import estimators
from estimators.fem import Fixed

from ..equations.composition.base import CarriedField
from ..equations.flow.base import StokesFlow
from ..equations.flow.view import FlowInUfl
from ..equations.heat.galerkin import GalerkinEnergy
from ..equations.part import Part
from ..equations.scalars.part import ColumnObserver
from ..equations.site import OWN_FIELDS, Site, label_of
from ..fields.clock import Clock
from ..fields.evolving import Arrays, Evolving, under
from ..formulas.coefficients import Coefficient
from ..formulas.field_types import COMPOSITIONS, read_coefficient, refuse_unknown
from ..formulas.functions import as_ufl
from ..formulas.names import offered
from ..formulas.vocabulary import POSITION, STATE, VISCOSITY
from ..mesh.grid import Grid
from ..mesh.transfer import Transfer
from ..physics.motions import symmetries
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.timing import phase
from .amounts import Amounts
from .claims import why_no_forms
from .fitting import make_fitting
from .resolved import ResolvedModel
from .solution import Fields, Solution
from .steady import SteadyState
from .steady_forms import SteadyForms

SLIVER = 1e-3  # of a step
SLIVERS = 3  # its parts; each takes what the one before has left, as the jump changed the shape


class DiscreteModel(Solution):
    """The equations of a model on one mesh, with their present fields.

    Attributes:
        parts: One for each equation, in the order in which they step.
        alpha: The α of the exponential fitting, which a run may have chosen for itself.
        values: The function of each unknown, by its name in formulas.
        carried: The fields but the temperature, by name.
    """

    def __init__(
        self,
        model: ResolvedModel,
        grid: Grid,
        clock: Clock,
        alpha: float,
        observer: ColumnObserver,
    ) -> None:
        self.model = model
        self.grid = grid
        self.clock = clock
        self.alpha = alpha
        self.mesh = grid.mesh
        self.sides = model.sides
        self._observer = observer
        self._site = site = Site(grid, clock, model.system, model.equations, model.time.steady)
        for key, equation in model.equations.items():
            site.parts[key] = equation.on(site)
        self.parts: dict[str, Any] = dict(
            sorted(site.parts.items(), key=lambda item: item[1].place)
        )

        # Short ways to what the estimators and the diagnostics look at.
        self.symbols = site.symbols
        self.values = site.values
        self.temperature = site.values["T"]
        self.flow = site.medium.flow
        self.equations = site.parts["flow"].terms
        self.heat = site.parts["heat"]
        self.energy = self.heat.energy
        self.problem = self.heat.problem
        self.scalars = site.parts.get("scalars")
        self.stress: Any = site.parts.get("stress")
        self.surface = site.parts["surface"].height if "surface" in site.parts else None
        composition = site.parts.get("composition")
        self.compositions: dict[str, CarriedField] = composition.fields if composition else {}

        self._owners = {name: part for part in site.parts.values() for name in part.fields}
        self.carried = {n: part.fields[n] for n, part in self._owners.items() if n != "T"}
        self.amounts = Amounts(self.compositions, self.energy, site.medium)
        space = partial(grid.space, max(model.temperature.degree, model.flow_degree))
        derived = {"velocity": (self.flow.velocity, partial(space, grid.domain.dimension))}
        if self.flow.pressure is not None:
            derived["pressure"] = self.flow.pressure, space
        self.fields = Fields({label_of(n): value for n, value in site.values.items()}, derived)

    @property
    def set_by_user(self) -> set[str]:
        """The fields that no longer follow their initial formulas."""
        return self._site.set_by_user

    @property
    def solved_temperature(self) -> Function:
        return self.heat.solved_temperature

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def time_derivative(self) -> Function | None:
        return None if self._site.is_steady else self.energy.rate

    @cached_property
    def fitting(self) -> estimators.Fitting:
        return make_fitting(self.model, self.symbols, self.alpha)

    def use_alpha(self, alpha: float) -> None:
        self.alpha = alpha
        self.fitting = replace(self.fitting, alpha=alpha)

    def stokes(self) -> tuple[estimators.Stokes, Expr, Expr | None]:
        flow = self.flow
        if not isinstance(flow, StokesFlow):
            raise InputError("the flow is prescribed, so there are no Stokes equations")
        pair = flow.velocity, flow.dynamic_pressure
        return flow.problem.at(*pair), *pair

    def steady_forms(self) -> SteadyForms:
        for reason in why_no_forms(self.model):
            raise InputError(f"steady_forms {reason}")
        return SteadyForms(self)

    def variables(self) -> dict[str, Expr]:
        view = FlowInUfl(self.equations, self.flow.velocity, self.flow.pressure)
        known = view.variables()
        if self.flow.viscosity is not None:
            known[VISCOSITY] = view.viscosity()
        else:  # the measures see a given flow as its interpolant too
            gradient = ufl.grad(self.fields["velocity"])
            known["strain_rate"] = self.equations.stokes.rate_invariant(gradient)
        known |= {name: self.symbols(self.model.system.names[name]) for name in self.model.scalar}
        return known | self.symbols.values

    def expression(self, value: Any) -> Expr:
        return self._read(value)[0]

    def imbalances(self) -> dict[str, float]:
        """Return the share by which each amount and each scalar fails its budget."""
        found = self.amounts.imbalances()
        for part in self.parts.values():
            found |= part.imbalances()
        return found

    def start(self) -> None:
        """Set the initial fields."""
        for part in self.parts.values():
            part.start()

    def begin_steps(self) -> None:
        """Find the flow of the initial fields, and open the budgets."""
        self._restart_parts()
        self.amounts.begin()

    def read_new(self, name: str, value: Any) -> tuple[Expr, Coefficient | None]:
        """Check a user's new values for a field or a scalar, and return them as `set` takes them."""
        names = {label_of(each): each for each in self._owners}
        if name in self.model.scalar:
            if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"the scalar '{name}' can only be set to a finite number")
            return self._read(value)
        if name not in names:
            reason = (
                "it follows from the others" if name in OWN_FIELDS else "there is no such field"
            )
            advice = suggestion(name, [*names, *self.model.scalar])
            raise InputError(f"cannot set {quoted(name)}: {reason}; {advice}")
        expression, source = self._read(value)
        if expression.ufl_shape:
            raise InputError(f"cannot set {quoted(name)} to a vector or a tensor")
        self._owners[names[name]].fields[names[name]].check_start(expression)
        return expression, source

    def set(self, label: str, expression: Expr, source: Coefficient | None) -> None:
        """Give a field new values, forget the earlier time levels, and solve for the flow."""
        excesses = self.amounts.excesses()
        if label in self.model.scalar:
            assert self.scalars is not None and source is not None
            self.scalars.assign(label, source.number)
        else:
            name = next(each for each in self._owners if label_of(each) == label)
            self._owners[name].set(name, expression, source)
        self.set_by_user.add(label)
        self.clock.restart_index = self.clock.index
        self.flow.restart()
        if self._site.is_steady:
            self._solve_flow()
        else:
            self._restart_parts()
            self.amounts.begin(excesses)

    def advance(self, step: float, end: float | None = None) -> None:
        """Move the fields in the extrapolated flow, then find the flow that they drive.

        An elastic body answers a new load at once. A sliver of the step takes that jump, and the
        time scheme starts behind it.
        """
        if self.stress is not None and self.stress.may_jump:
            for _ in range(SLIVERS):
                self._advance(SLIVER * step / SLIVERS, None)
                self.clock.index -= 1
                self.flow.restart()
            step -= SLIVER * step
        self._advance(step, end)

    def _advance(self, step: float, end: float | None) -> None:
        start = self.clock.time
        self.clock.advance(step, end)
        if self.scalars is not None:
            self.scalars.predict(self.clock)
            self._couple("nothing", [], lambda: None)
        others = [part for part in self.parts.values() if part is not self.scalars]
        self._couple("model", others, partial(self._take_step, start))
        composition = self.parts.get("composition")
        self.amounts.add_step(step, composition.sources.amounts if composition else {})

    def keep(self) -> Arrays:
        """Return what `rewind` needs to undo the coming steps."""
        kept = self._keep(self.parts.values())
        return kept | {"clock": replace(self.clock), "amounts": self.amounts.keep()}

    def rewind(self, kept: Arrays) -> None:
        vars(self.clock).update(vars(kept["clock"]))
        self._rewind(self.parts.values(), kept)
        self.amounts.rewind(kept["amounts"])
        self.fields.refresh()

    @phase("energy")
    def solve_steady(self, is_close: bool) -> None:
        energy = self.energy
        system = self.model.system
        if not isinstance(energy, GalerkinEnergy):
            self._solve_flow()
            return
        for _ in energy.steady_passes():
            if isinstance(self.flow, StokesFlow):
                strength = self.equations.strength if system.is_buoyant else None
                SteadyState(self.flow, energy, strength, symmetries(system)).solve(is_close)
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
        self._restart_parts()
        self.flow.restart()
        self.amounts.restart()

    def moved_to(self, grid: Grid, transfer: Transfer | None = None) -> DiscreteModel:
        moved = self.sibling(self.model, grid)
        moved.set_by_user.update(self.set_by_user)
        transfer = transfer or Transfer(self.grid, grid)
        for key, part in moved.parts.items():
            part.receive(self.parts[key], transfer)
        for part in moved.parts.values():
            part.settle()
        for key, budget in moved._budgets().items():
            budget.receive(self._budgets()[key], transfer)
        moved.heat.refresh_problem()
        return moved

    def sibling(self, model: ResolvedModel, grid: Grid) -> DiscreteModel:
        """Return another model at the same moment, with empty fields."""
        return DiscreteModel(model, grid, self.clock, self.alpha, self._observer)

    def is_set_by_user(self, name: str) -> bool:
        return label_of(name) in self.set_by_user

    def save(self) -> Arrays:
        states = {
            key: state for part in self.parts.values() for key, state in part.states().items()
        }
        arrays: Arrays = {"set": sorted(self.set_by_user)} if self.set_by_user else {}
        for prefix, state in (states | self._budgets()).items():
            arrays |= {f"{prefix}/{key}": array for key, array in state.save().items()}
        return arrays

    def load(self, arrays: Arrays) -> None:
        self._site.set_by_user = {*arrays.get("set", ())}
        if "temperature/bounds" in arrays:  # as a limited run of the second release saved them
            arrays = arrays | {"range/bounds": arrays["temperature/bounds"]}
        for part in self.parts.values():
            for prefix, state in part.states().items():
                state.load(under(prefix, arrays))
            part.follow_states()
        for prefix, budget in self._budgets().items():
            budget.load(under(prefix, arrays))
        self.heat.refresh_problem()

    def _take_step(self, start: float) -> None:
        clock = self.clock
        for part in self.parts.values():
            part.begin_step(clock, start)
        for part in self.parts.values():
            part.go_halfway(clock, start)
        for key, part in self.parts.items():
            self._couple(key, [part], partial(part.advance, clock, start))
        for part in self.parts.values():
            part.end_step(clock, start)
        self.fields.refresh()

    def _couple(self, scope: str, parts: list[Part], work: Callable[[], None]) -> None:
        """Do some work of a step. If the scalars observe its result, repeat it until they agree."""
        if self.scalars is None or self._observer.scope != scope:
            work()
            return
        kept = self._keep(parts)
        attempts = count()

        def attempt() -> Floats:
            if next(attempts):
                self._rewind(parts, kept)
            work()
            return self._observer(self)

        self.scalars.solve(self.clock, attempt, self._observer)

    def _keep(self, parts: Iterable[Part]) -> Arrays:
        kept: Arrays = {"time": float(self.symbols.time)}
        for part in parts:
            kept |= {
                key: state.keep()
                for key, state in (*part.states().items(), *part.budgets().items())
            }
        return kept

    def _rewind(self, parts: Iterable[Part], kept: Arrays) -> None:
        self.symbols.set_time(kept["time"])
        for part in parts:
            for key, state in (*part.states().items(), *part.budgets().items()):
                state.rewind(kept[key])
            part.follow_states()

    def _budgets(self) -> dict[str, Evolving]:
        budgets = {
            key: each for part in self.parts.values() for key, each in part.budgets().items()
        }
        return budgets if self._site.is_steady else budgets | {"amounts": self.amounts}

    def _restart_parts(self) -> None:
        self._solve_flow()
        for part in self.parts.values():
            part.restart()

    def _solve_flow(self) -> None:
        self.parts["flow"].solve_now()
        self.fields.refresh()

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
            allowed = [*self.symbols.values | known, *self.model.system.names]
            refuse_unknown(coefficient, coefficient.variables - {*allowed}, offered(allowed))
        except ValueError as error:
            raise InputError(str(error)) from None
        source = coefficient if coefficient.can_sample({*POSITION}) else None
        return self.symbols(coefficient, **known), source
