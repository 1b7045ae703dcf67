"""The extension point for anything that may vary in space, in time or with the solution."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Set
from numbers import Real
from typing import Any

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted
from ..runtime.keys import attributes, fingerprint
from ..runtime.registry import Registry
from ..runtime.settings import plain_number
from .language import DataSource, Expression, Lookup, parse
from .vocabulary import DERIVED, POSITION, STATE


class Coefficient:
    """The base class of coefficients. Numbers, formulas and functions become one by themselves.

    A subclass names in `variables` what it depends on, and gives `at`, or `ufl`, or both. One that
    has only `at` can depend on position and time alone. It is projected onto each mesh.

    Example:
        >>> import numpy as np, adaptive_convection as ac
        >>> class Geotherm(ac.Coefficient):
        ...     variables = {"y"}
        ...
        ...     def at(self, values):
        ...         return np.interp(values["y"], [0, 0.9, 1], [1, 0.8, 0])
        >>> temperature = ac.Temperature(initial=Geotherm())
    """

    variables: Set[str] = frozenset()
    parts: Mapping[str, Coefficient] = {}  # others that it needs; their values join the variables
    expression: Expression | None = None  # its closed form, if it has one
    is_foreseeable = True  # or else only the run itself finds out how it changes in time

    def at(self, values: Mapping[str, Any]) -> Any:
        """Return its values, given an array or a number for each variable."""
        raise InputError(f"{quoted(self.source)} cannot be evaluated at points, as is needed here")

    def ufl(self, values: Mapping[str, Any]) -> Any:
        """Return UFL, given UFL for each variable. None asks for a projection of `at`."""
        return None

    def describe(self) -> Any:
        """Return plain data that differ between coefficients, so that a change can be noticed."""
        return [type(self).__qualname__, attributes(self)]

    def settings_now(self) -> tuple:
        """Return the present values of whatever in it the user may change during a run."""
        return tuple(part.settings_now() for part in self.parts.values())

    def substitute(self, names: Mapping[str, Coefficient]) -> Coefficient:
        """Return the same coefficient, with some of its variables standing for others."""
        return _Informed(self, names) if self.variables & names.keys() else self

    @property
    def source(self) -> str | float:
        """How messages name it."""
        return type(self).__name__

    @property
    def number(self) -> float | None:
        """Its value, if it is a plain number."""
        return None if self.expression is None else self.expression.number

    @property
    def follows_run(self) -> bool:
        """Whether it uses anything that cannot be foreseen, such as a scalar with a rate."""
        return not self.is_foreseeable or any(part.follows_run for part in self.parts.values())

    @property
    def region(self) -> Expression | None:
        """If it is a comparison, a continuous function that is positive where that holds."""
        is_region = self.expression is not None and self.expression.is_condition
        return self.expression.level_set() if self.expression and is_region else None

    @property
    def lookups(self) -> tuple[Lookup, ...]:
        """Its uses of data files."""
        return tuple(each for part in self.parts.values() for each in part.lookups)

    def can_sample(self, known: Set[str]) -> bool:
        """Tell whether `at` works with these variables."""
        return type(self).at is not Coefficient.at and self.variables <= known

    def at_points(self, points: Floats, time: float) -> Floats:
        """Evaluate a coefficient of position and time. The last axis holds the coordinates."""
        with np.errstate(all="ignore"):
            return self.at(position_variables(points, time)) + np.zeros(points.shape[:-1])


COEFFICIENTS = Registry(Coefficient)


class Formula(Coefficient):
    """A formula with names of your own in it. A formula without any can be a plain string.

    Args:
        text: The formula, in the language of case files. It is parsed, and never run as Python.
        **names: Numbers, other coefficients, a `DataFile` or an `EarlierRun`, for the names in it.

    Example:
        >>> import adaptive_convection as ac
        >>> viscosity = ac.Formula("exp(-b * T)", b=6.9)
        >>> sorted(viscosity.variables)
        ['T']
    """

    _names: Mapping[str, Any] = {}  # as they were given

    def __init__(self, text: str | float, /, **names: Coefficient | DataSource | float) -> None:
        try:
            sources = {n: v for n, v in names.items() if isinstance(v, DataSource)}
            given = {
                n: as_coefficient(v) for n, v in names.items() if not isinstance(v, DataSource)
            }
            closed = {n: v.expression for n, v in given.items() if v.expression is not None}
            number = plain_number(text)
            tree = parse(text if number is None else number, None, {**closed, **sources})
        except ValueError as error:
            raise _FormulaError(str(error)) from None
        self._adopt(text if number is None else number, tree, given)
        self._names = names

    @classmethod
    def of(
        cls, source: str | float, tree: Expression, parts: Mapping[str, Coefficient] | None = None
    ) -> Formula:
        """Wrap a formula that has been parsed already."""
        formula = cls.__new__(cls)
        formula._adopt(source, tree, parts or {})
        return formula

    def at(self, values: Mapping[str, Any]) -> Any:
        return self._tree.evaluate({**values, **{n: p.at(values) for n, p in self.parts.items()}})

    def ufl(self, values: Mapping[str, Any]) -> Any:
        from .operations import in_ufl  # checking a case needs no UFL

        return in_ufl(self._tree, values)

    def can_sample(self, known: Set[str]) -> bool:
        return self.variables <= known and all(p.can_sample(known) for p in self.parts.values())

    def substitute(self, names: Mapping[str, Coefficient]) -> Coefficient:
        if not self.variables & names.keys():
            return self
        parts = {**names, **{name: part.substitute(names) for name, part in self.parts.items()}}
        closed = {name: p.expression for name, p in parts.items() if p.expression is not None}
        return Formula.of(self._source, self._tree.substituted(closed), parts)

    @property
    def numbers(self) -> dict[str, float]:
        """The names that were given numbers, in this formula and in those that it was given."""
        found: dict[str, float] = {}
        for name, value in self._names.items():
            if isinstance(value, Formula):
                found |= value.numbers
            elif isinstance(value, Real):
                found[name] = float(value)
        return found

    def with_number(self, name: str, number: float) -> Formula:
        """Return the formula with another value for one of `numbers`."""
        if name not in self.numbers:
            return self
        names = dict(self._names)
        for key, value in self._names.items():
            if isinstance(value, Formula):
                names[key] = value.with_number(name, number)
            elif key == name:
                names[key] = number
        return Formula(self._source, **names)

    def describe(self) -> Any:
        text = str(self._tree) if self.number is None else self.number
        return [text, fingerprint(self.parts)] if self.parts else text

    @property
    def source(self) -> str | float:
        return self._source

    @property
    def tree(self) -> Expression:
        """The parsed formula, in which each of `parts` is a variable."""
        return self._tree

    @property
    def lookups(self) -> tuple[Lookup, ...]:
        return self._tree.lookups + super().lookups

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.describe() == other.describe()

    def __repr__(self) -> str:
        return repr(self._source)

    def _adopt(
        self, source: str | float, tree: Expression, parts: Mapping[str, Coefficient]
    ) -> None:
        self._source = source
        self._tree = tree
        self.parts = {name: parts[name] for name in sorted(tree.variables & parts.keys())}
        self.expression = None if self.parts else tree
        self.variables = tree.variables.difference(self.parts).union(
            *(part.variables for part in self.parts.values())
        )


class _Informed(Coefficient):
    """A coefficient that is no formula, with the meanings of some of its variables."""

    def __init__(self, inner: Coefficient, names: Mapping[str, Coefficient]) -> None:
        self._inner = inner
        self._names = {n: names[n] for n in inner.variables & names.keys()}
        self.parts = {
            name: part.substitute(names) for name, part in inner.parts.items()
        } | self._names
        self.variables = frozenset(inner.variables - names.keys()).union(
            *(part.variables for part in self.parts.values())
        )

    def at(self, values: Mapping[str, Any]) -> Any:
        return self._inner.at({**values, **{n: p.at(values) for n, p in self._names.items()}})

    def ufl(self, values: Mapping[str, Any]) -> Any:
        return self._inner.ufl(values)

    def can_sample(self, known: Set[str]) -> bool:
        return self.variables <= known and self._inner.can_sample({*known, *self._names})

    def settings_now(self) -> tuple:
        return self._inner.settings_now(), super().settings_now()

    @property
    def source(self) -> str | float:
        return self._inner.source


def as_coefficient(value: Coefficient | float) -> Coefficient:
    return value if isinstance(value, Coefficient) else Formula(value)


class _FormulaError(InputError):
    """An `InputError` to which the name of a key can still be added."""

    names_its_key = False


class Tabulated(Coefficient):
    """A NumPy function of position and time as a coefficient.

    It is projected onto polynomials on each mesh, which may overshoot near a jump.

    Args:
        function: It takes arrays, and its arguments are named among x, y, z, r, depth, theta, phi,
            longitude and t.

    Example:
        >>> import numpy as np, adaptive_convection as ac
        >>> profile = ac.Tabulated(lambda y: np.interp(y, [0, 0.9, 1], [1, 0.8, 0]))
        >>> temperature = ac.Temperature(initial=profile)
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._names = argument_names(function)
        self.variables = frozenset(self._names)
        if others := self.variables - {*POSITION, *DERIVED}:
            raise InputError(
                f"a Tabulated function takes only x, y, z, r and t, or depth, theta, phi and "
                f"longitude, not '{min(others)}'"
            )

    def at(self, values: Mapping[str, Any]) -> Any:
        return self._function(*(values[name] for name in self._names))

    def describe(self) -> Any:
        return ["Tabulated", self.source, sorted(self.variables)]

    @property
    def source(self) -> str:
        return getattr(self._function, "__name__", type(self._function).__name__)


def argument_names(function: Callable[..., Any]) -> tuple[str, ...]:
    """Return the arguments that a user's function asks for: those without a default."""
    parameters = inspect.signature(function).parameters.values()
    if any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in parameters):
        raise ValueError("the function must name each variable that it uses as an argument")
    for each in parameters:
        is_required = each.default is each.empty
        if not is_required and each.name in POSITION + STATE:
            raise ValueError(
                f"the argument '{each.name}' is a variable, so it cannot have a default"
            )
        if is_required and each.kind is each.KEYWORD_ONLY:
            raise ValueError(f"the argument '{each.name}' cannot be keyword-only")
    return tuple(each.name for each in parameters if each.default is each.empty)


def position_variables(points: Floats, time: float = 0.0) -> dict[str, Any]:
    """Return x, y, (z,) r and t at points, whose last axis holds the coordinates."""
    variables: dict[str, Any] = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))
    return variables | {"r": np.sqrt(sum(axis**2 for axis in variables.values())), "t": time}
