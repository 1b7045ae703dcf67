"""A condition as logic over comparisons whose two sides are smooth.

A thin layer lies between two comparisons. Each of them alone is easy to find and to follow, whereas
one function that is positive only in the layer would hide between any sample points.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from ....formulas.language import NUMPY, Expression
from ....runtime.arrays import Floats, Mask
from .branches import JUMPS, KINKS, ONE, ZERO, branches

UNDECIDED = 0.5  # between false and true, so that min, max and 1 − a are Kleene's logic
MOST_IN_ALL = 32  # branches; those of a condition's own tests could go on multiplying
LOGIC = {name: NUMPY[name] for name in ("and", "or", "not")}
# For rising functions whose range is narrow or steep: the inverse, and the ends of the range.
INVERSES = {
    "exp": (np.log, 0.0, np.inf),
    "tanh": (np.arctanh, -1.0, 1.0),
    "atan": (np.tan, -np.pi / 2, np.pi / 2),
}


class Condition:
    """All of some conditions at once. Truths are arrays whose last axis follows `comparisons`."""

    def __init__(self, conditions: Sequence[Expression]) -> None:
        self.comparisons: list[Expression] = []
        self._names: dict[str, str] = {}
        self._branches_left = MOST_IN_ALL
        self._logic = _joined("and", [ONE, *map(self._read, conditions)])

    def holds(self, truths: Floats) -> Floats:
        return self._logic.evaluate(self._by_name(truths), LOGIC) + np.zeros(truths.shape[:-1])

    def deciding(self, truths: Floats) -> Mask:
        """Tell which of the undecided comparisons leave the whole undecided."""
        found = np.zeros(truths.shape, bool)
        values = self._by_name(truths)

        def visit(node: Expression, matters: Mask) -> None:
            matters = matters & (node.evaluate(values, LOGIC) == UNDECIDED)
            if node.variables and not node.operands:
                found[..., int(node.head)] |= matters
            for operand in node.operands:
                visit(operand, matters)

        visit(self._logic, np.ones(truths.shape[:-1], bool))
        return found

    def _by_name(self, truths: Floats) -> Mapping[str, Floats]:
        return {str(index): truths[..., index] for index in range(truths.shape[-1])}

    def _read(self, tree: Expression) -> Expression:
        if tree.number is not None:
            return ONE if tree.number > 0.5 else ZERO
        if not tree.is_condition:  # a region of the mesh file, or a user's function
            return self._read(Expression("<", (Expression(0.5), tree)))
        if tree.head in LOGIC:
            return Expression(tree.head, tuple(map(self._read, tree.operands)))
        if not tree.variables:
            return self._read(Expression(float(tree.evaluate({}))))
        if (simpler := _unwrapped(tree)) is not None:
            return self._read(simpler)
        found = branches(tree, JUMPS | KINKS, keeps_top=True)
        self._branches_left -= len(found) - 1
        if len(found) == 1 or self._branches_left < 0:
            return self._named(tree)
        options = [[*map(self._read, tests), self._read(branch)] for tests, branch in found]
        # Where all branches hold, it does not matter which of them is in force.
        options.append([option[-1] for option in options])
        return _joined("or", [_joined("and", option) for option in options])

    def _named(self, comparison: Expression) -> Expression:
        if str(comparison) not in self._names:
            self._names[str(comparison)] = str(len(self.comparisons))
            self.comparisons.append(comparison)
        return Expression(self._names[str(comparison)])


def _joined(head: str, parts: list[Expression]) -> Expression:
    return reduce(lambda first, second: Expression(head, (first, second)), parts)


def _unwrapped(comparison: Expression) -> Expression | None:
    """Undo the outermost operation of one side, which for most of them needs a number on the other."""
    left, right = comparison.operands
    if left.head in ("min", "max") and left.operands:
        parts = tuple(Expression(comparison.head, (part, right)) for part in left.operands)
        return Expression("or" if left.head == "min" else "and", parts)
    if right.head in ("min", "max") and right.operands:
        parts = tuple(Expression(comparison.head, (left, part)) for part in right.operands)
        return Expression("and" if right.head == "min" else "or", parts)
    is_below = left.number is None
    formula = left if is_below else right
    limit = right.number if is_below else left.number
    if limit is None or not formula.operands:
        return None

    def compared(inner: Expression, number: float, is_below: bool) -> Expression:
        sides = (inner, Expression(float(number)))
        return Expression(comparison.head, sides if is_below else sides[::-1])

    first = formula.operands[0]
    last = formula.operands[-1]
    inner = last if first.number is not None else first
    number = first.number if first.number is not None else last.number
    is_even = formula.head == "pow" and bool(
        last.number and last.number > 0 and last.number % 2 == 0
    )
    if formula.head == "neg":
        return compared(inner, -limit, not is_below)
    if formula.head == "+" and number is not None:
        return compared(inner, limit - number, is_below)
    if formula.head == "*" and number:
        return compared(inner, limit / number, is_below == (number > 0))
    if formula.head == "/" and last.number:
        return compared(inner, limit * last.number, is_below == (last.number > 0))
    if (formula.head == "abs" or is_even) and limit > 0:
        reach = limit ** (1 / (last.number or 1.0))
        ends = (compared(inner, reach, is_below), compared(inner, -reach, not is_below))
        return Expression("and" if is_below else "or", ends)
    if formula.head in ("log", "log10") and abs(limit) < 300:
        base = np.e if formula.head == "log" else 10.0
        ends = (compared(inner, base**limit, is_below), compared(inner, 0.0, False))
        return Expression("and", ends)
    if formula.head in INVERSES:
        inverse, low, high = INVERSES[str(formula.head)]
        if low < limit < high:
            return compared(inner, inverse(limit), is_below)
        return ONE if is_below == (limit >= high) else ZERO
    return None
