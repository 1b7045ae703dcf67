"""The names of the columns, from the lines and comments above them."""

import re

import numpy as np

from .cells import SAMPLE, CellBlock
from .headers import quantity

PROSE = {"of", "the", "in", "versus", "against", "by", "for", "with", "and", "from", "profile"}
LABEL = re.compile(r"(?i)(?:columns|fields)\s*:\s*(?=\S)")


def names_in(line: str, delimiter: str, body: CellBlock, fewest: int) -> list[str]:
    """Return a line as the names of at least `fewest` columns, or nothing if it does not fit them."""
    own = CellBlock.of([line], delimiter)
    fields = own.texts[0, : own.widths[0]].tolist() if delimiter != " " else []
    filled = np.flatnonzero(body.is_filled[:SAMPLE].any(axis=0))
    if len(fields) >= fewest and (
        delimiter != "\t" or all(own.is_filled[0, filled[filled < fewest]])
    ):
        return fields
    # A header is often typed with other delimiters than the numbers. A unit belongs to its name.
    ways = [re.split(mark, line) for mark in (r"\t", ";", r",\s", ",", r"\s\s")]
    words = re.findall(r'"[^"]*"|\S+(?:\s+[(\[].*?[)\]],?)?', line[:100_000])
    if delimiter in " \t" and not PROSE & {word.lower() for word in words}:
        ways.append(words)
    for way in ways:
        names = [name.strip(' \t",') for name in way if name.strip()]
        if (filled < fewest).sum() <= len(names) <= len(filled):
            by_column = dict(zip(filled, names, strict=False))
            return [by_column.get(column, "") for column in range(max(by_column) + 1)]
    return fields if len(fields) >= fewest else []


def commented_names(
    remarks: list[str], delimiter: str, body: CellBlock, fewest: int
) -> list[list[str]]:
    """Return the header that stands in a comment: after "Columns:", or in one of the last two."""
    lines = [line for line in remarks if re.search(r"[^\W\d]", line) and "POINTS:" not in line]
    stated = [line[label.end() :] for line in lines if (label := LABEL.match(line))]
    rows = [names_in(line, delimiter, body, fewest) for line in stated[-1:] or lines[:-3:-1]]
    for index, row in enumerate(rows):
        if any(map(quantity, row)):
            return [row, *filter(None, rows[:index])]
    return [row for row in rows[:1] if row]
