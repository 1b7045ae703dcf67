"""A case: a model, with what the commands need besides."""

from dataclasses import asdict, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from ..adapt.indicators import read_indicator
from ..adapt.plan import Plan
from ..diagnostics.measures import read_measures
from ..equations.own import read_equations
from ..mesh.domains.shapes import Gmsh
from ..model.model import Model
from ..model.resolved import ResolvedModel
from ..model.resolving import check_name
from ..model.variations import KEY, Constant
from ..output import files
from ..output.settings import Output
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import Overrides, as_given, leaves, overridden, within
from ..runtime.registry import is_users
from .reader import CaseReader
from .schema import CaseFile, Compare

MOST_FRAMES = 100_000


@dataclass(frozen=True)
class KeyOrigins:
    """Where the keys of a case came from."""

    overridden: tuple[str, ...] = ()  # set from outside the file
    missed: tuple[str, ...] = ()  # withdrawn from outside the file, which did not have them
    excused: frozenset[str] = frozenset()  # a built-in case's own, or known to have no effect
    has_formulas: bool = True  # the first release saved numbers in their place
    changes: tuple[dict[str, Any], ...] = ()  # made when the run was resumed
    inherited: dict[str, Any] = field(default_factory=dict)  # the scheme of an earlier release


@dataclass(frozen=True, eq=False)
class CaseSource:
    """The file that a case came from."""

    path: Path
    tables: dict[str, Any]  # as the user gave them, without defaults
    content: CaseFile  # checked, and with defaults
    reader: CaseReader


@dataclass(frozen=True, eq=False)
class Case:
    plan: Plan
    output: Output
    compare: Compare
    name: str
    given: dict[str, Any]  # the dotted keys that the user set
    source: CaseSource | None = None  # a model from Python has none
    origin: KeyOrigins = field(default_factory=KeyOrigins)

    def __post_init__(self) -> None:
        self.plan.smooth_results  # noqa: B018 (it refuses the constants that have no derivative)
        interval = self.output.interval
        if interval and (self.model.time.end or 0.0) > MOST_FRAMES * interval:
            raise InputError(
                f"output.interval: {interval:g} would give over {MOST_FRAMES:,} frames; it is in the "
                "units of time.end"
            )

    @classmethod
    def of_file(cls, source: CaseSource, origin: KeyOrigins) -> "Case":
        """Translate the tables of a file into a model."""
        content, reader = source.content, source.reader
        if not is_users(content.compare.reference_indicator):
            read_indicator(
                content.compare.reference_indicator, reader, "compare.reference_indicator"
            )
        model = _model_of(content, reader)
        plan = Plan(model, _constants_of(source, model.estimator.constants))
        given = leaves(source.tables)
        return cls(plan, content.output, content.compare, source.path.stem, given, source, origin)

    @classmethod
    def of_model(cls, model: Model, overrides: Overrides) -> "Case":
        """The overrides may also set the keys of `[output]` and `[compare]`."""
        own = {key: overrides[key] for key in within(overrides, "output", "compare")}
        others = {key: value for key, value in overrides.items() if key not in own}
        model, tables = model.changed(others) if others else model, overridden({}, own)
        output = Output.read(tables.get("output", {}), key="output")
        compare = Compare.read(tables.get("compare", {}), key="compare")
        given = leaves(as_given(model.tables()) | tables)
        return cls(
            Plan(model),
            output,
            compare,
            "model",
            given,
            origin=KeyOrigins(tuple(within(given, *overrides))),
        )

    @property
    def model(self) -> ResolvedModel:
        return self.plan.model

    @property
    def reader(self) -> CaseReader | None:
        return self.source.reader if self.source else None

    @property
    def inputs(self) -> list[Path]:
        """The case file, the mesh file and the data, as far as there are any."""
        geometry = self.model.domain
        mesh = [geometry.path] if isinstance(geometry, Gmsh) else []
        if self.source is None:
            return mesh
        data = [path for each in self.source.content.data.values() for path in each.paths]
        checkpoints = [path / files.CHECKPOINTS for path in data if path.is_dir()]
        return [self.source.path, *mesh, *data, *checkpoints]

    def filled(self) -> dict[str, Any]:
        """Return the checked tables of the file, with the derived defaults filled in too."""
        assert self.source is not None
        content, adapt = self.source.content, asdict(self.plan.adapt)
        if not isinstance(content.adapt.indicator, str | None):
            adapt["indicator"] = content.adapt.indicator
        adapt |= content.adapt.formulas
        velocity = content.velocity.model_copy(update={"degree": self.model.flow_degree})
        return content.values() | {
            "adapt": content.adapt.model_copy(update=adapt),
            "velocity": velocity,
        }


def _model_of(content: CaseFile, reader: CaseReader) -> Model:
    parts = {entry.name: getattr(content, entry.name) for entry in fields(Model)}
    parts["measure"] = read_measures(content.measure, reader)
    parts["equation"] = read_equations(content.equation, reader)
    for key, declaration in parts["equation"].items():
        for name in declaration.unknowns:
            check_name(f"equation.{key}.unknowns", name, reader.constants)
    if content.adapt.indicator is not None:
        indicator = read_indicator(content.adapt.indicator, reader)
        parts["adapt"] = content.adapt.model_copy(update={"indicator": indicator})
    return Model(**parts)


def _constants_of(source: CaseSource, names: list[str]) -> dict[str, Constant]:
    """Return the named ones of the file's constants. A name with a dot is left to the model."""
    known = source.content.constants
    constants = {}
    for name in (name for name in names if "." not in name):
        if name not in known:
            advice = f"; {suggestion(name, known)}" if known else ""
            raise InputError(
                f"{KEY}: {quoted(name)} is not in [constants], and no dotted key such as "
                f"physics.rayleigh{advice}"
            )
        value = getattr(source.reader.constants[name], "number", None)
        if value is None:
            raise InputError(f"{KEY}: the constant {quoted(name)} is a formula, and not a number")
        constants[name] = Constant(value, partial(_model_with, source, name))
    return constants


def _model_with(source: CaseSource, name: str, value: float) -> Model:
    tables = overridden(source.tables, {f"constants.{name}": value})
    reader = CaseReader.of(tables, source.reader.folder, source.reader.modules)
    return _model_of(CaseFile.read(tables, reader), reader)
