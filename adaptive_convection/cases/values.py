"""The kinds of value that a case file holds, each forgiving about how it was typed."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from ..physics.formulas import Expression, parse
from ..runtime.errors import quoted, suggestion

POSITION = ("x", "y", "z", "r", "t")
TRIM_FIELDS = ("trim_temperature", "trim_composition", "trim_heating")


@dataclass(frozen=True)
class Vocabulary:
    """The names that a case adds to its formulas."""

    constants: Mapping[str, Expression]
    compositions: tuple[str, ...]
    tabulated: tuple[str, ...]

    def variables(self, *state: str) -> tuple[str, ...]:
        """Return the variables of a formula that may use `state`; "*" stands for compositions."""
        named = tuple(name for name in state if name != "*")
        return POSITION + self.tabulated + named + self.compositions * ("*" in state)


@dataclass(frozen=True)
class Formula:
    source: str | float
    expression: Expression

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.source == other.source


class Section(BaseModel):
    """A table of the case file, which refuses keys that it does not know."""

    model_config = ConfigDict(validate_default=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"must be a table of keys, not {quoted(table)}")
        for key in table:
            if key not in cls.model_fields:
                raise UnknownKeyError(key, suggestion(key, cls.model_fields))
        return table


class UnknownKeyError(ValueError):
    def __init__(self, key: str, advice: str) -> None:
        super().__init__(f"unknown key; {advice}")
        self.key = key


def read_formula(value: Any, variables: tuple[str, ...], constants: Mapping) -> Formula:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"must be a number or an expression, not {quoted(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    except ValueError:
        return Formula(value, parse(value, variables, constants))
    if not math.isfinite(number):
        raise ValueError(f"must be finite, not {quoted(value)}")
    return Formula(number, Expression(number))


def _vocabulary(info: ValidationInfo) -> Vocabulary:
    return info.context or Vocabulary({}, (), ())


def _number(value: Any, info: ValidationInfo) -> float | None:
    return read_formula(value, (), _vocabulary(info).constants).expression.number


def _integer(value: Any, info: ValidationInfo) -> int:
    number = _number(value, info)
    if number is None or not number.is_integer():
        raise ValueError(f"must be a whole number, not {quoted(value)}")
    return int(number)


def _formula(*state: str) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> Formula:
        vocabulary = _vocabulary(info)
        return read_formula(value, vocabulary.variables(*state), vocabulary.constants)

    return PlainValidator(read)


def word_among(value: Any, words: tuple[str, ...]) -> str:
    """Match a word in any letter case, with or without spaces, hyphens or underscores."""

    def bare(text: str) -> str:
        return (
            re.sub(r"[\s_\-‐-―−]", "", unicodedata.normalize("NFKC", text))
            .casefold()
            .replace("ö", "o")
        )

    for word in words:
        if bare(word) == bare(str(value)):
            return word
    raise ValueError(f"unknown choice {quoted(value)}; {suggestion(str(value), words)}")


def choice(literal: Any) -> BeforeValidator:
    return BeforeValidator(lambda value: word_among(value, get_args(literal)))


def _wall(value: Any, info: ValidationInfo) -> str | list[Formula]:
    if not isinstance(value, list):
        return word_among(value, ("free-slip", "no-slip"))
    vocabulary = _vocabulary(info)
    return [read_formula(part, vocabulary.variables(), vocabulary.constants) for part in value]


def _source(value: Any) -> Any:
    if isinstance(value, list):
        return [_source(part) for part in value]
    return value.source if isinstance(value, Formula) else value


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Integer = Annotated[int, BeforeValidator(_integer)]
Count = Annotated[Integer, Field(ge=1)]
Level = Annotated[Integer, Field(ge=0)]
Flag = Annotated[bool, BeforeValidator(lambda v: v.strip() if isinstance(v, str) else v)]

_WRITE = PlainSerializer(_source)
Data = Annotated[Formula, _formula(), _WRITE]  # of position and time
Material = Annotated[Formula, _formula("*"), _WRITE]  # and of the compositions
State = Annotated[Formula, _formula("T", "*"), _WRITE]  # and of the temperature
Rheology = Annotated[Formula, _formula("T", "p", "strain_rate", "*"), _WRITE]
Functional = Annotated[Formula, _formula("T", "ux", "uy", "uz"), _WRITE]
Wall = Annotated[str | list[Formula], PlainValidator(_wall), _WRITE]
