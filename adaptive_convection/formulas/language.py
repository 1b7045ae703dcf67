"""The language of formulas. They are parsed into a small tree, and never run as Python."""

from __future__ import annotations

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce
from importlib import import_module
from typing import Any

import numpy as np

from ..runtime.errors import InputError, quoted, suggestion
from .noise import NOISE_AXES, noise
from .units import UNITS

MAX_LENGTH = 20_000  # characters
MAX_DEPTH = 64  # nested operations; a sum or product of many terms counts as few
MAX_SIZE = 20_000  # operations, once named constants are written out

# A profile becomes part of the kernel if it is short, or if more than the position looks it up.
FEW_ROWS = 16
MOST_ROWS = 300
LOOKUP = "<lookup>"  # among the values of variables, a function that has a say in each lookup
NESTED = "<nested>"  # among them too, a function that gives UFL for any other coefficient
SHARED = "<shared>"  # likewise, the constants of each tree that several evaluations have in common
SUBTRACTS = "-"  # among the names in an argument of data, says that it subtracts a variable

Backend = Mapping[str, Callable[..., Any]]


def _special(name: str) -> Callable[[Any], Any]:
    """Return a function of `scipy.special`, which is slow to import."""
    return lambda value: getattr(import_module("scipy.special"), name)(value)


NUMBERS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos,
    "atan": np.arctan, "atan2": np.arctan2, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "exp": np.exp, "log": np.log, "log10": np.log10, "sqrt": np.sqrt, "abs": np.abs,
    "sign": np.sign, "erf": _special("erf"), "erfc": _special("erfc"),
    "pow": np.float_power, "min": np.minimum, "max": np.maximum, "where": np.where,
}  # fmt: skip
# Unlike the names above, these are free for a user's constants, fields and data.
ROUNDINGS: dict[str, Callable[..., Any]] = {"floor": np.floor, "ceil": np.ceil}
ARITHMETIC: Backend = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
NUMPY: Backend = {
    **FUNCTIONS,
    **ROUNDINGS,
    **ARITHMETIC,
    "/": np.divide,
    "<": lambda a, b: 1.0 * np.less(a, b),
    "<=": lambda a, b: 1.0 * np.less_equal(a, b),
    "and": np.minimum,
    "or": np.maximum,
    "not": lambda a: 1 - a,
}
_ARGUMENTS = {"atan2": 2, "pow": 2, "min": 2, "max": 2, "where": 3, "noise": 2}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "&&": " and ",
              "||": " or ", "≤": "<=", "≥": ">=", "²": "**2", "³": "**3"}  # fmt: skip
_CONDITIONS = ("<", "<=", "and", "or", "not")
_NO_NOISE = "varies with the position, and so is not allowed here"
_TIE = 1e-30  # far below any gap between two sides that differ, and still safe to square


@dataclass(frozen=True, eq=False)
class Expression:
    """An operation on other expressions; without operands, a number or a variable."""

    head: str | float
    operands: tuple[Expression, ...] = ()

    @property
    def number(self) -> float | None:
        return None if isinstance(self.head, str) else self.head

    @property
    def is_condition(self) -> bool:
        return bool(self.operands) and self.head in _CONDITIONS

    @property
    def is_rounding(self) -> bool:
        return bool(self.operands) and self.head in ROUNDINGS

    @cached_property
    def has_rounding(self) -> bool:
        return self.is_rounding or any(operand.has_rounding for operand in self.operands)

    @cached_property
    def variables(self) -> frozenset[str]:
        if not self.operands:
            return frozenset([self.head] if isinstance(self.head, str) else [])
        return frozenset().union(*(operand.variables for operand in self.operands))

    @cached_property
    def lookups(self) -> tuple[Lookup, ...]:
        inner = dict.fromkeys(each for operand in self.operands for each in operand.lookups)
        return (*inner, self) if isinstance(self, Lookup) else tuple(inner)

    @cached_property
    def size(self) -> int:
        return 1 + sum(operand.size for operand in self.operands)

    @cached_property
    def depth(self) -> int:
        return 1 + max((operand.depth for operand in self.operands), default=0)

    def is_affine_in(self, variable: str, others: Set[str] = frozenset()) -> bool:
        """Tell whether this is a·variable + b, where a and b use no variables but `others`."""
        varying = [operand for operand in self.operands if operand.variables - others]
        if not varying:
            return self.variables <= {variable, *others}
        is_scaled = len(varying) == 1 and (
            self.head == "*" or (self.head == "/" and varying[0] is self.operands[0])
        )
        is_linear = is_scaled or self.head in ("+", "neg")
        return is_linear and all(operand.is_affine_in(variable, others) for operand in varying)

    def evaluate(self, values: Mapping[str, Any], backend: Backend = NUMPY) -> Any:
        if not isinstance(self.head, str):
            return self.head
        if not self.operands:
            return values[self.head]
        return backend[self.head](*(part.evaluate(values, backend) for part in self.operands))

    def substituted(self, meanings: Mapping[str, Expression]) -> Expression:
        """Return the expression with others in place of some variables."""

        @cache
        def changed(node: Expression) -> Expression:
            if not node.variables & meanings.keys():
                return node
            if not node.operands:
                return meanings[str(node.head)]
            if isinstance(node, Lookup):
                return Lookup.of(node.samples, *map(changed, node.operands))
            return apply(str(node.head), *map(changed, node.operands))

        return changed(self)

    def __str__(self) -> str:
        parts = [str(operand) for operand in self.operands]
        if not parts:
            return str(self.head)
        if self.head in ("neg", "not"):
            return f"({'-' if self.head == 'neg' else 'not '}{parts[0]})"
        if self.head in FUNCTIONS or self.is_rounding or isinstance(self, Lookup):
            return f"{self.head}({', '.join(parts)})"
        return f"({parts[0]} {self.head} {parts[1]})"

    def level_set(self) -> Expression:
        """Return a function that is positive where this condition holds, as smooth as its sides."""
        if self.head in ("<", "<="):
            gap = apply("+", self.operands[1], apply("neg", self.operands[0]))
            if not self.has_rounding:
                return gap
            # Rounded sides are equal in whole areas, which must count as inside or as outside.
            return apply("+", gap, Expression(_TIE if self.head == "<=" else -_TIE))
        head = {"and": "min", "or": "max", "not": "neg"}[str(self.head)]
        return apply(head, *(operand.level_set() for operand in self.operands))


class Samples:
    """Data that give a value at each place, and beyond their reach the nearest one."""

    name: str  # for messages
    reaches_on: bool  # whether the user has allowed places beyond them
    extent: str  # a clause that says how far they reach
    limits: tuple[float, float]  # the least and the largest value
    checksum: int

    def __call__(self, *places: Any) -> Any:
        raise NotImplementedError

    def lacks(self, *places: Any) -> Any:
        """Tell which places are beyond their reach."""
        raise NotImplementedError

    def closed_form(self, most_rows: int) -> Expression | None:
        """Return them as a formula of the variable "place", if they are a short enough profile."""
        return None

    def grid(self) -> tuple[Sequence[Any], Any] | None:
        """Return the rising axes and the values, if the data are linear between those nodes."""
        return None

    def check(self, *places: Expression) -> None:
        """Raise a ValueError if they cannot be looked up by these arguments."""


class Noise(Samples):
    """Its places are the seed, the size and the three coordinates."""

    name = "noise"
    reaches_on = True
    limits = (0.0, 1.0)
    checksum = 0

    def __call__(self, *places: Any) -> Any:
        return noise(*places)

    def check(self, *places: Expression) -> None:
        seed, size = places[:2]
        # A formula from Python learns the units only from its model.
        if varying := (seed.variables | size.variables) - UNITS.keys():
            raise ValueError(f"noise takes two numbers, which cannot depend on '{min(varying)}'")
        if size.number is not None and size.number <= 0:
            raise InputError(f"the size of noise must be greater than 0, not {size.number:g}")


def _uses(argument: ast.expr, place: Expression) -> set[str]:
    """Return the names in an argument of data, as `Source.samples` takes them."""
    names = {node.id for node in ast.walk(argument) if isinstance(node, ast.Name)}
    return names | {SUBTRACTS} if _subtracts(place) else names


def _subtracts(place: Expression) -> bool:
    if place.head == "neg" and place.variables:
        return True
    return any(map(_subtracts, place.operands))


class DataSource:
    """What the name of a function in a formula may stand for."""

    def samples(self, uses: Sequence[Set[str]]) -> Samples:
        """Return the data for a call, given the names that appear in each of its arguments."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Lookup(Expression):
    """The value of some data, at the place that the operands give."""

    samples: Samples = field(kw_only=True)

    @staticmethod
    def of(samples: Samples, *places: Expression) -> Expression:
        samples.check(*places)
        lookup = Lookup(f"data_{samples.checksum:08x}", places, samples=samples)
        if lookup.variables:
            return lookup
        numbers = [place.evaluate({}) for place in places]
        if samples.lacks(*numbers) and not samples.reaches_on:
            raise ValueError(f"{samples.name} does not reach that far: {samples.extent}")
        return _finite(float(samples(*numbers)))

    def evaluate(self, values: Mapping[str, Any], backend: Backend = NUMPY) -> Any:
        value = self.samples(*(part.evaluate(values, backend) for part in self.operands))
        return values[LOOKUP](self, value) if LOOKUP in values else value

    @cached_property
    def closed_form(self) -> Expression | None:
        """A formula of the variable "place" that a kernel should use, if there is one."""
        return self.samples.closed_form(FEW_ROWS if self.variables <= {*"xyzrt"} else MOST_ROWS)


Names = Mapping[str, Expression | DataSource]


def parse(source: str | float, variables: tuple[str, ...] | None, constants: Names) -> Expression:
    """Read a formula, or raise a ValueError that says what is wrong with it.

    If `variables` is None, every name that is no constant counts as one.
    """
    if not isinstance(source, str):
        return Expression(float(source))
    if len(source) > MAX_LENGTH:
        raise ValueError(f"the expression has {len(source)} characters; the limit is {MAX_LENGTH}")
    text = " ".join(source.split())
    for typed, meant in _SPELLINGS.items():
        text = text.replace(typed, meant)
    if not re.search(r"\belse\b", text):
        text = re.sub(r"\bif ?\(", "where(", text)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
        return _Reader(variables, constants).read(tree)
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise _too_deep() from None
        hint = "; write products with *" if re.search(r"\d ?[a-df-zA-DF-Z(]", text) else ""
        raise ValueError(
            f"cannot read the expression {quoted(source)}: {error.msg}{hint}"
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (ValueError, OverflowError) as error:
        raise ValueError(f"in {quoted(source)}: {error}") from None


class _Reader:
    """Copies the allowed part of Python's syntax tree, and refuses the rest."""

    def __init__(self, variables: tuple[str, ...] | None, constants: Names) -> None:
        self._variables = variables
        self._has_position = variables is None or "x" in variables
        self._sources = {n: each for n, each in constants.items() if isinstance(each, DataSource)}
        self._names = {name: Expression(value) for name, value in NUMBERS.items()}
        self._names |= {name: Expression(name) for name in variables or ()}
        self._names |= {n: each for n, each in constants.items() if isinstance(each, Expression)}

    def read(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _finite(float(value))
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return balanced("+", self._terms(node))
            case ast.BinOp(op=ast.Mult() | ast.Div() | ast.Pow() as operation):
                head = {ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}[type(operation)]
                return apply(head, self.read(node.left), self.read(node.right))
            case ast.UnaryOp(op=ast.UAdd()):
                return self.read(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return apply("neg", self.read(node.operand))
            case ast.UnaryOp(op=ast.Not()):
                return apply("not", self._condition(node.operand))
            case ast.BoolOp(op=operation, values=values):
                head = "and" if isinstance(operation, ast.And) else "or"
                return balanced(head, [self._condition(value) for value in values])
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp():
                return apply("where", *map(self.read, (node.test, node.body, node.orelse)))
            case ast.Call(func=ast.Name(id=name), args=[_, *_], keywords=[]) if (
                name in self._sources
            ):
                places = [self.read(argument) for argument in node.args]
                uses = [*map(_uses, node.args, places)]
                return Lookup.of(self._sources[name].samples(uses), *places)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, [self.read(argument) for argument in node.args])
            case ast.Tuple():
                raise ValueError("a comma separates arguments only; write decimals with a point")
        raise ValueError(f"{quoted(ast.unparse(node))} is not arithmetic")

    def _name(self, name: str) -> Expression:
        name = "pi" if name.lower() == "pi" and name not in self._names else name
        if name in self._sources:
            raise ValueError(f"'{name}' is a function; give it its arguments, as in {name}(depth)")
        if self._variables is None:
            return self._names.get(name) or Expression(name)
        if name not in self._names:
            allowed = ", ".join(self._variables) or "no variable"
            known = [*self._names]
            raise ValueError(
                f"unknown name '{name}' (allowed: {allowed}); {suggestion(name, known)}"
            )
        if not self._has_position and self._names[name].variables & {*NOISE_AXES}:
            raise ValueError(f"the constant '{name}' uses noise, which {_NO_NOISE}")
        if barred := self._names[name].variables - {*self._variables, *NOISE_AXES}:
            raise ValueError(
                f"the constant '{name}' uses '{min(barred)}', which is not allowed here"
            )
        return self._names[name]

    def _terms(self, node: ast.expr) -> list[Expression]:
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self.read(node.right)
            terms.append(term if isinstance(node.op, ast.Add) else apply("neg", term))
            node = node.left
        return [self.read(node), *reversed(terms)]

    def _condition(self, node: ast.expr) -> Expression:
        condition = self.read(node)
        if condition.number is not None:
            return Expression("<", (Expression(0.0), Expression(abs(condition.number))))
        if not condition.is_condition:
            raise ValueError(f"{quoted(ast.unparse(node))} is not a comparison")
        return condition

    def _comparison(self, node: ast.Compare) -> Expression:
        sides = [self.read(side) for side in (node.left, *node.comparators)]
        parts = []
        for operation, left, right in zip(node.ops, sides, sides[1:], strict=False):
            if not isinstance(operation, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                raise ValueError("compare with <, <=, > or >=")
            head = "<" if isinstance(operation, ast.Lt | ast.Gt) else "<="
            pair = (left, right) if isinstance(operation, ast.Lt | ast.LtE) else (right, left)
            parts.append(apply(head, *pair))
        return balanced("and", parts)

    def _call(self, typed: str, arguments: list[Expression]) -> Expression:
        name = _ALIASES.get(typed.lower(), typed.lower())
        known = [*FUNCTIONS, *ROUNDINGS, "noise"]
        if name not in known:
            raise ValueError(
                f"unknown function '{typed}'; {suggestion(name, [*self._sources, *known])}"
            )
        if name in ("min", "max") and len(arguments) > 2:
            return reduce(lambda a, b: apply(name, a, b), arguments)
        if len(arguments) != (count := _ARGUMENTS.get(name, 1)):
            raise ValueError(f"{name} takes {count} argument(s), not {len(arguments)}")
        if name != "noise":
            return apply(name, *arguments)
        if not self._has_position:
            raise ValueError(f"noise {_NO_NOISE}")
        return Lookup.of(Noise(), *arguments, *map(Expression, NOISE_AXES))


def apply(head: str, *operands: Expression) -> Expression:
    """Build an operation, working it out at once if its operands are numbers."""
    result = Expression(head, operands)
    if head == "/" and operands[1].number == 0:
        raise ValueError("division by zero")
    if head == "where" and operands[0].number is not None:
        return operands[1 if operands[0].number else 2]
    if not result.variables:
        with np.errstate(all="ignore"):
            return _finite(float(result.evaluate({})))
    if result.depth > MAX_DEPTH:
        raise _too_deep()
    if result.size > MAX_SIZE:
        raise ValueError(f"the expression has more than {MAX_SIZE} operations")
    return result


def balanced(head: str, parts: list[Expression]) -> Expression:
    if len(parts) == 1:
        return parts[0]
    half = (len(parts) + 1) // 2
    return apply(head, balanced(head, parts[:half]), balanced(head, parts[half:]))


def _finite(value: float) -> Expression:
    if not math.isfinite(value):
        raise ValueError("part of it is not a finite number")
    return Expression(value)


def _too_deep() -> ValueError:
    return ValueError(f"the expression is nested more than {MAX_DEPTH} levels deep")
