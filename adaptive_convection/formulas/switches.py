"""The places at which a formula may jump, whatever the fields are."""

from collections.abc import Iterator

import numpy as np

from ..runtime.arrays import Floats
from .coefficients import Coefficient, position_variables
from .language import Expression, Lookup
from .signals import ZERO
from .vocabulary import POSITION


def switches_of(coefficient: Coefficient) -> list[Expression]:
    """Return formulas of place and time with whole numbers as values, one of which changes at a jump."""
    found = conditions_of(coefficient)
    return [each for each in found if {"t"} < each.variables | {"t"} <= {*POSITION}]


def conditions_of(coefficient: Coefficient) -> list[Expression]:
    """Return the same for the jumps in any variable, a field too."""
    tree = getattr(coefficient, "tree", coefficient.expression)
    found = [each for node in _nodes(tree) for each in _switches_at(node)]
    found += [each for part in coefficient.parts.values() for each in conditions_of(part)]
    return list({str(each): each for each in found}.values())


def has_conditions(coefficient: Coefficient) -> bool:
    """Tell whether a formula may jump as any of its variables changes."""
    tree = getattr(coefficient, "tree", coefficient.expression)
    return any(any(True for _ in _switches_at(node)) for node in _nodes(tree))


def state_at(switches: list[Expression], points: Floats, time: float = 0.0) -> Floats:
    """Return a number for each point that differs wherever one of the switches does."""
    places = position_variables(points, time)
    state = np.zeros(points.shape[:-1])
    with np.errstate(all="ignore"):
        for index, switch in enumerate(switches):
            # Irrational weights give each combination its own number.
            state += np.log(index + 2.5) * np.nan_to_num(switch.evaluate(places))
    return state


def _nodes(tree: Expression | None) -> list[Expression]:
    found: dict[Expression, None] = {}
    waiting = [] if tree is None else [tree]
    while waiting:
        node = waiting.pop()
        if node.operands and node not in found:
            found[node] = None
            waiting += node.operands
    return list(found)


def _switches_at(node: Expression) -> Iterator[Expression]:
    first = node.operands[0]
    if isinstance(node, Lookup):
        for step in _steps_of(node):
            yield Expression("<", (first, Expression(float(step))))
    elif node.head in ("<", "<=") or node.is_rounding:
        yield node
    elif node.head == "sign" or (node.head == "where" and not first.is_condition):
        yield Expression("<", (ZERO, first))


def _steps_of(lookup: Lookup) -> Floats:
    """Return where a profile has two values at one place."""
    grid = lookup.samples.grid()
    if grid is None or len(grid[0]) > 1:
        return np.empty(0)
    (axis,), values = grid
    return axis[1:][(np.diff(axis) == 0) & (np.diff(values) != 0)]
