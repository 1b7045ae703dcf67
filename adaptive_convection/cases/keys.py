"""Nested tables seen as dotted keys, and the keys in which two cases differ."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel

from ..physics.formulas import Expression
from .schema import Case
from .values import TRIM_FIELDS, Formula


def leaves(tables: Mapping[str, Any] | BaseModel, prefix: str = "") -> dict[str, Any]:
    """Return every value that is not itself a table, by its dotted key."""
    found: dict[str, Any] = {}
    for name, value in dict(tables).items():
        if isinstance(value, Mapping | BaseModel):
            found |= leaves(value, f"{prefix}{name}.")
        else:
            found[f"{prefix}{name}"] = value
    return found


def within(keys: Iterable[str], *places: str) -> list[str]:
    """Return the keys that are among `places`, or lie in a table that is."""
    return [key for key in keys if any(f"{key}.".startswith(f"{place}.") for place in places)]


def outside(keys: Iterable[str], *places: str) -> list[str]:
    return [key for key in keys if not within([key], *places)]


def differences(earlier: Case, later: Case) -> list[str]:
    """Return the keys that mean something else now. A constant counts where it is used."""
    old, new = _meanings(earlier), _meanings(later)
    return [key for key in outside(old | new, "constants") if old.get(key) != new.get(key)]


def _meanings(case: Case) -> dict[str, Any]:
    def meaning(value: Any) -> Any:
        if isinstance(value, list):
            return [meaning(part) for part in value]
        if isinstance(value, Formula):
            is_tabulated = value.expression.variables & set(TRIM_FIELDS)
            return _tree(value.expression), case.trim if is_tabulated else None
        return value

    return {key: meaning(value) for key, value in leaves(case).items()}


def _tree(expression: Expression) -> tuple:
    return expression.head, *map(_tree, expression.operands)
