"""The parts of a formula that carry its changes in time, and the conditions at which they switch."""

from collections.abc import Iterator

import numpy as np

from ..runtime.arrays import Floats
from .language import Expression, Lookup
from .ranges import LOW_POWER

ZERO = Expression(0.0)
SHARP = 0.25  # the second difference, as a share of a table's range, from which a knot is a kink


def is_uniform(expression: Expression) -> bool:
    """Tell whether a formula uses the time and nothing else."""
    return expression.variables == {"t"}


def timed_nodes(expression: Expression) -> list[Expression]:
    """Return the distinct parts that use the time, each before its own parts."""
    found: dict[Expression, None] = {}
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if "t" in node.variables and node not in found:
            found[node] = None
            waiting += node.operands
    return list(found)


def signals_in(expression: Expression) -> Iterator[Expression]:
    """Yield the parts to search, so that neither a large term nor a small factor hides a feature."""
    timed = [operand for operand in expression.operands if "t" in operand.variables]
    if not timed:
        return
    is_scaled = len(timed) == 1 and (
        expression.head == "*" or (expression.head == "/" and timed[0] is expression.operands[0])
    )
    is_linear = is_scaled or expression.head in ("+", "neg")
    # Two moving fronts may add up to a pulse, so their sum is a signal too.
    if not is_linear or sum(not is_uniform(operand) for operand in timed) > 1:
        yield expression
    if is_linear or expression.head == "where":
        if is_linear or not is_uniform(expression):
            for operand in timed:
                yield from signals_in(operand)
    elif not is_uniform(expression):
        for part in _uniform_parts(expression):
            yield from signals_in(part)


def _uniform_parts(expression: Expression) -> Iterator[Expression]:
    if is_uniform(expression):
        yield expression
    elif "t" in expression.variables:
        for operand in expression.operands:
            yield from _uniform_parts(operand)


def is_plain(expression: Expression) -> bool:
    """Tell whether a formula is a low polynomial in time, between switches that stay in place."""
    return _degree(expression) <= LOW_POWER


def _degree(node: Expression) -> float:
    if "t" not in node.variables:
        return 0
    if not node.operands:
        return 1
    degrees = [_degree(operand) for operand in node.operands]
    power = node.operands[-1].number
    if node.head in ("+", "neg") or (node.head == "/" and not degrees[1]):
        return max(degrees)
    if node.head == "*":
        return sum(degrees)
    if node.head == "pow" and power is not None and power > 0 and power % 1 == 0:
        return power * degrees[0]
    if node.head == "where" and not degrees[0]:
        return max(degrees)
    if is_uniform(node) and (node.is_condition or node.is_rounding or node.head == "sign"):
        return 0
    if is_uniform(node) and node.head in ("min", "max", "abs"):
        return max(degrees)
    return np.inf if any(degrees) else 0


def switches_in(expression: Expression) -> Iterator[Expression]:
    """Yield conditions and roundings, one of which changes wherever a formula jumps or has a kink."""
    for node in timed_nodes(expression):
        if not node.operands:
            continue
        first = node.operands[0]
        if node.head in ("<", "<=") or node.is_rounding:
            yield node
        elif node.head in ("min", "max"):
            yield Expression("<", node.operands)
        elif node.head in ("abs", "atan2"):
            yield Expression("<", (first, ZERO))
        elif node.head == "sign" or (node.head == "where" and not first.is_condition):
            yield Expression("<", (first, ZERO))
            yield Expression("<", (ZERO, first))
        elif node.head == "tan":
            yield Expression("<", (Expression("cos", (first,)), ZERO))
        elif node.head in ("asin", "acos") and first.head in ("sin", "cos"):  # a triangular wave
            slope = Expression("cos" if first.head == "sin" else "sin", first.operands)
            yield Expression("<", (slope, ZERO))


def sharp_knots(expression: Expression) -> Iterator[tuple[Expression, Floats]]:
    """Yield each argument of a table that is a function of time, and where the table breaks in it."""
    for lookup in expression.lookups:
        grid = lookup.samples.grid()
        for index, place in enumerate(lookup.operands):
            if grid is not None and is_uniform(place):
                axis = grid[0][index]
                rows = np.moveaxis(grid[1], index, 0).reshape(len(axis), -1)
                yield place, np.unique(axis[_is_sharp(axis, rows)])


def _is_sharp(axis: Floats, rows: Floats) -> Floats:
    gaps = np.diff(axis, prepend=-np.inf, append=np.inf)  # a table is flat beyond its ends
    rises = np.diff(rows, axis=0, prepend=rows[:1], append=rows[-1:])
    slopes = rises / np.where(gaps > 0, gaps, np.inf)[:, None]
    bends = abs(np.diff(slopes, axis=0)).max(axis=1) * np.minimum(gaps[:-1], gaps[1:])
    is_repeated = (gaps == 0) & rises.any(axis=1)
    return is_repeated[1:] | (bends > SHARP * np.ptp(rows, axis=0).max())


def shapes_in(expression: Expression) -> Iterator[Expression]:
    """Yield the functions of place and time at whose extremes a narrow feature may lie."""
    for node in timed_nodes(expression):
        if is_uniform(node) or isinstance(node, Lookup):
            continue
        if node.is_condition:
            yield node.level_set()
            yield Expression("abs", (node.level_set(),))
        elif node.head in ("tanh", "erf", "erfc", "atan", "sign"):
            yield node.operands[0]
            yield Expression("abs", node.operands)
        elif node.head == "exp" or node.is_rounding:
            yield node.operands[0]
        elif node.head in ("cosh", "abs"):
            yield Expression("abs", node.operands)
        elif node.head in ("min", "max"):
            yield Expression("<", node.operands).level_set()
        elif node.head == "/" and "t" in node.operands[1].variables:
            yield node.operands[1]
        elif node.head == "pow" and not 0 <= (node.operands[1].number or 0) <= LOW_POWER:
            yield node.operands[0]
