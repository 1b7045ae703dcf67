"""The energy equation on one mesh."""

from collections.abc import Mapping
from typing import Any, Self

from firedrake import Function
from ufl.core.expr import Expr

from estimators.fem import Fixed

from ...fields.clock import Clock
from ...fields.evolving import Evolving
from ...fields.scalar import Field
from ...formulas.coefficients import Coefficient
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats
from ...runtime.timing import phase
from ..part import Part, Turn
from ..site import Site, Watched
from .budget import HeatBudget
from .carrier import Carrier
from .conduction import Conduction
from .limiting import Limiter
from .terms import HeatTerms

TEMPERATURE = "the temperature"


class HeatPart(Part):
    """The temperature with its limiter and its budget. `problem` is its equation for the estimators."""

    turn = Turn.HEAT

    def __init__(self, equation: Any, site: Site) -> None:
        super().__init__(equation, site)
        self._settings = settings = equation.settings
        self._flow = flow = site.medium.flow
        self._temperature = site.values["T"]
        terms = site.parts["flow"].terms
        has_conduction = site.system.physics.has_varying_conductivity
        self._conduction = Conduction(site.grid) if has_conduction else None

        # The coefficients add this to the scheme's own temperature, so that they see it limited.
        offset = None
        if equation.is_limited and settings.is_solved and not settings.limiter:
            offset = Function(self._temperature.function_space())
            terms = terms.with_temperature(self._temperature + offset)
        heat = HeatTerms(terms, flow.predicted, flow.predicted_pressure, is_predicted=True)
        self._carrier = self._make_carrier()
        carrying = None if self._carrier is None else self._carrier.velocity
        self._melt = None if site.is_steady else site.parts.get("melt")
        self.problem = heat.problem(
            self.penalty(settings.degree),
            site.medium.drift,
            carrying,
            None if self._melt is None else self._melt.melting_rate,
        )
        if self._conduction is not None:
            self._conduction.watch(self.problem)

        self.energy = self._make_field()
        self.fields = {"T": self.energy}
        limits = settings if equation.is_limited else None
        self.limiter = Limiter(self.energy, self.problem, site.system, limits, offset)
        self.budget = HeatBudget(self.energy, self.limiter.unlimited, self.problem, site.system)

    @property
    def solved_temperature(self) -> Function:
        """The temperature whose residual and whose error in time are estimated."""
        return self._temperature if self._settings.limiter else self.limiter.unlimited

    def penalty(self, degree: int) -> Expr | float:
        """Return σ for a temperature of some degree."""
        usual = self.equation.penalty(degree)
        return usual if self._conduction is None else Fixed(usual) * self._conduction.factor

    def refresh_problem(self) -> None:
        """Bring the problem's velocity and penalty up to date."""
        for helper in (self._carrier, self._conduction):
            if helper is not None and self._settings.is_solved:
                helper.refresh()

    @phase("energy")
    def start(self) -> None:
        super().start()
        self._begin_budget()

    def set(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        super().set(name, expression, source)
        self._begin_budget()

    @phase("energy")
    def restart(self) -> None:
        if self._settings.is_solved:
            with self.limiter.lifted():
                self.refresh_problem()
                self.energy.start_rate(self.problem)

    @phase("energy")
    def advance(self, clock: Clock, start: float) -> None:
        self.site.symbols.set_time(clock.time)
        self._flow.predict(clock.time, clock.order)
        if self._settings.is_solved:
            with self.limiter.lifted(clock.weights()[0]):
                self.energy.advance(clock)
                self.limiter.follow_step(clock.time, clock.step)
                self.budget.add_step(clock)
        if self._melt is not None:
            self._melt.follow_heat()

    def follow_mesh(self) -> None:
        if self._carrier is not None:
            self._carrier.follow_mesh()
        super().follow_mesh()

    def states(self) -> Mapping[str, Evolving]:
        if self.site.is_steady:
            return {"temperature": self.energy}
        return {"temperature": self.energy, "range": self.limiter}

    def budgets(self) -> Mapping[str, Evolving]:
        return {} if self.site.is_steady else {"heat": self.budget}

    def receive(self, old: Self, transfer: Transfer) -> None:
        if self._is_guess:
            self.energy.receive(old.energy, transfer)
            return
        super().receive(old, transfer)
        if not self.site.is_steady:
            self.limiter.receive(old.limiter, transfer)

    def watched(self) -> dict[str, Watched]:
        if not self._settings.is_solved:
            return {}
        system = self.site.system
        physics = system.physics
        feeds_back = system.boundaries.exchanges_heat or "T" in physics.heating.variables
        watched = Watched(
            self.solved_temperature,
            diffusivity=self.problem.diffusivity,
            is_carried=True,
            may_grow=feeds_back or physics.reaction.number != 0,
        )
        return {TEMPERATURE: watched}

    def jumps(self) -> dict[str, Floats]:
        """The model's indicator looks at the temperature."""
        return {}

    def statistics(self) -> dict[str, float]:
        """Its columns need the flow too, and so are among the diagnostics."""
        return {}

    @property
    def _is_guess(self) -> bool:
        return self.site.is_steady and self._settings.is_solved

    def _start_field(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        if self._is_guess:
            self.energy.start(expression, source)
            return
        self.limiter.start(expression)
        self.energy.start(expression, source)
        self.limiter.begin(self.site.clock.time)

    def _begin_budget(self) -> None:
        if not self.site.is_steady:
            self.budget.begin()

    def _make_carrier(self) -> Carrier | None:
        """Return what carries the heat, or None if the flow itself does."""
        if not self.equation.is_conservative:
            return None
        site = self.site
        system = site.system
        sides = [*filter(system.may_cross, system.open_sides), *system.boundaries.free_surfaces]
        degree = max(site.parts["flow"].equation.degree, self._settings.degree)
        return Carrier(site.grid, self._flow.predicted, site.medium.density, sides, degree)

    def _make_field(self) -> Field:
        site = self.site
        system = site.system
        solver = self.equation.solver
        kind = self.equation.method.load()
        if not self._settings.is_solved:
            return kind(site.grid, self._temperature, site.medium.density, system.coldest)
        if self._settings.method == "tracers":
            return kind(
                self._temperature,
                self.problem,
                site.medium,
                self.equation.tracers,
                system.boundaries.temperatures,
                solver.energy_options,
                system.coldest,
            )
        is_closed = not (system.open_sides or system.domain.moves)
        is_closed &= system.boundaries.walls.keys() <= system.domain.normal_axes.keys()
        field = kind(
            site.grid,
            self._temperature,
            self.problem,
            site.medium.density,
            solver.energy,
            solver.energy_options,
            is_closed,
            system.coldest,
            self.refresh_problem,
        )
        field.carrier = self._carrier
        return field
