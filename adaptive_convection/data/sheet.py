"""The table in a text file: its columns, their headers and their numbers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import listed, quoted, suggestion
from .cells import CellBlock, delimiter_of
from .comments import stated_shape
from .headers import bare, doubt, quantity
from .rows import (
    NO_ROWS,
    are_tabs_padding,
    body_of,
    check_commas,
    check_commented_rows,
    check_first_row,
    check_widths,
    report_left_out,
)
from .titles import commented_names, names_in

# A spreadsheet's error, such as #N/A or ####, may stand in place of a row's first number.
REMARK = re.compile(
    r'[\s"]*+(#(?![A-ZÄÖÜ/0¡]+[!?]|N/[AD]\b|NV\b|#+"?[,;\t][\s"]*[-+]?\d)|[%!]|//|sep=."?\s*$)'
)
MARKS = ' \t"#%!/'  # that open a comment
MOST_HEADERS = 5  # lines


@dataclass(frozen=True)
class Sheet:
    """Every failure is a `ValueError` whose text follows the name of the file."""

    file: str
    cells: CellBlock
    lines: list[int]  # the number of each row's line
    headers: list[list[str]]  # of each column, such as its name and its unit
    numeric: list[int]  # the columns that hold numbers
    delimiter: str
    remarks: list[str]  # the comments above the numbers
    title: str  # the last text above the numbers
    may_number_rows: bool  # the first column has no name, and may be no more than row numbers

    @classmethod
    def of(cls, file: str, text: str) -> "Sheet":
        if "\0" in text:
            raise ValueError("it is not a text file, or is damaged")
        every = {n: line for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,"|')}
        numbers = [n for n, line in every.items() if not REMARK.match(line)]
        if not numbers:
            raise ValueError(NO_ROWS)
        lines = [re.sub(r"(?<=\d)\s+#\s.*", "", every[n]) for n in numbers]
        delimiter = delimiter_of(lines)
        cells = CellBlock.of(lines, delimiter)
        first, last = body_of(cells.packed() if delimiter == "\t" else cells, delimiter)
        body = cells[first:last]
        above = [line for n, line in every.items() if n < numbers[first]]
        remarks = [line.lstrip(MARKS) for line in above if REMARK.match(line)]
        if delimiter == "\t" and (
            stated_shape(remarks) or are_tabs_padding(file, body, lines[first:last], above)
        ):
            body = body.packed()

        # A column holds numbers unless words outnumber them.
        counts = body.is_number.sum(axis=0)
        words = (body.is_filled & ~body.is_number & ~body.is_gap).sum(axis=0)
        numeric = np.flatnonzero((counts > 0) & (counts >= words)).tolist()
        if len(numeric) < 2:
            raise ValueError(NO_ROWS)
        fewest = numeric[-1] + 1
        titles = {
            row: names
            for row in range(max(first - MOST_HEADERS, 0), first)
            if (names := names_in(lines[row], delimiter, body, fewest))
        }
        rows = [*titles.values()] or commented_names(remarks, delimiter, body, fewest)

        width = Counter(body.widths.tolist()).most_common(1)[0][0]
        if delimiter != " ":  # rows may end early, where their last cells are empty
            if len({line.count(delimiter) for line in lines[first:last]}) == 1:
                width = body.widths.max()
            width = max([width, *(len(r) for r in rows if r is rows[-1] or any(map(quantity, r)))])
        check_widths(body, numbers[first:last], width, delimiter)
        if delimiter == "," and first and not rows:
            check_commas(file, cells[:last], first, numbers[first], width)
        # A header may have numbers in it, such as "T at 50 Myr", but hardly over the first column.
        heads = [titles[row][numeric[0]] if row in titles else lines[row] for row in range(first)]
        report_left_out(file, heads + lines[last:], numbers[:first] + numbers[last:])

        if not rows:
            check_first_row(file, body, numbers[first])
        if 0 not in numeric:
            inside = {n: every[n] for n in every.keys() - {*numbers} if n > numbers[0]}
            check_commented_rows(file, inside, delimiter, numeric)

        # pandas and R number the rows, and keep those numbers when the rows are sorted or filtered.
        labels = body.values[:, 0, 0]
        is_index = len(numeric) > 2 and (labels % 1 == 0).all() and len({*labels}) == len(labels)
        is_count = is_index and labels.min() in (0, 1) and np.ptp(labels) == len(labels) - 1
        is_unnamed = bool(rows) and not rows[-1][0]
        if is_unnamed and len(numeric) > 2 and (is_count or body.texts[0, 0] in ("0", "1")):
            numeric = numeric[1:]
        headers = [[row[i] for row in rows if i < len(row) and row[i]] for i in range(width)]
        title = above[-1].lstrip(MARKS) if above else ""
        is_short = not rows and len(re.findall(r"[^\s,;|]+", title)) == width - 1
        may_number = (is_index and is_unnamed) or (is_count and is_short)
        return cls(
            file,
            body,
            numbers[first:last],
            headers,
            numeric,
            delimiter,
            remarks,
            title,
            bool(may_number),
        )

    def name(self, column: int) -> str:
        """Return the header of a column, or its number."""
        names = sorted(self.headers[column], key=lambda header: not quantity(header))
        return quoted(names[0]) if names else str(column + 1)

    def sense(self, column: int) -> str:
        """Return the quantity that a column's header names, if any."""
        return next(filter(None, map(quantity, self.headers[column])), "")

    def columns(self, keys: list[str | int]) -> list[int]:
        """Find columns by their headers, or by their numbers from 1."""
        places = [key - 1 for key in keys if isinstance(key, int)]
        counted = self._counted(places)
        for place in places:
            if not 0 <= place < len(counted) or counted[place] not in self.numeric:
                raise ValueError(f"it has no column {place + 1} with numbers")
        return [counted[key - 1] if isinstance(key, int) else self._named(key) for key in keys]

    def numbers(self, columns: list[int], decimal: str | None, trusts_points: bool) -> Floats:
        """Return some columns, with NaN in the gaps. Only the last column may have any."""
        cells = self.cells[:, columns]
        is_comma = decimal == "comma" if decimal else self._has_commas(columns, trusts_points)
        values = cells.values[..., int(is_comma)]
        is_wrong = ~np.isfinite(values)
        is_wrong[:, -1] &= (cells.is_filled & ~cells.is_gap)[:, -1]
        for row, index in np.argwhere(is_wrong)[:1]:
            text = cells.texts[row, index]
            found = f"{quoted(text)}, which is no finite number" if text else "a gap"
            raise ValueError(
                f"line {self.lines[row]}: column {self.name(columns[index])} has {found}"
            )
        return values

    def _counted(self, places: list[int]) -> list[int]:
        """Tabs that every row doubles may be an empty column, or may only line the numbers up."""
        every = list(range(len(self.headers)))
        filled = np.flatnonzero(self.cells.is_filled.any(axis=0))
        used = [c for c in every if self.headers[c] or c in filled]
        if self.delimiter != "\t" or not places or max(places) >= len(used):
            return every
        if used[max(places)] == max(places) or not {*places} <= {*used}:
            return used
        if used[0] > 0:
            doubt(self.file, "the tabs that begin its rows do not count as columns")
            return used
        doubt(self.file, "the empty column between two of its tabs counts as a column")
        return every

    def _named(self, word: str) -> int:
        """Letter case and a unit after the header need not match."""
        for plain in (str.strip, str.casefold, bare):
            found = [c for c in self.numeric if plain(word) in map(plain, self.headers[c])]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(f"it has several columns {quoted(word)}; give its number, from 1")
        names = [header for column in self.numeric for header in self.headers[column]]
        advice = suggestion(word, names) if names else "give its number, from 1"
        raise ValueError(f"it has no column {quoted(word)} with numbers; {advice}")

    def _has_commas(self, columns: list[int], trusts_points: bool) -> bool:
        """Tell the decimal mark by the numbers that have only one reading."""
        cells = self.cells[:, self.numeric]
        proofs = {}
        for is_comma in (False, True):
            has_no_other = np.isnan(cells.values[..., int(not is_comma)])
            for row, column in np.argwhere(cells.is_number & has_no_other)[:1]:
                proofs[is_comma] = f"{quoted(cells.texts[row, column])} in line {self.lines[row]}"
        if len(proofs) > 1:
            raise ValueError(f"it mixes decimal points and commas, as in {listed(proofs.values())}")
        used = self.cells[:, columns]
        is_foreign = not (used.is_number & np.isnan(used.values).any(axis=-1)).any()
        # Beside semicolons, a point in another column may be that of a label such as 2.1.
        may_group = self.delimiter == ";" and (np.diff(used.values) > 0).any()
        if False in proofs and is_foreign and may_group:
            doubt(
                self.file,
                f"its points are taken for decimal ones because of {proofs[False]}; "
                "confirm that by the key decimal",
            )
        if proofs:
            return True in proofs
        for column in columns:
            point, comma = abs(self.cells.values[:, column].T)
            whole = point[point == comma]
            # Spreadsheets group thousands, and part their columns by tabs or semicolons. Between
            # spaces only a column such as 273, 1.500 looks grouped.
            is_spaced_group = self.delimiter != "," and (whole >= 10).any()
            looks_grouped = self.delimiter in ";\t" or is_spaced_group
            is_doubtful = point > comma
            if looks_grouped and not trusts_points and not (whole >= 1000).any():
                is_doubtful |= point < comma
            for row in np.flatnonzero(is_doubtful)[:1]:
                raise ValueError(
                    f"line {self.lines[row]}: {quoted(self.cells.texts[row, column])} may have three "
                    "decimals, or a mark between thousands; say which by decimal = 'point' or 'comma'"
                )
        return False
