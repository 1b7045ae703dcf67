"""Which lines of a text file are the rows of its table."""

import re
from collections import Counter

import numpy as np

from ..runtime.errors import listed, quoted
from .cells import SAMPLE, CellBlock
from .headers import doubt

NO_ROWS = "it has no rows with two or more numbers"
NUMBER = re.compile(r"(?<![\w^.,/*+-])[-+]?[.,]?\d|(?<=,)[-+]?\d")  # but not the 3 of kg/m3


def body_of(cells: CellBlock, delimiter: str) -> tuple[int, int]:
    """Return where the numbers begin and end. A damaged row at either end still counts as one."""
    is_value = cells.is_number | cells.is_gap
    rows = is_value[cells.is_number.sum(axis=1) > 1]
    if not len(rows):
        raise ValueError(NO_ROWS)
    usual = np.array(Counter(map(tuple, [*rows[:SAMPLE], *rows[-SAMPLE:]])).most_common(1)[0][0])
    whole = np.flatnonzero(is_value[:, usual].all(axis=1))
    first = int(whole[0])
    last = int(whole[-1]) + 1
    widths = cells.widths
    has_number = cells.is_number[:, usual].sum(axis=1) > 0
    # Between spaces a word shifts the numbers, as in "about 50 1110".
    counts = is_value.sum(axis=1)
    is_shifted = (counts >= usual.sum()) & (widths < 2 * counts) & (delimiter == " ")

    # Short rows count if they stand under a header, and not at the top as a title may.
    for row in reversed(range(first)):
        is_wider = widths[row] > widths[whole[0]] and delimiter != " "
        if widths[row] == widths[whole[0]] or is_wider or is_shifted[row]:
            first = row if has_number[row] or is_shifted[row] else row + 1
        if not has_number[row] or (delimiter == " " and row < first - 1):
            break
    most = widths[last - 1] if delimiter == " " else widths[max(first - 1, 0) : last].max()
    while last < len(widths) and (is_shifted[last] or (has_number[last] and widths[last] <= most)):
        last += 1
    return first, last


def are_tabs_padding(file: str, body: CellBlock, lines: list[str], above: list[str]) -> bool:
    """Tell whether several tabs in a row only line the columns up, and mark no empty cells."""
    counts = body.is_filled.sum(axis=1)
    if (counts == body.widths).all():
        return False
    heads = [[bool(cell.strip()) for cell in line.lstrip("#%!/").split("\t")] for line in above]
    head = max(heads, key=sum, default=[])
    has_header = sum(head) == counts.max()
    is_rectangle = len({line.count("\t") for line in lines}) == 1  # as a spreadsheet writes it
    if counts.min() < counts.max() or sum(head) > counts.max():
        if not is_rectangle and len(head) < body.widths.max():
            raise ValueError("its tabs may mark gaps or only line up the columns; save it as CSV")
        return False
    if (body.is_filled == body.is_filled[0]).all():
        places = np.flatnonzero(body.is_filled[0])
        return has_header and not np.array_equal(np.flatnonzero(head), places)
    if not has_header and not is_rectangle:
        doubt(file, "several tabs in a row are taken for one; a header would confirm that")
    return has_header or not is_rectangle


def check_widths(body: CellBlock, lines: list[int], width: int, delimiter: str) -> None:
    widths = body.widths
    for row in np.flatnonzero((widths > width) | ((widths < width) & (delimiter == " ")))[:1]:
        advice = "; a decimal comma needs quotes or another delimiter" if delimiter == "," else ""
        raise ValueError(
            f"line {lines[row]} has {widths[row]} fields, and others have {width}{advice}"
        )


def check_commas(file: str, cells: CellBlock, first: int, line: int, width: int) -> None:
    """Under a header that is too short for the rows, their commas may be decimal ones."""
    above = cells.widths[first - 1]
    advice = "a decimal comma needs quotes or another delimiter"
    if 1 < above < width:
        raise ValueError(f"line {line} has {width} fields, but the header has {above}; {advice}")
    if width == 2 and all(re.fullmatch(r"-?\d+,\d+", ",".join(r)) for r in cells.texts[first:, :2]):
        if first > 1 and cells.is_number[first - 1, 0]:
            raise ValueError("it seems to have only one column, with decimal commas")
        doubt(file, f"it is read as two columns under a title; if it has only one, {advice}")


def check_first_row(file: str, body: CellBlock, line: int) -> None:
    """In a file without a header, the first row may be pandas' names 0, 1, or the table's size."""
    row = body.texts[0, : body.widths[0]].tolist()
    below = body.texts[1:SAMPLE, : len(row)]
    has_decimals = all("." in text for text in below.ravel()) and len(below) > 1
    is_names = row == [str(index) for index in range(len(row))] and has_decimals
    is_size = row == [str(len(body.texts) - 1), str(len(row))] and row[0] != "1"
    if is_names or is_size:
        doubt(file, f"line {line} is read as a row of values; if it is a header, begin it with #")


def check_commented_rows(
    file: str, comments: dict[int, str], delimiter: str, numeric: list[int]
) -> None:
    """Where the first column has text, a row may look like a comment by its label, such as "#2"."""
    for number, line in sorted(comments.items())[:SAMPLE]:
        cells = CellBlock.of([line], delimiter)
        is_row = cells.widths[0] > numeric[-1] and cells.is_number[0, numeric].all()
        if is_row and re.match(r'[\s"]*[#%!]\S', line):
            doubt(
                file,
                f"line {number} ({quoted(line, 40)}) is left out as a comment, though it looks like a row",
            )
            return


def report_left_out(file: str, texts: list[str], lines: list[int]) -> None:
    found = [(n, text) for n, text in zip(lines, texts, strict=True) if NUMBER.search(text)]
    named = [f"line {line} ({quoted(text.strip(), 40)})" for line, text in found[:3]]
    if len(found) > len(named):
        named.append(f"{len(found) - len(named)} more")
    if named:
        doubt(
            file,
            f"left out as a title or a note, despite the numbers: {listed(named)}; mend such a line, "
            "or begin it with #",
        )
