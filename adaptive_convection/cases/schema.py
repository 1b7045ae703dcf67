"""The tables of a case file. Most are the model's own objects, and the reference is made from them."""

from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from ..data.files import DataFile
from ..equations.composition.settings import Composition
from ..equations.flow.settings import Velocity
from ..equations.heat.settings import Temperature
from ..equations.scalars.settings import Scalar
from ..equations.surface.settings import Surface
from ..equations.tracers.settings import Tracers
from ..mesh.domains.geometry import Geometry
from ..mesh.domains.shapes import read_geometry
from ..model.settings import Adaptation, Budget, Estimation, Solver, Strategy, Time
from ..output.settings import Output
from ..physics.settings import Physics
from ..runtime.settings import Settings, default
from .earlier_run import EarlierRun
from .listed_data import ListedData
from .reader import read_source
from .trim.settings import Trim

AnyData = DataFile | EarlierRun | ListedData


def _geometry(table: Any, info: ValidationInfo) -> Geometry:
    return read_geometry(table, info.context)


def _sources(tables: Any, info: ValidationInfo) -> dict[str, AnyData]:
    if not isinstance(tables, dict):
        raise ValueError("must be tables, such as [data.geotherm]")
    return {name: read_source(each, info.context, f"data.{name}") for name, each in tables.items()}


class Compare(Settings):
    """Settings of the command `compare`."""

    strategies: list[Strategy] | None = None
    """The strategies to try with each indicator. Default: `adapt.strategy`."""
    budgets: list[Budget] | None = None
    """For a transient case, the values of `max_cells` to run. Default: ¼, ½ and all of it."""
    reference_cells: Budget | None = None
    """The budget of the reference run, if there is no exact solution. Default: 4 × `max_cells`."""
    reference_indicator: str = "residual"
    """The indicator of the reference run."""


class CaseFile(Settings):
    """A whole case file."""

    description: str = ""
    """Free text, shown in lists and reports."""
    constants: dict[str, Any] = default({})
    """Names for numbers or expressions, each of which may use those before it."""
    data: Annotated[dict[str, AnyData], PlainValidator(_sources)] = default({})
    domain: Annotated[Geometry, PlainValidator(_geometry)] = default({})
    physics: Physics = default({})
    temperature: Temperature = default({})
    velocity: Velocity = default({})
    surface: Surface = default({})
    composition: Composition = default({})
    scalar: dict[str, Scalar] = default({})
    equation: dict[str, Any] = default({})
    """A table for each [equation of your own](extending.md#equations), with its class as `kind`."""
    tracers: Tracers = default({})
    time: Time = default({})
    adapt: Adaptation = default({})
    estimator: Estimation = default({})
    solver: Solver = default({})
    measure: dict[str, Any] = default({})
    """A table for each [measure](measures.md), whose `kind` is a built-in one or your own class."""
    output: Output = default({})
    compare: Compare = default({})
    trim: Trim | None = None
