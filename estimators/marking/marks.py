"""From an indicator to marks."""

import warnings
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from firedrake import Function, MeshGeometry
from mpi4py import MPI
from numpy.typing import NDArray

from ..estimate import cell_function
from ..fem.geometry import Floats
from .equidistribution import NEGLIGIBLE, Equidistribution
from .history import Integers, history_of
from .ranking import Ranking

Mask = NDArray[np.bool_]

# What each strategy takes its share of, as a power of ζ_K².
POWERS = {"dorfler": 1.0, "error-fraction": 0.5, "cell-fraction": 0.0}
EQUIDISTRIBUTE = "equidistribute"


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
        rank_all: Whether cells at a level limit are ranked too and use up the shares, as in ASPECT.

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
    rank_all: bool = False

    def __post_init__(self) -> None:
        if self.strategy not in (known := [*POWERS, EQUIDISTRIBUTE]):
            raise ValueError(f"unknown strategy {self.strategy!r}; choose from {', '.join(known)}")
        for name in ("refine", "coarsen"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {getattr(self, name)}")
        for name in ("tolerance", "degree"):
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise ValueError(f"{name} must be positive, not {value}")
        for name in (
            ("refine", "coarsen", "rank_all") if self.strategy == EQUIDISTRIBUTE else ("degree",)
        ):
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
        squares, history, comm = cells.dat.data_ro, history_of(mesh), mesh.comm
        known = levels.dat.data_ro if levels is not None else history and history.levels
        if known is None and (self.min_level or self.max_level is not None):
            warnings.warn("without the levels of the cells, no level limit applies", stacklevel=2)

        def count(refine: Mask, coarsen: Mask) -> int:
            if history is None:
                return comm.allreduce(len(refine) + (children - 1) * int(refine.sum()))
            return history.count(refine.astype(np.int64) - coarsen)

        if self.strategy == EQUIDISTRIBUTE:
            own = self._equidistributed(mesh, squares, known, history and history.count)
        else:
            refine, coarsen = self.select(squares, known, count, comm)
            own = refine.astype(np.int64) - coarsen
        return Marks(
            cell_function(mesh, np.maximum(own, 0.0), "refine"),
            cell_function(mesh, np.maximum(-own, 0.0), "coarsen"),
        )

    def select(
        self,
        squares: Floats,
        levels: NDArray | None,
        count: Callable[[Mask, Mask], int],
        comm: MPI.Comm = MPI.COMM_SELF,
    ) -> tuple[Mask, Mask]:
        """Mark shares of an array of ζ_K², of which each rank of `comm` has a part.

        `count` gives the cells, on all those ranks together, that marks would lead to.
        """
        if self.strategy == EQUIDISTRIBUTE:
            raise ValueError("'equidistribute' marks no shares; call mark()")
        _require_squares(squares, comm)
        is_accurate = self.tolerance and comm.allreduce(squares.sum()) <= self.tolerance**2
        negligible = NEGLIGIBLE * comm.allreduce(squares.max(initial=0), MPI.MAX)
        squares, power = np.where(squares > negligible, squares, 0.0), POWERS[self.strategy]
        may_coarsen, may_refine = (room > 0 for room in self._room(levels, len(squares)))
        largest = Ranking(comm, squares[may_refine | self.rank_all], power, descending=True)
        smallest = Ranking(comm, squares[may_coarsen | self.rank_all], power, descending=False)
        coarsen = may_coarsen & smallest.takes(squares, smallest.with_at_most(self.coarsen))

        def marks(cut: float) -> tuple[Mask, Mask]:
            refine = may_refine & largest.takes(squares, cut) & (squares > 0)
            return refine, coarsen & ~refine

        def too_many(cut: float) -> bool:
            return self.max_cells is not None and count(*marks(cut)) > self.max_cells

        if not too_many(cut := largest.with_at_least(0.0 if is_accurate else self.refine)):
            return marks(cut)
        sizes = range(largest.count(cut))
        fitting = bisect_left(sizes, True, key=lambda size: too_many(largest.with_count(size)))
        return marks(largest.with_count(max(fitting - 1, 0)))

    def _equidistributed(
        self,
        mesh: MeshGeometry,
        squares: Floats,
        levels: NDArray | None,
        count: Callable[[Integers], int] | None,
    ) -> Integers:
        _require_squares(squares, mesh.comm)
        cells, room = mesh.comm.allreduce(len(squares)), self._room(levels, len(squares))
        budget = self.max_cells or (cells if self.tolerance is None else np.inf)
        plan = Equidistribution(mesh.comm, squares, *room, mesh.topological_dimension, self.degree)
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


def _require_squares(squares: Floats, comm: MPI.Comm) -> None:
    if not comm.allreduce((np.isfinite(squares) & (squares >= 0)).all(), MPI.LAND):
        raise ValueError("indicator values must be finite and not negative")
