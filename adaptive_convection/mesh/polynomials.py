"""Polynomials on a reference cell, held as their values on an evenly spaced lattice.

The lattice points are i/k for the integer tuples i in lexicographic order, and the centroid at
degree 0. Checkpoints store these values, so they do not depend on Firedrake's choice of nodes.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np
from FIAT import create_quadrature

from estimators.fem import Space

from ..runtime.arrays import Floats, Integers
from ..runtime.internals import fiat_element
from .forest import bisection
from .lattices import corner_weights, lattice


def tabulate(element: Any, points: Floats) -> Floats:
    """Return a FIAT element's basis at reference points, a row to a point."""
    return element.tabulate(0, points)[(0,) * points.shape[1]].T


def by_component(matrix: Floats, components: int) -> Floats:
    """Return what applies a matrix from the right to rows with each point's components side by side."""
    rows, columns = matrix.shape
    spread = np.zeros((columns, components, rows, components))
    for component in range(components):
        spread[:, component, :, component] = matrix.T
    return spread.reshape(columns * components, rows * components)


def transformed(matrix: Floats, values: Floats) -> Floats:
    """Return `matrix @ values` for (cell, point, component), as one large product and not many small."""
    count, _, components = values.shape
    spread = by_component(matrix, components)
    return (values.reshape(count, len(spread)) @ spread).reshape(count, len(matrix), components)


class CellPolynomials:
    """The matrices that move polynomials of one degree between frames, parents and children."""

    def __init__(self, element: Any, corners: Floats, degree: int) -> None:
        self._element, self._corners, self.degree = element, corners, degree
        self.points = lattice(corners, degree)
        self.to_lattice = cache(self._to_lattice)
        self.plain_lattice = tabulate(element, self.points)  # of a cell in its leaf's own frame
        self._coefficients = np.linalg.inv(self.plain_lattice)
        self.lattice_order = cache(self._lattice_order)
        self.to_child = cache(self._to_child)
        self.to_parent = cache(self._to_parent)
        self.to_parent_points = cache(self._to_parent_points)

    @staticmethod
    def of(space: Space, corners: Floats) -> CellPolynomials:
        degree = int(np.max(space.ufl_element().degree()))
        key = corners.shape, degree, space.ufl_element().family(), space.ufl_element().variant()
        if key not in _KNOWN:
            _KNOWN[key] = CellPolynomials(fiat_element(space), corners, degree)
        return _KNOWN[key]

    def basis(self, points: Floats) -> Floats:
        """Return Firedrake's basis at reference points."""
        return tabulate(self._element, points)

    def evaluate(self, points: Floats) -> Floats:
        """Return the matrix from lattice values to values at reference points."""
        return tabulate(self._element, points) @ self._coefficients

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        """Return reference points, and weights that add up to 1."""
        rule = create_quadrature(self._element.get_reference_element(), degree)
        weights = np.array(rule.get_weights())
        return np.array(rule.get_points()), weights / weights.sum()

    @cached_property
    def mass(self) -> Floats:
        """The mass matrix of a cell of volume 1; its column sums give the mean."""
        points, weights = self.quadrature(2 * self.degree)
        basis = self.evaluate(points)
        return basis.T * weights @ basis

    def _to_lattice(self, order: tuple[int, ...]) -> Floats:
        """From the coefficients on a cell whose reference vertex i is the leaf's `order[i]`."""
        theirs = np.array(self._element.get_reference_element().get_vertices())
        ours = _homogeneous(self._corners[list(order)])
        affine = np.linalg.lstsq(ours, theirs, rcond=None)[0].round()
        return tabulate(self._element, _homogeneous(self.points) @ affine)

    def _lattice_order(self, order: tuple[int, ...]) -> Integers:
        """Return which row of `plain_lattice` each row of `to_lattice(order)` is."""
        gaps = abs(self.to_lattice(order)[:, None] - self.plain_lattice).max(axis=2)
        assert gaps.min(axis=1).max() < 1e-9
        return gaps.argmin(axis=1)

    def _to_child(self, tag: int, child: int) -> Floats:
        corners = bisection.child_corners(self._corners.shape[1], tag, child) @ self._corners
        return self.evaluate(corners[0] + self.points @ (corners[1:] - corners[0]))

    def _to_parent(self, tag: int, child: int) -> Floats:
        """The L² projection onto the parent of a function that vanishes on the other child."""
        return np.linalg.solve(self.mass, self.to_child(tag, child).T @ self.mass) / 2

    def _to_parent_points(self, tag: int, child: int) -> Floats:
        """The child's share of the values on its parent's lattice, which is part of the children's.

        The points between the two children take half from each.
        """
        corners = bisection.child_corners(self._corners.shape[1], tag, child) @ self._corners
        weights = corner_weights(self._corners, self.points)
        is_same = abs(self.points[:, None] - weights @ corners).max(axis=2) < 1e-9
        return is_same * np.where(abs(weights[:, [0]] - weights[:, [tag]]) < 1e-9, 0.5, 1.0)


_KNOWN: dict[tuple, CellPolynomials] = {}


def _homogeneous(points: Floats) -> Floats:
    return np.column_stack([points, np.ones(len(points))])
