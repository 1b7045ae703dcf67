"""The operations of the formula language in UFL, with derivatives that stay finite.

Newton's method and the estimators differentiate formulas. UFL's own rules give 0·∞ or ∞/∞ wherever
a part of a formula overflows or has a vertical tangent, even if the whole is harmless there. A
conditional shields each such part, since its derivative is that of the branch in force alone.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import ufl
import ufl.classes as nodes
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import unique_pre_traversal

from estimators.fem import Fixed, Floor

from .language import ARITHMETIC, LOOKUP, SHARED, Backend, Expression, Lookup

HUGE = 1e250  # leaves room for the factors that a derivative adds
TAIL, TAIL_TERMS = 3.0, 24  # from there on, 1 − erf has lost five digits
MOST_APART = 64  # numbers in a formula; in a longer one, equal numbers share their work


def _can_overflow(value: Any) -> bool:
    return isinstance(value, Expr) and any(map(_is_steep, unique_pre_traversal(value)))


def _is_steep(part: Expr) -> bool:
    if isinstance(part, nodes.Power):
        exponent = part.ufl_operands[1]
        return not isinstance(exponent, nodes.ScalarValue) or abs(float(exponent)) > 4
    return isinstance(part, nodes.Exp | nodes.Sinh | nodes.Cosh)


def _quotient(numerator: Any, denominator: Any) -> Expr:
    if not _can_overflow(denominator):
        return numerator / denominator
    vanishes = ufl.And(ufl.gt(abs(denominator), HUGE), ufl.lt(abs(numerator), HUGE**0.5))
    return ufl.conditional(vanishes, 0.0, numerator / denominator)


def _power(base: Any, exponent: Any, number: Callable[[float], Any] = float) -> Expr:
    if isinstance(base, float):
        if base > 0:
            return ufl.exp(number(math.log(base)) * exponent)
        base = number(base)
    if not isinstance(exponent, float):
        vanishes = ufl.And(ufl.eq(base, 0), ufl.gt(exponent, 0))
        return ufl.conditional(vanishes, 0.0, base**exponent)
    is_whole = exponent.is_integer() and abs(exponent) < 1e6
    power = base ** (int(exponent) if is_whole else number(exponent))
    if exponent < 0 and _can_overflow(base):
        return ufl.conditional(ufl.gt(abs(base), HUGE), 0.0, power)
    return power if is_whole or exponent < 0 else ufl.conditional(ufl.eq(base, 0), 0.0, power)


def _root(value: Expr) -> Expr:
    return ufl.conditional(ufl.eq(value, 0), 0.0, ufl.sqrt(value))


def _saturating(function: Callable[[Expr], Expr], reach: float, limit: float) -> Callable:
    """Shield an odd function that equals its limit, to the last digit, beyond `reach`."""
    return lambda x: ufl.conditional(ufl.gt(abs(x), reach), limit * ufl.sign(x), function(x))


def _arcsine(value: Expr) -> Expr:
    return ufl.conditional(ufl.eq(abs(value), 1), math.pi / 2 * ufl.sign(value), ufl.asin(value))


def _arccosine(value: Expr) -> Expr:
    at_ends = math.pi / 2 * (1 - ufl.sign(value))
    return ufl.conditional(ufl.eq(abs(value), 1), at_ends, ufl.acos(value))


def _angle(y: Any, x: Any) -> Expr:
    return ufl.conditional(ufl.And(ufl.eq(y, 0), ufl.eq(x, 0)), 0.0, ufl.atan2(y, x))


_erf = _saturating(ufl.erf, 6.0, 1.0)


def _erfc(value: Expr) -> Expr:
    """The tail is Laplace's continued fraction."""
    x = fraction = _chosen(ufl.max_value)(value, TAIL)
    for term in range(TAIL_TERMS, 0, -1):
        fraction = x + term / 2 / fraction
    tail = ufl.conditional(ufl.gt(x, 27), 0.0, ufl.exp(-(x**2)) / (math.sqrt(math.pi) * fraction))
    return ufl.conditional(ufl.gt(value, TAIL), tail, 1 - _erf(value))


def _chosen(extreme: Callable[[Any, Any], Expr]) -> Callable[[Any, Any], Expr]:
    """UFL's minimum and maximum multiply the loser's derivative by zero, which may be infinite."""
    return lambda a, b: ufl.conditional(ufl.eq(extreme(a, b), a), a, b)


def _where(condition: Expr, then: Any, otherwise: Any) -> Expr:
    return ufl.conditional(ufl.ne(condition, 0), then, otherwise)


UFL: Backend = {
    **ARITHMETIC,
    **{name: getattr(ufl, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "exp", "sign")},
    "/": _quotient,
    "asin": _arcsine,
    "acos": _arccosine,
    "atan": _saturating(ufl.atan, 1e17, math.pi / 2),
    "atan2": _angle,
    "tanh": _saturating(ufl.tanh, 20.0, 1.0),
    "sqrt": _root,
    "log": ufl.ln,
    "log10": lambda x: ufl.ln(x) / math.log(10),
    "erf": _erf,
    "erfc": _erfc,
    "abs": abs,
    "floor": Floor,
    "ceil": lambda x: -Floor(-x),
    "pow": _power,
    "min": _chosen(ufl.min_value),
    "max": _chosen(ufl.max_value),
    "where": _where,
    "<": lambda a, b: ufl.conditional(ufl.lt(a, b), 1.0, 0.0),
    "<=": lambda a, b: ufl.conditional(ufl.le(a, b), 1.0, 0.0),
    "and": ufl.min_value,
    "or": ufl.max_value,
    "not": lambda a: 1 - a,
}


def in_ufl(tree: Expression, values: Mapping[str, Any]) -> Any:
    """Return UFL for a formula. Its numbers are no part of a kernel, except for whole exponents."""
    count = cache(lambda node: sum(map(count, node.operands)) + (node.number is not None))
    shared = values.get(SHARED, {})
    if tree not in shared:
        shared[tree] = Fixed(np.zeros(max(count(tree), 1))), {}
    numbers, places = shared[tree]

    def number(node: Expression, value: float) -> Expr:
        place = places.setdefault(value if count(tree) > MOST_APART else node, len(places))
        numbers.dat.data[place] = value
        return numbers[place]

    @cache
    def translated(node: Expression) -> Any:
        if not isinstance(node.head, str):
            return number(node, node.head)
        if isinstance(node, Lookup):
            if node.closed_form is None:
                return values[LOOKUP](node)
            return in_ufl(node.closed_form, {"place": translated(node.operands[0])})
        if node.head == "pow":
            base, exponent = (
                translated(p) if p.number is None else p.number for p in node.operands
            )
            return _power(base, exponent, partial(number, node))
        if not node.operands:
            return values[node.head]
        return UFL[node.head](*map(translated, node.operands))

    return translated(tree)


# The operations of UFL that the language has.
NAMES: dict[type, str] = {
    **{getattr(nodes, name.title()): name for name in
       ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "sqrt",
        "erf", "abs")},
    nodes.Product: "*", nodes.Division: "/", nodes.Power: "pow", nodes.Ln: "log",
    nodes.MinValue: "min", nodes.MaxValue: "max", nodes.Conditional: "where", nodes.LT: "<",
    nodes.LE: "<=", nodes.AndCondition: "and", nodes.OrCondition: "or", nodes.NotCondition: "not",
    Floor: "floor",
}  # fmt: skip
_FRAGILE = ("/", "pow", "sqrt", "asin", "acos", "atan", "atan2", "tanh", "erf", "min", "max")


class _Shield(MultiFunction):
    def expr(self, node: Expr, *operands: Expr) -> Expr:
        if NAMES.get(type(node)) not in _FRAGILE or node.ufl_free_indices:
            return self.reuse_if_untouched(node, *operands)
        plain = (float(part) if isinstance(part, nodes.ScalarValue) else part for part in operands)
        return UFL[NAMES[type(node)]](*plain)


def shielded(expression: Expr) -> Expr:
    """Give a user's UFL the same finite derivatives that a formula has."""
    return map_expr_dag(_Shield(), expression)
