"""A user's equation, read and checked."""

from collections.abc import Mapping, Set
from typing import Any

from ..formulas.field_types import OfSolution
from ..runtime.errors import InputError, quoted
from ..runtime.settings import Reader, Settings, explained
from .equation import EQUATIONS, Equation, ModelEquation, Unknown
from .features import Feature


class Declaration(Settings):
    """A user's equation with its data as coefficients, in which the model can explain its names."""

    definition: Equation
    unknowns: dict[str, Unknown]
    formulas: dict[str, OfSolution]


def read_equations(
    given: Mapping[str, Any], reader: Reader | None = None
) -> dict[str, Declaration]:
    """Take each equation as an object, as the name of its class, or as a table."""
    return {name: _declared(f"equation.{name}", each, reader) for name, each in given.items()}


def _declared(key: str, given: Any, reader: Reader | None) -> Declaration:
    if isinstance(given, Declaration):
        return given
    if isinstance(given, Mapping) and "definition" in given:  # as `Model.changed` takes one apart
        return Declaration.read(given, reader, key)
    try:
        equation = EQUATIONS.create(given, reader)
    except ValueError as error:
        raise InputError(explained(error, key)) from None
    kind = type(equation).__name__
    if type(equation).on is Equation.on:
        raise InputError(f"{key}: {kind} must define on(site)")
    if not equation.unknowns:
        raise InputError(f"{key}: {kind} has no unknowns")
    features = equation.features()
    if isinstance(features, str) or not all(isinstance(each, str) for each in features):
        raise InputError(f"{key}: features() must return a set of texts, not {quoted(features)}")
    table = {"definition": equation, "unknowns": equation.unknowns, "formulas": equation.formulas}
    return Declaration.read(table, reader, key)


class OwnEquation(ModelEquation):
    """What a model needs to know of a user's equation."""

    def __init__(self, key: str, declaration: Declaration) -> None:
        self._key = key
        self._definition = declaration.definition
        self.unknowns = declaration.unknowns
        self.formulas = declaration.formulas

    def on(self, site: Any) -> Any:
        from .part import Part  # checking a case needs no Firedrake

        part = self._definition.on(site)
        if not isinstance(part, Part) or type(part).residual is Part.residual:
            raise InputError(f"{self._key}: on(site) must return a Part that defines residual")
        return part

    def features(self) -> Set[str]:
        return {Feature.OWN_EQUATION, *self._definition.features()}

    def columns(self) -> list[str]:
        return [f"{name}_{end}" for name in self.unknowns for end in ("mean", "min", "max")]

    def barred_columns(self) -> list[str]:
        return [f"{name}_mean" for name in self.unknowns]
