"""Find a case, apply overrides, validate it, and write it out again."""

import copy
import keyword
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ..physics.formulas import FUNCTIONS, NUMBERS, Expression
from ..runtime.errors import InputError, quoted, suggestion
from .constants import check_lost_formulas
from .keys import leaves, outside, within
from .saved import as_given, record_of
from .schema import Case
from .setup import Origin, Setup, set_up
from .text import read_tables
from .values import POSITION, TRIM_FIELDS, UnknownKeyError, Vocabulary, read_formula

BUILTIN = Path(__file__).with_name("builtin")
_STATE = ("T", "p", "strain_rate", "ux", "uy", "uz")
# Setting the first key from outside the file withdraws the second, which would contradict it.
_RIVALS = {
    "time.end": "time.steady",
    "time.steady": "time.end",
    "velocity.prescribed": "velocity.boundary",
}

Overrides = Mapping[str, Any]


def builtin_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILTIN.glob("*.toml"), key=lambda path: path.stem)}


def find(name: str | Path) -> Path:
    """Return the file of a case: a path if there is one, or else a built-in name."""
    path, builtin = Path(name), builtin_cases()
    word = "-".join(str(name).lower().replace("_", " ").split())
    try:
        if word in builtin and not path.is_file():
            return builtin[word]
        if path.exists():
            return path
    except (OSError, ValueError):
        pass
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"there is no case file {quoted(name, 300)}")
    raise InputError(f"{quoted(name)} is no file and no built-in case; {suggestion(word, builtin)}")


def load_case(case: str | Path, overrides: Overrides | None = None) -> Setup:
    """Read and check a built-in case or a file. `overrides` maps dotted keys to values."""
    path = find(case)
    return from_tables(read_tables(path), overrides, path)


def from_tables(tables: dict[str, Any], overrides: Overrides | None, path: Path) -> Setup:
    """Check the tables of the file `path`, which a user wrote or a run saved."""
    overrides, record = overrides or {}, record_of(tables, path)
    tables = tables if record is None else as_given(tables, record)
    changed, written = _overridden(tables, overrides), leaves(tables)
    known = written if path.parent == BUILTIN else record.idle if record else {}
    unchanged = [key for key, value in known.items() if written.get(key) == value]
    origin = Origin(
        overridden=tuple(within(leaves(changed), *overrides)),
        missed=tuple(k for k, v in overrides.items() if v is None and not within(written, k)),
        excused=frozenset(outside(unchanged, *overrides)),
        has_formulas=record is None or record.has_formulas,
    )
    setup = set_up(validated(changed), changed, path, origin)
    if not origin.has_formulas and within(origin.overridden, "constants"):
        check_lost_formulas(setup, tables.get("constants", {}))
    return setup


def validated(tables: dict[str, Any]) -> Case:
    """Check each key on its own."""
    try:
        return Case.model_validate(tables, context=_vocabulary(tables))
    except ValidationError as error:
        raise InputError(_first_problem(error)) from None


def varied(setup: Setup, overrides: Overrides) -> Setup:
    """Return the same case with some keys changed."""
    return from_tables(setup.tables, overrides, setup.path)


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE pairs. A value is TOML or a bare word; an empty one restores the default."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError(f"--set needs KEY=VALUE, such as adapt.every=5, not {quoted(setting)}")
        try:
            (overrides[key],) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            overrides[key] = text or None
    return overrides


def as_toml(case: Case) -> str:
    return tomli_w.dumps(case.model_dump(exclude_none=True))


def _overridden(tables: dict[str, Any], overrides: Overrides) -> dict[str, Any]:
    tables = copy.deepcopy(tables)
    withdrawn = {rival: None for key, rival in _RIVALS.items() if overrides.get(key)}
    for key, value in (withdrawn | dict(overrides)).items():
        *parents, last = (part.strip() for part in key.split("."))
        table = tables
        for parent in parents:
            table = table.get(parent, {}) if value is None else table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {quoted(key)}: {parent} is not a table")
        if value is None:
            table.pop(last, None)
        else:
            table[last] = list(value) if isinstance(value, tuple) else value
    return tables


def _vocabulary(tables: dict[str, Any]) -> Vocabulary:
    compositions = tuple(_table(_table(tables, "composition"), "fields"))
    taken = {*POSITION, *_STATE, *TRIM_FIELDS, *FUNCTIONS, *NUMBERS}
    named = {"composition.fields": compositions, "constants": tuple(_table(tables, "constants"))}
    for section, names in named.items():
        for name in names:
            if not (name.isidentifier() and name.isascii()):
                raise InputError(f"{section}: {quoted(name)} must be ASCII letters, digits and _")
            if name in taken or keyword.iskeyword(name):
                raise InputError(f"{section}.{name}: that name is already in use; choose another")
            taken.add(name)

    constants: dict[str, Expression] = {}
    vocabulary = Vocabulary(constants, compositions, TRIM_FIELDS if "trim" in tables else ())
    for name, value in _table(tables, "constants").items():
        try:
            formula = read_formula(value, vocabulary.variables(*_STATE, "*"), constants)
        except ValueError as error:
            raise InputError(f"constants.{name}: {error}") from None
        constants[name] = formula.expression
    return vocabulary


def _table(tables: dict[str, Any], key: str) -> dict[str, Any]:
    """Return a table, leaving anything else under its key for the schema to report."""
    return tables[key] if isinstance(tables.get(key), dict) else {}


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    place, cause = list(problem["loc"]), problem.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKeyError):
        place.append(cause.key[:60])
    if cause is not None:
        message = str(cause)
    elif problem["type"] == "missing":
        message = "this key is required"
    else:
        wanted = problem["msg"].replace("Input should", "must").replace("dictionary", "table")
        message = f"{wanted}, not {quoted(problem['input'])}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    return f"{key[1:]}: {message}"
