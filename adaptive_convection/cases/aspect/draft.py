"""The case file as it is being written, with its remarks and with all that had to be refused."""

import keyword
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...formulas.language import FUNCTIONS, NUMBERS, parse
from ...formulas.units import UNITS
from ...formulas.vocabulary import DERIVED, POSITION, STATE, STRESSES
from ...runtime.arrays import Floats
from ...runtime.keys import Overrides, overridden
from ..reader import CaseReader
from ..trim import TRIM_FIELDS
from .algebra import MISSING, NAME, Term, number
from .parameters import Moot, Parameters, Refusal, Section

YEAR = 365.2425 * 24 * 3600
RESERVED = {*POSITION, *DERIVED, *STATE, *STRESSES, *FUNCTIONS, *NUMBERS, *TRIM_FIELDS}
RESERVED |= {"viscosity", "noise", "floor", "ceil", "free", "lithostatic", "yr", "deg", MISSING}


class Draft:
    """`overrides` are the keys that the user sets besides. Some of them shape the translation."""

    def __init__(self, file: Parameters, overrides: Overrides) -> None:
        self.top = Section(file, "")
        self.overrides = overrides
        self.refusals = list(file.history.refusals)
        self.notes = list(file.history.notes)  # on numerics and output
        self.cautions = list(file.history.cautions)  # on differences in the equations
        self.unfinished: set[str] = set()  # subsections whose reading a refusal has cut short
        self.tables: dict[str, dict[str, Any]] = {}
        self.remarks: dict[str, str] = {}  # by dotted key
        self.has_years = True
        self.start = 0.0  # ASPECT's start time, in its unit
        self.noises = 0  # how many fields of random numbers have been drawn
        self._names = set(RESERVED)

    @contextmanager
    def part(self, *subsections: str) -> Iterator[None]:
        """Note a refusal and go on, so that the user hears of all at once.

        What is then left unread in `subsections` is not refused as well.
        """
        try:
            yield
        except Refusal as refusal:
            if not (isinstance(refusal, Moot) and self.refusals):
                self.refusals.append(str(refusal))
            self.unfinished.update(subsections)

    def set(self, table: str, key: str, value: Any, remark: str = "") -> None:
        self.tables.setdefault(table, {})[key] = value
        if remark:
            self.remarks[f"{table}.{key}"] = remark

    def get(self, table: str, key: str, default: Any = None) -> Any:
        return self.tables.get(table, {}).get(key, default)

    def name(self, wanted: str) -> str:
        """Return a free name that can stand in formulas."""
        stem = re.sub(r"\W|^(?=\d)|^$", "_", wanted, flags=re.ASCII)
        name = stem
        count = 1
        while name in self._names or keyword.iskeyword(name):
            count += 1
            name = f"{stem}_{count}"
        self._names.add(name)
        return name

    def constant(self, wanted: str, value: Term, remark: str = "") -> str:
        """Return the name of a constant with this value."""
        for name, known in self.tables.get("constants", {}).items():
            if known == value and re.fullmatch(rf"{re.escape(wanted)}(_\d+)?", name):
                return name
        name = self.name(wanted)
        self.set("constants", name, value, remark)
        return name

    def named(self, wanted: str, value: Term) -> Term:
        """Return a name for a long formula, and a number or a single name as it is."""
        if not isinstance(value, str) or re.fullmatch(NAME, value):
            return value
        return self.constant(wanted, value)

    def constants_of(self, *formulas: Any) -> dict[str, Term]:
        """Return the constants that formulas need, each after those that it needs itself."""
        known = self.tables.get("constants", {})
        ordered: dict[str, Term] = {}

        def visit(formula: Any) -> None:
            for name in re.findall(NAME, str(formula)):
                if name in known and name not in ordered:
                    visit(known[name])
                    ordered[name] = known[name]

        visit(formulas)
        return ordered

    def names_in(self, *formulas: Any) -> frozenset[str]:
        """Return the names that formulas use, also through constants."""
        texts = [*formulas, *self.constants_of(*formulas).values()]
        return frozenset(re.findall(NAME, str(texts)))

    def evaluated(self, formula: Term, variables: Mapping[str, Any]) -> Floats:
        """Return the values of a formula, in the shape of the variable x."""
        data = {name: keys for name, keys in self.tables.items() if name.startswith("data.")}
        tables = overridden({}, data)
        folder = self.top.file.path.parent
        try:
            names = CaseReader.of(tables, folder, folder).constants
            for unit in UNITS.keys() & variables.keys():
                del names[unit]
            for name, value in self.constants_of(formula).items():
                names[name] = parse(value, None, names)
            with np.errstate(all="ignore"):
                return parse(formula, None, names).evaluate(variables) + 0 * variables["x"]
        except ValueError as error:
            raise Refusal(str(error)) from None

    def seconds(self, time: float) -> Term:
        """Convert one of the file's spans of time."""
        return f"{number(time)} * yr" if self.has_years and time else time

    @property
    def time(self) -> str:
        """What the file's functions take as the time."""
        time = "t / yr" if self.has_years else "t"
        if self.start:
            return f"({time} + {number(self.start)})"
        return f"({time})" if self.has_years else time
