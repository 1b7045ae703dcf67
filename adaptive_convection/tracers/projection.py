"""The PDE-constrained projection of tracer values (Maljaars et al. 2019; Sime et al. 2022, (33)–(35)).

It finds the DG field closest to the tracers among those whose amount in each cell changes only by
the flux of a continuous trace. The cells' unknowns and multipliers are eliminated by hand, since a
sum over tracers is no integral. The fluxes cancel in pairs, so conservation is exact whatever the
accuracy of the solve for the trace.
"""

import math

import numpy as np
from firedrake.petsc import PETSc

from ..mesh.forest.sorting import row_classes
from ..mesh.grid import Grid
from ..mesh.polynomials import CellPolynomials
from ..mesh.stars import Links
from ..runtime.arrays import Floats, Integers
from ..runtime.jit import compiled
from ..solvers.linear import LinearSolver
from ..solvers.presets import direct
from .polynomials import lattice_indices, normal_equations

REGULARISATION = 1e-6  # β, for facets scaled to size 1; it only ties the trace to the field


class ConstrainedProjection:
    """The field and the trace are both held as lattice values; the trace's degree may be higher."""

    def __init__(self, grid: Grid, polynomials: CellPolynomials, trace: CellPolynomials) -> None:
        forest = grid.forest
        self._indices, self._degree = lattice_indices(forest.dimension, len(trace.points))
        self._traces = np.flatnonzero((self._indices == 0).any(axis=1))
        mass = REGULARISATION * _boundary_mass(trace, self._indices)
        lift = polynomials.evaluate(trace.points)
        self._rims = tuple(
            np.ascontiguousarray(block)
            for block in (
                lift.T @ mass @ lift,
                lift.T @ mass[:, self._traces],
                mass[self._traces][:, self._traces],
            )
        )

        # A lattice point is known by its vertices, each repeated as often as its index says.
        repeated = np.array(
            [np.repeat(np.arange(len(row)), row) for row in self._indices[self._traces]]
        )
        points = np.sort(forest.cells[:, repeated], axis=2).reshape(-1, self._degree)
        classes = row_classes(points)
        first_use = np.sort(np.unique(classes, return_index=True)[1])
        numbers, starts = forest.numbers(points[first_use])
        owners = np.searchsorted(starts, numbers, side="right") - 1
        count = int(np.diff(starts)[grid.comm.rank])
        self._links = Links(grid.comm, count, owners, numbers - starts[owners])
        self._nodes = np.argsort(classes[first_use])[classes].reshape(-1, len(repeated))

        self._matrix = PETSc.Mat().create(grid.comm)
        self._matrix.setSizes([(count, int(starts[-1]))] * 2)
        self._matrix.setType("aij")
        rows, size = numbers[self._nodes].astype(PETSc.IntType), len(repeated)
        self._matrix.setPreallocationCOO(
            np.repeat(rows, size, axis=1).ravel(), np.tile(rows, size).ravel()
        )
        self._solver = LinearSolver("tracer projection", self._matrix, direct({}, symmetric=True))

    def __call__(
        self,
        reference: Floats,
        cells: Integers,
        values: Floats,
        weights: Floats,
        fluxes: Floats,
        amounts: Floats,
    ) -> Floats:
        """Return the field a with Σ weights·a + Σ fluxes·trace = amounts in each owned cell.

        The tracers are at `reference` in their `cells`, counted from this rank's first leaf.
        """
        rim, coupling, trace_mass = self._rims
        fluxes = np.ascontiguousarray(fluxes[:, self._traces])
        grams, moments = normal_equations(reference, cells, values, weights.shape)
        sides, blocks, loads = _condense(
            grams, moments, rim, coupling, trace_mass, weights, fluxes, amounts
        )
        self._matrix.setValuesCOO(blocks.ravel())
        self._solver.matrix_changed()
        load = self._links.add(np.bincount(self._nodes.ravel(), loads.ravel()).astype(float))
        own = self._solver.solve(load, tolerance=1e-10, rebuild=True)
        trace = self._links.fetch(own)[self._nodes]
        return sides[:, :, -1] + np.einsum("cnt,ct->cn", sides[:, :, :-1], trace)


def _boundary_mass(polynomials: CellPolynomials, indices: Integers) -> Floats:
    """Return the mass matrix of the cell's boundary, with each facet of size 1."""
    dimension = indices.shape[1] - 1
    nodes, weights = np.polynomial.legendre.leggauss(polynomials.degree + 2)
    nodes, weights = (nodes + 1) / 2, weights / 2
    if dimension == 2:
        on_facet = np.column_stack([1 - nodes, nodes])
    else:  # a square collapsed to a triangle
        first, second = (axis.ravel() for axis in np.meshgrid(nodes, nodes, indexing="ij"))
        on_facet = np.column_stack([first, (1 - first) * second, (1 - first) * (1 - second)])
        weights = 2 * np.outer(weights, weights).ravel() * (1 - first)
    bases = [
        polynomials.evaluate(np.insert(on_facet, i, 0, axis=1)[:, 1:]) for i in range(dimension + 1)
    ]
    return np.sum([basis.T * weights @ basis for basis in bases], axis=0)


@compiled()
def _condense(
    grams: Floats, moments: Floats, rim: Floats,
    coupling: Floats, trace_mass: Floats, weights: Floats, fluxes: Floats, amounts: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Return each cell's field as an affine function of its trace, and its part of the trace's system."""
    count, size, rims = len(weights), len(rim), len(trace_mass)
    fields, blocks = np.empty((count, size, rims + 1)), np.empty((count, rims, rims))
    loads, columns, multiplier = (
        np.empty((count, rims)),
        np.empty((size, rims + 2)),
        np.empty(rims + 1),
    )
    for cell in range(count):
        for i in range(size):
            for j in range(i + 1):
                grams[cell, i, j] += rim[i, j]
            for t in range(rims):
                columns[i, t] = coupling[i, t]
            columns[i, rims], columns[i, rims + 1] = moments[cell, i], weights[cell, i]
        _cholesky_solve(grams[cell], columns)
        stiffness = 0.0
        for i in range(size):
            stiffness += weights[cell, i] * columns[i, rims + 1]
        for t in range(rims + 1):
            excess = fluxes[cell, t] if t < rims else -amounts[cell]
            for i in range(size):
                excess += weights[cell, i] * columns[i, t]
            multiplier[t] = excess / stiffness
            for i in range(size):
                fields[cell, i, t] = columns[i, t] - multiplier[t] * columns[i, rims + 1]
        for s in range(rims):
            for t in range(rims + 1):
                entry = fluxes[cell, s] * multiplier[t]
                for i in range(size):
                    entry -= coupling[i, s] * fields[cell, i, t]
                if t < rims:
                    blocks[cell, s, t] = entry + trace_mass[s, t]
                else:
                    loads[cell, s] = -entry
    return fields, blocks, loads


@compiled()
def _cholesky_solve(lower: Floats, columns: Floats) -> None:
    """Solve in place with a small symmetric matrix, of which the lower triangle is given."""
    size = len(lower)
    for i in range(size):
        for j in range(i + 1):
            for k in range(j):
                lower[i, j] -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(lower[i, i]) if i == j else lower[i, j] / lower[j, j]
    for column in range(columns.shape[1]):
        for i in range(size):
            for k in range(i):
                columns[i, column] -= lower[i, k] * columns[k, column]
            columns[i, column] /= lower[i, i]
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                columns[i, column] -= lower[k, i] * columns[k, column]
            columns[i, column] /= lower[i, i]
