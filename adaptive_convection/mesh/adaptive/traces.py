"""Polynomials held once on every edge, face and cell, so that each can be projected by itself.

The unknowns of H(div) and H(curl) elements are moments over those parts of a cell. The L²
projection on each part keeps its moments, and so gives the element's own interpolant of a field
that is polynomial only on the children.
"""

from functools import cache
from itertools import combinations

import numpy as np
from FIAT import DiscontinuousLagrange, create_quadrature, ufc_simplex

from ...runtime.arrays import Floats
from ..forest import bisection
from ..lattices import corner_weights
from ..polynomials import CellPolynomials

Part = tuple[int, ...]  # the vertices of an edge, a face or the cell, in increasing order


class Traces:
    """Values on the lattice points of each part of a simplex, one part after another."""

    def __init__(self, dimension: int, degree: int) -> None:
        self.corners = np.eye(dimension + 1)[:, 1:]
        element = DiscontinuousLagrange(ufc_simplex(dimension), degree)
        self._polynomials = CellPolynomials(element, self.corners, degree)
        weights = corner_weights(self.corners, self._polynomials.points)
        self._nodes = {
            part: np.flatnonzero(weights[:, part].sum(axis=1) > 1 - 1e-9)
            for size in range(2, dimension + 2)
            for part in combinations(range(dimension + 1), size)
        }
        self._all_nodes = np.concatenate(list(self._nodes.values()))
        self._parts = [part for part, nodes in self._nodes.items() for _ in nodes]
        self.points = self._polynomials.points[self._all_nodes]
        self.to_child, self.to_parent = cache(self._to_child), cache(self._to_parent)

    def evaluate(self, part: Part, points: Floats) -> Floats:
        """Return the matrix from all values to those of one part's polynomial at points on it."""
        return self._polynomials.evaluate(points)[:, self._all_nodes] * self._is_on(part)

    def _is_on(self, part: Part) -> np.ndarray:
        return np.array([one == part for one in self._parts])

    def _to_child(self, tag: int, child: int) -> Floats:
        points = corner_weights(self.corners, self.points) @ self._child_corners(tag, child)
        return self.evaluate(self._parts[-1], points)

    def _to_parent(self, tag: int, child: int) -> Floats:
        """The L² projection onto each part of the parent, of what this child has on it."""
        corners = self._child_corners(tag, child)
        touches = corner_weights(self.corners, corners) > 0
        matrix = np.zeros((len(self.points),) * 2)
        for piece in self._nodes:
            part = tuple(np.flatnonzero(touches[list(piece)].any(axis=0)).tolist())
            if len(part) != len(piece):
                continue  # the cut made this piece, so it lies inside a larger part
            reference = ufc_simplex(len(part) - 1)
            rule = create_quadrature(reference, 2 * self._polynomials.degree)
            mix = corner_weights(np.array(reference.get_vertices()), np.array(rule.get_points()))
            weights, rows = np.array(rule.get_weights()), self._is_on(part)
            whole = self.evaluate(part, mix @ self.corners[list(part)])[:, rows]
            tests = self.evaluate(part, mix @ corners[list(piece)])[:, rows]
            values = self.evaluate(piece, mix @ self.corners[list(piece)])
            # The children halve a part with both ends of the cut edge, and share one with neither.
            share = 0.5 if (0 in part) == (tag in part) else 1.0
            mass = whole.T * weights @ whole
            matrix[rows] = share * np.linalg.solve(mass, tests.T * weights @ values)
        return matrix

    def _child_corners(self, tag: int, child: int) -> Floats:
        return bisection.child_corners(len(self.corners) - 1, tag, child) @ self.corners
