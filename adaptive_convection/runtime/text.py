"""The text of a file, however an editor or a spreadsheet saved it."""

import codecs
import re

_MARKS = (  # UTF-32 first: its little-endian mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(content: bytes) -> tuple[str, bool]:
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
        # Keys, formulas and numbers are ASCII in every code page, so a wrong guess garbles only prose.
        text, is_guess = content.decode("cp1252", errors="replace"), True
    text = re.sub("[\ufeff\u200b]", "", text.rstrip("\x1a"))
    return re.sub("[\xa0\u202f]", " ", re.sub(r"\r+\n|\r", "\n", text)), is_guess
