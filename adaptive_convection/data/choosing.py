"""Which columns of a text file are the axes of a function, given its arguments and the headers."""

import re
from collections.abc import Set

from ..runtime.errors import listed, quoted
from .headers import (
    PLACES,
    Uses,
    contradicts,
    doubt,
    is_mirrored,
    matches,
    mentions,
    quantity,
    wanted_by,
)
from .sheet import Sheet

ADVICE = "say by the key axes which column each argument is"


def likely_axes(sheet: Sheet, uses: Uses, taken: list[int], is_ordered: bool) -> list[int]:
    """Take the columns that are headed like the arguments, and otherwise the first ones.

    `is_ordered` says that the file's format puts the axes first.
    """
    free = [column for column in sheet.numeric if column not in taken]
    if len(free) < len(uses):
        raise ValueError(f"it has no column of values besides its {len(uses)} axes")
    first = free[: len(uses)]
    named = [
        [column] if is_mirrored(sheet.sense(column), names) else _named(sheet, names, free)
        for column, names in zip(first, uses, strict=True)
    ]
    if all(len(each) == 1 for each in named) and len(set().union(*named)) == len(uses):
        found = [each[0] for each in named]
        return found if found == first else _reordered(sheet, uses, found, first)
    for own in named:
        if taken and len(own) > 1 and own[-1] < taken[0] and {*range(own[0], own[-1])} - {*own}:
            raise ValueError(
                f"it has tables side by side, each with a column {sheet.name(own[0])}; {ADVICE}"
            )
    if sheet.may_number_rows and 0 in first:
        doubt(
            sheet.file,
            f"column 1 is taken for an axis, though it may only number the rows; {ADVICE}",
        )
    for index, (column, own) in enumerate(zip(first, named, strict=True)):
        if own and column not in own and not is_ordered:
            raise ValueError(
                f"argument {index + 1} seems to be column {sheet.name(own[0])}; {ADVICE}"
            )
    if not any(sheet.headers):
        _doubt_title(sheet, uses)
    check_axes(sheet, uses, first)
    others = [c for c in range(len(sheet.headers)) if c not in first and sheet.sense(c) in PLACES]
    for index, (column, names) in enumerate(zip(first, uses, strict=True)):
        if named[index] or not sheet.headers[column]:
            continue
        sense = sheet.sense(column)
        start = f"column {sheet.name(column)} is taken for argument {index + 1}"
        if others and sense == "temperature" and wanted_by(names) & PLACES:
            raise ValueError(
                f"argument {index + 1} seems to be column {sheet.name(others[0])}; {ADVICE}"
            )
        if contradicts(sense, names):
            doubt(sheet.file, f"{start}, though it is headed as a {sense}; {ADVICE}")
        elif others and not sense and wanted_by(names) & PLACES:
            doubt(sheet.file, f"{start}, and not column {sheet.name(others[0])}; {ADVICE}")
        elif (rivals := _mentioning(sheet, names)) and column not in rivals:
            doubt(sheet.file, f"{start}, and not column {sheet.name(rivals[0])}; {ADVICE}")
    return first


def _reordered(sheet: Sheet, uses: Uses, found: list[int], first: list[int]) -> list[int]:
    """Return the axes that the headers name, unless those headers read like a sentence.

    Where the evidence is weak, say what was taken.
    """
    words = [header[0] for header in sheet.headers if header]
    is_phrase = len(words) == 2 and sheet.remarks[-1:] == [" ".join(words)]
    is_phrase = (
        is_phrase and bool(re.fullmatch(r"[^\W\d_]{4,}", words[0])) and not quantity(words[0])
    )
    is_sentence = is_phrase and words[0].istitle() and words[1].islower()
    chosen = first if is_sentence else found
    pairs = zip(first, uses, strict=True)
    has_rival = any(own in _mentioning(sheet, names) and own not in found for own, names in pairs)
    if is_phrase or has_rival:
        numbers = listed(str(column + 1) for column in chosen)
        doubt(
            sheet.file,
            f"the line {quoted(sheet.title)} leaves the axes in doubt, and column {numbers} is "
            f"taken; {ADVICE}",
        )
    return chosen


def _mentioning(sheet: Sheet, names: Set[str]) -> list[int]:
    return [c for c in sheet.numeric if any(mentions(header, names) for header in sheet.headers[c])]


def check_axes(sheet: Sheet, uses: Uses, chosen: list[int]) -> None:
    """Warn if a column that was chosen by its place is not the one that is headed like its argument."""
    for index, (column, names) in enumerate(zip(chosen, uses, strict=True)):
        own = _named(sheet, names, sheet.numeric)
        if own and column not in own:
            doubt(
                sheet.file,
                f"column {sheet.name(column)} is taken for argument {index + 1}, and not column "
                f"{sheet.name(own[0])}; if that is meant, give the key axes by headers",
            )


def _named(sheet: Sheet, names: Set[str], among: list[int]) -> list[int]:
    # A profile's headers may be x and y whatever it is a profile of.
    if [sheet.headers[column][:1] for column in sheet.numeric] in ([["x"], ["y"]], [["X"], ["Y"]]):
        return []
    return [among[index] for index in matches(names, [sheet.headers[column] for column in among])]


def _doubt_title(sheet: Sheet, uses: Uses) -> None:
    """A line that cannot be matched with the columns may still show that they are in another order."""
    text = re.sub(r"(?i)^(columns|fields)\b:?|[(\[].*?[)\]]", " ", sheet.title[:1000])
    words = re.findall(r"[^\s,;|\"]+", text)
    if {"by", "vs", "vs.", "versus", "against"} & {word.lower() for word in words}:
        return  # "T by depth" names the axis last, wherever it stands
    senses = [quantity(word) for word in words]
    for index, names in enumerate(uses):
        wanted = wanted_by(names)
        own = senses[index] if index < len(senses) else ""
        is_elsewhere = own not in wanted and bool(wanted & {*senses})
        if is_elsewhere or (own in PLACES and contradicts(own, names)):
            doubt(
                sheet.file,
                f"column {index + 1} is taken for argument {index + 1}, since the line "
                f"{quoted(sheet.title)} does not have one name for each column; {ADVICE}",
            )
            return
