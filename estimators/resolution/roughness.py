"""Finds the cells in which a field is too far from a polynomial for a fixed quadrature rule."""

from functools import cache
from math import factorial

import numpy as np
import ufl
from firedrake import MeshGeometry
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..fem.geometry import Floats, cell_diameters
from ..fem.pointwise import Pointwise, Tables, batches

LEAST_SAMPLES = 2**14  # over the domain, however coarse the mesh is
MISFIT = 0.01  # of the field's size, which a polynomial may leave
ROUND_OFF = 1e-12
# Points keep this far inside the reference cell, so that they miss jumps along its facets.
INSET = 1e-9


class Roughness:
    """Fits a polynomial of `degree` to each difference `computed` − `exact`, cell by cell.

    The samples reach the cell's boundary, so a layer shows as a step however thin it is.
    """

    def __init__(self, mesh: MeshGeometry, pairs: list[tuple[Expr, Expr]], degree: int) -> None:
        self._mesh = mesh
        self._degree = degree
        self._count = len(pairs)
        self._fields = Pointwise(mesh, [ufl.as_ufl(field) for pair in pairs for field in pair])
        dimension = mesh.topological_dimension
        self._is_simplex = mesh.ufl_cell().is_simplex
        sizes = cell_diameters(mesh) ** dimension
        self._shares = sizes / mesh.comm.allreduce(sizes.sum())
        density = LEAST_SAMPLES * (factorial(dimension) if self._is_simplex else 1)
        # How many samples each cell needs along an edge.
        self.divisions = (density * self._shares) ** (1 / dimension)
        steps = np.ceil(2 * np.log2(self.divisions / (degree + 2))).clip(0)
        lattices = np.rint((degree + 2) * 2 ** (steps / 2)).astype(int)
        self._groups: list[tuple[int, NDArray, Tables]] = [
            (int(count), np.flatnonzero(lattices == count), {}) for count in np.unique(lattices)
        ]

    def __call__(self) -> NDArray:
        """Return the rough ones among the cells that this rank owns."""
        self._fields.update()
        misfit, square, noise = np.zeros((3, self._count, len(self._shares)))
        for divisions, cells, tables in self._groups:
            points, basis = _lattice(
                self._mesh.topological_dimension, self._is_simplex, divisions, self._degree
            )
            for batch in batches(len(cells), len(points)):
                values = self._fields(cells[batch], points, tables)
                chosen = cells[batch]
                with np.errstate(all="ignore"):
                    difference = values[::2] - values[1::2]
                    misfit[:, chosen] = abs(difference - difference @ basis @ basis.T).max(axis=2)
                    square[:, chosen] = np.square(difference).mean(axis=2)
                noise[:, chosen] = ROUND_OFF * abs(values[::2]).max(axis=2)
        square[~np.isfinite(square)] = 0.0
        mean = self._mesh.comm.allreduce(square @ self._shares)
        allowed = MISFIT * np.sqrt(np.maximum(square, mean[:, None])) + noise
        return np.flatnonzero(~(misfit <= allowed).all(axis=0))


@cache
def _lattice(
    dimension: int, is_simplex: bool, divisions: int, degree: int
) -> tuple[Floats, Floats]:
    """Return evenly spaced reference points, and an orthonormal basis of polynomials on them."""

    def indices(most: int) -> NDArray:
        index = np.indices([most + 1] * dimension).reshape(dimension, -1).T
        return index[index.sum(axis=1) <= most] if is_simplex else index

    points = indices(divisions) / divisions
    legendre = np.polynomial.legendre.legvander(2 * points - 1, degree)
    products = legendre[:, np.arange(dimension), indices(degree)].prod(axis=2)
    return points + INSET * (points.mean(axis=0) - points), np.linalg.qr(products)[0]
