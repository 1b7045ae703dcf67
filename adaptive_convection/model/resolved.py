"""A model as the solver sees it: a list of equations, whose formulas have only plain variables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

from ..equations.composition.equation import CompositionEquation
from ..equations.equation import ModelEquation
from ..equations.features import domain_features, undeclared
from ..equations.flow.equation import FlowEquation
from ..equations.heat.equation import HeatEquation
from ..equations.melt.equation import MeltEquation
from ..equations.own import OwnEquation
from ..equations.scalars.equation import ScalarEquation
from ..equations.stress.equation import StressEquation
from ..equations.surface.equation import SurfaceEquation
from ..formulas.coefficients import Coefficient
from ..formulas.names import coefficients_in
from ..mesh.forest.forest import Forest
from ..physics.checks import SOURCES
from ..physics.system import System
from ..physics.timetable import Timetable
from .resolving import resolve
from .settings import BARRED
from .tables import ModelTables

# The tables whose data drive a run, and those of their keys that do not.
DRIVING = ("physics", "temperature", "velocity", "surface", "composition", "scalar", "equation")
NOT_DRIVING = re.compile(
    r"\.(initial|topography|exact|exact_pressure|initial_stress\.\w+)(\[\d\])?$"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ResolvedModel(ModelTables):
    """The tables with every derived name written out, and with what follows from them.

    Attributes:
        given: The `Model` that it comes from.
        system: The data of the equations, which is all that the layers below need.
    """

    given: Any
    system: System

    @classmethod
    def of(cls, model: ModelTables) -> "ResolvedModel":
        tables, system = resolve(model.tables())
        return cls(**tables, given=model, system=system)

    def for_one_run(self) -> "ResolvedModel":
        """Return a model that no other run shares, if its formulas follow the scalars of a run."""
        return ResolvedModel.of(self.given) if self.scalar else self

    @cached_property
    def equations(self) -> dict[str, ModelEquation]:
        """The equations in the order in which their parts are made. Each may use those before it."""
        system = self.system
        equations: dict[str, ModelEquation] = {}
        if self.scalar:
            courses: Any = {name: system.names[name] for name in self.scalar}
            equations["scalars"] = ScalarEquation(self.scalar, courses, self.time.steady)
        if system.domain.moves:
            equations["surface"] = SurfaceEquation(self.surface, system)
        if self.physics.is_elastic:
            equations["stress"] = StressEquation(
                system, self.flow_degree, self.time, {*self.measure}
            )
        own = {f"equation.{n}": OwnEquation(f"equation.{n}", d) for n, d in self.equation.items()}
        equations["flow"] = FlowEquation(
            self.velocity,
            system,
            self.solver,
            self.flow_degree,
            is_in_steady_iteration=self.time.steady and self.temperature.is_solved,
            is_marking=self.is_adaptive,
            needs_past_pressure=bool(self.sources_with_pressure),
            is_observed=bool(self.scalar and equations["scalars"].observed),  # type: ignore[attr-defined]
            undeclared=undeclared(name for each in own.values() for name in each.features()),
        )
        if system.melt is not None:
            degree = self.temperature.degree
            equations["melt"] = MeltEquation(system, degree, self.time.steady, {*self.measure})
        equations["heat"] = HeatEquation(
            self.temperature,
            system,
            self.solver,
            self.tracers,
            self.is_conservative,
            self.limits_temperature,
        )
        if self.composition.fields:
            equations["composition"] = CompositionEquation(self.composition, self.tracers)
        return equations | own

    @cached_property
    def features(self) -> frozenset[str]:
        """All that its domain and its equations declare."""
        declared = (equation.features() for equation in self.equations.values())
        return frozenset(domain_features(self.domain, self.system.domain)).union(*declared)

    @property
    def columns(self) -> list[str]:
        """The columns that its equations add to the statistics."""
        return [column for each in self.equations.values() for column in each.columns()]

    @property
    def barred_columns(self) -> list[str]:
        """The columns that get error bars, apart from those of the measures."""
        own = [column for each in self.equations.values() for column in each.barred_columns()]
        return [*BARRED, *own]

    @property
    def sides(self) -> Mapping[str, int]:
        """The boundary id of each side, by its name."""
        return MappingProxyType(self.system.domain.sides)

    @property
    def is_adaptive(self) -> bool:
        """Whether the mesh may change."""
        return isinstance(self.system.domain.roots, Forest) and self.adapt.indicator != "none"

    @property
    def flow_degree(self) -> int:
        """The degree of the velocity."""
        return self.velocity.degree or 2

    @property
    def takes_substeps(self) -> bool:
        """Whether something is carried apart from its sources, which is accurate only over a cell."""
        return bool(self.equations.keys() & {"composition", "stress", "melt"})

    @property
    def is_conservative(self) -> bool:
        """Whether the heat is carried by the solved flow less the error in its divergence."""
        temperature = self.temperature
        if self.velocity.prescribed or temperature.method not in ("dg", "cg"):
            return False
        if temperature.transport is not None:
            return temperature.transport == "conservative"
        # The adjoint belongs to the advective scheme, and a region's velocity may rightly diverge.
        return not (self.system.regions or self.adapt.is_for_goal or self.estimator.constants)

    @property
    def limits_temperature(self) -> bool:
        """Whether a limiter holds the temperature. One that is not solved for is limited once."""
        temperature = self.temperature
        if temperature.limiter is False or self.estimator.bound:
            return False
        is_stepped = temperature.method == "dg" and not self.time.steady
        return is_stepped or not temperature.is_solved

    @cached_property
    def driving_data(self) -> dict[str, Coefficient]:
        """The coefficients that act during a run, by their keys."""
        tables = {name: getattr(self, name) for name in DRIVING}
        return {key: each for key, each in coefficients_in(tables) if not NOT_DRIVING.search(key)}

    @property
    def sources_with_pressure(self) -> list[str]:
        """The keys of the sources that use p."""
        data = self.driving_data.items()
        return [key for key, each in data if SOURCES.match(key) and "p" in each.variables]

    @cached_property
    def timetable(self) -> Timetable:
        """Where the data jump or vary fast in time, as they are with the scalars of the start."""
        if self is not self.given.resolved:
            return self.given.resolved.timetable
        return Timetable(self.system, self.driving_data, self.time.end or 0.0)

    @property
    def lasting_turns(self) -> list[float]:
        """The times of the data's peaks and troughs, if melting or yielding may keep a trace of them."""
        rheology = self.physics.rheology
        remembers = self.physics.melting or (rheology and rheology.yields)
        return self.timetable.turns if remembers else []
