"""Nested tables and settings, seen as dotted keys."""

import zlib
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from .errors import InputError, quoted
from .settings import Settings

Overrides = Mapping[str, Any]
DEEPEST = 4  # levels of objects within a user's object that are compared

# Setting the first key withdraws the second, which would contradict it.
_RIVALS = {
    "time.end": "time.steady",
    "time.steady": "time.end",
    "velocity.prescribed": "velocity.boundary",
}


def leaves(tables: Mapping[str, Any] | Settings, prefix: str = "") -> dict[str, Any]:
    """Return every value that is not itself a table, by its dotted key."""
    if isinstance(tables, Settings):
        tables = {name: getattr(tables, name) for name in type(tables).model_fields}
    found: dict[str, Any] = {}
    for name, value in tables.items():
        if isinstance(value, Mapping | Settings):
            found |= leaves(value, f"{prefix}{name}.")
        else:
            found[f"{prefix}{name}"] = value
    return found


def within(keys: Iterable[str], *places: str) -> list[str]:
    """Return the keys that are among `places`, or lie in a table that is."""
    return [key for key in keys if any(f"{key}.".startswith(f"{place}.") for place in places)]


def outside(keys: Iterable[str], *places: str) -> list[str]:
    return [key for key in keys if not within([key], *places)]


def as_given(value: Any) -> Any:
    """Turn settings back into the dictionaries that would make them, without any default."""
    value = value.given() if isinstance(value, Settings) else value
    if isinstance(value, Mapping):
        return {name: as_given(part) for name, part in value.items()}
    return value


def overridden(tables: Mapping[str, Any], overrides: Overrides) -> dict[str, Any]:
    """Return a copy with the dotted keys set. None takes a key out."""
    changed = as_given(tables)
    withdrawn = {rival: None for key, rival in _RIVALS.items() if _is_set(overrides.get(key))}
    for key, value in (withdrawn | dict(overrides)).items():
        *parents, last = (part.strip() for part in key.split("."))
        table = changed
        for parent in parents:
            table = table.get(parent, {}) if value is None else table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {quoted(key)}: {parent} is not a table")
        if value is None:
            table.pop(last, None)
        else:
            table[last] = _plain(as_given(value))
    return changed


def fingerprints(tables: Mapping[str, Any] | Settings, prefix: str = "") -> dict[str, Any]:
    """Return what each key means, in a form for JSON.

    Defaults are left out, so that a key which a later release adds does not look like a change.
    """
    if isinstance(tables, Settings):
        fields = type(tables).model_fields
        tables = {
            name: value
            for name, value in tables.values().items()
            if fields[name].is_required() or fingerprint(value) != fingerprint(fields[name].default)
        }
    found: dict[str, Any] = {}
    for name, value in tables.items():
        if isinstance(value, Mapping | Settings):
            found |= fingerprints(value, f"{prefix}{name}.")
        elif value is not None:
            found[f"{prefix}{name}"] = fingerprint(value)
    return found


def fingerprint(value: Any, depth: int = 0) -> Any:
    """Describe a value. An object counts by its class and its public attributes."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return value if value == value else "nan"
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, np.ndarray):
        return f"an array with the checksum {zlib.crc32(value.tobytes()):08x}"
    name = getattr(value, "__qualname__", type(value).__qualname__)
    if depth > DEEPEST or isinstance(value, type):
        return name
    if isinstance(value, list | tuple):
        return [fingerprint(part, depth + 1) for part in value]
    if isinstance(value, Mapping):
        return {str(key): fingerprint(part, depth + 1) for key, part in value.items()}
    if hasattr(value, "describe"):
        return value.describe()
    return [name] if hasattr(value, "ufl_shape") else [name, attributes(value, depth)]


def attributes(value: Any, depth: int = 0) -> dict[str, Any]:
    """Describe the public attributes of an object."""
    own = value.values() if isinstance(value, Settings) else getattr(value, "__dict__", {})
    return {
        key: fingerprint(part, depth + 1) for key, part in own.items() if not key.startswith("_")
    }


def differences(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> list[str]:
    """Return the keys in which two results of `meanings` differ."""
    return [key for key in {**earlier, **later} if earlier.get(key) != later.get(key)]


def _is_set(value: Any) -> bool:
    return value is not None and value is not False


def _plain(value: Any) -> Any:
    """Return tuples and NumPy's values as the lists and numbers that a file would hold."""
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
