"""The table `statistics.csv`, with one row for each step or cycle."""

import csv
import os
from pathlib import Path

from .files import write_atomically

Row = dict[str, float]


def append_row(path: Path, row: Row) -> None:
    """Add a row whole, or not at all."""
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        lines = [",".join(row)] * (size == 0) + [",".join(map(_text, row.values()))]
        content = "".join(f"{line}\n" for line in lines).encode()
        try:
            while content:
                content = content[file.write(content) :]
        except OSError as error:
            file.truncate(size)
            raise OSError(error.errno, error.strerror, str(path)) from None


def read_rows(path: Path) -> list[Row]:
    """Read the complete rows; a run that was killed may have left part of one."""
    text = path.read_text(encoding="utf-8-sig") if path.exists() else ""
    rows = csv.DictReader(text[: text.rfind("\n") + 1].splitlines())
    return [{name: _number(value) for name, value in row.items()} for row in rows]


def cut_back(path: Path, step: int, columns: list[str]) -> None:
    """Drop the rows after `step`, and give the others these columns."""
    rows = [row for row in read_rows(path) if row["step"] <= step]
    lines = [columns] + [
        [_text(row[name]) if name in row else "" for name in columns] for row in rows
    ]
    write_atomically(path, "".join(",".join(line) + "\n" for line in lines))


def synchronise(path: Path) -> None:
    with path.open("ab") as file:
        os.fsync(file.fileno())


def _text(value: float) -> str:
    return str(value) if isinstance(value, int) else repr(float(value))


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdigit() else float(text or "nan")
