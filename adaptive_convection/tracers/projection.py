"""The PDE-constrained projection of tracer values (Maljaars et al. 2019; Sime et al. 2022, (33)–(35)).

It finds the DG field closest to the tracers among those whose amount in each cell changes only by
the flux of a continuous trace. The cells' unknowns are eliminated by hand, since a
sum over tracers is no integral. The fluxes cancel in pairs, so conservation is exact whatever the
accuracy of the solve for the trace.
"""

import math

import numpy as np

from ..mesh.grid import Grid
from ..mesh.polynomials import CellPolynomials
from ..runtime.arrays import Floats, Integers
from ..runtime.jit import compiled
from .polynomials import lattice_indices, normal_equations
from .trace_system import TraceSystem

REGULARISATION = 1e-6  # β, for facets scaled to size 1; it only ties the trace to the field


class ConstrainedProjection:
    """The field and the trace are both held as lattice values; the trace's degree may be higher."""

    def __init__(self, grid: Grid, polynomials: CellPolynomials, trace: CellPolynomials) -> None:
        forest = grid.forest
        self._indices = lattice_indices(forest.dimension, len(trace.points))[0]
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
        self.system = TraceSystem(grid, np.sort(forest.cells[:, repeated], axis=2))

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
        trace = self.system.solve(blocks, loads)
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
    fields, blocks = np.empty((count, size, rims + 1)), np.empty((count, rims + 1, rims + 1))
    loads, columns = np.empty((count, rims + 1)), np.empty((size, rims + 2))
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
            for i in range(size):
                fields[cell, i, t] = columns[i, t] - excess / stiffness * columns[i, rims + 1]
            blocks[cell, rims, t] = blocks[cell, t, rims] = excess
        loads[cell, rims], blocks[cell, rims, rims] = -blocks[cell, rims, rims], -stiffness
        for s in range(rims):
            for t in range(rims + 1):
                entry = 0.0
                for i in range(size):
                    entry += coupling[i, s] * columns[i, t]
                if t < rims:
                    blocks[cell, s, t] = trace_mass[s, t] - entry
                else:
                    loads[cell, s] = entry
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
