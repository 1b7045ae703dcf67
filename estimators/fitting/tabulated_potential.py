"""The potential η of a plain problem, from tables of the reference cell and not from forms."""

import numpy as np
import scipy.sparse
from firedrake import Function
from firedrake.petsc import PETSc

from ..fem.contexts import Borrowed
from ..fem.geometry import Floats
from ..fem.internals import cell_nodes, collected, node_count
from ..fem.simplices import Simplices, basis, cell_rule, dot, element_of
from ..problem import ConvectionDiffusion
from .potential import HelmholtzPotential


class TabulatedPotential(HelmholtzPotential):
    def __init__(self, problem: ConvectionDiffusion, cells: Simplices) -> None:
        super().__init__(problem.convection, cells.mesh)
        self._problem, self._cells = problem, cells
        self._element = element_of(self.function.function_space())
        self._rule = cell_rule(cells.cell, 2 * self._element.degree())

    def _extremes(self) -> tuple[Floats, Floats]:
        cells, velocity, points = self._cells, self._problem.velocity, self._cells.lattice
        outflow = abs(cells.divergence(velocity, points)).max(axis=0)
        flow = cells.values(velocity, points)
        return outflow[: cells.owned], np.sqrt(dot(flow, flow).max(axis=0))[: cells.owned]

    def _load(self) -> Floats:
        cells, (points, weights) = self._cells, self._rule
        outflow = float(self._problem.capacity) * cells.divergence(self._problem.velocity, points)
        moments = -(basis(self._element, points).T * weights @ outflow * cells.scales)
        nodes, size = cell_nodes(self.function), node_count(self.function, halo=True)
        sums = np.bincount(nodes.ravel(), moments[:, : cells.owned].T.ravel(), size)
        return collected(self.function, sums)

    def _local_operator(self) -> PETSc.Mat:
        cells, (points, weights) = self._cells, self._rule
        slopes = basis(self._element, points, 1)
        stiffness = np.einsum("p,api,bpj->abij", weights, slopes, slopes)
        metric = (cells.metric * cells.scales)[:, :, : cells.owned]
        self._matrices = _RankMatrices(
            self.function, np.tensordot(metric, stiffness, ((0, 1), (0, 1))), self._boundary
        )
        sizes = node_count(self.function), self.function.function_space().dim()
        return PETSc.Mat().createPython([sizes] * 2, Borrowed(self._matrices), cells.mesh.comm)


class _RankMatrices:
    """The sum of all ranks' cell matrices, for PETSc; it acts on vectors that are zero at `fixed`."""

    def __init__(self, like: Function, matrices: Floats, fixed: np.ndarray) -> None:
        self._work, self._fixed = Function(like.function_space()), fixed
        nodes, size = cell_nodes(like), node_count(like, halo=True)
        steps = np.arange(nodes.size + 1, dtype=nodes.dtype)
        columns, count = np.tile(nodes, nodes.shape[1]).ravel(), nodes.shape[1]
        by_cell = scipy.sparse.csr_array(
            (matrices.ravel(), columns, count * steps), (nodes.size, size)
        )
        adding = scipy.sparse.csc_array(
            (np.ones(nodes.size), nodes.ravel(), steps), (size, nodes.size)
        )
        self._matrix = adding.tocsr() @ by_cell

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        self._work.dat.data_wo[:] = vector.array_r
        result.array_w[:] = collected(self._work, self._matrix @ self._work.dat.data_ro_with_halos)
        result.array_w[self._fixed] = 0.0

    def getDiagonal(self, _: PETSc.Mat, result: PETSc.Vec) -> None:
        result.array_w[:] = collected(self._work, self._matrix.diagonal())
