"""An exact solve around the places where the viscosity jumps inside cells.

A cell that is stiff at only some of its quadrature points has soft motions with a large diagonal.
No smoother, coarse space or Schur complement sees those. They lie along interfaces, so they are few.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ....runtime.arrays import Floats, Mask
from ....solvers.inverse import Inverse
from ....solvers.linear import SHIFT
from ....solvers.presets import direct
from ..operators.cells import CellOperator
from ..operators.unknowns import Unknowns

ROUGH, ROUGHEST = 30, 100  # contrasts in a cell: to lie in the patch, and to call for one
FILLING = 4  # the most that stiff bodies may multiply the marked cells by
MOST_CELLS = {2: 200_000, 3: 15_000}  # that are marked, by dimension


def rough_cells(cells: CellOperator, comm: MPI.Comm) -> Mask | None:
    """Mark them, and if they are few enough all the stiff ones too, which can then move as a body."""
    least, largest = cells.extremes()
    if not comm.allreduce(int((largest > ROUGHEST * least).any())):
        return None
    is_rough = largest > ROUGH * least
    most = MOST_CELLS[cells.velocity.space.block_size]
    soft = comm.allreduce(np.min(least.clip(1e-12 * largest)[is_rough], initial=np.inf), MPI.MIN)
    is_body = is_rough | (largest > ROUGH * soft)
    rough = comm.allreduce(is_rough.sum())
    if comm.allreduce(is_body.sum()) <= min(FILLING * rough, most):
        return is_body
    return is_rough if rough <= most else None


class Patch:
    """The pressures of the marked cells, and the velocities inside the cells that have those.

    It works in the unknowns of a matrix that is scaled by `scale` on both sides.
    """

    def __init__(self, cells: CellOperator, marked: Mask, is_free: Mask, scale: Floats) -> None:
        velocity = cells.velocity
        pressure = cells.pressure
        comm = cells.velocity.space.mesh().comm
        width = velocity.space.block_size
        unknowns = (width * velocity.nodes[:, :, None] + np.arange(width)).reshape(
            -1, width * velocity.nodes.shape[1]
        )
        has_pressure = _touched(pressure, pressure.nodes[marked])
        is_near = has_pressure[pressure.nodes].any(axis=1)
        has_velocity = is_free & ~_touched(velocity, unknowns[~is_near])[: velocity.owned]
        self.rows = np.flatnonzero(np.concatenate([has_velocity, has_pressure[: pressure.owned]]))

        def by_cell(values: Floats) -> Floats:
            parts = zip((velocity, pressure), np.split(values, [velocity.owned]), strict=True)
            found = [each.spread(np.pad(part, (0, each.size - each.owned))) for each, part in parts]
            return np.hstack([found[0][unknowns[is_near]], found[1][pressure.nodes[is_near]]])

        count = len(self.rows)
        numbers = np.full(len(scale), -1.0)
        numbers[self.rows] = comm.scan(count) - np.arange(count, 0, -1)
        numbers = by_cell(numbers).astype(PETSc.IntType)
        scales = by_cell(scale)
        values = cells.matrices(np.flatnonzero(is_near)) * scales[:, :, None] * scales[:, None]
        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
        is_kept = (rows >= 0) & (columns >= 0)
        matrix = PETSc.Mat().createAIJ([(count, PETSc.DECIDE)] * 2, comm=comm)
        matrix.setPreallocationCOO(rows[is_kept], columns[is_kept])
        matrix.setValuesCOO(values[is_kept])
        shift = matrix.createVecLeft()
        shift.array_w[:] = np.where(self.rows < velocity.owned, 0.0, -SHIFT)
        matrix.setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
        self.inverse = Inverse("Stokes", matrix, direct({}, True, width).options)


def _touched(unknowns: Unknowns, places: np.ndarray) -> Mask:
    """Tell which unknowns, ghosts included, are among the places of any rank."""
    counts = np.bincount(places.ravel(), minlength=unknowns.size).astype(float)
    unknowns.collect(counts)
    return unknowns.spread(counts) > 0
