"""The one way in which a name, a table or a user's object becomes an extension."""

import importlib
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import reduce
from pathlib import Path
from typing import Any, Generic, TypeVar

from .errors import InputError, quoted, suggestion
from .settings import Reader, Settings, UnknownKeyError, read_integer, read_number, word_among

Entry = TypeVar("Entry")
Kind = TypeVar("Kind", bound=type)


class Registry(Generic[Entry]):
    """The built-in classes of one extension point, by name.

    Every failure is a `ValueError` whose text follows the name of a key.
    """

    def __init__(self, base: type[Entry], key: str = "kind") -> None:
        self.base, self.key = base, key
        self.kinds: dict[str, type[Entry]] = {}

    def register(self, name: str) -> Callable[[Kind], Kind]:
        def add(kind: Kind) -> Kind:
            self.kinds[name] = kind
            return kind

        return add

    def create(self, given: Any, reader: Reader | None = None) -> Entry:
        """Take an object, a class, a name, or a table of a name and the class's arguments."""
        if isinstance(given, self.base):
            return given
        kind, arguments = self.split(given, reader)
        if not issubclass(kind, self.base):
            raise ValueError(f"{kind.__name__} is not a subclass of {self.base.__name__}")
        if issubclass(kind, Settings):
            return kind.model_validate(arguments, context=reader)  # type: ignore[return-value]
        return _constructed(kind, arguments, reader)

    def split(self, given: Any, reader: Reader | None) -> tuple[type, dict[str, Any]]:
        """Return the class that is meant, and its arguments."""
        arguments = dict(given) if isinstance(given, Mapping) else {self.key: given}
        if self.key not in arguments:
            raise ValueError(f"the table needs the key '{self.key}'")
        name = arguments.pop(self.key)
        if isinstance(name, type):
            return name, arguments
        if is_users(name):
            return _imported_class(name.strip(), reader.modules if reader else Path()), arguments
        if not isinstance(name, str):
            raise ValueError(f"must be a name or a {self.base.__name__}, not {quoted(name)}")
        return self.kinds[self.built_in(name)], arguments

    def built_in(self, name: str, others: tuple[str, ...] = ()) -> str:
        """Return the proper spelling of a built-in name, or of one of `others`."""
        own = "name your own as package.module:Class"
        if not self.kinds:
            raise ValueError(f"unknown choice {quoted(name)}; {own}")
        try:
            return word_among(name, (*self.kinds, *others))
        except ValueError as error:
            raise ValueError(f"{error} (or {own})") from None


def is_users(name: Any) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(r"[\w.]+:[\w.]+", name.strip()))


def provided(extension: object, names: tuple[str, ...]) -> dict[str, Any]:
    """Return those of the named attributes that are not None, and refuse a misspelt one."""
    found = {name: part for name in names if (part := getattr(extension, name, None)) is not None}
    for own in set(dir(type(extension))) - set(names):
        near = get_close_matches(own.lower(), set(names) - found.keys(), 1, 0.85)
        if near and not own.startswith("_"):
            raise ValueError(
                f"{type(extension).__name__} defines '{own}'; did you mean '{near[0]}'? If not, "
                "give it another name"
            )
    return found


def imported(name: str) -> Any:
    """Import package.module:name, looking also in the working folder."""
    try:
        return _imported(name, Path())
    except ValueError as error:
        raise InputError(str(error)) from None


def _imported(name: str, folder: Path) -> Any:
    module, _, attribute = name.partition(":")
    sys.path.extend(p for p in (str(folder.resolve()), str(Path.cwd())) if p not in sys.path)
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:  # a user's module can fail in any way
        raise ValueError(f"cannot import '{name}': {type(error).__name__}: {error}") from None


def _imported_class(name: str, folder: Path) -> type:
    found = _imported(name, folder)
    if not isinstance(found, type):
        raise ValueError(f"'{name}' is not a class")
    return found


def _constructed(kind: type, arguments: dict[str, Any], reader: Reader | None) -> Any:
    """Call a plain class. An argument that is declared as a number is read like any other."""
    parameters = inspect.signature(kind).parameters
    is_open = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for name, value in arguments.items():
        if name not in parameters and not is_open:
            advice = suggestion(name, parameters) if parameters else f"{kind.__name__} takes none"
            raise UnknownKeyError(name, advice)
        if name in parameters and (read := _number_reader(parameters[name])):
            try:
                arguments[name] = read(value, reader)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
    try:
        return kind(**arguments)
    except Exception as error:  # a user's class can fail in any way
        raise ValueError(f"cannot make a {kind.__name__}: {error}") from None


def _number_reader(parameter: inspect.Parameter) -> Callable[[Any, Reader | None], float] | None:
    if parameter.annotation in (int, "int"):
        return read_integer
    is_float = parameter.annotation is parameter.empty and isinstance(parameter.default, float)
    return read_number if is_float or parameter.annotation in (float, "float") else None
