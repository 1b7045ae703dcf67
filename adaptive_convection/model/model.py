"""A model: all that defines a simulation, as ordinary objects and without a mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, get_origin

from ..equations.own import read_equations
from ..equations.scalars.settings import Scalar
from ..mesh.domains.geometry import Geometry
from ..mesh.domains.shapes import read_geometry
from ..physics.system import System
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import Overrides, overridden
from ..runtime.settings import Settings, explained
from .combinations import check_model
from .resolved import ResolvedModel
from .tables import ModelTables


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ModelTables):
    """A description of what to solve, and how. It is checked when it is made, and never changes.

    Each argument is one table of a case file, with the same keys.

    Args:
        domain: A `Box`, `Annulus`, `Sector`, `Shell`, `Chunk`, `Gmsh`, or your own `Geometry`.
        physics: The coefficients, and the material.
        temperature: Its start, its sides and its method.
        velocity: Its sides and its method.
        surface: The start and the method of a free surface.
        composition: Fields that the flow carries.
        scalar: By its name, each `Scalar`: a number that changes at a rate.
        equation: By its name, each `Equation` of your own.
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

    def __post_init__(self) -> None:
        for name, kind in _kinds().items():
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"{name}: must be a {kind.__name__}, not {quoted(value)}")
        scalars = {name: _scalar(name, each) for name, each in self.scalar.items()}
        vars(self).update(scalar=scalars, equation=read_equations(self.equation))
        check_model(self.resolved)

    @cached_property
    def resolved(self) -> ResolvedModel:
        """The same model as the solver sees it."""
        return ResolvedModel.of(self)

    def changed(self, overrides: Overrides) -> "Model":
        """Return a copy with some dotted keys changed. None restores a default."""
        kinds = _kinds()
        names = {key.partition(".")[0].strip() for key in overrides}
        for name in names - kinds.keys():
            raise InputError(f"{name}: unknown key; {suggestion(name, kinds)}")
        tables = overridden({name: getattr(self, name) for name in names}, overrides)
        changes: dict[str, Any] = {}
        for name in names:
            kind = kinds[name]
            table = tables.get(name, "" if name == "description" else {})
            try:
                if kind is Geometry:
                    table = read_geometry(table)
                elif issubclass(kind, Settings):
                    table = kind.read(table, key=name)
            except ValueError as error:
                raise InputError(explained(error, name)) from None
            changes[name] = table
        return replace(self, **changes)

    @property
    def sides(self) -> Mapping[str, int]:
        """The boundary id of each side, by its name."""
        return self.resolved.sides

    @property
    def system(self) -> System:
        """The data of the equations."""
        return self.resolved.system


def _scalar(name: str, given: Any) -> Scalar:
    return given if isinstance(given, Scalar) else Scalar.read(given, key=f"scalar.{name}")


def _kinds() -> dict[str, Any]:
    return {entry.name: get_origin(entry.type) or entry.type for entry in fields(Model)}
