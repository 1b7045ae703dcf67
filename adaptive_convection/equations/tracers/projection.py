"""The PDE-constrained projection of tracer values (Maljaars et al. 2019; Sime et al. 2022, (33)–(35)).

It finds the DG field closest to the tracers among those whose amount in each cell changes only by
the flux of a continuous trace. The cells' unknowns are eliminated by hand, since a
sum over tracers is no integral. The fluxes cancel in pairs, so conservation is exact whatever the
accuracy of the solve for the trace.
"""

import numpy as np

from ...mesh.grid import Grid
from ...mesh.polynomials import CellPolynomials
from ...runtime.arrays import Floats, Integers
from ...runtime.native import Native, doubles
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
        count, size = weights.shape
        rims = len(self._traces)
        grams, moments = normal_equations(reference, cells, values, weights.shape)
        given = map(doubles, (grams, moments, weights, fluxes[:, self._traces], amounts))

        # Each cell's field as an affine function of its trace, and its part of the trace's system.
        fields = np.empty((count, size, rims + 1))
        blocks = np.empty((count, rims + 1, rims + 1))
        loads = np.empty((count, rims + 1))
        loops = Native(__file__, SIZE=size, RIMS=rims)
        loops.condense(count, *self._rims, *given, fields, blocks, loads)
        trace = self.system.solve(blocks, loads)
        return fields[:, :, -1] + np.einsum("cnt,ct->cn", fields[:, :, :-1], trace)


def _boundary_mass(polynomials: CellPolynomials, indices: Integers) -> Floats:
    """Return the mass matrix of the cell's boundary, with each facet of size 1."""
    dimension = indices.shape[1] - 1
    nodes, weights = np.polynomial.legendre.leggauss(polynomials.degree + 2)
    nodes = (nodes + 1) / 2
    weights = weights / 2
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
