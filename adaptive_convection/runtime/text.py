"""The text of a file, however an editor or a spreadsheet saved it."""

import re

# Unless a byte-order mark names the encoding, the first of these that fits is taken. So valid UTF-8
# is never read as anything else. Keys, formulas and numbers are ASCII in every code page.
ENCODINGS = ("utf-8", "windows-1252", "latin-1")


def decoded(content: bytes) -> tuple[str, bool]:
    """Return the text with plain spaces and line ends, and whether it was in a code page."""
    from bs4.dammit import UnicodeDammit

    if not content:  # the library would log a complaint
        return "", False
    result = UnicodeDammit(content, user_encodings=ENCODINGS)
    # No editor shows these. A run of zero bytes is damage, and stays for the reader to refuse.
    text = re.sub("[\ufeff\u200b\x1a]|(?<!\0)\0(?!\0)", "", result.unicode_markup or "")
    text = re.sub("[\xa0\u202f]", " ", text)
    return re.sub(r"(?<!\r)\r+\n|\r", "\n", text), result.original_encoding in ENCODINGS[1:]
