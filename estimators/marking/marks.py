"""From an indicator to marks."""

import warnings
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from firedrake import Function
from numpy.typing import NDArray

from ..estimate import cell_function
from ..fem.geometry import Floats
from ..fem.internals import owned_cells
from .equidistribution import NEGLIGIBLE, Equidistribution
from .history import Integers, history_of

Mask = NDArray[np.bool_]

# What each strategy takes its share of, as a power of ζ_K².
POWERS = {"dorfler": 1.0, "error-fraction": 0.5, "cell-fraction": 0.0}
EQUIDISTRIBUTE = "equidistribute"
TIE = 1e-4  # the relative gap under which two values are marked together, on small meshes


class Marks(NamedTuple):
    """Which cells to change, as two DG0 functions that are zero on all other cells.

    Args:
        refine: How often to bisect each cell. Only `equidistribute` asks for more than once.
        coarsen: How many bisections of each cell to undo.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> cells, (x, y) = fd.FunctionSpace(mesh, "DG", 0), fd.SpatialCoordinate(mesh)
        >>> left = fd.Function(cells).interpolate(fd.conditional(x < 0.5, 1, 0))
        >>> marks = estimators.Marks(refine=left, coarsen=fd.Function(cells))
    """

    refine: Function
    coarsen: Function


@dataclass(frozen=True)
class Marking:
    """Marks the cells with the largest indicator for refinement, and the smallest for coarsening.

    Equal values are marked together, so a symmetric problem keeps a symmetric mesh on any number
    of ranks. Cells at a level limit are left out before ranking; otherwise a singularity would use
    up the whole share.

    Args:
        strategy: "dorfler", "error-fraction" and "cell-fraction" mark shares of Σζ_K², of Σζ_K and
            of the number of cells. "equidistribute" moves each cell by up to two levels in 2D, or
            three in 3D, so that all come to hold the same error. It suits transient problems.
        refine: The share to refine.
        coarsen: The share to coarsen.
        min_level: No cell is coarsened beyond this many bisections.
        max_level: No cell is refined beyond this many.
        max_cells: The most cells that the next mesh may have. If "equidistribute" has neither this
            nor a tolerance, it keeps the present number.
        tolerance: An estimate that is small enough. "equidistribute" aims at it, and the other
            strategies stop refining there.
        degree: The power of the cell size with which the estimate falls, for "equidistribute". For
            an energy norm, that is the degree of the elements.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(4, 4)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> cells = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(x)
        >>> marks = estimators.Marking("cell-fraction", refine=0.25).mark(cells)
        >>> round(float(fd.assemble(marks.refine * fd.dx)), 12)
        0.25
    """

    strategy: str = "dorfler"
    refine: float = 0.5
    coarsen: float = 0.0
    min_level: int = 0
    max_level: int | None = None
    max_cells: int | None = None
    _: KW_ONLY
    tolerance: float | None = None
    degree: int = 2

    def __post_init__(self) -> None:
        if self.strategy not in (known := [*POWERS, EQUIDISTRIBUTE]):
            raise ValueError(f"unknown strategy {self.strategy!r}; choose from {', '.join(known)}")
        for name in ("refine", "coarsen"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {getattr(self, name)}")
        for name in ("tolerance", "degree"):
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise ValueError(f"{name} must be positive, not {value}")
        for name in ("refine", "coarsen") if self.strategy == EQUIDISTRIBUTE else ("degree",):
            if getattr(self, name) != getattr(Marking, name):
                warnings.warn(f"{name} has no effect with {self.strategy!r}", stacklevel=3)

    def mark(self, cells: Function, levels: Function | None = None, children: int = 2) -> Marks:
        """Return the marks for an indicator.

        On the mesh of an `AdaptiveMesh`, the levels and the size of the next mesh are known, and
        `cells` is enough. On another, `max_cells` does not count the cells that conformity adds.

        Args:
            cells: A DG0 function of ζ_K², such as `Estimate.cells`.
            levels: A DG0 function of each cell's level, which the level limits need.
            children: The number of cells that a refined one becomes, if a share is marked.
        """
        mesh = cells.function_space().mesh()
        if cells.ufl_shape or cells.ufl_element().embedded_superdegree:
            raise ValueError("marking needs a scalar DG0 function, such as Estimate.cells")
        squares, history = _joined(cells), history_of(mesh)
        known = _joined(levels) if levels is not None else history and history.levels
        if known is None and (self.min_level or self.max_level is not None):
            warnings.warn("without the levels of the cells, no level limit applies", stacklevel=2)

        def count(refine: Mask, coarsen: Mask) -> int:
            if history is None:
                return len(refine) + (children - 1) * int(refine.sum())
            return history.count(refine.astype(np.int64) - coarsen)

        if self.strategy == EQUIDISTRIBUTE:
            dimension = mesh.topological_dimension
            changes = self._equidistributed(squares, known, dimension, history and history.count)
        else:
            refine, coarsen = self.select(squares, known, count)
            changes = refine.astype(np.int64) - coarsen
        start = mesh.comm.exscan(owned_cells(mesh)) or 0
        own = changes[start : start + owned_cells(mesh)]
        return Marks(
            cell_function(mesh, np.maximum(own, 0.0), "refine"),
            cell_function(mesh, np.maximum(-own, 0.0), "coarsen"),
        )

    def select(
        self, squares: Floats, levels: NDArray | None, count: Callable[[Mask, Mask], int]
    ) -> tuple[Mask, Mask]:
        """Mark shares of an array of all ζ_K²; `count` gives the cells that marks would lead to."""
        if self.strategy == EQUIDISTRIBUTE:
            raise ValueError("'equidistribute' marks no shares; call mark()")
        _require_squares(squares)
        is_accurate = self.tolerance is not None and squares.sum() <= self.tolerance**2
        squares = np.where(squares > NEGLIGIBLE * squares.max(initial=0), squares, 0.0)
        below, above = self._room(levels, len(squares))
        share = 0.0 if is_accurate else self.refine
        largest, stops = self._ranked(squares, above > 0, share, descending=True)
        smallest, ends = self._ranked(squares, below > 0, self.coarsen, descending=False)

        def marks(stop: int) -> tuple[Mask, Mask]:
            refine, coarsen = np.zeros((2, len(squares)), dtype=bool)
            refine[largest[:stop]] = True
            coarsen[smallest[: ends[-1]]] = True
            return refine & (squares > 0), coarsen & ~(refine & (squares > 0))

        def too_many(stop: int) -> bool:
            return self.max_cells is not None and count(*marks(stop)) > self.max_cells

        if not too_many(stops[-1]):
            return marks(stops[-1])
        return marks(stops[max(bisect_left(stops, True, key=too_many) - 1, 0)])

    def _equidistributed(
        self,
        squares: Floats,
        levels: NDArray | None,
        dimension: int,
        count: Callable[[Integers], int] | None,
    ) -> Integers:
        _require_squares(squares)
        budget = self.max_cells or (len(squares) if self.tolerance is None else np.inf)
        below, above = self._room(levels, len(squares))
        plan = Equidistribution(squares, below, above, dimension, self.degree)
        return plan.changes(budget, self.tolerance, count)

    def _room(self, levels: NDArray | None, cells: int) -> tuple[Integers, Integers]:
        """Return by how many levels each cell may be coarsened, and refined."""
        plenty = np.full(cells, 64)
        if levels is None:
            return plenty, plenty
        levels = np.round(levels).astype(np.int64)
        return (
            levels - self.min_level,
            plenty if self.max_level is None else self.max_level - levels,
        )

    def _ranked(
        self, squares: Floats, eligible: Mask, share: float, descending: bool
    ) -> tuple[NDArray[np.int64], list[int]]:
        """Sort the eligible cells; list the cuts that split no tie, up to that of the share."""
        order = np.flatnonzero(eligible)
        order = order[np.argsort(-squares[order] if descending else squares[order])]
        if share == 0 or len(order) == 0:
            return order, [0]
        values = squares[order]
        tie = min(TIE, 0.1 / len(values))  # or on a large mesh all values would chain together
        gaps = abs(np.diff(values)) > tie * np.maximum(values[1:], values[:-1])
        cuts = np.concatenate([[0], np.flatnonzero(gaps) + 1, [len(values)]])
        held = np.concatenate([[0], np.cumsum(values ** POWERS[self.strategy])])[cuts]
        if descending:  # the fewest cells that hold at least the share
            last = np.searchsorted(held, share * held[-1] * (1 - 1e-9))
        else:  # the most cells that hold at most the share
            last = np.searchsorted(held, share * held[-1] * (1 + 1e-9), side="right") - 1
        return order, cuts[: last + 1].tolist()


def _joined(function: Function) -> Floats:
    return np.concatenate(function.comm.allgather(function.dat.data_ro))


def _require_squares(squares: Floats) -> None:
    if not (np.isfinite(squares) & (squares >= 0)).all():
        raise ValueError("indicator values must be finite and not negative")
