"""The lines of a text file as rows of cells, which pandas splits."""

import io
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..runtime.arrays import Floats, Mask
from .numerals import readings

DELIMITERS = (";", "\t", "|", ",", " ")  # among equally good ones, the first is taken
GAPS = ("nan", "-nan", "na", "n/a", "#n/a")
MOST_CELLS = 20_000_000  # beyond which an overlong line does not widen all the others
SAMPLE = 500  # lines that decide on the delimiter


@dataclass(frozen=True)
class CellBlock:
    """A rectangle of cells. Short rows are filled up with empty ones."""

    texts: Any
    values: Floats  # the last axis has the readings with a decimal point and with a decimal comma
    is_gap: Mask  # it says that there is no value, as "NaN" does

    @classmethod
    def of(cls, lines: list[str], delimiter: str) -> "CellBlock":
        import pandas as pd

        if delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        counts = [line.count(delimiter) + 1 for line in lines]
        width = min(max(counts), max(MOST_CELLS // len(lines), 2 * int(np.median(counts))))
        content = "\n".join(_closed(line, delimiter, width) for line in lines) + "\n"
        frame = pd.read_csv(
            io.StringIO(content),
            sep=delimiter,
            names=range(width),
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
        codes, found = pd.factorize(frame.to_numpy().ravel())
        codes = codes.reshape(frame.shape)
        texts = [text.strip() for text in found]
        values = np.array([readings(text) for text in texts])
        is_gap = np.array([text.lower() in GAPS for text in texts])
        return cls(np.array(texts, object)[codes], values[codes], is_gap[codes])

    def __getitem__(self, index: Any) -> "CellBlock":
        return CellBlock(self.texts[index], self.values[index], self.is_gap[index])

    def packed(self) -> "CellBlock":
        """Move the empty cells of each row to its end."""
        order = np.argsort(~self.is_filled, axis=1, kind="stable")
        return self[np.arange(len(order))[:, None], order]

    @cached_property
    def is_number(self) -> Mask:
        return ~np.isnan(self.values[..., 0]) | ~np.isnan(self.values[..., 1])

    @cached_property
    def is_filled(self) -> Mask:
        return self.texts != ""

    @cached_property
    def widths(self) -> Any:
        """The number of cells in each row, up to the last that is filled."""
        return (self.is_filled * np.arange(1, self.texts.shape[1] + 1)).max(axis=1)


def delimiter_of(lines: list[str]) -> str:
    """Return the delimiter that makes most lines into rows of numbers, and leaves the least text."""
    sample = lines[:SAMPLE] + lines[SAMPLE:][-9:]

    def merit(delimiter: str) -> tuple[int, int]:
        cells = CellBlock.of(sample, delimiter)
        # "25, 720" is parted by its comma, and "1,5 200,5" by its space.
        foreign = {" ": ",$", ",": " "}.get(delimiter)
        is_number = cells.is_number
        if foreign:
            is_number = is_number & np.vectorize(lambda text: not re.search(foreign, text))(
                cells.texts
            )
        is_row = is_number.sum(axis=1) > 1
        return is_row.sum(), -(cells.is_filled & ~is_number)[is_row].sum()

    return max(DELIMITERS, key=merit)


def _closed(line: str, delimiter: str, width: int) -> str:
    """Keep a line to one row of the table, even if it is a title with a stray quote."""
    if line.count(delimiter) >= width:
        line = delimiter.join(line.split(delimiter, width)[:width])
    if '"' in line and '"' in re.sub(rf'(^|[{delimiter}]) *+"([^"]|"")*+"', "", line):
        return line.replace('"', "")
    return line
