"""A condition on the columns of the statistics."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from ..runtime.errors import InputError, quoted, suggestion
from .language import Expression, parse
from .noise import NOISE_AXES
from .units import UNITS


class Criterion:
    def __init__(self, text: str, constants: Mapping[str, Any]) -> None:
        self._tree = parse(text, None, constants)
        if not self._tree.is_condition:
            raise ValueError(
                f'must compare columns of the statistics, as in "vrms > 100", not {quoted(text)}'
            )
        if self._tree.variables & {*NOISE_AXES}:
            raise ValueError("noise varies with the position, and so is not allowed here")
        self._text = text

    def holds(self, row: Mapping[str, float], key: str) -> bool:
        known = {"t": row["time"], **row}
        for name in sorted(self._tree.variables - known.keys()):
            raise InputError(
                f"{key}: the statistics have no column '{name}'; {suggestion(name, row)}"
            )
        return bool(self._tree.evaluate(known))

    def describe(self) -> str:
        return self._text

    __repr__ = describe


def _read(value: Any, info: ValidationInfo) -> Criterion:
    if isinstance(value, Criterion):
        return value
    units = {name: Expression(size) for name, size in UNITS.items()}
    return Criterion(str(value), getattr(info.context, "constants", units))


Condition = Annotated[Criterion, PlainValidator(_read)]
