"""Polynomials of a simplex at many scattered points, compiled once for each size.

The kernels work in monomials of the reference coordinates, whose loops unroll completely.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..mesh.polynomials import lattice
from ..runtime.arrays import Floats, Integers
from ..runtime.jit import compiled

CENTRE = 0.3  # monomials about a point inside the cell are better conditioned


def evaluate(values: Floats, reference: Floats, rows: Integers) -> Floats:
    """Return the polynomials of some rows of (leaf, lattice point, component) at their points."""
    dimension, size = reference.shape[1], values.shape[1]
    if len(rows) < len(values):
        values, rows = values.take(rows, axis=0), np.arange(len(rows))
    coefficients = values.transpose(0, 2, 1).reshape(-1, size) @ _to_monomials(dimension, size).T
    kernel = _evaluation(dimension, lattice_indices(dimension, size)[1], size, values.shape[2])
    return kernel(coefficients.reshape(len(values), size * values.shape[2]), reference, rows)


def normal_equations(
    reference: Floats, cells: Integers, values: Floats, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return Σφφᵀ and Σ value·φ over the points of each cell, for the lattice's basis φ."""
    (count, size), dimension = shape, reference.shape[1]
    kernel = _accumulation(dimension, lattice_indices(dimension, size)[1], size)
    grams, moments = kernel(reference, cells, values, count)
    change = _to_monomials(dimension, size)
    return (grams.reshape(count, size**2) @ np.kron(change, change)).reshape(
        grams.shape
    ), moments @ change


@cache
def lattice_indices(dimension: int, size: int) -> tuple[Integers, int]:
    """Return the barycentric multi-indices of the lattice with `size` points, and its degree."""
    corners = np.eye(dimension + 1)[:, 1:]
    degree = next(k for k in range(1, 10) if len(lattice(corners, k)) == size)
    indices = np.rint(lattice(corners, degree) * degree).astype(np.int64)
    return np.column_stack([degree - indices.sum(axis=1), indices]), degree


@cache
def _to_monomials(dimension: int, size: int) -> Floats:
    indices, degree = lattice_indices(dimension, size)
    powers = indices[:, 1:]
    return np.linalg.inv(((powers[:, None] / degree - CENTRE) ** powers).prod(axis=2))


@compiled(inline="always")
def _monomials(reference: Floats, point: int, dimension: int, degree: int, basis: Floats) -> None:
    x, y, z = (
        reference[point, 0] - CENTRE,
        reference[point, 1] - CENTRE,
        reference[point, dimension - 1] - CENTRE,
    )
    index, first = 0, 1.0
    for i in range(degree + 1):
        second = first
        for j in range(degree + 1 - i):
            third = second
            for _ in range(degree + 1 - i - j if dimension == 3 else 1):
                basis[index] = third
                index, third = index + 1, third * z
            second *= y
        first *= x


@cache
def _evaluation(dimension: int, degree: int, size: int, components: int) -> Callable[..., Floats]:
    @compiled(fastmath={"contract", "reassoc"})
    def kernel(coefficients: Floats, reference: Floats, rows: Integers) -> Floats:
        result, basis = np.empty((len(rows), components)), np.empty(size)
        for point in range(len(rows)):
            _monomials(reference, point, dimension, degree, basis)
            row = rows[point]
            for component in range(components):
                total = 0.0
                for node in range(size):
                    total += basis[node] * coefficients[row, component * size + node]
                result[point, component] = total
        return result

    return kernel


@cache
def _accumulation(dimension: int, degree: int, size: int) -> Callable[..., tuple[Floats, Floats]]:
    @compiled(fastmath={"contract"})
    def kernel(
        reference: Floats, cells: Integers, values: Floats, count: int
    ) -> tuple[Floats, Floats]:
        grams, moments, basis = (
            np.zeros((count, size, size)),
            np.zeros((count, size)),
            np.empty(size),
        )
        for point, cell in enumerate(cells):
            _monomials(reference, point, dimension, degree, basis)
            for i in range(size):
                moments[cell, i] += basis[i] * values[point]
                for j in range(size):
                    grams[cell, i, j] += basis[i] * basis[j]
        return grams, moments

    return kernel
