"""Choosing the cells to refine and to coarsen."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from firedrake import Function
from numpy.typing import NDArray

from .estimate import cell_function
from .fem.geometry import Floats

__all__ = ["NEGLIGIBLE", "Marking", "Marks", "Mask"]


Mask = NDArray[np.bool_]

# What each strategy takes its share of, as a power of ζ_K².
POWERS = {"dorfler": 1.0, "error-fraction": 0.5, "cell-fraction": 0.0}
TIE = 1e-4  # the relative gap under which two values are marked together, on small meshes
NEGLIGIBLE = 1e-14  # a ζ_K² under this share of the largest is solver noise, and counts as zero


class Marks(NamedTuple):
    """DG0 functions that are 1 on the marked cells and 0 elsewhere."""

    refine: Function
    coarsen: Function


@dataclass(frozen=True)
class Marking:
    """Marks the largest cells for refinement and the smallest for coarsening.

    `refine` and `coarsen` are shares of Σζ_K² ("dorfler"), of Σζ_K ("error-fraction") or of the
    number of cells ("cell-fraction"). Equal values are marked together, so a symmetric problem
    keeps a symmetric mesh on any number of ranks. Cells at a level limit are left out before
    ranking; otherwise a singularity would use up the whole share.
    """

    strategy: str = "dorfler"
    refine: float = 0.5
    coarsen: float = 0.0
    min_level: int = 0
    max_level: int | None = None
    max_cells: int | None = None

    def __post_init__(self) -> None:
        if self.strategy not in POWERS:
            raise ValueError(f"unknown strategy {self.strategy!r}; choose from {', '.join(POWERS)}")
        for name in ("refine", "coarsen"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {getattr(self, name)}")

    def mark(self, cells: Function, levels: Function | None = None, children: int = 2) -> Marks:
        """Mark from a DG0 function of ζ_K². Without DG0 `levels`, no level limit applies.

        The budget assumes that a refined cell becomes `children` cells, and no other changes.
        """
        mesh = cells.function_space().mesh()
        pieces = mesh.comm.allgather(cells.dat.data_ro)
        start = sum(map(len, pieces[: mesh.comm.rank]))
        own = slice(start, start + len(cells.dat.data_ro))
        refine, coarsen = self.select(
            np.concatenate(pieces),
            None if levels is None else np.concatenate(mesh.comm.allgather(levels.dat.data_ro)),
            lambda refine, _: len(refine) + (children - 1) * int(refine.sum()),
        )
        return Marks(
            cell_function(mesh, refine[own].astype(float), "refine"),
            cell_function(mesh, coarsen[own].astype(float), "coarsen"),
        )

    def select(
        self, squares: Floats, levels: NDArray | None, count: Callable[[Mask, Mask], int]
    ) -> tuple[Mask, Mask]:
        """Mark from an array of all ζ_K²; `count` gives the cells that marks would lead to."""
        if not (np.isfinite(squares) & (squares >= 0)).all():
            raise ValueError("indicator values must be finite and not negative")
        squares = np.where(squares > NEGLIGIBLE * squares.max(initial=0), squares, 0.0)
        may_refine = may_coarsen = np.ones(len(squares), dtype=bool)
        if levels is not None:
            may_coarsen = levels > self.min_level
            may_refine = levels < (np.inf if self.max_level is None else self.max_level)

        largest, stops = self._ranked(squares, may_refine, self.refine, descending=True)
        smallest, ends = self._ranked(squares, may_coarsen, self.coarsen, descending=False)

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
