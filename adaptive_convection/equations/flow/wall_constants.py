"""The stream function on closed sides that open ones keep apart.

Along each chain of closed sides it is known up to a constant. One of these may be zero, and the
others are unknowns: the fluxes between the chains.
"""

from typing import Any

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from estimators.fem import Space, exterior_facets, owned_cells

from ...mesh.forest.roots import boundary_facets
from ...mesh.grid import Grid
from ...runtime.arrays import Floats, Integers
from ...runtime.internals import facet_nodes, global_rows
from ...solvers.assembly import BoundMatrix
from ...solvers.linear import LinearSolver
from ...solvers.presets import Preset


def chains(grid: Grid, space: Space, closed: list[int]) -> Integers:
    """Return for each of this rank's nodes the number of its chain, from 1, or 0 if it is on none."""
    roots = grid.domain.roots
    facets, labels = boundary_facets(roots)
    cells = np.nonzero(roots.labels)[0][np.isin(labels, closed)]
    facets = facets[np.isin(labels, closed)]
    links = coo_array((np.ones(len(facets)), facets.T), (len(roots.points),) * 2)
    of_root = np.zeros(len(roots))  # two facets of one triangle always meet
    pieces = connected_components(links, directed=False)[1][facets[:, 0]]
    of_root[cells] = 1 + np.unique(pieces, return_inverse=True)[1]

    rows = global_rows(space)
    numbers = []
    for side in closed:
        own = exterior_facets(grid.mesh, side)[0]
        chain = of_root[grid.roots[own[own < owned_cells(grid.mesh)]]]
        nodes = facet_nodes(space, side)
        numbers.append(np.column_stack([rows[nodes].ravel(), np.repeat(chain, nodes.shape[1])]))
    with Function(space).dat.vec_wo as template:
        vector = template.duplicate()
    vector.zeroEntries()
    found = np.concatenate([np.empty((0, 2)), *numbers])
    vector.setValues(found[:, 0].astype(PETSc.IntType), found[:, 1])
    vector.assemble()
    return vector.array_r.astype(np.int64)


def first_nodes(grid: Grid, chain: Integers) -> Integers:
    """Return the matrix row of one node of each chain."""
    rows = sum(grid.comm.allgather(len(chain))[: grid.comm.rank]) + np.arange(len(chain))
    count = grid.ranks.listed(chain.max(initial=0)).max()
    beyond = grid.ranks.sum(len(chain))
    firsts = [rows[chain == number].min(initial=beyond) for number in range(1, count + 1)]
    return grid.ranks.listed(firsts).min(axis=0)


class TiedMatrix:
    """Calling it assembles PᵀAP, where P copies the first node of each later chain to the others."""

    def __init__(self, grid: Grid, whole: BoundMatrix, chain: Integers) -> None:
        self._whole = whole
        sizes = whole.matrix.getSizes()
        rows = np.arange(*whole.matrix.getOwnershipRange())
        columns = np.where(chain > 1, first_nodes(grid, chain)[chain - 1], rows)
        self.is_tied = columns != rows

        def matrix(columns: Integers, values: Floats) -> PETSc.Mat:
            indices = (each.astype(PETSc.IntType) for each in (np.arange(len(rows) + 1), columns))
            return PETSc.Mat().createAIJ(sizes, csr=(*indices, values), comm=grid.comm)

        self.copying = matrix(columns, np.ones(len(rows)))
        self._rest = matrix(rows, 1.0 * self.is_tied)
        self.matrix = self._product()

    def __call__(self) -> None:
        self._product().copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    def _product(self) -> PETSc.Mat:
        product = self._whole().ptap(self.copying)
        product.axpy(1.0, self._rest)
        return product


class TiedSolver(LinearSolver):
    """It takes and returns vectors over all nodes."""

    def __init__(self, tied: TiedMatrix, preset: Preset) -> None:
        super().__init__("Stokes", tied.matrix, preset)
        self._copying = tied.copying
        self._pair = tied.copying.createVecs()

    def _load(self, right: Floats) -> None:
        super()._load(self._applied(self._copying.multTranspose, right))

    def _unknowns(self) -> Floats:
        return self._applied(self._copying.mult, super()._unknowns())

    def _applied(self, multiply: Any, values: Floats) -> Floats:
        self._pair[0].array_w[:] = values
        multiply(*self._pair)
        return self._pair[1].array_r.copy()
