"""The case file as it is being written, with its comments and with all that had to be refused."""

import keyword
import re
import textwrap
from collections.abc import Iterator, Set
from contextlib import contextmanager
from typing import Any

import tomli_w

from ...physics.coefficients import DERIVED, POSITION, STATE
from ...physics.formulas import FUNCTIONS, NUMBERS
from ..trim import TRIM_FIELDS
from .parameters import Parameters, Refusal, Section

ORDER = (
    *("", "constants", "data", "domain", "physics", "temperature", "velocity", "surface"),
    *("composition", "time", "adapt", "solver", "measure"),
)
RESERVED = {
    *POSITION,
    *DERIVED,
    *STATE,
    *FUNCTIONS,
    *NUMBERS,
    *TRIM_FIELDS,
    "viscosity",
    "yr",
    "deg",
}
NAME = r"(?<![\w.])[A-Za-z_]\w*"


class Draft:
    def __init__(self, file: Parameters) -> None:
        self.top = Section(file, "")
        self.refusals: list[str] = []
        self.notes: list[str] = []  # on numerics and output
        self.cautions: list[str] = []  # on small differences in the equations
        self._tables: dict[str, dict[str, Any]] = {}
        self._remarks: dict[tuple[str, str], str] = {}
        self._names = set(RESERVED)
        self.has_years, self.start = True, 0.0

    @contextmanager
    def part(self) -> Iterator[None]:
        """Note a refusal and go on, so that the user hears of all at once."""
        try:
            yield
        except Refusal as refusal:
            self.refusals.append(str(refusal))

    def set(self, table: str, key: str, value: Any, remark: str = "") -> None:
        self._tables.setdefault(table, {})[key] = value
        if remark:
            self._remarks[table, key] = remark

    def get(self, table: str, key: str, default: Any = None) -> Any:
        return self._tables.get(table, {}).get(key, default)

    def name(self, wanted: str) -> str:
        """Return a free name that can stand in formulas."""
        stem = re.sub(r"\W|^(?=\d)|^$", "_", wanted, flags=re.ASCII)
        name, count = stem, 1
        while name in self._names or keyword.iskeyword(name):
            name, count = f"{stem}_{count + 1}", count + 1
        self._names.add(name)
        return name

    def constant(self, wanted: str, value: str | float, remark: str = "") -> str:
        """Return the name of a constant with this value."""
        for name, known in self._tables.get("constants", {}).items():
            if known == value and re.fullmatch(rf"{re.escape(wanted)}(_\d+)?", name):
                return name
        self.set("constants", name := self.name(wanted), value, remark)
        return name

    def constants(self) -> list[tuple[str, str | float]]:
        return list(self._tables.get("constants", {}).items())

    def names_in(self, formula: str | float) -> Set[str]:
        """Return the names that a formula uses, also through constants."""
        names = {*re.findall(NAME, str(formula))}
        for name, value in reversed(self.constants()):
            names |= {*re.findall(NAME, str(value))} if name in names else set()
        return names

    def expanded(self, formula: str | float) -> str | float:
        """Write out the constants that are formulas."""
        for name, value in reversed(self.constants()):
            if isinstance(formula, str) and isinstance(value, str) and name != "yr":
                formula = re.sub(rf"(?<![\w.]){name}\b", f"({value})", formula)
        return formula

    @property
    def is_flow_nonlinear(self) -> bool:
        laws = [
            self.get("physics", "viscosity"),
            *self._tables.get("physics.rheology", {}).values(),
        ]
        return bool(self.names_in(str(laws)) & {"p", "strain_rate"})

    def seconds(self, time: float) -> str | float:
        """Convert one of the file's times."""
        return f"{number(time)} * yr" if self.has_years and time else time

    @property
    def time(self) -> str:
        """What the file's functions take as the time."""
        time = "t / yr" if self.has_years else "t"
        return (
            f"({time} + {number(self.start)})"
            if self.start
            else f"({time})"
            if self.has_years
            else time
        )

    def text(self) -> str:
        lines = [
            f"# Translated from {_plain(self.top.file.path.name)}, with ASPECT's defaults filled in."
        ]
        for title, notes in (("The equations", self.cautions), ("Numerics and output", self.notes)):
            lines += ["#", f"# {title}:"] * bool(notes)
            for note in dict.fromkeys(notes):
                lines += textwrap.wrap(
                    _plain(note), 100, initial_indent="# - ", subsequent_indent="#   "
                )
        for table in sorted(self._tables, key=lambda name: ORDER.index(name.partition(".")[0])):
            lines += ["", *[f"[{table}]"] * bool(table)]
            for key, value in self._tables[table].items():
                remark = self._remarks.get((table, key))
                lines.append(
                    f"{key} = {_value(value)}" + (f"  # {_plain(remark)}" if remark else "")
                )
        return "\n".join(lines) + "\n"


def number(value: float) -> str:
    """Return the shortest ordinary spelling that gives the number back."""
    short = next(text for digits in range(18) if float(text := f"{value:.{digits}e}") == value)
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return repr(float(value) + 0.0).removesuffix(".0")
    mantissa, exponent = short.split("e")
    return f"{mantissa}e{int(exponent)}"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return number(value)
    return tomli_w.dumps({"v": value})[4:].strip()


def _plain(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)
