"""What the comments of a text file declare: ASPECT's line POINTS, and GeoCSV's keywords."""

import re
from contextlib import suppress

from .contents import GAP_KEYS


def stated_shape(remarks: list[str]) -> tuple[int, ...]:
    for line in remarks:
        if match := re.match(r"POINTS:([\s\d]+)$", line):
            return tuple(map(int, match[1].split()))
    return ()


def keywords(remarks: list[str]) -> dict[str, str]:
    """Return the lines of the form "key: value". Keys are in lower case."""
    pairs = (re.fullmatch(r"([\w .-]+?)\s*[:=]\s*(.*?)\s*", line[:1000]) for line in remarks)
    return {pair[1].lower().replace(" ", "_"): pair[2] for pair in pairs if pair}


def gap_notes(stated: dict[str, str], headers: list[str], column: int) -> dict[str, list[float]]:
    """Return what is declared of a column's gaps, under the names of NetCDF's attributes."""
    names = [header.lower() for header in headers]
    names += [k.removesuffix("_column") for k, v in stated.items() if v.lower() in names]
    starts = ["", "global_", *(f"{name}_" for name in names)]
    texts = {key: [stated.get(start + key.lower(), "") for start in starts] for key in GAP_KEYS}
    for end in ("missing", "missing_values", "fillvalue", "fill_value", "nodata", "nodata_value"):
        texts["missing_value"] += [stated.get(start + end, "") for start in starts]
    fields = re.split(r"[,;|\t]", stated.get("field_missing", ""))
    texts["missing_value"] += fields[column : column + 1] if len(fields) > 1 else fields
    return {key: _numbers(" ".join(found)) for key, found in texts.items()}


def _numbers(text: str) -> list[float]:
    found = []
    for word in re.split(r"[\s,;|\[\]()\"']+", text):
        with suppress(ValueError):
            found.append(float(word.removesuffix("f")))  # ncdump marks single precision so
    return found
