"""The table `statistics.csv`, with one row for each step or cycle."""

import csv
import math
import os
from pathlib import Path

from ..runtime.errors import InputError
from .files import write_atomically

Row = dict[str, float]
ROUNDED = 1e-4  # by a spreadsheet that has saved the table


def append_row(path: Path, row: Row) -> None:
    """Add a row whole, or not at all. Where it or the table lacks a column, that holds nan."""
    columns = _columns(path)
    if not row.keys() <= set(columns):
        _write_rows(path, [*read_rows(path), row])
        return
    with path.open("ab", buffering=0) as file:
        size, content = file.tell(), _line(row, columns).encode()
        try:
            while content:
                content = content[file.write(content) :]
        except OSError as error:
            file.truncate(size)
            raise OSError(error.errno, error.strerror, str(path)) from None


def read_rows(path: Path) -> list[Row]:
    """Read the complete rows; a run that was killed may have left part of one."""
    try:
        text = path.read_text(encoding="utf-8-sig") if path.exists() else ""
        rows = csv.DictReader(text[: text.rfind("\n") + 1].splitlines(), restval="")
        if "step" in (rows.fieldnames or ["step"]):
            return [{name: _number(value) for name, value in row.items()} for row in rows]
    except (ValueError, AttributeError, csv.Error):
        pass
    raise InputError(f"{path} is no longer the table that the run wrote; move it away and resume")


def leads_to(path: Path, last: Row) -> bool:
    """Tell whether a row can have come from the run that wrote a table, if there is one."""
    rows = {row["step"]: row for row in read_rows(path)}
    if own := rows.get(last["step"]):
        names = {"time", "cells", "mean_temperature"} & own.keys() & last.keys()
        return all(math.isclose(own[n], last[n], rel_tol=ROUNDED, abs_tol=1e-12) for n in names)
    end = max(rows, default=math.inf)
    return end >= last["step"] - 1 or end - 1 not in rows  # it may skip steps on purpose


def cut_back(path: Path, last: Row) -> None:
    """Make `last` the last row."""
    rows = [row for row in read_rows(path) if row["step"] < last["step"]]
    _write_rows(path, [*rows, last])


def synchronise(path: Path) -> None:
    if path.exists():
        with path.open("ab") as file:
            os.fsync(file.fileno())


def _columns(path: Path) -> list[str]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline().strip().split(",")


def _write_rows(path: Path, rows: list[Row]) -> None:
    columns = list(rows[-1] | {name: 0 for row in rows for name in row})
    write_atomically(path, ",".join(columns) + "\n" + "".join(_line(row, columns) for row in rows))


def _line(row: Row, columns: list[str]) -> str:
    return ",".join(_text(row.get(name, math.nan)) for name in columns) + "\n"


def _text(value: float) -> str:
    return str(value) if isinstance(value, int) else repr(float(value))


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdigit() else float(text or "nan")
