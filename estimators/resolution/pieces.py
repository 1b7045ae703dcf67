"""Pieces of reference cells, with a quadrature rule that judges itself along each axis.

A piece is a distorted box. It can be halved along one axis alone, so a layer along a facet costs a
number of pieces that grows only with the logarithm of its thinness.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..fem.geometry import Floats
from .roughness import INSET

# Kronrod's extension of the four-point Lobatto rule (Gander and Gautschi 2000), on [0, 1].
NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
WEIGHTS = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12


@dataclass(frozen=True)
class CellPieces:
    cells: NDArray  # the cell that holds each piece
    corners: Floats  # in that cell's reference coordinates, as (piece, 2, ..., 2, axis)

    @classmethod
    def covering(cls, cells: NDArray, dimension: int, is_simplex: bool) -> Self:
        """Cover whole cells. A simplex has one box at each vertex, and they meet at its centre."""
        bits = np.array(list(product((0.0, 1.0), repeat=dimension)))
        boxes = bits[None]
        if is_simplex:
            shares = np.array([np.insert(bits, i, 1.0, axis=1) for i in range(dimension + 1)])
            boxes = (shares / shares.sum(axis=2, keepdims=True))[..., 1:]
        boxes = boxes + INSET * (boxes.mean(axis=(0, 1)) - boxes)
        corners = np.tile(boxes, (len(cells), 1, 1)).reshape(-1, *[2] * dimension, dimension)
        return cls(np.repeat(cells, len(boxes)), corners)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: NDArray | slice) -> Self:
        return type(self)(self.cells[chosen], self.corners[chosen])

    def __add__(self, other: Self) -> Self:
        return type(self)(
            np.concatenate([self.cells, other.cells]), np.concatenate([self.corners, other.corners])
        )

    @property
    def dimension(self) -> int:
        return self.corners.shape[-1]

    @property
    def widths(self) -> Floats:
        """The longest edge along each of the piece's axes, as (piece, axis)."""
        others = tuple(range(1, self.dimension + 1))
        edges = (np.diff(self.corners, axis=axis) for axis in others)
        return np.column_stack([np.linalg.norm(edge, axis=-1).max(axis=others) for edge in edges])

    def halved(self, along: NDArray) -> Self:
        """Halve each piece along those of its axes that the mask (piece, axis) marks."""
        pieces = self
        for axis in range(self.dimension):
            cut = along[:, axis]
            parents = pieces[cut]
            low, high = np.split(parents.corners, 2, axis=axis + 1)
            pieces = pieces[~cut]
            for ends in ([low, (low + high) / 2], [(low + high) / 2, high]):
                pieces += type(self)(parents.cells, np.concatenate(ends, axis=axis + 1))
            along = np.concatenate([along[~cut], along[cut], along[cut]])
        return pieces

    def points(self) -> tuple[Floats, Floats]:
        """Return the rule's points as (piece, point, axis), and a tangent for each piece's axis."""
        corners = self.corners.reshape(len(self), 2**self.dimension, self.dimension)
        shapes, slopes = _shape_functions(self.dimension)
        return shapes @ corners, slopes[:, None] @ corners


@cache
def rules(dimension: int) -> tuple[Floats, Floats]:
    """Return the weights of the points, and by axis what the lower rule along it would add."""
    return _along_each_axis(WEIGHTS, LOBATTO - WEIGHTS, dimension)


@cache
def _shape_functions(dimension: int) -> tuple[Floats, Floats]:
    linear = np.column_stack([1 - NODES, NODES])
    return _along_each_axis(linear, np.tile([-1.0, 1.0], (len(NODES), 1)), dimension)


def _along_each_axis(plain: Floats, special: Floats, dimension: int) -> tuple[Floats, Floats]:
    """Return the tensor product of `plain`, and those with `special` as one of the factors."""
    whole: NDArray = plain
    mixed: list[NDArray] = [special]
    for _ in range(dimension - 1):
        mixed = [*(np.kron(part, plain) for part in mixed), np.kron(whole, special)]
        whole = np.kron(whole, plain)
    return whole, np.array(mixed)
