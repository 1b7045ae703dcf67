"""The system for the trace of the projection, given a small dense block for each cell.

A block's last unknown is the multiplier of the cell's balance. Eliminating it leaves a matrix that
is quick to factorise but hopeless to iterate on, so large meshes keep it.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from ...mesh.communication import Links
from ...mesh.forest.cells import SEAMS
from ...mesh.forest.sorting import row_classes
from ...mesh.grid import Grid
from ...runtime.arrays import Floats, Integers
from ...solvers.linear import LinearSolver, orthonormal
from ...solvers.presets import Preset, direct

LARGEST_DIRECT = {2: 1_000_000, 3: 300_000}  # unknowns, by dimension
TOLERANCE = 1e-10
ITERATIVE = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 60,
    "ksp_max_it": 1000,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "fieldsplit_trace_ksp_type": "preonly",
    "fieldsplit_trace_pc_type": "sor",
    "fieldsplit_balance_ksp_type": "preonly",
    "fieldsplit_balance_pc_type": "gamg",
    "fieldsplit_balance_pc_use_amat": False,
    "fieldsplit_balance_pc_gamg_threshold": 0.03,
    "fieldsplit_balance_pc_gamg_aggressive_coarsening": 0,
    # Tetrahedra have nearly as many balances as nodes, and no point smoother copes with that.
    "fieldsplit_balance_mg_levels_pc_type": "asm",
    "fieldsplit_balance_mg_levels_sub_pc_type": "cholesky",
    "fieldsplit_balance_mg_levels_sub_pc_factor_mat_solver_type": "mumps",
}


class TraceSystem:
    """`points` names each cell's nodes of the trace, by a row of vertices for each."""

    def __init__(self, grid: Grid, points: Integers) -> None:
        comm = grid.comm
        cells = len(points)
        (_, size, width) = points.shape
        # A vertex on a periodic side and its images count as one.
        families = np.unique(grid.forest.names & ~SEAMS, return_inverse=True)[1]
        classes = row_classes(np.sort(families[points.reshape(-1, width)], axis=1))
        first_use = np.sort(np.unique(classes, return_index=True)[1])
        numbers, starts = grid.forest.numbers(points.reshape(-1, width)[first_use])
        owners = np.searchsorted(starts, numbers, side="right") - 1
        self._count = count = int(np.diff(starts)[comm.rank])
        self._links = Links(comm, count, owners, numbers - starts[owners])
        self._nodes = np.argsort(classes[first_use])[classes].reshape(-1, size)

        self._is_direct = starts[-1] <= LARGEST_DIRECT[grid.forest.dimension]
        rows = numbers[self._nodes]
        preset = direct({}, symmetric=True)
        is_balance = None
        if not self._is_direct:  # each rank's multipliers follow its own nodes
            balances = starts[comm.rank + 1] + grid.start + np.arange(cells)
            rows = np.column_stack([(numbers + grid.forest.offsets[owners])[self._nodes], balances])
            is_balance = np.arange(count + cells) >= count
            count = count + cells
            size = size + 1
            preset = Preset(ITERATIVE, configure=_splitter(self._count))
        self._matrix = PETSc.Mat().create(comm)
        rows = rows.astype(PETSc.IntType)
        self._matrix.setSizes([(count, PETSc.DECIDE)] * 2)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(
            np.repeat(rows, size, axis=1).ravel(), np.tile(rows, size).ravel()
        )
        self.solver = LinearSolver("tracer projection", self._matrix, preset, is_balance)

    def solve(self, blocks: Floats, loads: Floats) -> Floats:
        """Return the trace at each cell's nodes."""
        balances = loads[:, -1]
        if self._is_direct:
            ratios = blocks[:, :-1, -1] / blocks[:, -1:, -1]
            blocks = blocks[:, :-1, :-1] - ratios[:, :, None] * blocks[:, -1:, :-1]
            loads = loads[:, :-1] - ratios * loads[:, -1:]
            balances = balances[:0]
        self._matrix.setValuesCOO(blocks.ravel())
        self.solver.matrix_changed()
        sums = np.bincount(self._nodes.ravel(), loads[:, : self._nodes.shape[1]].ravel())
        load = np.concatenate([self._links.add(sums.astype(float)), balances])
        own = self.solver.solve(load, tolerance=TOLERANCE, rebuild=True)
        return self._links.fetch(own[: self._count])[self._nodes]


def _splitter(count: int) -> Callable[[PETSc.PC, PETSc.Vec], None]:
    """The trace's block is like a mass matrix, so the multipliers' complement is like a Laplacian."""

    def configure(pc: PETSc.PC, scale: PETSc.Vec) -> None:
        matrix = pc.getOperators()[1]
        rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
        trace, balance = (PETSc.IS().createGeneral(r, pc.comm) for r in np.split(rows, [count]))
        complement = matrix.createSubMatrix(balance, trace).matMult(
            matrix.createSubMatrix(trace, balance)
        )
        complement.aypx(-1.0, matrix.createSubMatrix(balance, balance))
        uniform = orthonormal([1 / scale.array_r[count:]], complement.createVecLeft())
        complement.setNearNullSpace(PETSc.NullSpace().create(vectors=uniform, comm=pc.comm))
        pc.setFieldSplitIS(("trace", trace), ("balance", balance))
        pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, complement)

    return configure
