"""From the bytes of a case file, however an editor saved them, to TOML tables."""

import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from ..runtime.errors import InputError
from ..runtime.text import decoded

MAX_BYTES = 1_000_000
MAX_LEVELS = 32  # of tables and lists inside each other
# The parser's time and memory grow with the square of a key's parts, so those are counted first.
_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_PART}\.){{{MAX_LEVELS}}}", re.MULTILINE)

_HINTS = {
    r"[“”‘’„]": 'use straight quotes (")',
    r"=\s*[-+]?\d+,\d": "write decimals with a point, and no thousands separator",
    r'"[^"]*\\': "write paths with / or in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "TOML needs a digit on both sides of a decimal point",
    r"=\s*[^\s\"'\[{]": "put words and expressions in quotes",
}


def read_text(path: Path) -> tuple[str, bool]:
    """Return the text, and whether it was in a code page and not in Unicode."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes for a case file")
    return decoded(content)


def read_tables(path: Path) -> dict[str, Any]:
    text, is_guess = read_text(path)
    too_deep = (
        f"{path}: its tables or lists are nested too deeply; the limit is {MAX_LEVELS} levels"
    )
    if _LONG_KEY.search(text):
        raise InputError(too_deep)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(too_deep) from None
    except ValueError as error:
        hint = "; it is not Unicode, so save it as UTF-8" if is_guess else _hint(text, str(error))
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    if _is_deeper(tables, MAX_LEVELS):
        raise InputError(too_deep)
    if is_guess and not str(tables).isascii():
        advice = "if its accents or letters come out wrong, save it as UTF-8"
        warnings.warn(
            f"{path} is not Unicode, and was read as Windows-1252; {advice}", stacklevel=1
        )
    return tables


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    parts = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(part, levels - 1) for part in parts)


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if "overwrite" in message or "twice" in message:
        return "; a key or table is given twice"
    return next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
