"""The range of a formula over a box, by interval arithmetic (Moore 1966).

Points can step over a narrow peak, but its height shows in the range over any box that holds it.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl.classes as nodes
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..fem.geometry import Floats
from ..fem.internals import Floor
from ..fem.pointwise import OPERATIONS, Component, Pointwise, Walk

# A function is tame in a box if its argument spans no more than this, or a ratio of no more.
SPAN = 3.0
RATIO = 4.0
FLAT = 36.0  # exp(−36) is round-off

Spans = Mapping[Expr, tuple[Floats, Floats]]


class Interval(NamedTuple):
    """Bounds for each box. Those of a condition say if it must be true, and if it may be."""

    low: Any
    high: Any
    may_hide_feature: Any = (
        False  # whether the formula may have a jump, or a feature far below the box's size
    )


class Ranges(Pointwise):
    """Bounds expressions as functions of position; a `Function` counts as constant in a box."""

    def over(self, cells: NDArray, points: Floats, spans: Spans | None = None) -> list[Interval]:
        """Return each expression's range over the boxes round points given as (cell, point, axis).

        `spans` has two values for each `Constant` that may lie anywhere between them.
        """
        walk = _IntervalWalk(self._mesh, self._values, cells, points, {})
        walk.spans = spans or {}
        with np.errstate(all="ignore"):
            found = [_interval(walk.value(self._whole, (i,), {})) for i in range(len(self._whole))]
        return [Interval(*(np.broadcast_to(part, len(cells)) for part in one)) for one in found]


class _IntervalWalk(Walk):
    spans: Spans

    def _evaluate(self, node: Expr, component: Component, indices: dict[int, int]) -> Any:
        operands = node.ufl_operands
        if not operands and node in self.spans:
            return _hull(*(end.reshape(node.ufl_shape)[component] for end in self.spans[node]))
        if isinstance(node, nodes.IndexSum):
            bindings = ({node.index().count(): n} for n in range(node.dimension()))
            return _sum(*(self.value(operands[0], component, indices | b) for b in bindings))
        if type(node) not in OPERATIONS:
            return super()._evaluate(node, component, indices)
        kind = type(node)
        if kind is nodes.EQ and operands[1] in operands[0].ufl_operands:
            kind, operands = _as_ordering(*operands)
        values = [self.value(one, component if one.ufl_shape else (), indices) for one in operands]
        if not any(isinstance(value, Interval) for value in values):
            return OPERATIONS[kind](*values)
        if kind is nodes.Conditional:
            return _choice(*map(_interval, values))
        if kind is nodes.Product and values[0] is values[1]:
            kind = nodes.Power
            values = [values[0], np.float64(2)]
        parts = [_interval(value) for value in values]
        low, high, may_hide_feature = RULES.get(kind, _unknown)(*parts)
        return Interval(
            low, high, may_hide_feature | parts[0].may_hide_feature | parts[-1].may_hide_feature
        )

    def _field(self, node: Expr, component: Component) -> Any:
        values = super()._field(node, component)
        if isinstance(node, nodes.SpatialCoordinate):
            return Interval(values.min(axis=1), values.max(axis=1))
        return values.mean(axis=1) if np.ndim(values) else values


def _as_ordering(extreme: Expr, chosen: Expr) -> tuple[type, tuple[Expr, ...]]:
    """No range can show that min(a, b) equals a, but it can show that a ≤ b."""
    if not isinstance(extreme, nodes.MinValue | nodes.MaxValue):
        return nodes.EQ, (extreme, chosen)
    other = extreme.ufl_operands[extreme.ufl_operands[0] == chosen]
    return nodes.LE if isinstance(extreme, nodes.MinValue) else nodes.GE, (chosen, other)


def _interval(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


def _hull(*values: Any, may_hide_feature: Any = False) -> Interval:
    stack = np.array(np.broadcast_arrays(*values))
    return Interval(np.fmin.reduce(stack), np.fmax.reduce(stack), may_hide_feature)


def _unbounded_where(mask: Any, bounds: Interval) -> Interval:
    low = np.where(mask, -np.inf, bounds.low)
    high = np.where(mask, np.inf, bounds.high)
    return Interval(low, high, bounds.may_hide_feature | mask)


def _sum(*terms: Any) -> Any:
    if not any(isinstance(term, Interval) for term in terms):
        return sum(terms)
    lows, highs, wild = zip(*map(_interval, terms), strict=True)
    return Interval(sum(lows), sum(highs), sum(wild) > 0)


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)


def _size(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _has_zero(a: Interval) -> Any:
    return (a.low < 0) & (a.high > 0)


def _spreads(a: Interval) -> Any:
    size = _size(a)
    return size.high > RATIO * size.low


def _quotient(a: Interval, b: Interval) -> Interval:
    bounds = _product(a, Interval(1 / b.high, 1 / b.low))
    return _unbounded_where(_has_zero(b), bounds._replace(may_hide_feature=_spreads(b)))


def _power(base: Interval, exponent: Interval) -> Interval:
    power = exponent.low
    if np.ndim(power) or power != exponent.high:
        return _exponential(_product(exponent, RULES[nodes.Ln](base)))
    size = _size(base)
    is_whole = power % 1 == 0
    ends = base if power % 2 == 1 else size
    bounds = _hull(ends.low**power, ends.high**power)
    if is_whole and 0 <= power <= 8:
        return bounds
    is_steep = abs(power * np.log(size.high / size.low)) > SPAN
    bounds = bounds._replace(may_hide_feature=is_steep | _spreads(base))
    return _unbounded_where(_has_zero(base) & (power < 0), bounds)


def _monotone(
    function: Callable, may_hide_feature: Callable, domain: tuple = (None, np.inf)
) -> Callable:
    return lambda a: _hull(
        *(function(np.clip(end, *domain)) for end in a[:2]), may_hide_feature=may_hide_feature(a)
    )


def _is_wide(a: Interval) -> Any:
    return a.high - a.low > SPAN


def _is_step(a: Interval) -> Any:
    return _is_wide(a) & (_size(a).low < FLAT / 2)


def _exponential(a: Interval) -> Interval:
    """A bound that is absurdly high grows only slowly, so that boxes can still be ranked by it."""
    top = np.minimum(a.high, np.maximum(a.low, 0) + FLAT)
    high = np.exp(top) * (1 + a.high - top) ** 8
    return Interval(np.exp(a.low), high, _is_wide(a) & (a.high > -FLAT))


def _wave(a: Interval, crest: float) -> Interval:
    """Return the range of cos(a − crest)."""
    turns = [(end - crest) / (2 * np.pi) for end in a[:2]]
    ends = _hull(*(np.cos(2 * np.pi * turn) for turn in turns))
    has_crest, has_trough = (np.ceil(turns[0] - shift) <= turns[1] - shift for shift in (0, 0.5))
    return Interval(
        np.where(has_trough, -1.0, ends.low), np.where(has_crest, 1.0, ends.high), _is_wide(a)
    )


def _angle(y: Interval, x: Interval) -> Interval:
    bounds = _hull(*(np.arctan2(up, along) for up in y[:2] for along in x[:2]))
    is_cut = _has_zero(y) & (x.low < 0)
    low = np.where(is_cut, -np.pi, bounds.low)
    high = np.where(is_cut, np.pi, bounds.high)
    return Interval(low, high, high - low > 1)


def _extreme(function: Callable) -> Callable:
    return lambda a, b: Interval(
        function(a.low, b.low), function(a.high, b.high), (a.low < b.high) & (b.low < a.high)
    )


def _ordering(compare: Callable) -> Callable:
    def rule(a: Interval, b: Interval) -> Interval:
        one = compare(a.low, b.high)
        other = compare(a.high, b.low)
        return Interval(one & other, one | other)

    return rule


def _equal(a: Interval, b: Interval) -> Interval:
    return Interval((a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high))


def _negated(a: Interval) -> Interval:
    return Interval(np.logical_not(a.high), np.logical_not(a.low))


def _choice(test: Interval, then: Interval, otherwise: Interval) -> Interval:
    either = _hull(*then[:2], *otherwise[:2], may_hide_feature=True)
    parts = zip(then, either, otherwise, strict=True)
    return Interval(*(np.where(test.low, a, np.where(test.high, both, b)) for a, both, b in parts))


def _unknown(*parts: Interval) -> Interval:
    return Interval(-np.inf, np.inf, _is_wide(parts[-1]))


RULES: dict[type, Any] = {
    nodes.Sum: _sum,
    nodes.Product: _product,
    nodes.Division: _quotient,
    nodes.Power: _power,
    nodes.Abs: lambda a: _size(a)._replace(may_hide_feature=_has_zero(a)),
    nodes.Sqrt: _monotone(np.sqrt, _spreads, (0, np.inf)),
    nodes.Ln: _monotone(np.log, _spreads, (0, np.inf)),
    nodes.Exp: _exponential,
    nodes.Sinh: _monotone(np.sinh, _is_wide),
    nodes.Cosh: lambda a: _monotone(np.cosh, _is_wide)(_size(a)),
    nodes.Tanh: _monotone(np.tanh, _is_step),
    nodes.Erf: _monotone(OPERATIONS[nodes.Erf], _is_step),
    nodes.Atan: _monotone(np.arctan, lambda a: _is_wide(a) & _spreads(a)),
    nodes.Asin: _monotone(np.arcsin, lambda a: _size(a).high >= 1, (-1, 1)),
    nodes.Acos: _monotone(np.arccos, lambda a: _size(a).high >= 1, (-1, 1)),
    Floor: _monotone(np.floor, lambda a: np.floor(a.low) < np.floor(a.high)),
    nodes.Atan2: _angle,
    nodes.Cos: lambda a: _wave(a, 0.0),
    nodes.Sin: lambda a: _wave(a, np.pi / 2),
    nodes.Tan: lambda a: _quotient(_wave(a, np.pi / 2), _wave(a, 0.0)),
    nodes.MinValue: _extreme(np.minimum),
    nodes.MaxValue: _extreme(np.maximum),
    nodes.LT: _ordering(np.less),
    nodes.LE: _ordering(np.less_equal),
    nodes.GT: _ordering(np.greater),
    nodes.GE: _ordering(np.greater_equal),
    nodes.EQ: _equal,
    nodes.NE: lambda a, b: _negated(_equal(a, b)),
    nodes.NotCondition: _negated,
    nodes.AndCondition: lambda a, b: Interval(a.low & b.low, a.high & b.high),
    nodes.OrCondition: lambda a, b: Interval(a.low | b.low, a.high | b.high),
    nodes.Conj: _interval,
    nodes.Real: _interval,
}
