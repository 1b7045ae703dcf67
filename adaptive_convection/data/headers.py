"""What a header says that a column is, and whether that suits the argument of a function."""

import re
import warnings
from collections.abc import Sequence, Set

from ..formulas.language import SUBTRACTS
from ..formulas.units import UNITS

Uses = Sequence[Set[str]]  # the names in each of a function's arguments

WORDS = {
    "depth": "depths?|tiefe|profondeur|profundidad|profondità",
    "radius": "r|radius|radii|rayon",
    "longitude": "lon|long|longitude|phi",
    "latitude": "lat|latitude",
    "colatitude": "colat|colatitude|theta",
    "time": "(?-i:t)|time|zeit|age|years?",
    "temperature": "(?-i:T)|temp|temp[eé]ratur[ea]?",
    "pressure": "p|pressure|druck",
    "x": "x|distance|easting",
    "y": "y|northing",
    "z": "z",
    "row number": "index|id|no|nr|row|unnamed: 0",
}
# What may follow such a word without changing its meaning. "x_velocity" is no x.
SUFFIX = (
    r"[\s_.-]*(km|m|cm|k|°?c|deg\w*|rad|radians|s|[kmg]?yrs?|years|ma|[kmg]?pa|k?bar|kelvin|celsius"
    r"|kilomet\w+|met[er]+s|coord\w*)|[\s_](in|below|above|from|since|before)[\s_].*|\s*[(\[/,].*|[.:]|\.\d+"
)
VARIABLES = {
    **{"depth": {"depth"}, "r": {"radius"}, "x": {"x"}, "y": {"y"}, "z": {"z"}, "t": {"time"}},
    **{"phi": {"longitude"}, "longitude": {"longitude"}, "theta": {"latitude", "colatitude"}},
    **{"T": {"temperature"}, "p": {"pressure"}},
}
PLACES = {"depth", "radius", "longitude", "latitude", "colatitude", "x", "y", "z"}
# Headers that may well stand over a coordinate of a box.
BOX = {"x": PLACES - {"latitude"}, "y": PLACES - {"longitude"}, "z": PLACES}


def quantity(header: str) -> str:
    """Return what a header such as "Depth_km" or "T (K)" names, or "" if that is not known."""
    for name, words in WORDS.items():
        # A single letter needs a mark before its unit, or "Ts" and "PC" would count.
        if re.fullmatch(rf"({words})((?<=\w\w)|(?![a-z]))({SUFFIX})?", header.strip(), re.I):
            return name
    return ""


def mentions(header: str, names: Set[str]) -> bool:
    """Tell whether the last word of a header, as in "Mantle depth", names what an argument is made from."""
    words = re.findall(r"[^\W\d_]{3,}", bare(header))
    return any(quantity(word) in wanted_by(names) for word in words[-1:])


def bare(header: str) -> str:
    """Return a header without its unit and its letter case."""
    return re.split(r"\s*[(\[/,]| in ", header.casefold())[0].strip()


def wanted_by(names: Set[str]) -> set[str]:
    """Return the quantities that an argument is made from."""
    return set().union(*(VARIABLES.get(name, ()) for name in names))


def matches(names: Set[str], headers: Sequence[Sequence[str]]) -> list[int]:
    """Return the columns that are headed like an argument. A column may have several headers."""
    wanted = wanted_by(names)
    own = {name.casefold() for name in names - UNITS.keys() - {SUBTRACTS}}
    if len(own) > 1:  # then a constant, as in depth / H, could pass for the argument
        own &= VARIABLES.keys()
    for is_match in (lambda h: quantity(h) in wanted, lambda h: bare(h) in own and not _is_t(h)):
        if found := [index for index, each in enumerate(headers) if any(map(is_match, each))]:
            return found
    return []


def is_mirrored(sense: str, names: Set[str]) -> bool:
    """Tell whether an argument is made into a column's quantity, as 6371 − depth is into a radius."""
    if SUBTRACTS not in names:
        return False
    heights = {"radius", "y", "z"}
    wanted = wanted_by(names)
    return bool(wanted & heights) if sense == "depth" else sense in heights and "depth" in wanted


def _is_t(header: str) -> bool:
    """The temperature and the time differ only in their letter case."""
    return bare(header) == "t"


def contradicts(sense: str, names: Set[str]) -> bool:
    """Tell whether a column is known to hold something other than an argument."""
    wanted = wanted_by(names)
    if sense == "row number":
        return True
    if sense in ("", "x", "y", "z") or not wanted:
        return False
    return sense not in wanted.union(*(BOX.get(name, ()) for name in names))


def doubt(file: str, text: str) -> None:
    warnings.warn(f"{file}: {text}", stacklevel=1)
