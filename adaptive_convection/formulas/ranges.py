"""The range of a formula while its variables stay in intervals (Moore 1966).

Samples can step over a narrow peak, but its height shows in the range over any interval that holds it.
"""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .gridded import Gridded, bridged
from .language import NUMPY, ROUNDINGS, Expression, Lookup

# A function is tame if its argument spans no more than this, or a ratio of no more.
SPAN = 2.0
RATIO = 3.0
LOW_POWER = 4


class Range(NamedTuple):
    """Bounds of a value. Those of a condition are 0 or 1."""

    low: Any
    high: Any
    hidden: Any = 0.0  # about the height of what a few samples in the interval could miss

    @property
    def width(self) -> Any:
        return self.high - self.low


def range_of(expression: Expression, variables: Mapping[str, Any]) -> Range:
    """Return bounds of a formula, given a `Range`, an array or a number for each variable."""
    varying = {name for name, value in variables.items() if isinstance(value, Range)}

    @cache
    def visit(node: Expression) -> Range:
        if not node.variables & varying:
            value = np.asarray(node.evaluate(variables), float)
            return Range(value, value)
        if not node.operands:
            return variables[str(node.head)]
        parts = [visit(operand) for operand in node.operands]
        if isinstance(node, Lookup):
            return _inheriting(_looked_up(node, parts), parts)
        if node.head == "*" and node.operands[0] is node.operands[1]:
            return _product(_size(parts[0]), _size(parts[0]))
        if node.head in ARITHMETIC:
            return ARITHMETIC[node.head](*parts)
        return _inheriting(FUNCTIONS[node.head](*parts), parts)

    with np.errstate(all="ignore"):
        return visit(expression)


def _inheriting(result: Range, parts: list[Range]) -> Range:
    """A function hides the same share of its range as its arguments do."""
    shares = [np.where(part.hidden > 0, np.fmin(part.hidden / part.width, 1), 0) for part in parts]
    inherited = _times(reduce(np.maximum, shares), result.width)
    return Range(result.low, result.high, np.fmax(result.hidden, inherited))


def _times(a: Any, b: Any) -> Any:
    """Multiply, so that zero times anything is zero."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _hull(*values: Any, may_hide_feature: Any = False) -> Range:
    low = reduce(np.fmin, values)
    high = reduce(np.fmax, values)
    return Range(low, high, np.where(may_hide_feature, high - low, 0.0))


def _size(a: Range) -> Range:
    return Range(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high), a.hidden)


def _has_zero(a: Range) -> Any:
    return (a.low <= 0) & (a.high >= 0) & (a.low < a.high)


def _spreads(a: Range) -> Any:
    size = _size(a)
    return size.high > RATIO * size.low


def _is_wide(a: Range) -> Any:
    return a.width > SPAN


def _sum(a: Range, b: Range) -> Range:
    return Range(a.low + b.low, a.high + b.high, a.hidden + b.hidden)


def _product(a: Range, b: Range) -> Range:
    bounds = _hull(*(one * other for one in a[:2] for other in b[:2]))
    hidden = _times(a.hidden, _size(b).high) + _times(b.hidden, _size(a).high)
    return Range(bounds.low, bounds.high, hidden)


def _reciprocal(a: Range) -> Range:
    low = np.where((a.low < 0) & (a.high >= 0), -np.inf, 1 / a.high)
    high = np.where((a.low <= 0) & (a.high > 0), np.inf, 1 / a.low)
    return _inheriting(_hull(low, high, may_hide_feature=_spreads(a)), [a])


def _quotient(a: Range, b: Range) -> Range:
    return _product(a, _reciprocal(b))


def _power(base: Range, exponent: Range) -> Range:
    if np.ndim(exponent.low):
        return FUNCTIONS["exp"](_product(exponent, FUNCTIONS["log"](base)))
    power = float(exponent.low)
    if power < 0:
        return _reciprocal(_power(base, Range(-power, -power)))
    size = _size(base)
    ends = base if power % 2 == 1 else size
    is_steep = _spreads(base) | (power * np.log(size.high / size.low) > SPAN)
    is_plain = power % 1 == 0 and power <= LOW_POWER
    return _hull(
        ends.low**power, ends.high**power, may_hide_feature=False if is_plain else is_steep
    )


def _monotone(
    name: str,
    may_hide_feature: Callable[[Range], Any],
    least: float = -np.inf,
    most: float = np.inf,
) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        ends = [NUMPY[name](np.clip(end, least, most)) for end in a[:2]]
        return _hull(*ends, may_hide_feature=may_hide_feature(a))

    return rule


def _rounding(name: str) -> Callable[[Range], Range]:
    return lambda a: _hull(NUMPY[name](a.low), NUMPY[name](a.high), may_hide_feature=True)


def _wave(a: Range, name: str) -> Range:
    crest = 0.25 if name == "sin" else 0.0
    first = a.low / (2 * np.pi) - crest
    last = a.high / (2 * np.pi) - crest
    ends = _hull(NUMPY[name](a.low), NUMPY[name](a.high))
    low = np.where(np.ceil(first - 0.5) <= last - 0.5, -1.0, ends.low)
    high = np.where(np.ceil(first) <= last, 1.0, ends.high)
    return _hull(low, high, may_hide_feature=_is_wide(a))


def _angle(y: Range, x: Range) -> Range:
    bounds = _hull(*(np.arctan2(up, along) for up in y[:2] for along in x[:2]))
    is_cut = _has_zero(y) & (x.low < 0)
    low = np.where(is_cut, -np.pi, bounds.low)
    high = np.where(is_cut, np.pi, bounds.high)
    return _hull(low, high, may_hide_feature=high - low > 1)


def _extreme(name: str) -> Callable[[Range, Range], Range]:
    def rule(a: Range, b: Range) -> Range:
        may_switch = (a.low < b.high) & (b.low < a.high)
        return _hull(
            NUMPY[name](a.low, b.low), NUMPY[name](a.high, b.high), may_hide_feature=may_switch
        )

    return rule


def _ordering(name: str) -> Callable[[Range, Range], Range]:
    return lambda a, b: _hull(
        NUMPY[name](a.high, b.low), NUMPY[name](a.low, b.high), may_hide_feature=True
    )


def _choice(test: Range, then: Range, otherwise: Range) -> Range:
    either = _hull(*then[:2], *otherwise[:2], may_hide_feature=True)
    is_true = (test.low > 0) | (test.high < 0)
    is_false = (test.low == 0) & (test.high == 0)
    parts = zip(then, otherwise, either, strict=True)
    return Range(*(np.where(is_true, a, np.where(is_false, b, both)) for a, b, both in parts))


def _looked_up(lookup: Lookup, places: list[Range]) -> Range:
    """A table's extremes lie at the ends or at a knot, and it is wild if it has several inside."""
    samples = lookup.samples
    grid = samples.grid()
    stations: list[list[Any]] = []
    may_hide_feature: Any = False
    for index, place in enumerate(places):
        if place.low is place.high:
            stations.append([place.low])
        elif grid is None:
            stations.append([place.low, place.high])
        else:
            axis = grid[0][index]
            if isinstance(samples, Gridded) and samples.periods[index]:
                low, high = samples.first_turn(index, place.low, place.high)
                place = Range(low, high, place.hidden)
                may_hide_feature = may_hide_feature | (high > axis[-1])
            first = np.searchsorted(axis, place.low, side="right")
            may_hide_feature = may_hide_feature | (
                np.searchsorted(axis, place.high, side="right") > first + 1
            )
            knot = np.clip(axis[np.minimum(first, len(axis) - 1)], place.low, place.high)
            stations.append([place.low, knot, place.high])
    bounds = _hull(*(bridged(samples, *corner) for corner in product(*stations)))
    least, most = samples.limits
    low = np.where(may_hide_feature, least, bounds.low)
    return _hull(
        low, np.where(may_hide_feature, most, bounds.high), may_hide_feature=may_hide_feature
    )


# These rules pass on what their arguments hide by themselves.
ARITHMETIC: dict[Any, Callable[..., Range]] = {
    "+": _sum,
    "*": _product,
    "/": _quotient,
    "neg": lambda a: Range(-a.high, -a.low, a.hidden),
    "not": lambda a: Range(1 - a.high, 1 - a.low, a.hidden),
    "where": _choice,
}
FUNCTIONS: dict[Any, Callable[..., Range]] = {
    **{name: _monotone(name, _is_wide) for name in ("exp", "sinh", "tanh", "erf", "erfc")},
    **{name: _monotone(name, _spreads, 0.0) for name in ("sqrt", "log", "log10")},
    **{name: _monotone(name, lambda a: a.width > 0.5, -1.0, 1.0) for name in ("asin", "acos")},
    **{name: _extreme(name) for name in ("min", "max", "and", "or")},
    **{name: _ordering(name) for name in ("<", "<=")},
    **{name: _rounding(name) for name in ROUNDINGS},
    "pow": _power,
    "abs": lambda a: _hull(*_size(a)[:2], may_hide_feature=_has_zero(a)),
    "sign": _monotone("sign", _has_zero),
    "cosh": lambda a: _monotone("cosh", _is_wide)(_size(a)),
    "atan": _monotone("atan", lambda a: _is_wide(a) & _spreads(a)),
    "atan2": _angle,
    "sin": lambda a: _wave(a, "sin"),
    "cos": lambda a: _wave(a, "cos"),
    "tan": lambda a: _quotient(_wave(a, "sin"), _wave(a, "cos")),
}
