"""Polynomials of a simplex at many scattered points, compiled once for each size.

The kernels work in monomials of the reference coordinates, whose loops unroll completely.
"""

from functools import cache

import numpy as np

from ...mesh.lattices import lattice
from ...runtime.arrays import Floats, Integers
from ...runtime.native import Native, doubles, indices

CENTRE = 0.3  # monomials about a point inside the cell are better conditioned


def evaluate(values: Floats, reference: Floats, rows: Integers) -> Floats:
    """Return the polynomials of some rows of (leaf, lattice point, component) at their points."""
    dimension = reference.shape[1]
    size = values.shape[1]
    rows = indices(rows, len(values))
    if len(rows) < len(values):
        values = values.take(rows, axis=0)
        rows = np.arange(len(rows))
    coefficients = values.transpose(0, 2, 1).reshape(-1, size) @ _to_monomials(dimension, size).T
    result = np.empty((len(rows), components := values.shape[2]))
    points = len(rows), doubles(reference), rows
    _loops(dimension, size).evaluate(*points, components, coefficients, result)
    return result


def normal_equations(
    reference: Floats, cells: Integers, values: Floats, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return Σφφᵀ and Σ value·φ over the points of each cell, for the lattice's basis φ."""
    (count, size), dimension = shape, reference.shape[1]
    grams = np.zeros((count, size, size))
    moments = np.zeros((count, size))
    points = len(cells), doubles(reference), indices(cells, count)
    _loops(dimension, size).accumulate(*points, doubles(values), grams, moments)
    change = _to_monomials(dimension, size)
    return (grams.reshape(count, size**2) @ np.kron(change, change)).reshape(
        grams.shape
    ), moments @ change


@cache
def lattice_indices(dimension: int, size: int) -> tuple[Integers, int]:
    """Return the barycentric multi-indices of the lattice with `size` points, and its degree."""
    corners = np.eye(dimension + 1)[:, 1:]
    degree = next(k for k in range(1, 10) if len(lattice(corners, k)) == size)
    powers = np.rint(lattice(corners, degree) * degree).astype(np.int64)
    return np.column_stack([degree - powers.sum(axis=1), powers]), degree


@cache
def _to_monomials(dimension: int, size: int) -> Floats:
    barycentric, degree = lattice_indices(dimension, size)
    powers = barycentric[:, 1:]
    return np.linalg.inv(((powers[:, None] / degree - CENTRE) ** powers).prod(axis=2))


@cache
def _loops(dimension: int, size: int) -> Native:
    degree = lattice_indices(dimension, size)[1]
    return Native(__file__, D=dimension, DEGREE=degree, N=size, CENTRE=CENTRE)
