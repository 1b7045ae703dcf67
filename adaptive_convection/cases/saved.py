"""The case file in a run's folder. It shows every default, yet reads back as the user gave it."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from ..runtime.errors import InputError
from .domains import build_domain
from .effects import idle_keys
from .keys import leaves, within
from .schema import Case, CompositionField
from .setup import Setup, adaptation_defaults

RECORD = "saved"
NOTE = """
# The run wrote the table [saved], which sets nothing.
#   derived: defaults that follow from other keys. Unless you edit one above, it is derived again.
#   idle:    keys that had no effect.
#   changes: the values that held until the run was resumed with others. "" is the default.
"""
# The first release wrote no record, but all of these keys, as no user would.
_ALWAYS_WRITTEN = (
    *("domain.curved", "physics.gruneisen", "composition.limiter", "tracers.seed", "time.courant"),
    *("adapt.max_cycles", "estimator.goal", "solver.energy", "compare.reference_indicator"),
)


class Record(BaseModel):
    """The table `[saved]`."""

    has_formulas: bool = True
    derived: dict[str, Any] = {}
    idle: dict[str, Any] = {}
    changes: list[dict[str, Any]] = []


def saved_tables(setup: Setup) -> dict[str, Any]:
    """Return the case with its formulas, all its defaults, and the record that tells them apart."""
    tables = _with_formulas(setup.case.model_dump(exclude_none=True), setup.tables)
    given, values = leaves(setup.tables), leaves(tables)
    derived = [key for key in _unset_by_default() if key in values and given.get(key) is None]
    record = Record(
        has_formulas=setup.origin.has_formulas,
        derived={key: values[key] for key in derived},
        idle={key: values[key] for key in idle_keys(setup) if key in values},
        changes=list(setup.origin.changes),
    )
    return tables | {RECORD: record.model_dump(exclude_defaults=True)}


def saved_text(tables: dict[str, Any]) -> str:
    return tomli_w.dumps(without_record(tables)) + NOTE + tomli_w.dumps({RECORD: tables[RECORD]})


def without_record(tables: dict[str, Any]) -> dict[str, Any]:
    return {name: table for name, table in tables.items() if name != RECORD}


def record_of(tables: dict[str, Any], path: Path) -> Record | None:
    """Return the record of a saved case, or None for a file that a user wrote."""
    if RECORD in tables:
        try:
            return Record.model_validate(tables[RECORD])
        except ValidationError:
            raise InputError(f"{RECORD}: only a run writes this table; delete it") from None
    if leaves(tables).keys() >= set(_ALWAYS_WRITTEN):
        return Record(has_formulas=False, derived=_likely_derived(tables, path))
    return None


def as_given(tables: dict[str, Any], record: Record) -> dict[str, Any]:
    """Take the defaults out of a saved case again."""
    tables = copy.deepcopy(without_record(tables))
    defaults = leaves(Case().model_dump(exclude_none=True)) | record.derived
    fields = CompositionField(initial=0).model_dump(exclude={"initial"}, exclude_none=True)  # type: ignore[arg-type]
    for key in within(leaves(tables), "composition.fields"):
        if (name := key.rpartition(".")[2]) in fields:
            defaults[key] = fields[name]
    _remove(tables, defaults)
    return tables


def _remove(tables: dict[str, Any], values: Mapping[str, Any], prefix: str = "") -> None:
    for name, value in list(tables.items()):
        if isinstance(value, dict):
            _remove(value, values, f"{prefix}{name}.")
        elif values.get(f"{prefix}{name}") == value:
            del tables[name]


def _with_formulas(value: Any, given: Any) -> Any:
    """Put the user's formulas back in place of the numbers that they came to."""
    if isinstance(value, dict) and isinstance(given, dict):
        return {name: _with_formulas(part, given.get(name)) for name, part in value.items()}
    if isinstance(value, list) and isinstance(given, list | tuple):
        return [_with_formulas(*pair) for pair in zip(value, given, strict=True)]
    if isinstance(given, str) and type(value) in (int, float):
        try:
            float(given)
        except ValueError:
            return given
    return value


def _unset_by_default() -> list[str]:
    return [key for key, value in leaves(Case()).items() if value is None]


def _likely_derived(tables: dict[str, Any], path: Path) -> dict[str, Any]:
    """Without a record, a value counts as a default if it equals the default."""
    with suppress(ValueError, KeyError, TypeError):  # loading reports a fault in the file
        parts = {name: tables[name] for name in ("domain", "time", "adapt")}
        composition = tables["composition"]
        fields = {name: {"initial": 0} for name in composition.get("fields", {})}
        case = Case.model_validate(parts | {"composition": composition | {"fields": fields}})
        defaults = adaptation_defaults(
            case, build_domain(case.domain, path.parent, "prescribed" not in tables["velocity"])
        )
        if "prescribed" in tables["velocity"]:  # elsewhere today's default may be another
            defaults["indicator"] = "residual"
        return {f"adapt.{key}": value for key, value in defaults.items()}
    return {}
