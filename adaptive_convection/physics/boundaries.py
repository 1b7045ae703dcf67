"""The extension points for conditions on the sides, and the conditions of a model by side."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from ..formulas.coefficients import Coefficient, argument_names
from ..formulas.field_types import read_coefficient, read_vector
from ..formulas.names import Holder
from ..mesh.domain import Domain
from ..mesh.surface import side_surface
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import fingerprint
from ..runtime.registry import Registry, is_users, provided
from ..runtime.settings import Reader

Value = TypeVar("Value")


class ThermalCondition:
    """The base class of conditions for the temperature. Put one in `Temperature(boundary=...)`.

    Give one of the two attributes: a number, a formula, or a method that returns UFL and whose
    arguments name the variables that it needs. The weak term and the estimators' residual both
    follow from it.

    Attributes:
        temperature: The temperature of the side. It may use position and time.
        flux: The heat that enters, per area and time. It may also use T, linearly or not.

    Example:
        >>> import adaptive_convection as ac
        >>> class Cooling(ac.ThermalCondition):
        ...     def flux(self, T):
        ...         return -10 * T
        >>> temperature = ac.Temperature(boundary={"bottom": 1, "top": Cooling()})
    """

    temperature: Any = None
    flux: Any = None


class VelocityCondition:
    """The base class of conditions for the flow. Put one in `Velocity(boundary=...)`.

    As it stands it is free slip: nothing crosses the side, and nothing drags along it. The weak
    term and the estimators' residual both follow from the attributes. The hybrid method has no
    traction and no open side.

    Attributes:
        velocity: The whole velocity, as a list of coefficients or a method that returns one. In a
            list, a component may be "free".
        traction: A method that returns the force per area on the fluid, as a vector. Its arguments
            are named among `u`, `normal`, position, time, T and the compositions. On a closed side,
            only the part along the side counts.
        is_open: Whether fluid may cross the side. The traction, zero by default, is then the whole
            force on the side, and so it fixes the pressure.

    Example:
        >>> import adaptive_convection as ac
        >>> class Friction(ac.VelocityCondition):
        ...     def traction(self, u):
        ...         return -5 * u
        >>> velocity = ac.Velocity(boundary={"bottom": Friction(), "top": "no-slip"})
    """

    velocity: Any = None
    traction: Any = None
    is_open = False


THERMAL_CONDITIONS, VELOCITY_CONDITIONS = Registry(ThermalCondition), Registry(VelocityCondition)


@VELOCITY_CONDITIONS.register("free-slip")
class FreeSlip(VelocityCondition):
    """Nothing crosses the side, and nothing drags along it."""


@VELOCITY_CONDITIONS.register("no-slip")
class NoSlip(VelocityCondition):
    """The fluid is at rest on the side."""


@VELOCITY_CONDITIONS.register("open")
class Open(VelocityCondition):
    """Fluid may cross the side, on which no force acts."""

    is_open = True


@VELOCITY_CONDITIONS.register("lithostatic")
class Lithostatic(Open):
    """An open side, which bears the weight that lay above it at the start."""


@VELOCITY_CONDITIONS.register("free-surface")
class FreeSurface(Open):
    """A side on which no force acts, and which rises and sinks with the fluid."""


@dataclass(frozen=True, eq=False)
class Wall(Holder):
    """A condition for the flow, read and checked. With no attribute set, it is free slip."""

    velocity: list[Coefficient | None] | None = None  # None for a component that is free
    is_no_slip: bool = False
    is_open: bool = False
    traction: Callable[..., Any] | None = None
    description: Any = None
    pull: list[Coefficient] | None = None  # a further traction, of position and time
    is_lithostatic: bool = False
    is_free_surface: bool = False

    @property
    def is_moving(self) -> bool:
        return any(part and part.number != 0 for part in self.velocity or ())

    @property
    def free_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, part in enumerate(self.velocity or ()) if part is None)

    @property
    def is_sliding(self) -> bool:
        """Whether only the normal velocity is fixed, at zero."""
        return self.velocity is None and not (self.is_no_slip or self.is_open)

    @property
    def is_natural(self) -> bool:
        """Whether the side needs more than the strong conditions that every method has."""
        return self.is_open or self.traction is not None or self.pull is not None

    @property
    def arguments(self) -> tuple[str, ...]:
        return () if self.traction is None else argument_names(self.traction)

    def describe(self) -> Any:
        return self.description

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wall) and self.description == other.description


@dataclass(frozen=True)
class HeatFlux(Holder):
    """Among the temperatures of the sides, this marks a coefficient as a flux instead."""

    flux: Coefficient


def _wall(value: Any, info: ValidationInfo) -> Wall:
    if isinstance(value, Wall):
        return value
    if not isinstance(value, str | Mapping | type | VelocityCondition):
        return _given_wall(value, info.context)
    condition = VELOCITY_CONDITIONS.create(value, info.context)
    if isinstance(condition, NoSlip):
        return Wall(is_no_slip=True, description="no-slip")
    parts, name = provided(condition, ("velocity", "traction", "is_open")), type(condition).__name__
    if "velocity" in parts:
        wall = _given_wall(condition.velocity, info.context)
        if condition.is_open or (condition.traction is not None and not wall.free_axes):
            raise ValueError(f"{name} gives the velocity, so it cannot be open or have a traction")
        if condition.traction is None:
            return wall
    elif condition.traction is None and not (condition.is_open or isinstance(condition, FreeSlip)):
        raise ValueError(f"{name} gives none of velocity, traction and is_open")
    else:
        wall = Wall(
            is_open=bool(condition.is_open),
            is_lithostatic=isinstance(condition, Lithostatic),
            is_free_surface=isinstance(condition, FreeSurface),
        )
    if not (condition.traction is None or callable(condition.traction)):
        raise ValueError(f"the traction of {name} must be a method that returns a vector")
    wall = replace(wall, traction=condition.traction, description=fingerprint(condition))
    _ = wall.arguments  # refuses a method whose arguments are not named
    return wall


def _given_wall(value: Any, reader: Reader | None) -> Wall:
    def says(part: Any, word: str) -> bool:
        is_word = isinstance(part, str) and part.strip().lower() == word
        return is_word and part not in getattr(reader, "constants", ())

    def is_free(part: Any) -> bool:
        return part is None or says(part, "free") or says(part, "lithostatic")

    if isinstance(value, list | tuple) and any(map(is_free, value)):
        parts = [None if is_free(part) else read_coefficient(part, (), reader) for part in value]
        is_loaded = any(says(part, "lithostatic") for part in value)
        description = fingerprint(parts) + ["lithostatic"] * is_loaded
        return Wall(parts, description=description, is_lithostatic=is_loaded)
    velocity = read_vector(value, (), reader)
    is_at_rest = all(part.number == 0 for part in velocity)
    return Wall(
        [*velocity], is_at_rest, description="no-slip" if is_at_rest else fingerprint(velocity)
    )


def _thermal(value: Any, info: ValidationInfo) -> Coefficient | HeatFlux:
    reader = info.context
    if isinstance(value, HeatFlux):
        return value
    is_named = isinstance(value, Mapping | type) or is_users(value)
    kind = THERMAL_CONDITIONS.split(value, reader)[0] if is_named else type(value)
    if not issubclass(kind, ThermalCondition):
        return read_coefficient(value, (), reader)
    parts = provided(THERMAL_CONDITIONS.create(value, reader), ("temperature", "flux"))
    if len(parts) != 1:
        raise ValueError(f"{kind.__name__} must give either temperature or flux")
    if "flux" in parts:
        return HeatFlux(read_coefficient(parts["flux"], ("T",), reader))
    return read_coefficient(parts["temperature"], (), reader)


WallSlot = Annotated[Wall, PlainValidator(_wall)]
ThermalSlot = Annotated[Coefficient | HeatFlux, PlainValidator(_thermal)]


class Boundaries:
    """The conditions by the label of each side. A side without a thermal one is insulating."""

    def __init__(
        self,
        domain: Domain,
        thermal: Mapping[str, Coefficient | HeatFlux],
        fluxes: Mapping[str, Coefficient],
        inflows: Mapping[str, Coefficient],
        walls: Mapping[str, Wall],
        tractions: Mapping[str, list[Coefficient]],
    ) -> None:
        self._domain = domain
        given = self._by_label("temperature.boundary", thermal, {**fluxes, **inflows})
        self.temperatures = {s: each for s, each in given.items() if isinstance(each, Coefficient)}
        self.fluxes = self._by_label("temperature.flux", fluxes, {**thermal, **inflows})
        self.fluxes |= {s: each.flux for s, each in given.items() if isinstance(each, HeatFlux)}
        self.inflows = self._by_label("temperature.inflow", inflows, {**thermal, **fluxes})
        self.walls = dict.fromkeys(domain.sides.values(), Wall())
        self.walls |= self._by_label("velocity.boundary", walls, {})
        self.walls = {side: self._settled(side, wall) for side, wall in self.walls.items()}
        named = {domain.label(side) for side in walls}
        for side, pull in self._by_label("velocity.traction", tractions, {}).items():
            wall, is_singled_out = self.walls[side], side in map(domain.label, tractions)
            if side not in named and (is_singled_out or "all" not in walls):
                wall = Wall(is_open=True)
            if not (wall.is_no_slip or (wall.velocity and not wall.free_axes)):
                self.walls[side] = replace(wall, pull=pull)
            elif is_singled_out:
                raise InputError(
                    f"velocity.traction: the whole velocity of the side '{domain.name_of(side)}' is "
                    'given, so no traction can act; make a component "free"'
                )

    @property
    def free_surfaces(self) -> tuple[int, ...]:
        return tuple(side for side, wall in self.walls.items() if wall.is_free_surface)

    @property
    def exchanges_heat(self) -> bool:
        """Whether the flux through some side depends on the temperature."""
        return any("T" in flux.variables for flux in self.fluxes.values())

    @property
    def natural_sides(self) -> tuple[int, ...]:
        """The sides that are open or have a traction."""
        return tuple(side for side, wall in self.walls.items() if wall.is_natural)

    @property
    def has_outlet(self) -> bool:
        """Whether some side is open, which fixes the pressure and lets any inflow out."""
        return any(wall.is_open for wall in self.walls.values())

    def _settled(self, side: int, wall: Wall) -> Wall:
        """A side with free components is open if one of them crosses it."""
        if not wall.free_axes or len(wall.velocity or ()) != self._domain.dimension:
            return wall
        if len(wall.free_axes) == self._domain.dimension:
            return replace(wall, velocity=None, is_open=True)
        if (axis := self._domain.normal_axes.get(side)) is not None:
            is_open = axis in wall.free_axes
        else:
            normals = side_surface(self._domain, side).samples()[1]
            is_open = bool(np.abs(normals[:, wall.free_axes]).max() > 1e-8)
        is_slip = (
            not (is_open or wall.is_moving) and len(wall.free_axes) == self._domain.dimension - 1
        )
        return replace(wall, velocity=None if is_slip else wall.velocity, is_open=is_open)

    def _by_label(self, key: str, values: Mapping[str, Value], rivals: Mapping) -> dict[int, Value]:
        domain = self._domain
        named: dict[int, Value] = {}
        elsewhere = {domain.label(side) for side in rivals if side != "all"}
        for side, value in values.items():
            label = domain.label(side)
            if side in rivals or label in named or (side != "all" and label in elsewhere - {None}):
                raise InputError(f"{key}: the side {quoted(side)} has two conditions")
            if label is not None:
                named[label] = value
            elif side.casefold() in map(str.casefold, domain.periodic_sides):
                raise InputError(
                    f"{key}: the side {quoted(side)} is periodic, and takes no condition"
                )
            elif side != "all":
                valid = [*domain.sides, *domain.aliases, "all"]
                raise InputError(f"{key}: unknown side {quoted(side)}; {suggestion(side, valid)}")
        if "all" in values:
            rest = set(domain.sides.values()) - elsewhere
            named = dict.fromkeys(rest, values["all"]) | named
        return dict(sorted(named.items()))


def sides_by_coefficient(coefficients: Mapping[int, Coefficient]) -> list[list[int]]:
    """Group the labels of the sides that got their coefficient from one key."""
    groups: dict[int, list[int]] = {}
    for side, coefficient in coefficients.items():
        groups.setdefault(id(coefficient), []).append(side)
    return list(groups.values())
