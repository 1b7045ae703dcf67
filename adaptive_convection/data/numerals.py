"""Numbers as people write them, with a decimal point or comma and with marks between thousands."""

import re
from collections.abc import Iterable

from ..runtime.errors import quoted

MARKS = {"point": ".", "comma": ","}
_NUMERAL = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_PLAIN = str.maketrans("−–－．，DdE", "---.,eee")


def numeral(text: str, allows_spaces: bool = True) -> str:
    """Return a number with no other marks than points and commas, or "" for any other text."""
    text = text.translate(_PLAIN)
    if allows_spaces and _SPACED.fullmatch(text):
        return re.sub("[ '’]", "", text)
    return text if _NUMERAL.fullmatch(text) else ""


def decimal_mark(numerals: Iterable[tuple[int, str]], trusts_points: bool) -> str:
    """Tell from numerals, each with its line, which mark is the decimal one.

    Both 1.300 and 1,300 might be thousands. `trusts_points` says that the first is not, unless
    other numbers show it.
    """
    proofs: dict[str, tuple[int, str]] = {}
    doubts: dict[str, tuple[int, str]] = {}
    for line, text in numerals:
        marks = [mark for mark in ".," if mark in text and mark not in proofs]
        for mark in marks:
            if text.count(mark) == 1 and text.rfind(mark) >= max(map(text.rfind, ".,")):
                is_doubtful = re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text)
                (doubts if is_doubtful else proofs).setdefault(mark, (line, text))
            elif text.count(mark) > 1 and _grouped(mark).fullmatch(text):
                proofs.setdefault(_other(mark), (line, text))
    if len(proofs) > 1:
        first, second = (f"{quoted(text)} in line {line}" for line, text in sorted(proofs.values()))
        raise ValueError(f"it mixes decimal points and commas, as in {first} and {second}")
    if proofs or not doubts or (trusts_points and "," not in doubts):
        return next(iter(proofs), ".")
    line, text = min(doubts.values())
    raise ValueError(
        f"line {line}: {quoted(text)} may have three decimals, or a mark between thousands; say "
        "which by decimal = 'point' or 'comma'"
    )


def value_of(text: str, mark: str) -> float:
    """Return the value of a numeral, or NaN if it is none with this decimal mark."""
    other = _other(mark)
    if other in text and _grouped(other).fullmatch(text.partition(mark)[0]):
        text = text.replace(other, "")
    try:
        return float("nan" if other in text else text.replace(mark, "."))
    except ValueError:
        return float("nan")


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _grouped(mark: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
