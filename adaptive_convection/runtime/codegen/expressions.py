"""The C text of the expressions in a kernel."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from pymbolic import primitives

# The C library's name for each function that is known to mean the same there.
SAME = "sqrt exp log pow erf cos sin tan acos asin atan atan2 cosh sinh tanh"
FUNCTIONS = {name: name for name in SAME.split()} | {"abs": "fabs", "min": "fmin", "max": "fmax"}


class UnknownCodeError(Exception):
    """A kernel has something that only Loopy can write."""


def number(value: Any) -> str:
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real) and math.isfinite(value):
        return repr(float(value))
    raise UnknownCodeError


class Printer:
    """`shapes` has that of each variable, which is empty for a scalar. All arrays are flat in C."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = shapes

    def __call__(self, expression: Any) -> str:
        match expression:
            case primitives.Variable(name=name) if self._shapes.get(name) == ():
                return name
            case primitives.Subscript(aggregate=primitives.Variable(name=name)):
                return self._entry(name, expression.index_tuple)
            case primitives.Sum(children=terms):
                return " + ".join(map(self, terms))
            case primitives.Product(children=factors):
                return " * ".join(map(self._factor, factors))
            case primitives.Quotient(numerator=above, denominator=below):
                return f"((double)({self(above)}) / ({self(below)}))"
            case primitives.Call(function=primitives.Variable(name=name)) if name in FUNCTIONS:
                return f"{FUNCTIONS[name]}({', '.join(map(self, expression.parameters))})"
            case primitives.Comparison(left=left, operator=operator, right=right):
                return f"({self(left)} {operator} {self(right)})"
            case primitives.LogicalAnd(children=conditions):
                return f"({' && '.join(map(self, conditions))})"
            case primitives.LogicalOr(children=conditions):
                return f"({' || '.join(map(self, conditions))})"
            case primitives.LogicalNot(child=condition):
                return f"(!({self(condition)}))"
            case primitives.If(condition=condition, then=then, else_=otherwise):
                return f"({self(condition)} ? {self(then)} : {self(otherwise)})"
        return number(expression)

    def _factor(self, expression: Any) -> str:
        text = self(expression)
        return f"({text})" if isinstance(expression, primitives.Sum) else text

    def _entry(self, name: str, indices: tuple[Any, ...]) -> str:
        shape = self._shapes.get(name)
        if not shape or len(shape) != len(indices):
            raise UnknownCodeError
        terms = []
        for axis, index in enumerate(indices):
            stride = math.prod(shape[axis + 1 :])
            terms.append(self(index) if stride == 1 else f"{stride} * ({self(index)})")
        return f"{name}[{' + '.join(terms)}]"
