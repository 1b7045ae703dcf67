"""A data file, and how to read it."""

from collections.abc import Sequence, Set
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ValidationInfo, model_validator

from ..physics.formulas import Samples, Source
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted
from ..runtime.settings import Number, Settings, choice
from ..runtime.text import decoded
from .columns import read_columns
from .netcdf import CLASSIC, HDF5, read_netcdf
from .table import MOST_VALUES, Table

MOST_TEXT, MOST_BYTES = 100_000_000, 1_000_000_000
FOREIGN = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
}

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


class DataFile(Settings, Source):
    """A profile or a grid from a file, as a function in formulas that interpolates linearly.

    Example:
        >>> import pathlib, adaptive_convection as ac
        >>> _ = pathlib.Path("geotherm.csv").write_text("depth;T\\n0;0\\n0,1;0,8\\n1;1\\n")
        >>> geotherm = ac.DataFile(file="geotherm.csv")
        >>> temperature = ac.Temperature(initial=ac.Formula("f(depth)", f=geotherm))
    """

    file: Annotated[str | list[str], BeforeValidator(_names)]
    """Columns of text, an ASCII grid of ASPECT's, or NetCDF. With `times`, a list of such files."""
    column: int | str | None = None
    """The values: a header, a number from 1, or a NetCDF variable. Default: the only one there is."""
    axes: list[int | str] | None = None
    """Likewise the column or the dimension of each argument. Default: the first columns."""
    times: list[Number] | None = None
    """The time of each file. It is the function's last argument."""
    outside: Outside = "refuse"
    """What to do where the file does not cover the domain."""
    decimal: Annotated[Marks, choice(Marks)] | None = None
    """The decimal mark. Default: what the numbers show."""

    @property
    def paths(self) -> list[Path]:
        return vars(self)["_paths"]

    def samples(self, uses: Sequence[Set[str]]) -> Samples:
        known, key = vars(self)["_tables"], tuple(map(frozenset, uses))
        if key not in known:
            known[key] = self._table(uses)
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

    def _table(self, uses: Sequence[Set[str]]) -> Table:
        name, reaches_on = self.paths[0].name, self.outside == "nearest"
        if self.times is None:
            return Table(name, *self._read(self.paths[0], uses), reaches_on)
        if len(uses) < 2:
            raise InputError(f"{name} has times, so its function takes a place and then the time")
        tables = [Table(name, *self._read(path, uses[:-1]), reaches_on) for path in self.paths]
        axes = tables[0].axes
        for path, table in zip(self.paths, tables, strict=True):
            if not all(map(np.array_equal, table.axes, axes)):
                raise InputError(f"{path} has another grid than {self.paths[0]}")
        if len(tables) * tables[0].values.size > MOST_VALUES:
            raise InputError(
                f"{name} and its successors exceed the limit of {MOST_VALUES:,} values"
            )
        values = np.stack([table.values for table in tables], axis=-1)
        return Table(name, (*axes, np.array(self.times)), values, reaches_on)

    def _read(self, path: Path, uses: Sequence[Set[str]]) -> tuple[list[Floats], Floats]:
        try:
            if self.axes is not None and len(self.axes) != len(uses):
                raise ValueError(f"the key axes has {len(self.axes)} entries, not {len(uses)}")
            with path.open("rb") as file:
                start = file.read(4)
            is_netcdf = start == HDF5 or (start[:3] == CLASSIC and start[3:] < b"\t")
            if path.stat().st_size > (limit := MOST_BYTES if is_netcdf else MOST_TEXT):
                raise ValueError(f"it is larger than the limit of {limit:,} bytes")
            if is_netcdf:
                return read_netcdf(path, start != HDF5, uses, self.axes, self.column)
            for mark, kind in FOREIGN.items():
                if start.startswith(mark):
                    raise ValueError(f"it is {kind}; save its numbers as plain CSV")
            text = decoded(path.read_bytes())[0]
            return read_columns(text, uses, self.axes, self.column, self.decimal)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        except UnicodeError:
            raise InputError(f"{path} is not a text file, or is cut short") from None
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
