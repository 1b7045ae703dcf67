"""How the texts of a case file are read: with its constants and data, and from its folder."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ..data.files import DataFile
from ..data.headers import VARIABLES
from ..formulas.coefficients import Coefficient, Formula
from ..formulas.field_types import COMPOSITIONS
from ..formulas.language import MAX_DEPTH, MAX_SIZE, NUMBERS, DataSource, Expression, Samples, parse
from ..formulas.units import UNITS
from ..formulas.vocabulary import DERIVED, POSITION, STATE
from ..materials.melting import MELT_FRACTION
from ..model.resolving import check_name
from ..runtime.errors import InputError
from ..runtime.settings import Reader, plain_number
from .listed_data import ListedData
from .trim import TRIM_FIELDS, trim_coefficients
from .trim.settings import Trim

# The kinds of table in `[data]` besides files, each by a key that it alone has. An earlier run adds
# its own, since it needs a reader for its case in turn.
DATA_TABLES: dict[str, Any] = {"places": ListedData, "profile": ListedData}


def read_source(table: Any, reader: Reader | None, key: str) -> Any:
    """Return the data that a table of `[data]` describes."""
    keys = table if isinstance(table, dict) else ()
    kinds = (kind for name, kind in reversed(DATA_TABLES.items()) if name in keys)
    return next(kinds, DataFile).read(table, reader, key)


@dataclass
class CaseReader:
    """The names that the formulas of one case file may use, and the folders that it refers to."""

    folder: Path
    modules: Path
    compositions: tuple[str, ...] = ()  # and the phases and the melt
    constants: dict[str, Expression | DataSource] = field(default_factory=dict)
    named: dict[str, Coefficient] = field(
        default_factory=dict
    )  # coefficients that formulas can name
    scalars: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    units: frozenset[str] = frozenset()  # those of the constants that the user has not defined
    has_other_names: bool = False  # which only the mesh file or a user's equation knows
    has_own_longitude: bool = False

    @classmethod
    def of(cls, tables: dict[str, Any], folder: Path, modules: Path) -> "CaseReader":
        reader = cls(folder, modules, tuple(_table(_table(tables, "composition"), "fields")))
        for name in reader.compositions:
            check_name("composition.fields", name, frozenset(TRIM_FIELDS))
        reader.compositions += tuple(_table(_table(tables, "physics"), "phases"))
        if melting := _table(_table(tables, "physics"), "melting"):
            depletion = melting.get("depletion")
            reader.compositions += (MELT_FRACTION,)
            reader.compositions += (depletion,) if isinstance(depletion, str) else ()
        reader.scalars = tuple(_table(tables, "scalar"))
        reader.measures = tuple(_table(tables, "measure"))
        reader.has_other_names = "file" in _table(tables, "domain") or bool(tables.get("equation"))
        variables = (*POSITION, *STATE, *reader.compositions, *TRIM_FIELDS * ("trim" in tables))
        taken = {*TRIM_FIELDS, *reader.compositions, *reader.scalars}
        data = _table(tables, "data")
        own = {*taken, *data, *_table(tables, "constants")}
        reader.has_own_longitude = "longitude" in own
        reader.constants = {n: Expression(value) for n, value in UNITS.items() if n not in own}
        reader.units = frozenset(reader.constants)
        for name, table in data.items():
            check_name("data", name, {*taken, "depth", "theta", "phi"})
            reader.constants[name] = _Deferred(name, table, reader)
        for name, value in _table(tables, "constants").items():
            check_name("constants", name, {*taken, *data})
            try:
                number = plain_number(value)
                reader.constants[name] = reader._parse(
                    value if number is None else number, variables
                )
            except ValueError as error:
                raise InputError(f"constants.{name}: {error}") from None
        if "trim" in tables:
            reader.named = trim_coefficients(Trim.read(tables["trim"], reader, "trim").values())
        return reader

    def formula(self, text: str, variables: tuple[str, ...]) -> Formula:
        own = tuple(name for name in variables if name != COMPOSITIONS)
        own += tuple(self.named) + self.compositions * (COMPOSITIONS in variables)
        return Formula.of(text, self._parse(text, own), self.named)

    def rate(self, text: str) -> Formula:
        """Any name that is no constant may be a column. A unit gives way to a measure."""
        columns = {name + end for name in self.measures for end in ("", "_total", "_min", "_max")}
        rivals = {*self.constants, *NUMBERS} - self.units
        for name in sorted(columns & rivals & {*re.findall(r"\w+", text)}):
            raise ValueError(f"'{name}' is both a constant and a measure's column; rename one")
        constants = {name: each for name, each in self.constants.items() if name not in columns}
        return Formula.of(text, parse(text, None, constants))

    def number(self, text: str) -> float:
        return float(parse(text, (), self.constants).head)

    def _parse(self, text: str | float, variables: tuple[str, ...]) -> Expression:
        taken = {*STATE, *self.compositions, *variables}
        places = [*DERIVED, *self.scalars]
        if self.has_own_longitude:  # a constant before it must not get the variable instead
            places.remove("longitude")
        if self.has_other_names:
            places += sorted(parse(text, None, self.constants).variables)
        allowed = variables + tuple(n for n in dict.fromkeys(places) if n not in taken)
        tree = parse(text, allowed, self.constants)
        # Calls of data that take each other as arguments can double in size with each constant.
        if tree.size > MAX_SIZE:
            raise ValueError(f"the expression has more than {MAX_SIZE} operations")
        if tree.depth > MAX_DEPTH:
            raise ValueError(f"the expression is nested more than {MAX_DEPTH} levels deep")
        return tree

    def data_in_use(self) -> list[tuple[str, Samples]]:
        """Return each function of `[data]` that a formula calls, once for each way of reading it."""
        sources = [(n, each) for n, each in self.constants.items() if isinstance(each, _Deferred)]
        return [(name, samples) for name, source in sources for samples in source.calls]


class _Deferred(DataSource):
    """A table of `[data]`. It is read when a formula calls it, since it may use constants."""

    def __init__(self, name: str, table: Any, reader: CaseReader) -> None:
        self._name = name
        self._table = table
        self._reader = reader
        self.calls: list[Samples] = []

    def samples(self, uses: Sequence[Set[str]]) -> Samples:
        samples = self._source.samples([self._behind(names) for names in uses])
        if all(samples.checksum != known.checksum for known in self.calls):
            self.calls.append(samples)
        return samples

    def _behind(self, names: Set[str]) -> Set[str]:
        """Add the variables that an argument uses through constants, unless its own names tell."""
        if names & VARIABLES.keys():
            return names
        constants = [self._reader.constants.get(name) for name in names]
        return set(names).union(*(c.variables for c in constants if isinstance(c, Expression)))

    @cached_property
    def _source(self) -> DataSource:
        return read_source(self._table, self._reader, f"data.{self._name}")


def _table(tables: dict[str, Any], key: str) -> dict[str, Any]:
    """Return a table, leaving anything else under its key for the schema to report."""
    return tables[key] if isinstance(tables.get(key), dict) else {}
