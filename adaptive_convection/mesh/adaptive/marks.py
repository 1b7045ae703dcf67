"""Turn a user's marks into the change of level that each leaf asks for."""

import warnings

import numpy as np
from firedrake import Function

from estimators import Marks
from estimators.fem import cell_nodes

from ...runtime.arrays import Floats, Integers
from ...runtime.errors import InputError
from ..forest.forest import MAX_LEVEL
from ..grid import Grid

MAX_CELLS = 2**31  # PETSc numbers them with 32 bits


def level_changes(grid: Grid, marks: Marks) -> Integers:
    """Return the bisections (positive) or mergers of all leaves, the same on every rank."""
    if not isinstance(marks, Marks):
        raise TypeError(
            f"adapt needs estimators.Marks(refine, coarsen), not {type(marks).__name__}"
        )
    refine = _counts(grid, marks.refine, "marks.refine")
    coarsen = _counts(grid, marks.coarsen, "marks.coarsen")
    if np.exp2(np.minimum(refine, 64)).sum() >= MAX_CELLS:
        raise InputError(
            f"marks.refine asks for more than {MAX_CELLS} cells; it holds values up to "
            f"{refine.max():g}, and a value n turns a cell into 2^n"
        )
    levels, deepest = grid.forest.levels, MAX_LEVEL - grid.forest.dimension
    room = np.maximum(deepest - levels, 0)
    if (refine > room).any():
        warnings.warn(
            f"cells are not refined beyond level {deepest}; give Marking a max_level", stacklevel=3
        )
    changes = np.where(refine > 0, np.minimum(refine, room), -np.minimum(coarsen, levels))
    return changes.astype(np.int64)


def _counts(grid: Grid, marks: Function | None, name: str) -> Floats:
    if marks is None:
        return np.zeros(len(grid))
    if not isinstance(marks, Function):
        raise TypeError(f"{name} must be a Firedrake Function, not {type(marks).__name__}")
    element = marks.ufl_element()
    is_cellwise = element.family() == "Discontinuous Lagrange" and cell_nodes(marks).shape[1] == 1
    if marks.ufl_shape or not is_cellwise:
        raise InputError(f"{name} must be a scalar DG0 function, but its element is {element}")
    if marks.function_space().mesh() is not grid.mesh:
        raise InputError(f"{name} lives on another mesh than the one to adapt")
    values = grid.gather_cells(marks.dat.data_ro.astype(float))
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds values that are not finite")
    counts = values.round()
    wrong = values[(counts < 0) | (abs(values - counts) > 1e-8)]
    if len(wrong):
        raise InputError(f"{name} must hold whole numbers that are not negative, not {wrong[0]:g}")
    return counts
