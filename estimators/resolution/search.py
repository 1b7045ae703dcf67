"""What a quadrature rule misses of a formula, found without regard to the mesh.

Interval arithmetic tells in which cells the formula could hide a feature. Those are divided, and
their pieces likewise, for as long as they could. The ranges only steer the search, and the
integrals come from values at points.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
import ufl.classes as nodes
from firedrake import MeshGeometry
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ..fem.geometry import Floats
from ..fem.sides import is_field
from .intervals import Ranges
from .patches import Patches, children, cubics, outline, rule

PIECE_DEGREE = 6
DEEPEST = 24  # halvings of a cell
MOST_PIECES = 1024  # that are divided at first; later only enough to surround a few points
NEGLIGIBLE = 1e-8  # of the squared departure from cubics that has been found already
ROUND_OFF = 1e-20  # of the formula's square
NONLINEAR = (nodes.MathFunction, nodes.Power, nodes.Division, nodes.Conditional, nodes.Abs,
             nodes.MinValue, nodes.MaxValue, nodes.Atan2, nodes.BesselFunction)  # fmt: skip


class Missed(NamedTuple):
    """For each cell that this rank owns; g is the formula less the cubic that the rule fits to it."""

    square: Floats  # the rule's error in ∫g², plus the share of its error in the mean
    mean: Floats  # the true mean less the rule's
    height: Floats  # by how much |g| exceeds twice what the rule meets
    least: Floats  # the least value that the search met, or infinity

    @classmethod
    def nothing(cls, cells: int) -> "Missed":
        return cls(np.zeros(cells), np.zeros(cells), np.zeros(cells), np.full(cells, np.inf))


class FeatureSearch:
    """Searches one scalar expression, in the cells or on a side, beyond the rule of a degree."""

    def __init__(
        self, expression: Expr, mesh: MeshGeometry, degree: int, side: ufl.Measure | None = None
    ) -> None:
        if mesh.coordinates in extract_coefficients(expression):
            expression = ufl.replace(expression, {mesh.coordinates: ufl.SpatialCoordinate(mesh)})
        self._expression = expression
        self._mesh = mesh
        self._degree = degree
        self._side = side
        is_point = side is not None and mesh.topological_dimension == 1
        self._formulas = [] if is_point else list(formulas_of_position(expression))

    def __call__(self, transform: Callable[[Floats], Floats] = np.positive) -> Missed | None:
        """Return what is missed of `transform(expression)`, or None if nothing can be hidden."""
        if not self._formulas:
            return None
        patches = self._patches
        wild = np.arange(len(patches.cells))
        corners = outline(patches.dimension)
        self._parts.update()
        if len(wild):
            ranges = self._parts.over(*patches.place(wild, corners))
            wild = wild[np.any([part.may_hide_feature for part in ranges], axis=0)]
        if not self._mesh.comm.allreduce(len(wild)):
            return None
        self._whole.update()
        with np.errstate(all="ignore"):
            return _Search(self._whole, transform, patches, wild, self._degree).run()

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self._mesh, self._side)

    @cached_property
    def _parts(self) -> Ranges:
        return _tried(self._mesh, self._formulas)

    @cached_property
    def _whole(self) -> Ranges:
        return _tried(self._mesh, [self._expression])


def _tried(mesh: MeshGeometry, expressions: list[Expr]) -> Ranges:
    """Raise NotImplementedError on all ranks alike, if NumPy cannot evaluate the expressions."""
    ranges = Ranges(mesh, expressions)
    ranges.update()
    ranges(np.zeros(0, dtype=int), np.zeros((1, mesh.topological_dimension)))
    return ranges


def formulas_of_position(expression: Expr) -> Iterator[Expr]:
    """Yield the largest scalar parts that are nonlinear in the position, and hold no field."""
    moves: set[Expr] = set()
    bends: set[Expr] = set()
    has_field: set[Expr] = set()
    for node in unique_post_traversal(expression):
        parts = node.ufl_operands
        if isinstance(node, nodes.SpatialCoordinate) or not moves.isdisjoint(parts):
            moves.add(node)
        if (node in moves and isinstance(node, NONLINEAR)) or not bends.isdisjoint(parts):
            bends.add(node)
        if is_field(node) or not has_field.isdisjoint(parts):
            has_field.add(node)
    waiting = [expression]
    while waiting:
        if (node := waiting.pop()) not in bends:
            continue
        bends.remove(node)
        if isinstance(node, nodes.Conditional) and node in has_field:
            waiting += node.ufl_operands
            if (test := node.ufl_operands[0]) in moves and test not in has_field:
                yield ufl.conditional(test, 1.0, 0.0)
        elif node in has_field or isinstance(node, nodes.Condition) or not _is_scalar(node):
            waiting += node.ufl_operands
        else:
            yield node


def _is_scalar(node: Expr) -> bool:
    return not node.ufl_shape and not node.ufl_free_indices


class _Search:
    """One search. A piece has a root, which is a wild patch, and corners in that patch."""

    def __init__(
        self, formula: Ranges, transform: Callable, patches: Patches, wild: NDArray, degree: int
    ) -> None:
        self._formula = formula
        self._transform = transform
        self._patches = patches
        self._wild = wild
        self._measures = patches.measures[wild]
        self._comm = patches.mesh.comm
        points, weights = rule(patches.dimension, degree)
        self._least = np.full(len(wild), np.inf)
        values = self._values(np.arange(len(wild)), points)
        shapes = cubics(points)
        values = np.nan_to_num(values)
        self._fits = np.linalg.solve(shapes.T * weights @ shapes, shapes.T * weights @ values.T).T
        departures = values - self._fits @ shapes.T
        self._seen = self._measures * np.array([departures @ weights, departures**2 @ weights])
        self._size = self._measures * (values**2 @ weights)
        self._seen_height = abs(departures).max(axis=1)
        self._height = np.zeros(len(wild))

    def run(self) -> Missed:
        dimension = self._patches.dimension
        count = len(self._wild)
        total = self._comm.allreduce
        roots = np.arange(count)
        corners = np.tile(np.eye(dimension + 1), (count, 1, 1))
        moments = self._seen
        sums = self._seen.copy()
        noise = ROUND_OFF * total(self._size.sum())
        levels = []
        for level in range(DEEPEST):
            found = total(sums[1].sum())
            scores = self._scores(roots, corners, level)
            scores[scores <= max(noise, NEGLIGIBLE * found)] = 0.0
            is_chosen = self._best(scores, max(MOST_PIECES >> level, 4 ** (dimension + 1)))
            if not (promise := total(scores[is_chosen].sum())):
                break
            levels.append((found, np.bincount(roots, scores * ~is_chosen, count) / promise))
            np.subtract.at(sums.T, roots[is_chosen], moments.T[is_chosen])
            roots = np.repeat(roots[is_chosen], 2**dimension)
            corners = children(dimension) @ corners[is_chosen, None]
            corners = corners.reshape(-1, dimension + 1, dimension + 1)
            moments = self._moments(roots, corners) / 2 ** (dimension * (level + 1))
            np.add.at(sums.T, roots, moments.T)
        # A thin sheet has too many pieces to follow. Those that were passed over are taken to hide
        # as much as the chosen ones did, in proportion to their scores.
        for found, shares in reversed(levels):
            sums[1] += shares * max(total(sums[1].sum()) - found, 0.0)
        return self._by_cell(*(sums - self._seen))

    def _scores(self, roots: NDArray, corners: Floats, level: int) -> Floats:
        """Return the most that each piece could hide."""
        if not len(roots):
            return np.zeros(0)
        dimension = self._patches.dimension
        where = self._patches.place(self._wild[roots], outline(dimension) @ corners)
        low, high, may_hide_feature = self._formula.over(*where)[0]
        width = np.nan_to_num(abs(self._transform(high) - self._transform(low)), nan=np.inf)
        measures = self._measures[roots] / 2 ** (dimension * level)
        tiebreak = 1 + 1e-3 * self._patches.scatter(*where)
        return may_hide_feature * np.minimum(width, 1e100) ** 2 * measures * tiebreak

    def _best(self, scores: Floats, most: int) -> NDArray:
        """Mark the highest scores, the same ones on any number of ranks."""
        best = self._comm.allreduce(
            np.sort(scores)[-most - 1 :], lambda a, b: np.sort(np.append(a, b))[-most - 1 :]
        )
        return scores > (best[-most - 1] if len(best) > most else 0.0)

    def _values(self, roots: NDArray, points: Floats) -> Floats:
        """Return the formula as (piece, point), with NaN wherever it is not finite."""
        if not len(roots):
            return np.zeros((0, points.shape[-2]))
        values = self._transform(self._formula(*self._patches.place(self._wild[roots], points))[0])
        values[~np.isfinite(values)] = np.nan
        np.fmin.at(self._least, roots, np.fmin.reduce(values, axis=1))
        return values

    def _moments(self, roots: NDArray, corners: Floats) -> Floats:
        """Return ∫g and ∫g² over pieces, as if each were as large as its root."""
        points, weights = rule(self._patches.dimension, PIECE_DEGREE)
        points = points @ corners
        fitted = np.einsum("cpn,cn->cp", cubics(points), self._fits[roots])
        departures = np.nan_to_num(self._values(roots, points) - fitted)
        np.maximum.at(self._height, roots, abs(departures).max(axis=1))
        return self._measures[roots] * np.array([departures @ weights, departures**2 @ weights])

    def _by_cell(self, integral: Floats, square: Floats) -> Missed:
        patches = self._patches
        cells = self._patches.cells[self._wild]
        missed = Missed.nothing(patches.count)
        square = abs(square) + integral**2 / self._measures
        is_real = square > ROUND_OFF * self._size
        np.add.at(missed.square, cells, is_real * square)
        np.add.at(missed.mean, cells, is_real * integral / patches.by_cell(patches.measures)[cells])
        np.maximum.at(missed.height, cells, is_real * (self._height - 2 * self._seen_height))
        np.minimum.at(missed.least, cells, self._least)
        return missed
