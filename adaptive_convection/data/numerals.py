"""The two readings of a number: with a decimal point, and with a decimal comma."""

import re
from math import nan

_PLAIN = str.maketrans("−–－．，DdE’", "---.,eee'")


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    plain = rf"(\d++[{mark}]?\d*+|[{mark}]\d+)(e[-+]?\d+)?"
    grouped = rf"([1-9]\d{{0,2}}([{other}]\d{{3}})+|\d{{1,3}}([ ']\d{{3}})+)([{mark}]\d*)?"
    return re.compile(rf"[-+]?({plain}|{grouped})")


_POINT = _grammar(".", ",")
_COMMA = _grammar(",", ".")


def readings(text: str) -> tuple[float, float]:
    """Return both values of a cell. Where it is no number with one of the marks, that one is NaN."""
    text = text.translate(_PLAIN)
    point = float(re.sub("[, ']", "", text)) if _POINT.fullmatch(text) else nan
    comma = float(re.sub("[. ']", "", text).replace(",", ".")) if _COMMA.fullmatch(text) else nan
    return point, comma
