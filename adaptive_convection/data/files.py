"""A data file, and how to read it."""

import gzip
import zlib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ValidationInfo, model_validator

from ..formulas.gridded import Heading
from ..formulas.language import DataSource, Samples
from ..output import files
from ..runtime.errors import InputError, quoted
from ..runtime.settings import NonNegative, Number, Settings, choice
from ..runtime.text import decoded
from .columns import read_columns
from .contents import MOST_VALUES, Axis, Contents, rising
from .headers import Uses
from .netcdf import NETCDF, read_netcdf
from .periods import with_periods
from .sharing import shared
from .sheet import Sheet
from .table import Table

MOST_TEXT = 100_000_000
MOST_BYTES = 1_000_000_000
GZIP = b"\x1f\x8b"
FOREIGN = {b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "a workbook"}

Outsides = Literal["refuse", "nearest"]
Outside = Annotated[Outsides, choice(Outsides)]
Marks = Literal["point", "comma"]


def located(name: str | Path, info: ValidationInfo) -> Path:
    """Return a path that a case file gives from its own folder."""
    return (info.context.folder if info.context else Path()) / Path(name).expanduser()


def _names(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_names(each) for each in value]
    if not isinstance(value, str | Path):
        raise ValueError(f"must be the name of a file, or a list of names, not {quoted(value)}")
    return str(value)


def _entries(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class DataFile(Settings, DataSource):
    """A profile or a grid from a file, as a function in formulas that interpolates linearly.

    Example:
        >>> import pathlib, adaptive_convection as ac
        >>> _ = pathlib.Path("geotherm.csv").write_text("depth;T\\n0;0\\n0,1;0,8\\n1;1\\n")
        >>> geotherm = ac.DataFile(file="geotherm.csv")
        >>> temperature = ac.Temperature(initial=ac.Formula("f(depth)", f=geotherm))
    """

    file: Annotated[str | list[str], BeforeValidator(_names)]
    """Columns of text or NetCDF, which may be gzipped. With `times`, a list of such files."""
    column: int | str | None = None
    """The values: a header, a number from 1, or a NetCDF variable. Default: the only one there is."""
    axes: list[int | str] | None = None
    """Likewise the column or the dimension of each argument. Default: what the headers show."""
    times: list[Number] | None = None
    """The time of each file. It is the function's last argument."""
    period: Annotated[list[NonNegative], BeforeValidator(_entries)] | None = None
    """The period of each argument, or 0 for none. Default: a longitude around the globe has one."""
    outside: Outside = "refuse"
    """What to do where the file does not cover the domain."""
    decimal: Annotated[Marks, choice(Marks)] | None = None
    """The decimal mark. Default: what the numbers show."""

    @property
    def paths(self) -> list[Path]:
        return vars(self)["_paths"]

    def samples(self, uses: Uses) -> Samples:
        known = vars(self)["_tables"]
        key = tuple(map(frozenset, uses))
        if key not in known:
            known[key] = shared((*self.paths, repr(self.values()), key), lambda: self._table(uses))
        return known[key]

    @model_validator(mode="after")
    def _find(self, info: ValidationInfo) -> Self:
        names = [self.file] if isinstance(self.file, str) else self.file
        if len(names) != (1 if self.times is None else len(self.times)) or not names:
            raise ValueError("give one file, or a list of files and as many times")
        if (np.diff(self.times or []) <= 0).any():
            raise ValueError("the times must rise")
        self.derive(_paths=[located(name, info) for name in names], _tables={})
        for path in self.paths:
            if not path.is_file():
                raise ValueError(f"there is no file {quoted(path, 300)}")
        return self

    def _table(self, uses: Uses) -> Table:
        name = self.paths[0].name
        if self.period is not None and len(self.period) != len(uses):
            raise InputError(
                f"{name}: the key period has {len(self.period)} entries, not {len(uses)}"
            )
        if self.times is None:
            contents = self._read(self.paths[0], uses)
        elif len(uses) < 2:
            raise InputError(f"{name} has times, so its function takes a place and then the time")
        else:
            contents = self._series(uses[:-1], self.times)
        try:
            return Table(name, with_periods(contents, uses, self.period), self.outside == "nearest")
        except ValueError as error:
            raise InputError(f"{self.paths[0]}: {error}") from None

    def _series(self, uses: Uses, times: list[float]) -> Contents:
        """Stack the files along one more axis."""
        first = rising(self._read(self.paths[0], uses))
        if len(times) * first.values.size > MOST_VALUES:
            raise InputError(
                f"{self.paths[0].name} and its successors exceed the limit of {MOST_VALUES:,} values"
            )
        parts = [first, *(rising(self._read(path, uses)) for path in self.paths[1:])]
        for path, part in zip(self.paths, parts, strict=True):
            pairs = zip(part.axes, first.axes, strict=True)
            if not all(np.array_equal(own.nodes, other.nodes) for own, other in pairs):
                raise InputError(f"{path} has another grid than {self.paths[0]}")
            if (
                part.label != first.label
                and first.label in part.others
                and not first.label.isdigit()
            ):
                raise InputError(
                    f"{path} gives {part.label} where {self.paths[0]} gives {first.label}; name the "
                    "column by its header"
                )
        gaps = [part.gap for part in parts]
        return Contents(
            [*first.axes, Axis(np.array(times), Heading("the times"))],
            np.stack([part.values for part in parts], axis=-1),
            first.label,
            lambda index: f"in {self.paths[index[-1]].name}, {gaps[index[-1]](index[:-1])}",
        )

    def _read(self, path: Path, uses: Uses) -> Contents:
        try:
            if self.axes is not None and len(self.axes) != len(uses):
                raise ValueError(f"the key axes has {len(self.axes)} entries, not {len(uses)}")
            content = _content(path)
            if content.startswith(NETCDF):
                return read_netcdf(path.name, content, uses, self.axes, self.column)
            sheet = Sheet.of(path.name, decoded(content)[0])
            # A run goes on as it began, and the first releases did not ask about 1.500.
            is_copy = path.parent.name == files.DATA
            return read_columns(sheet, uses, self.axes, self.column, self.decimal, is_copy)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        except (EOFError, zlib.error):
            raise InputError(f"{path} is damaged, or cut short") from None
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None


def _content(path: Path) -> bytes:
    """Return the bytes of a file, unpacked if it is gzipped."""
    with path.open("rb") as file:
        is_packed = file.read(2) == GZIP
    with gzip.open(path) if is_packed else path.open("rb") as file:
        start = file.read(4)
        for mark, kind in FOREIGN.items():
            if start.startswith(mark):
                raise ValueError(f"it is {kind}; save its numbers as plain CSV")
        limit = MOST_BYTES if start in NETCDF else MOST_TEXT
        # Seeking unpacks no more than the limit, and keeps nothing.
        file.seek(limit)
        if file.read(1):
            raise ValueError(f"it is larger than the limit of {limit:,} bytes")
        file.seek(0)
        return file.read()
