"""A model: all that defines a simulation, as ordinary objects and without a mesh."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, get_origin

from ..equations.composition.settings import Composition
from ..equations.flow.settings import Velocity
from ..equations.heat.settings import Temperature
from ..equations.surface.settings import Surface
from ..equations.tracers.settings import Tracers
from ..formulas.coefficients import Coefficient
from ..formulas.names import coefficients_in
from ..mesh.domains.geometry import Geometry
from ..mesh.domains.shapes import Box, read_geometry
from ..mesh.forest.forest import Forest
from ..physics.angle_jumps import check_seams
from ..physics.checks import check_coefficients, check_walls
from ..physics.settings import Physics
from ..physics.system import System
from ..physics.timetable import Timetable
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import Overrides, overridden
from ..runtime.settings import Settings, explained
from .combinations import check_combinations
from .resolving import resolve
from .settings import Adaptation, Estimation, Solver, Time

FINE_ENOUGH = 1000  # triangles, on which a quadratic flow resolves the bulk
# The tables whose data drive a run, and those of their keys that do not.
DRIVING = ("physics", "temperature", "velocity", "composition")
NOT_DRIVING = re.compile(r"\.(initial|exact|exact_pressure)(\[\d\])?$")


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A description of what to solve, and how. It is checked when it is made, and never changes.

    Each argument is one table of a case file, with the same keys.

    Args:
        domain: A `Box`, `Annulus`, `Sector`, `Shell`, `Chunk`, `Gmsh`, or your own `Geometry`.
        physics: The coefficients, and the material.
        temperature: Its start, its sides and its method.
        velocity: Its sides and its method.
        surface: The start and the method of a free surface.
        composition: Fields that the flow carries.
        tracers: For the methods that use them.
        time: The end of the run, or that it is steady. This is the only required argument.
        adapt: When and where the mesh changes.
        estimator: Settings of the error estimators.
        solver: Settings of the linear and nonlinear solvers.
        measure: By its name, the keys of each built-in measure as a dictionary, or your own `Measure`.
        description: Free text, shown in reports.

    Example:
        >>> import adaptive_convection as ac
        >>> model = ac.Model(
        ...     domain=ac.Box(size=[2, 1]),
        ...     physics=ac.Physics(rayleigh=1e4),
        ...     temperature=ac.Temperature(initial="1 - y", boundary={"bottom": 1, "top": 0}),
        ...     time=ac.Time(end=0.1),
        ... )
        >>> model.changed({"physics.rayleigh": 1e5}).physics.rayleigh
        100000.0
    """

    domain: Geometry = field(default_factory=Box)
    physics: Physics = field(default_factory=Physics)
    temperature: Temperature = field(default_factory=Temperature)
    velocity: Velocity = field(default_factory=Velocity)
    surface: Surface = field(default_factory=Surface)
    composition: Composition = field(default_factory=Composition)
    tracers: Tracers = field(default_factory=Tracers)
    time: Time
    adapt: Adaptation = field(default_factory=Adaptation)
    estimator: Estimation = field(default_factory=Estimation)
    solver: Solver = field(default_factory=Solver)
    measure: Mapping[str, Any] = field(default_factory=dict)
    description: str = ""

    def __post_init__(self) -> None:
        for name, kind in _kinds().items():
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"{name}: must be a {kind.__name__}, not {quoted(value)}")
        parts, system = resolve(self.parts())
        resolved = object.__new__(Model)
        for model in (self, resolved):
            vars(model).update(_resolved=resolved, _given=self, _system=system)
        vars(resolved).update(parts)
        check_combinations(resolved)
        check_coefficients(system, parts | {"measure": {}})
        check_seams(system, parts | {"measure": {}})
        check_walls(system)

    @property
    def resolved(self) -> "Model":
        """The same model as the solver sees it, in whose formulas only plain variables remain."""
        return vars(self)["_resolved"]

    @property
    def given(self) -> "Model":
        """Undo `resolved`."""
        return vars(self)["_given"]

    def changed(self, overrides: Overrides) -> "Model":
        """Return a copy with some dotted keys changed. None restores a default."""
        kinds, changes = _kinds(), dict[str, Any]()
        names = {key.partition(".")[0].strip() for key in overrides}
        for name in names - kinds.keys():
            raise InputError(f"{name}: unknown key; {suggestion(name, kinds)}")
        tables = overridden({name: getattr(self.given, name) for name in names}, overrides)
        for name in names:
            kind, table = kinds[name], tables.get(name, "" if name == "description" else {})
            try:
                is_settings = issubclass(kind, Settings)
                changes[name] = kind.read(table, key=name) if is_settings else table
                if kind is Geometry:
                    changes[name] = read_geometry(table)
            except ValueError as error:
                raise InputError(explained(error, name)) from None
        return replace(self.given, **changes)

    @property
    def sides(self) -> Mapping[str, int]:
        """The boundary id of each side, by its name."""
        return MappingProxyType(self.system.domain.sides)

    @property
    def is_adaptive(self) -> bool:
        """Whether the mesh may change."""
        return isinstance(self.system.domain.roots, Forest) and self.adapt.indicator != "none"

    @cached_property
    def flow_degree(self) -> int:
        """The degree of the velocity.

        Where thin plumes move on an adapted mesh, a quadratic flow has several times the error of a
        quadratic temperature. That error arises in the large cells between them, so a cubic flow
        saves more cells than it costs unless even the coarsest allowed mesh is fine.
        """
        system, velocity = self.system, self.velocity
        is_thermal = self.temperature.method == "dg" and not self.composition.fields
        is_smooth = is_thermal and self.temperature.degree > 1 and not system.is_flow_nonlinear
        is_usual = velocity.method == "taylor-hood" and not (
            velocity.prescribed or self.resolved.time.steady
        )
        pays = self.is_adaptive and is_smooth and is_usual and system.domain.dimension == 2
        is_coarse = len(system.domain.roots) << self.adapt.min_level < FINE_ENOUGH
        return velocity.degree or (3 if pays and is_coarse else 2)

    @property
    def is_conservative(self) -> bool:
        """Whether the heat is carried by the solved flow less the error in its divergence."""
        temperature = self.resolved.temperature
        if self.velocity.prescribed or temperature.method not in ("dg", "cg"):
            return False
        if temperature.transport is not None:
            return temperature.transport == "conservative"
        # The adjoint belongs to the advective scheme, and a region's velocity may rightly diverge.
        return not (self.system.regions or self.adapt.is_for_goal)

    @property
    def limits_temperature(self) -> bool:
        """Whether a limiter holds the temperature. One that is not solved for is limited once."""
        temperature = self.resolved.temperature
        if temperature.limiter is False or self.estimator.bound:
            return False
        is_stepped = temperature.method == "dg" and not self.resolved.time.steady
        return is_stepped or not temperature.is_solved

    @cached_property
    def driving_data(self) -> dict[str, Coefficient]:
        """The coefficients that act during a run, by their keys."""
        parts = {name: getattr(self.resolved, name) for name in DRIVING}
        return {key: each for key, each in coefficients_in(parts) if not NOT_DRIVING.search(key)}

    @cached_property
    def timetable(self) -> Timetable:
        """Where the data jump or vary fast in time."""
        return Timetable(self.system, self.driving_data, self.resolved.time.end or 0.0)

    def parts(self) -> dict[str, Any]:
        """Return the arguments, by name."""
        given = vars(self).get("_given", self)
        return {entry.name: getattr(given, entry.name) for entry in fields(self)}

    @property
    def system(self) -> System:
        """The equations with their data, which is all that the layers below need."""
        return vars(self)["_system"]


def _kinds() -> dict[str, Any]:
    return {entry.name: get_origin(entry.type) or entry.type for entry in fields(Model)}
