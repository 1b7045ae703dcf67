"""Which keys a constant reaches, and what follows for a change of it."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..formulas.language import parse
from ..runtime.errors import InputError, listed
from ..runtime.keys import leaves, outside, within
from .case import Case

_NAME = re.compile(r"(?<![A-Za-z0-9_.])[A-Za-z_][A-Za-z0-9_]*")


def users(case: Case, constant: str) -> list[str]:
    """Return the keys whose formulas use a constant or data, directly or through other constants."""
    assert case.source is not None
    reached, content = {constant}, case.source.content
    for name, source in content.constants.items():  # each may use only those before it
        if reached & _names(source):
            reached.add(name)
    given, values = case.given, leaves(content)
    return [
        key
        for key in outside(given, "constants")
        if not (isinstance(values.get(key), str) and not within([key], "measure"))
        and reached & _names(given[key])
    ]


def check_lost_formulas(case: Case, earlier: Mapping[str, Any]) -> None:
    """Refuse a changed constant that may have been written out as a number in a saved case."""
    assert case.source is not None
    given = case.given
    numbers = {key: given[key] for key in outside(given, "constants", *case.origin.overridden)}
    for name, old in earlier.items():
        if case.source.content.constants.get(name, old) == old:
            continue
        keys = users(case, name)
        copies = [key for key, value in numbers.items() if _is_copy(value, old)]
        cause = f"{case.source.path} was saved by a release that wrote numbers in place of formulas"
        if copies or not keys:
            raise InputError(
                f"constants.{name} cannot take effect{' in full' * bool(keys)}: {cause}; set "
                f"{listed(copies) or 'the keys that used it'} directly, or run the original case"
            )
        warnings.warn(f"constants.{name} changes only {listed(keys)}: {cause}", stacklevel=1)


def _is_copy(value: Any, constant: Any) -> bool:
    """Too many keys are 0 or 1 by chance."""
    with suppress(ValueError):
        number = parse(constant, (), {}).number
        return not isinstance(value, str) and value == number and number not in (0, 1)
    return False


def _names(source: Any) -> set[str]:
    if isinstance(source, list):
        return set().union(*map(_names, source))
    return set(_NAME.findall(source)) if isinstance(source, str) else set()
