"""Groups of named values that check themselves, and that forgive how a value was typed."""

import math
import re
import textwrap
import unicodedata
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from .errors import InputError, quoted, suggestion


class Reader(Protocol):
    """What a front end knows about the text that values come from. Python's own values have none."""

    folder: Path  # where the names of files start from
    modules: Path  # where a user's classes are looked for

    def formula(self, text: str, variables: tuple[str, ...]) -> Any:
        """Return the coefficient that a text stands for."""

    def rate(self, text: str) -> Any:
        """Return likewise a formula of the columns of the statistics."""

    def number(self, text: str) -> float: ...


class _Checked(type(BaseModel)):  # type: ignore[misc]
    """Makes a wrong argument an `InputError` of one line."""

    def __call__(cls, *unnamed: Any, **values: Any) -> Any:
        if unnamed:
            example = next(iter(cls.model_fields))
            raise TypeError(f"{cls.__name__} takes its arguments by name, as in {example}=...")
        try:
            return super().__call__(**values)
        except ValidationError as error:
            raise InputError(first_problem(error, cls.__name__)) from None


if TYPE_CHECKING:

    class _Model:
        """Pydantic would declare that each argument has its final type, and so forbid formulas."""

        model_fields: ClassVar[dict[str, Any]]
        model_fields_set: set[str]

        def __init__(self, **values: Any) -> None: ...
        @classmethod
        def model_validate(cls, table: Any, context: Any) -> Self: ...
        def model_copy(self, update: dict[str, Any]) -> Self: ...

else:

    class _Model(BaseModel, metaclass=_Checked):
        pass


class Settings(_Model):
    """An immutable group of values, which refuses names that it does not know."""

    model_config = ConfigDict(
        validate_default=True,
        use_attribute_docstrings=True,
        arbitrary_types_allowed=True,
        frozen=True,
    )

    @classmethod
    def read(cls, table: Any, reader: Reader | None = None, key: str = "") -> Self:
        """Build the settings from a dictionary. Messages start with `key`."""
        try:
            return cls.model_validate(table, context=reader)
        except ValidationError as error:
            raise InputError(first_problem(error, key)) from None

    def values(self) -> dict[str, Any]:
        """Return every value that is not None, whether it was given or is a default."""
        pairs = ((name, getattr(self, name)) for name in type(self).model_fields)
        return {name: value for name, value in pairs if value is not None}

    def given(self) -> dict[str, Any]:
        """Return the arguments that would make these settings again."""
        return {
            name: value for name, value in self.values().items() if name in self.model_fields_set
        }

    def derive(self, **values: Any) -> None:
        """While validating, fill in values that follow from others. They do not count as given."""
        vars(self).update(values)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"must be a table of keys, not {quoted(table)}")
        for key in table:
            if key not in cls.model_fields:
                raise UnknownKeyError(key, suggestion(key, cls.model_fields))
        return table

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Put each argument and its meaning into the docstring, ahead of the example."""
        text, marker, example = (cls.__doc__ or "").partition("\n    Example:")
        lines = [
            textwrap.fill(
                " ".join(f"{name}: {field.description}".split()),
                100,
                initial_indent=" " * 8,
                subsequent_indent=" " * 12,
            )
            for name, field in cls.model_fields.items()
            if field.description
        ]
        cls.__doc__ = "\n".join([text.rstrip(), "", "    Args:", *lines, marker + example])


class UnknownKeyError(ValueError):
    def __init__(self, key: str, advice: str) -> None:
        super().__init__(f"unknown key; {advice}")
        self.key = key


def first_problem(error: ValidationError, start: str = "") -> str:
    problem = error.errors()[0]
    place, cause = [start] * bool(start) + list(problem["loc"]), problem.get("ctx", {}).get("error")
    if isinstance(cause, InputError) and cause.names_its_key:
        return str(cause)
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


def explained(error: ValueError, key: str) -> str:
    """Return the message for a value that could not be read."""
    if isinstance(error, InputError) and error.names_its_key:
        return str(error)
    if isinstance(error, ValidationError):
        return first_problem(error, key)
    return f"{key}{'.' + error.key if isinstance(error, UnknownKeyError) else ''}: {error}"


def plain_number(value: Any) -> float | None:
    """Return a number as a float, and None for a text that is no plain number."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise ValueError(f"must be a number or an expression, not {quoted(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    except ValueError:
        return None
    if not math.isfinite(number):
        raise ValueError(f"must be finite, not {quoted(value)}")
    return number


def read_number(value: Any, reader: Reader | None) -> float:
    if reader is None and (not isinstance(value, str | Real) or plain_number(value) is None):
        raise ValueError(f"must be a number, not {quoted(value)}")
    number = plain_number(value)
    return reader.number(value) if number is None and reader else float(value)


def read_integer(value: Any, reader: Reader | None) -> int:
    number = read_number(value, reader)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {quoted(value)}")
    return int(number)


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


def default(value: Any) -> Any:
    """Return a default that is written as a user would write it, and is checked likewise."""
    return Field(default=value)


def _number(value: Any, info: ValidationInfo) -> float:
    return read_number(value, info.context)


def _integer(value: Any, info: ValidationInfo) -> int:
    return read_integer(value, info.context)


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Integer = Annotated[int, BeforeValidator(_integer)]
Count = Annotated[Integer, Field(ge=1)]
Level = Annotated[Integer, Field(ge=0)]
Degree = Annotated[Integer, Field(ge=1, le=4)]
Flag = Annotated[bool, BeforeValidator(lambda v: v.strip() if isinstance(v, str) else v)]
