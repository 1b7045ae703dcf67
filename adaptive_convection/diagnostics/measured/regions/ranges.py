"""The range of a formula on simplices, however narrow its features are.

The variables are polynomials in each cell, which their Bernstein coefficients bound. Interval
arithmetic takes those bounds through the formula (Moore 1966).
"""

from collections.abc import Callable
from functools import cache
from math import factorial
from typing import Any

import numpy as np

from estimators.resolution import INTERVAL_RULES, Interval

from ....formulas.language import Expression, Lookup, Noise
from ....formulas.operations import NAMES
from ....mesh.lattices import lattice
from ....runtime.arrays import Floats
from .data_ranges import range_of_data

FIT_DEGREES = {1: 5, 2: 4, 3: 3}  # by the dimension of the simplex
MISFIT_FACTOR = 3.0  # between the samples, a fit may be this much further off than at them
TOUCH = 1e-9  # the share of a box that may reach into the next cube of noise
RULES = {name: INTERVAL_RULES[node] for node, name in NAMES.items() if node in INTERVAL_RULES}


class Fit:
    """It fits polynomials to values on a lattice, which is one degree finer than they need."""

    def __init__(self, dimension: int) -> None:
        degree = FIT_DEGREES[dimension]
        self.lattice_degree = degree + 1
        self.weights = _barycentric(dimension, self.lattice_degree)  # of the corners, at each node
        self.corners = self.weights.argmax(axis=0)  # which of the nodes they are
        powers = np.rint(degree * _barycentric(dimension, degree)).astype(int)
        factors = factorial(degree) / np.vectorize(factorial)(powers).prod(axis=1)
        self._bernstein = factors * (self.weights[:, None] ** powers).prod(axis=2)
        self._inverse = np.linalg.pinv(self._bernstein)

    def bounds(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a lower and an upper bound for each row, and how much of them allows for the misfit."""
        offset = values[:, :1]  # taking it off keeps the round-off of an even field at zero
        coefficients = (values - offset) @ self._inverse.T
        misfit = MISFIT_FACTOR * abs(coefficients @ self._bernstein.T + offset - values).max(axis=1)
        coefficients += offset
        return coefficients.min(axis=1) - misfit, coefficients.max(axis=1) + misfit, misfit


fit_for = cache(Fit)


def range_of(tree: Expression, variable: Callable[[str], Interval]) -> Interval:
    """Bound a formula. It `may_hide_feature` where it may have a feature that a lattice would not show."""
    if not isinstance(tree.head, str):
        return Interval(np.float64(tree.head), np.float64(tree.head))
    if not tree.operands:
        return variable(tree.head)
    parts = [range_of(operand, variable) for operand in tree.operands]
    if isinstance(tree, Lookup) and isinstance(tree.samples, Noise):
        low, high, may_hide_feature = _of_noise(tree.samples, *parts)
    elif isinstance(tree, Lookup):
        low, high, may_hide_feature = range_of_data(tree.samples, parts)
    elif tree.head == "where":
        return _of_choice(*parts)
    else:
        low, high, may_hide_feature = _of_operation(tree.head, parts)
    for part in parts:
        may_hide_feature = may_hide_feature | part.may_hide_feature
    return Interval(low, high, may_hide_feature)


def _of_operation(head: str, parts: list[Interval]) -> Interval:
    first = parts[0]
    if head in ("<", "<="):
        must, may, _ = RULES[head](*parts)
        return Interval(1.0 * must, 1.0 * may, must != may)
    match head:
        case "+":
            return Interval(first.low + parts[1].low, first.high + parts[1].high)
        case "neg":
            return Interval(-first.high, -first.low)
        case "not":
            return Interval(1 - first.high, 1 - first.low)
        case "and" | "or":
            return RULES["min" if head == "and" else "max"](*parts)
        case "sign":
            return Interval(np.sign(first.low), np.sign(first.high), first.low * first.high <= 0)
        case "ceil":
            low, high, may_hide_feature = RULES["floor"](Interval(-first.high, -first.low))
            return Interval(-high, -low, may_hide_feature)
        case "log10":
            low, high, may_hide_feature = RULES["log"](first)
            return Interval(low / np.log(10), high / np.log(10), may_hide_feature)
        case "erfc":
            low, high, may_hide_feature = RULES["erf"](first)
            return Interval(1 - high, 1 - low, may_hide_feature)
    return RULES[head](*parts)


def _of_noise(noise: Noise, seed: Interval, size: Interval, *places: Interval) -> Interval:
    """Noise has one value in a box that lies within a cube of its lattice, or only touches others."""
    may_hide_feature: Any = False
    for low, high, _ in places:
        margin = TOUCH * (high - low)
        may_hide_feature |= np.floor((low + margin) / size.low) != np.floor(
            (high - margin) / size.low
        )
    value = noise(seed.low, size.low, *((place.low + place.high) / 2 for place in places))
    return Interval(
        np.where(may_hide_feature, 0.0, value),
        np.where(may_hide_feature, 1.0, value),
        may_hide_feature,
    )


def _of_choice(test: Interval, then: Interval, otherwise: Interval) -> Interval:
    must = (test.low > 0) | (test.high < 0)
    may = (test.low != 0) | (test.high != 0)
    either = (np.fmin(then.low, otherwise.low), np.fmax(then.high, otherwise.high), True)
    parts = zip(then, either, otherwise, strict=True)
    return Interval(*(np.where(must, a, np.where(may, both, b)) for a, both, b in parts))


def _barycentric(dimension: int, degree: int) -> Floats:
    points = lattice(np.eye(dimension + 1)[:, 1:], degree)
    return np.column_stack([1 - points.sum(axis=1), points])
