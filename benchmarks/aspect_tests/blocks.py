"""Meshes of curved quadrilaterals or hexahedra, with Lagrange elements on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

from adaptive_convection.mesh.nearest import point_tree
from adaptive_convection.runtime.arrays import Floats, Integers, Mask

Rule = tuple[Floats, Floats]  # points in [0, 1] and their weights
Map = Callable[[Floats], Floats]  # from the unit square or cube
MAPPING_DEGREE = 4  # ASPECT's, for curved cells


def gauss(count: int) -> Rule:
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def lobatto(count: int) -> Rule:
    last = legendre.Legendre.basis(count - 1)
    points = np.array([-1, *last.deriv().roots().round(15), 1])
    return (points + 1) / 2, 1 / (count * (count - 1) * last(points) ** 2)


def lattice(lines: Sequence[Sequence[float] | Floats]) -> Floats:
    return np.array(list(product(*lines)))


def shapes(degree: int, reference: Floats, along: int | None = None) -> Floats:
    """Return the basis at reference points, or its derivative along an axis, as (point, node)."""
    nodes = lobatto(degree + 1)[0]
    basis = [Polynomial(column) for column in np.linalg.inv(np.vander(nodes, increasing=True)).T]
    values = np.ones((len(reference), 1))
    for axis, line in enumerate(reference.T):
        factors = np.stack([(each.deriv() if axis == along else each)(line) for each in basis], -1)
        values = (values[:, :, None] * factors[:, None]).reshape(len(reference), -1)
    return values


class Side(NamedTuple):
    axis: int
    end: int  # 0 or 1
    layers: range | None = None  # if it does not have all of them


@dataclass
class Sample:
    """The same reference points in some cells. Arrays begin with the axes (cell, point)."""

    cells: Integers
    reference: Floats
    points: Floats
    inverse: Floats  # of the Jacobian
    weights: Floats
    normals: Floats | None = None

    def values(self, degree: int, nodal: Floats) -> Floats:
        """Evaluate a field that is given as (cell, node), or as (cell, node, component)."""
        return np.einsum("qn,cn...->cq...", shapes(degree, self.reference), nodal[self.cells])

    def basis_gradients(self, degree: int) -> Floats:
        """Return (cell, point, node, axis)."""
        axes = range(self.reference.shape[1])
        return np.stack([shapes(degree, self.reference, a) for a in axes], -1) @ self.inverse

    def gradients(self, degree: int, nodal: Floats) -> Floats:
        return np.einsum("cqna,cn...->cq...a", self.basis_gradients(degree), nodal[self.cells])

    def integral(self, values: Floats | float) -> float:
        return float((self.weights * values).sum())

    def mean(self, values: Floats) -> float:
        return self.integral(values) / self.integral(1.0)


class Blocks:
    """Some patches, each a map of the same grid of cells. The last axis of the grid points up.

    `sides` are by our names and in ASPECT's order. `wrap` moves
    the points of a periodic side onto its image.
    """

    def __init__(
        self,
        patches: Sequence[Map],
        counts: Sequence[int],
        sides: dict[str, Side],
        wrap: Map,
    ) -> None:
        self.dimension = len(counts)
        self.sides = sides
        self._patches = patches
        self._counts = np.array(counts)
        self._wrap = wrap
        self._corners = lattice([range(count) for count in counts])
        self._geometry = self.nodes(MAPPING_DEGREE)

    def __len__(self) -> int:
        return len(self._patches) * len(self._corners)

    def nodes(self, degree: int) -> Floats:
        """Return the positions as (cell, node, axis)."""
        unit = (self._corners[:, None] + self._lattice(degree)) / self._counts
        return np.concatenate([patch(unit) for patch in self._patches])

    def numbers(self, degree: int) -> Integers:
        """Return the number of each cell's nodes in a continuous space."""
        points = self._wrap(self.nodes(degree)).reshape(-1, self.dimension)
        close = point_tree(points).query_ball_point(points, 1e-9 * np.ptp(points, axis=0).max())
        first = [min(each) for each in close]
        return np.unique(first, return_inverse=True)[1].reshape(len(self), -1)

    def on_side(self, side: str, degree: int) -> tuple[Integers, Integers]:
        """Return the cells at a side, and which of a cell's nodes lie on it."""
        axis, end, layers = self.sides[side]
        is_outermost = self._corners[:, axis] == end * (self._counts[axis] - 1)
        if layers is not None:
            is_outermost &= np.isin(self._corners[:, -1], layers)
        cells = np.flatnonzero(np.tile(is_outermost, len(self._patches)))
        return cells, np.flatnonzero(self._lattice(degree)[:, axis] == end)

    def sample(self, *rules: Rule, side: str | None = None) -> Sample:
        """Sample the cells or a side, by one rule for all axes or by one for each."""
        lines = list(rules) if len(rules) > 1 else [rules[0] for _ in range(self.dimension)]
        cells = np.arange(len(self))
        if side is not None:
            axis, end, _ = self.sides[side]
            lines[axis] = np.array([float(end)]), np.ones(1)
            cells = self.on_side(side, 1)[0]
        reference = lattice([points for points, _ in lines])
        geometry = self._geometry[cells]
        slopes = [shapes(MAPPING_DEGREE, reference, a) @ geometry for a in range(self.dimension)]
        jacobian = np.stack(slopes, axis=-1)
        weights = abs(np.linalg.det(jacobian)) * lattice([each for _, each in lines]).prod(axis=1)
        points = shapes(MAPPING_DEGREE, reference) @ geometry
        sample = Sample(cells, reference, points, np.linalg.inv(jacobian), weights)
        if side is not None:
            outward = (2 * end - 1) * sample.inverse[:, :, axis]
            length = np.linalg.norm(outward, axis=-1)
            sample.normals = outward / length[..., None]
            sample.weights = weights * length
        return sample

    def locate(self, points: Floats, near: Floats | None = None) -> tuple[Integers, Floats]:
        """Return the cells that hold the points `near`, and the reference coordinates of `points`."""
        tree, guesses = self._search
        found = tree.query(points if near is None else near)[1]
        cells, index = np.divmod(found, len(guesses))
        reference = guesses[index]
        geometry = self._geometry[cells]
        for _ in range(4):
            miss = points - np.einsum("pn,pna->pa", shapes(MAPPING_DEGREE, reference), geometry)
            slopes = [shapes(MAPPING_DEGREE, reference, a) for a in range(self.dimension)]
            jacobian = np.stack(slopes, axis=1) @ geometry
            reference += np.linalg.solve(jacobian.swapaxes(1, 2), miss[..., None])[..., 0]
        return cells, reference

    def is_inside(self, points: Floats) -> Mask:
        """Tell which points lie on no side."""
        cells, reference = self.locate(points)
        unit = (self._corners[cells % len(self._corners)] + reference) / self._counts
        return np.all(
            [abs(unit[:, axis] - end) > 1e-4 for axis, end, _ in self.sides.values()], axis=0
        )

    @cached_property
    def _search(self) -> tuple[Any, Floats]:
        sample = self.sample(((np.arange(4) + 0.5) / 4, np.ones(4)))
        return point_tree(sample.points.reshape(-1, self.dimension)), sample.reference

    def _lattice(self, degree: int) -> Floats:
        return lattice([lobatto(degree + 1)[0] for _ in range(self.dimension)])


def located_values(degree: int, nodal: Floats, cells: Integers, reference: Floats) -> Floats:
    """Evaluate a field at the points that `Blocks.locate` has found."""
    return np.einsum("pn,pn...->p...", shapes(degree, reference), nodal[cells])
