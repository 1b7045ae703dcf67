"""Fields that are a polynomial in each cell, in plain arrays that need no mesh of Firedrake's."""

from functools import cache, cached_property
from itertools import chain

import numpy as np

from ..runtime.arrays import Floats, Integers
from .lattices import lattice
from .nearest import point_tree

NEWTON_STEPS = 5  # that invert the map of a curved cell
REACH = 1.4  # times a cell's radius, within which it is tried for a point


class Patchwork:
    """`values` are those on each cell's lattice, as (cell, lattice point, component)."""

    def __init__(self, corners: Floats, values: Floats) -> None:
        """`corners` are those of the reference cell."""
        self.corners, self.values = corners, values
        self.degree, self._powers, self._inverse = _basis(*corners.shape, values.shape[1])

    def basis(self, reference: Floats) -> Floats:
        """Return the lattice's own polynomials at reference points, along a new last axis."""
        return _monomials(reference, self._powers) @ self._inverse

    def at(self, cells: Integers, reference: Floats) -> Floats:
        """Evaluate at (cell, point, axis). Points that all cells share may be given once."""
        return _monomials(reference, self._powers) @ self._coefficients[cells]

    def slopes(self, cells: Integers, reference: Floats) -> Floats:
        """Return the derivatives along the reference axes, as (cell, point, component, axis)."""
        parts, coefficients = [], self._coefficients[cells]
        for step in np.eye(self._powers.shape[1], dtype=int):
            lowered = _monomials(reference, np.maximum(self._powers - step, 0))
            parts.append(self._powers @ step * lowered @ coefficients)
        return np.stack(parts, axis=-1)

    def find(self, points: Floats) -> tuple[Integers, Integers, Floats, Floats]:
        """Pair points with the cells near them, where this field is the position.

        Returns for each pair the point, the cell, the nearest reference point in the cell, and how
        far the point lies outside, in widths of the cell.
        """
        centres, radii = self._spheres
        low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        near = np.flatnonzero(
            (np.maximum(low - centres, centres - high) <= radii[:, None]).all(axis=1)
        )
        found = point_tree(points).query_ball_point(centres[near], radii[near]) if len(near) else []
        cells = np.repeat(near, [len(each) for each in found])
        which = np.fromiter(chain.from_iterable(found), int, len(cells))
        reference = np.tile(self.corners.mean(axis=0), (len(cells), 1, 1))
        is_simplex = len(self.corners) == points.shape[1] + 1
        for _ in range(1 if is_simplex and self.degree == 1 else NEWTON_STEPS):
            gap = points[which, None] - self.at(cells, reference)
            step = np.linalg.solve(self.slopes(cells, reference), gap[..., None])[..., 0]
            reference = (reference + step).clip(-1, 2)
        reference = reference[:, 0]
        beyond = reference.sum(axis=1, keepdims=True) if is_simplex else reference
        outside = np.hstack([-reference, beyond - 1]).max(axis=1, initial=0.0)
        reference = reference.clip(0, 1)
        if is_simplex:
            reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
        return which, cells, reference, outside

    @cached_property
    def _coefficients(self) -> Floats:
        return self._inverse @ self.values

    @cached_property
    def _spheres(self) -> tuple[Floats, Floats]:
        centres = self.values.mean(axis=1)
        return centres, REACH * np.linalg.norm(self.values - centres[:, None], axis=2).max(axis=1)


@cache
def _basis(corners: int, dimension: int, nodes: int) -> tuple[int, Integers, Floats]:
    """Return the degree, the powers of the monomials, and the matrix from values to their factors."""
    shape = np.zeros((corners, dimension))
    degree = next(k for k in range(nodes) if len(lattice(shape, k)) == nodes)
    points = lattice(shape, degree)
    powers = np.rint(points * degree).astype(int)
    return degree, powers, np.linalg.inv(_monomials(points, powers))


def _monomials(points: Floats, powers: Integers) -> Floats:
    """They are centred, which keeps high degrees well conditioned."""
    ladder = np.ones((*points.shape, powers.max() + 1))
    for power in range(powers.max()):
        ladder[..., power + 1] = ladder[..., power] * (points - 1 / 3)
    result = ladder[..., 0, powers[:, 0]]
    for axis in range(1, points.shape[-1]):
        result = result * ladder[..., axis, powers[:, axis]]
    return result
