"""Turn a user's marks into the next forest, and tell `Marking` what its marks would lead to."""

import warnings
from collections.abc import Callable

import numpy as np
from firedrake import Function

from estimators import Marks
from estimators.fem import cell_nodes, largest
from estimators.marking import History

from ...runtime.arrays import Floats, Integers
from ...runtime.errors import InputError
from ..forest.cells import MAX_LEVEL
from ..forest.forest import Forest
from ..grid import Grid

MAX_CELLS = 2**31  # PETSc numbers them with 32 bits


def history(forest: Forest, levels: Integers, by_leaf: Callable[[Integers], Integers]) -> History:
    return History(levels, lambda changes: _changed(forest, by_leaf(changes)).total)


def marked_forest(grid: Grid, marks: Marks) -> Forest:
    """Return the next forest."""
    if not isinstance(marks, Marks):
        raise TypeError(
            f"adapt needs estimators.Marks(refine, coarsen), not {type(marks).__name__}"
        )
    refine = _counts(grid, marks.refine, "marks.refine")
    coarsen = _counts(grid, marks.coarsen, "marks.coarsen")
    if grid.ranks.sum(np.exp2(np.minimum(refine, 64)).sum()) >= MAX_CELLS:
        raise InputError(
            f"marks.refine asks for more than {MAX_CELLS} cells; it holds values up to "
            f"{largest(grid.mesh, refine):g}, and a value n turns a cell into 2^n"
        )
    forest, deepest = grid.forest, MAX_LEVEL - grid.forest.dimension
    if grid.ranks.any(refine > _room(forest)):
        warnings.warn(
            f"cells are not refined beyond level {deepest}; give Marking a max_level", stacklevel=3
        )
    return _changed(forest, np.where(refine > 0, refine, -coarsen))


def _room(forest: Forest) -> Integers:
    return np.maximum(MAX_LEVEL - forest.dimension - forest.levels, 0)


def _changed(forest: Forest, changes: np.ndarray) -> Forest:
    possible = np.clip(changes, -forest.levels, _room(forest)).astype(np.int64)
    return forest.adapted(possible, thorough=True)


def _counts(grid: Grid, marks: Function | None, name: str) -> Floats:
    if marks is None:
        return np.zeros(len(grid.forest))
    if not isinstance(marks, Function):
        raise TypeError(f"{name} must be a Firedrake Function, not {type(marks).__name__}")
    element = marks.ufl_element()
    is_cellwise = element.family() == "Discontinuous Lagrange" and cell_nodes(marks).shape[1] == 1
    if marks.ufl_shape or not is_cellwise:
        raise InputError(f"{name} must be a scalar DG0 function, but its element is {element}")
    if marks.function_space().mesh() is not grid.mesh:
        raise InputError(f"{name} lives on another mesh than the one to adapt")
    values = grid.by_leaf(marks.dat.data_ro.astype(float))
    if grid.ranks.any(~np.isfinite(values)):
        raise InputError(f"{name} holds values that are not finite")
    counts = values.round()
    wrong = values[(counts < 0) | (abs(values - counts) > 1e-8)]
    if np.isfinite(worst := largest(grid.mesh, wrong)):
        raise InputError(f"{name} must hold whole numbers that are not negative, not {worst:g}")
    return counts
