"""From the bytes of a case file, however an editor saved them, to TOML tables."""

import codecs
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from ..runtime.errors import InputError

MAX_BYTES = 1_000_000

_MARKS = (  # UTF-32 first: its little-endian mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HINTS = {
    r"[“”‘’„]": 'use straight quotes (")',
    r"=\s*[-+]?\d+,\d": "write decimals with a point, and no thousands separator",
    r'"[^"]*\\': "write paths with / or in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "TOML needs a digit on both sides of a decimal point",
    r"=\s*[^\s\"'\[{]": "put words and expressions in quotes",
}


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes for a case file")
    try:
        text, is_guess = _decode(content)
    except UnicodeError:
        raise InputError(f"{path} is not a text file, or is cut short") from None
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its tables or lists are nested too deeply") from None
    except ValueError as error:
        hint = "; it is not Unicode, so save it as UTF-8" if is_guess else _hint(text, str(error))
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    if is_guess and not str(tables).isascii():
        advice = "if its accents or letters come out wrong, save it as UTF-8"
        warnings.warn(
            f"{path} is not Unicode, and was read as Windows-1252; {advice}", stacklevel=1
        )
    return tables


def _decode(content: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding had to be guessed."""
    is_guess = False
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content:  # UTF-16 without a mark
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        # Keys and formulas are ASCII in every code page, so a wrong guess garbles only prose.
        text, is_guess = content.decode("cp1252", errors="replace"), True
    text = re.sub("[\ufeff\u200b]", "", text.rstrip("\x1a"))
    return re.sub("[\xa0\u202f]", " ", re.sub(r"\r+\n|\r", "\n", text)), is_guess


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if "overwrite" in message or "twice" in message:
        return "; a key or table is given twice"
    return next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
