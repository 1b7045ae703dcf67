"""The methods for an equation by their names, each with the features that it supports."""

from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from .features import Feature, Support


@dataclass(frozen=True)
class Method:
    """One way to discretise an equation.

    Attributes:
        name: As a case file has it.
        code: The module and the class, from this folder. Checking a case must not import them.
        support: None for a method that takes everything as general forms.
        brings: The features that a model has by using it.
    """

    name: str
    code: str
    support: Support | None = None
    brings: tuple[Feature, ...] = ()

    def load(self) -> Any:
        module, name = self.code.split(":")
        return getattr(import_module(module, __package__), name)


class Methods(dict[str, Method]):
    """The registry of one key. Its first method is the default, and has every feature."""

    def __init__(self, key: str, *methods: Method) -> None:
        super().__init__((method.name, method) for method in methods)
        self.key = key

    def refusals(self, name: str, features: Iterable[str]) -> list[str]:
        """Return a message for each feature that a method lacks."""
        support = self[name].support
        if support is None:
            return []
        usual = f"cannot have {{}}; use '{next(iter(self))}'"
        return [f"{self.key}: '{name}' {reason}" for reason in support.objections(features, usual)]
