"""Move volume fractions by one step: split sweeps on rectangles, an unsplit remap on triangles."""

import numpy as np

from ....runtime.arrays import Floats, Integers
from ....runtime.native import doubles, longs
from .plic import loops
from .polygons import Polygons


class Remap:
    """One step of the flow.

    Args:
        cells: The mesh.
        outflow: The volume that leaves each cell through each edge. On a fixed mesh, it adds up to
            zero in a cell.
        inflow: The fraction in what enters each cell through the boundary.
        is_open: Whether each cell touches a boundary edge with flow through it.
        ratios: On a moving mesh, each cell's true volume over its volume in `cells`.
    """

    def __init__(
        self,
        cells: Polygons,
        outflow: Floats,
        inflow: Floats,
        is_open: np.ndarray,
        ratios: Floats | None = None,
    ) -> None:
        self._cells = cells
        self._outflow = doubles(outflow)
        self._inflow = doubles(inflow)
        self._is_open = np.ascontiguousarray(is_open, bool)
        self._ratios = np.ones(len(outflow)) if ratios is None else doubles(ratios)
        self._gains = np.zeros(len(outflow)) if ratios is None else -outflow.sum(axis=1)
        self._loops = loops(__file__, cells.shapes)

    def sweep(self, axis: int, fractions: Floats, lines: Floats, frozen: Floats) -> Floats:
        """Return the fractions of rectangles after the flow along one axis (Robey 2019, §2.5).

        One sweep alone compresses. The term `frozen` × compression, with `frozen` 0 or 1 for the
        whole step, keeps it bounded and cancels over the two sweeps (Weymouth and Yue 2010).
        """
        result = doubles(fractions).copy()
        state = doubles(fractions), doubles(lines), doubles(frozen)
        mesh = doubles(self._cells.shapes), longs(self._cells.behind)
        self._loops.sweep(len(result), axis, *state, self._outflow, self._inflow, *mesh, result)
        return result

    def is_stirred(self, fractions: Floats) -> np.ndarray:
        """Tell which cells can change: those whose patch is not of one pure material."""
        result = np.empty(len(fractions), bool)
        state = doubles(fractions), self._inflow, self._is_open
        self._loops.find_stirred(len(result), *state, *self._cells.patches, result)
        return result

    def unsplit(
        self, chosen: Integers, departures: Floats, fractions: Floats, lines: Floats
    ) -> tuple[Floats, Floats]:
        """Return the new fractions of some triangles, and the share of each pre-image that was lost.

        `departures` are the displacements of their corners back in time. A point inserted in each
        edge makes the swept area equal to the edge's outflow, so the hexagonal pre-images tile the
        domain and each has its cell's area. That gives conservation and bounds.
        """
        moved = np.empty(len(chosen))
        lost = np.zeros(len(chosen))
        paths = len(chosen), longs(chosen), doubles(departures)
        state = doubles(fractions), doubles(lines)
        flow = self._outflow, self._inflow, self._is_open, self._ratios, self._gains
        self._loops.remap(*paths, *state, *flow, *self._cells.geometry, moved, lost)
        return moved, lost
