"""The columns of a text file, however a spreadsheet or a program saved them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import quoted, suggestion
from .numerals import MARKS, decimal_mark, numeral, value_of

DELIMITERS = (";", "\t", "|", ",", " ")  # among equally good ones, the first is taken
COMMENTS = ("#", "%", "!", "//")
SAMPLE = 500  # lines that decide on the delimiter

Row = tuple[int, list[str]]  # the number of the line, and its fields


@dataclass(frozen=True)
class Sheet:
    """Every failure is a `ValueError` whose text follows the name of the file."""

    rows: list[Row]
    headers: list[list[str]]  # the rows above the numbers that are as wide, such as names and units
    numeric: list[int]  # the columns that hold numbers
    delimiter: str
    shape: tuple[int, ...]  # that ASPECT's line "# POINTS:" states

    @classmethod
    def of(cls, text: str) -> "Sheet":
        lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,"|')]
        remarks = [(n, line) for n, line in lines if _is_remark(line)]
        lines = [(n, line) for n, line in lines if not _is_remark(line)]
        delimiter = max(DELIMITERS, key=lambda each: _merit(lines[:SAMPLE] + lines[-9:], each))
        rows = _split(lines, delimiter)
        usual = Counter(_pattern(fields) for _, fields in rows[:SAMPLE] + rows[-SAMPLE:])
        numeric = next((list(each) for each, _ in usual.most_common() if len(each) > 1), None)
        if numeric is None:
            raise ValueError("it has no rows with two or more numbers")

        first, last = _body(rows, numeric)
        start, body = rows[first][0], rows[first:last]
        above = [(n, line.lstrip(" \t#%!/")) for n, line in remarks if n < start]
        stated = [re.match(r"POINTS:([\s\d]+)$", line) for _, line in above]
        width = Counter(len(fields) for _, fields in body).most_common(1)[0][0]
        titles = rows[:first] or _split([each for each in above[-1:] if not stated[-1]], delimiter)
        if delimiter == " ":  # a unit in brackets belongs to the name before it
            titles = [(n, re.findall(r"\S+(?: [(\[].*?[)\]])?", " ".join(f))) for n, f in titles]
        headers = [fields for _, fields in titles if numeric[-1] < len(fields) <= width]
        for line, fields in body:
            if len(fields) > width or (delimiter == " " and len(fields) < width):
                raise ValueError(
                    f"line {line} has {len(fields)} fields, and others have {width}"
                    + "; a decimal comma needs quotes or another delimiter" * (delimiter == ",")
                )
        if delimiter == "," and rows[:first] and not headers and 1 < len(titles[-1][1]) < width:
            raise ValueError(
                f"line {start} has {width} fields, but the header has {len(titles[-1][1])}; a decimal "
                "comma needs quotes or another delimiter"
            )
        if headers and not headers[-1][0] and body[0][1][0] in ("0", "1") and len(numeric) > 2:
            numeric = numeric[1:]  # pandas and R number the rows
        shape = next((tuple(map(int, match[1].split())) for match in stated if match), ())
        return cls(body, headers, numeric, delimiter, shape)

    def name(self, column: int) -> str:
        """Return the header of a column, or its number."""
        names = [header[column] for header in self.headers if header[column]]
        return quoted(names[0]) if names else str(column + 1)

    def named(self, word: str) -> list[int]:
        """Return the columns with this header. Letter case and a unit after it need not match."""
        for plain in (str.strip, str.casefold, _bare):
            if found := [
                column
                for column in self.numeric
                if any(plain(header[column]) == plain(word) for header in self.headers)
            ]:
                return found
        return []

    def column(self, key: str | int) -> int:
        """Find a column by its header, or by its number from 1."""
        if isinstance(key, int):
            if key - 1 not in self.numeric:
                raise ValueError(f"it has no column {key} with numbers")
            return key - 1
        if len(found := self.named(key)) == 1:
            return found[0]
        names = [header[column] for header in self.headers for column in self.numeric]
        advice = suggestion(key, names) if names and not found else "give its number, from 1"
        raise ValueError(
            f"it has {'several columns' if found else 'no column'} {quoted(key)}; {advice}"
        )

    def numbers(self, columns: list[int], decimal: str | None) -> Floats:
        """Return the values of some columns, a row for each line."""
        mark = MARKS[decimal] if decimal else self._decimal_mark()
        texts = [[f[c] if c < len(f) else "" for c in columns] for _, f in self.rows]
        values = np.array([[value_of(numeral(text), mark) for text in row] for row in texts])
        for row, index in np.argwhere(~np.isfinite(values))[:1]:
            text = texts[row][index]
            found = f"{quoted(text)}, which is no finite number" if text else "a gap"
            raise ValueError(
                f"line {self.rows[row][0]}: column {self.name(columns[index])} has {found}"
            )
        return values

    def _decimal_mark(self) -> str:
        found = (
            (line, numeral(fields[column]))
            for line, fields in self.rows
            for column in self.numeric
            if column < len(fields)
        )
        return decimal_mark(found, self.delimiter != ";")


def _is_remark(line: str) -> bool:
    if re.match(r'[\s"]*#([A-ZÄÖÜ/0¡]+[!?]|N/[AD]\b|NV\b|#+"?[,;\t][\s"]*[-+]?\d)', line):
        return False  # a spreadsheet's error, in place of the first number
    return line.lstrip(' \t"').startswith(COMMENTS) or bool(re.fullmatch(r'"?sep=."?\s*', line))


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """Each line is read on its own, so that a stray quote in a title cannot swallow the others."""
    rows = []
    for number, line in lines:
        line = re.sub(r"(?<=\d)\s+#\s.*", "", line)
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}") from None
        fields = [field.strip() for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        rows.append((number, fields))
    if delimiter == "\t":  # several tabs may only line the columns up
        packed = [(number, [field for field in fields if field]) for number, fields in rows]
        if len({len(fields) for _, fields in packed if fields and all(map(numeral, fields))}) == 1:
            return packed
    return rows


def _merit(lines: list[tuple[int, str]], delimiter: str) -> tuple[int, int]:
    """Count the lines that a delimiter makes rows of, and against it the fields that are no numbers."""

    def is_number(field: str) -> bool:
        if delimiter == " " and field.endswith(","):
            return False  # in "25, 720" it is the comma that parts the columns
        return bool(numeral(field, delimiter != ","))

    marks = [
        [is_number(field) for field in fields if field] for _, fields in _split(lines, delimiter)
    ]
    rows = [row for row in marks if sum(row) > 1]
    return len(rows), -sum(row.count(False) for row in rows)


def _pattern(fields: list[str]) -> tuple[int, ...]:
    return tuple(column for column, field in enumerate(fields) if numeral(field))


def _body(rows: list[Row], numeric: list[int]) -> tuple[int, int]:
    """Return where the numbers begin and end. A damaged row at either end still counts as one."""

    def is_whole(index: int) -> bool:
        return {*numeric} <= {*_pattern(rows[index][1])}

    def is_damaged(index: int) -> bool:
        return 0 <= index < len(rows) and bool({*numeric} & {*_pattern(rows[index][1])})

    first = next(filter(is_whole, range(len(rows))))
    last = next(filter(is_whole, reversed(range(len(rows))))) + 1
    width = len(rows[first][1])
    # A short row counts too if it stands under the header, and not at the top as a title may.
    while is_damaged(first - 1) and width in {len(f) for _, f in rows[max(first - 2, 0) : first]}:
        first -= 1
    while is_damaged(last) and len(rows[last][1]) <= len(rows[last - 1][1]):
        last += 1
    return first, last


def _bare(header: str) -> str:
    return re.split(r"\s*[(\[/,]| in ", header.casefold())[0].strip()
