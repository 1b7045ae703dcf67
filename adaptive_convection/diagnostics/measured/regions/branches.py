"""Take a formula apart at its jumps and kinks, into branches that are smooth."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

from ....formulas.coefficients import Coefficient, Formula
from ....formulas.language import Expression, Lookup, apply

JUMPS = frozenset({"where", "sign", "<", "<=", "and", "or", "not"})
KINKS = frozenset({"abs", "min", "max", "atan2"})
MOST_BRANCHES = 16
ROUND_OFF = 1e-14
LARGEST_WHOLE = 1e11  # that a comparison still tells from its neighbours
ZERO = Expression(0.0)
ONE = Expression(1.0)
Branch = tuple[
    tuple[Expression, ...], Expression
]  # the conditions under which it holds, and itself


class Inliner:
    """It writes coefficients as single trees. `parts` holds those that have no formula."""

    def __init__(self, meanings: dict[str, Coefficient]) -> None:
        """`meanings` are coefficients that variables stand for, such as the viscosity."""
        self.parts: dict[str, Coefficient] = {}
        self._meanings = meanings

    def __call__(self, coefficient: Coefficient) -> Expression:
        if isinstance(coefficient, Formula):
            known = self._meanings | dict(coefficient.parts)
            tree = coefficient.tree
            with suppress(ValueError):  # the whole may be too large for one tree
                return tree.substituted({n: self(known[n]) for n in tree.variables & known.keys()})
        name = f"part {id(coefficient)}"
        self.parts[name] = coefficient
        return Expression(name)


def with_choices(tree: Expression, span: Callable[[Expression], tuple[float, float]]) -> Expression:
    """Write each floor and ceil as a choice among its values, unless it has too many.

    `span` gives bounds of a formula over the whole domain.
    """
    if not tree.has_rounding:
        return tree
    operands = tuple(with_choices(operand, span) for operand in tree.operands)
    if isinstance(tree, Lookup):
        return Lookup.of(tree.samples, *operands)
    if tree.is_rounding:
        low, high = span(tree.operands[0])
        if high - low < MOST_BRANCHES and max(-low, high) < LARGEST_WHOLE:
            # As in a comparison, a bound that misses a whole number by round-off is that number.
            slack = ROUND_OFF * max(abs(low), abs(high))
            if tree.head == "floor":
                return _among("floor", operands[0], math.floor(low + slack), math.floor(high))
            return _among("ceil", operands[0], math.ceil(low), math.ceil(high - slack))
    return Expression(tree.head, operands)


def _among(head: str, argument: Expression, least: int, most: int) -> Expression:
    """Halve the whole numbers from `least` to `most`, so that each has only a few conditions."""
    if least >= most:
        return Expression(float(least))
    middle = (least + most) // 2
    if head == "floor":
        test = Expression("<", (argument, Expression(middle + 1.0)))
    else:
        test = Expression("<=", (argument, Expression(float(middle))))
    lower = _among(head, argument, least, middle)
    upper = _among(head, argument, middle + 1, most)
    return Expression("where", (test, lower, upper))


def branches(tree: Expression, heads: frozenset[str], keeps_top: bool = False) -> list[Branch]:
    """Split at the operations in `heads`, but not at the outermost one if it `keeps_top`.

    A formula with too many branches stays whole.
    """
    whole: list[Branch] = [((), tree)]
    found: list[Branch] = []
    waiting = list(whole)
    while waiting:
        conditions, formula = waiting.pop()
        searched = formula.operands if keeps_top else (formula,)
        node = next((node for part in searched for node in _switches(part, heads)), None)
        if node is None:
            found.append((conditions, formula))
            continue
        try:
            test, then, otherwise = _choice(node)
            for condition, value in ((test, then), (apply("not", test), otherwise)):
                waiting.append(((*conditions, condition), _replaced(formula, str(node), value)))
        except ValueError:  # a branch divides by zero, for example
            return whole
        if len(found) + len(waiting) > MOST_BRANCHES:
            return whole
    return found


def has_jumps(tree: Expression) -> bool:
    return tree.has_rounding or any(_switches(tree, JUMPS))


def _switches(tree: Expression, heads: frozenset[str]) -> Iterator[Expression]:
    """Yield the operations at which a formula is not smooth, the outermost first."""
    # The angle jumps where its first argument changes sign, which a root never does.
    is_smooth = tree.head == "atan2" and tree.operands[0].head == "sqrt"
    if tree.operands and tree.head in heads and not (is_smooth or isinstance(tree, _Angle)):
        yield tree
    for operand in tree.operands:
        yield from _switches(operand, heads)


class _Angle(Expression):
    """An atan2 whose jump lies outside the branch that it belongs to."""


def _choice(node: Expression) -> tuple[Expression, Expression, Expression]:
    """Return a condition, and what an operation gives where that holds and where it does not."""
    if node.is_condition:
        return node, ONE, ZERO
    first = node.operands[0]
    last = node.operands[-1]
    match node.head:
        case "where":
            test = first if first.is_condition else apply("<", ZERO, apply("abs", first))
            return test, node.operands[1], last
        case "sign":
            return apply("<", first, ZERO), Expression(-1.0), apply("<", ZERO, first)
        case "abs":
            return apply("<", first, ZERO), apply("neg", first), first
        case "min":
            return apply("<", first, last), first, last
        case "max":
            return apply("<", first, last), last, first
    # Each half plane gets an angle that is counted from its own middle.
    below = apply("+", _Angle("atan2", (last, apply("neg", first))), Expression(-math.pi / 2))
    above = apply("+", _Angle("atan2", (apply("neg", last), first)), Expression(math.pi / 2))
    return apply("<", first, ZERO), below, above


def _replaced(tree: Expression, text: str, value: Expression) -> Expression:
    """Put a value in place of each part that reads as `text`."""
    if not tree.operands:
        return tree
    if str(tree) == text:
        return value
    operands = tuple(_replaced(operand, text, value) for operand in tree.operands)
    if isinstance(tree, Lookup):
        return Lookup.of(tree.samples, *operands)
    if isinstance(tree, _Angle):
        return _Angle(tree.head, operands)
    return apply(str(tree.head), *operands)
