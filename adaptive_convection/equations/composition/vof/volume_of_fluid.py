"""Composition as the share of each cell behind a straight interface (Robey 2019).

Each rank moves the interface in its own cells. It also keeps the fractions and lines of the cells
that touch those, since no sub-step reaches further.
"""

import math
from functools import cached_property
from typing import Self

import numpy as np
from firedrake import Function
from ufl.core.expr import Expr

from estimators.estimate import cell_function
from estimators.fem import Projection, largest

from ....fields.clock import Clock
from ....fields.evolving import Arrays
from ....fields.medium import Medium
from ....formulas.coefficients import Coefficient, position_variables
from ....mesh.forest.forest import Forest
from ....mesh.halo import Halo
from ....mesh.lattices import corner_weights
from ....mesh.transfer import Transfer
from ....runtime.arrays import Floats, Integers
from ....runtime.errors import InputError, SolverError
from ...tracers.settings import Tracers
from ..base import CarriedField
from ..settings import Composition, CompositionField
from . import plic
from .band import refined_along
from .motion import CellMotion
from .polygons import Polygons
from .reconstruction import reconstruct
from .remap import Remap
from .stretching import Stretching

# The largest displacement in a sub-step, in least widths of a cell, by its number of corners. The
# remap checks itself, so triangles get the slack that spares a quickening flow a second sub-step.
COURANT = {3: 0.55, 4: 0.5}
MOST_SUBSTEPS = 10_000
MEAN_QUADRATURE = 20  # the degree of the rule for a cell's share of a field that may jump
LOSS_ALLOWED = 1e-10  # of a pre-image, before the sub-step is halved


class VolumeOfFluid(CarriedField):
    """`value` is the steepest linear field along the normal that stays in [0, 1] (2.54)."""

    tracks_interface = True

    def __init__(
        self,
        value: Function,
        medium: Medium,
        data: CompositionField,
        method: Composition,
        tracers: Tracers,
    ) -> None:
        super().__init__(value, medium, data, method, tracers)
        self.halo = Halo(self.grid)
        self.cells = Polygons(self.halo.layout)
        count = len(self.halo.layout)
        self.fractions = np.zeros(count)
        self.lines = np.zeros((count, 3))
        self._stretching = (
            Stretching(self.grid, self.halo, medium) if self.grid.domain.moves else None
        )

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        """A region is cut out of each cell exactly. Anything else gives the cells' means."""
        time = float(self.medium.symbols.time)
        if source is not None and (region := source.region) is not None:
            cells = self.cells
            corners = self._placed(
                cells.shapes + cells.centres[:, None], np.arange(len(cells.shapes))
            )
            inside = cells.fractions_inside(
                lambda at: region.evaluate(position_variables(at, time)), corners
            )
            self.set_fractions(inside[self.halo.own])
            return
        self.set_fractions(self._means(initial).clip(0, 1))

    def check_start(self, initial: Expr) -> None:
        if not largest(self.grid.mesh, abs(self._means(initial) - 0.5)) <= 0.5 + 1e-6:
            raise InputError(f"with 'vof', the new {self.value.name()} must lie between 0 and 1")

    def set_fractions(self, fractions: Floats) -> None:
        self._fit(fractions)
        self._publish()

    def prepare_move(self) -> None:
        assert self._stretching is not None
        self._stretching.prepare_move()

    def advance(self, clock: Clock) -> None:
        time = clock.time - clock.step
        left = clock.step
        self._motion.look_at(time + left / 2, clock.order, clock.step)
        crossings = left * self._motion.crossing_rate / COURANT[self.cells.shapes.shape[1]]
        pieces = max(1, math.ceil(crossings - 1e-9))
        done = 0
        is_first = True
        while done < pieces:
            if pieces > MOST_SUBSTEPS:
                raise SolverError(f"the interface of {self.value.name()} needs too many sub-steps")
            step = left / pieces
            if not (is_first and pieces == 1):
                self._motion.look_at(time + (done + 0.5) * step, clock.order, clock.step)
            is_first = False
            if self._move(step, time + (done + 0.5) * step, clock.index * pieces + done):
                done += 1
            else:
                done = 2 * done
                pieces = 2 * pieces
        self._publish()

    def receive(self, old: Self, transfer: Transfer) -> None:
        """Cut each old line with the new cells, which is conservative and exact for lines."""
        own = old.halo.own
        target = self.halo.own.start + transfer.new_leaves
        shares, lines, centres = (
            transfer.to_pieces(rows[own]) for rows in (old.fractions, old.lines, old.cells.centres)
        )
        depths = transfer.new_levels - transfer.old_levels
        cut = np.flatnonzero((depths > 0) & lines.any(axis=1))
        shift = self.cells.centres[target[cut]] - centres[cut]
        shares[cut] = plic.shares(self.cells.shapes[target[cut]] + shift[:, None], lines[cut])
        self.set_fractions(np.bincount(transfer.new_leaves, shares * np.exp2(depths.clip(None, 0))))

    def save(self) -> Arrays:
        return {"fractions": self.samples(), "lines": self.lines[self.halo.own]}

    def load(self, arrays: Arrays) -> None:
        self.fractions = self.halo.extended(arrays["fractions"].copy())
        self.lines = self.halo.extended(arrays["lines"].copy())
        self._publish()

    def samples(self) -> Floats:
        return self.fractions[self.halo.own]

    def cell_extremes(self) -> tuple[Floats, Floats]:
        return self.samples(), self.samples()

    def pictures(self, name: str) -> dict[str, Function]:
        fractions = cell_function(self.grid.mesh, self.grid.by_cell(self.samples()), name)
        return {name: self.value, f"{name}_fraction": fractions}

    def interface(self) -> Floats:
        return self._placed(*self._segments())

    def roughness(self) -> None:
        return None

    def band(self, forest: Forest, level: int, duration: float) -> Forest:
        """The band follows the path ahead of the interface, so it is wide only where that is fast."""
        segments, leaves = self._segments()
        width = (2 * self.grid.domain.roots.volumes.min() / 2**level) ** 0.5
        starts = segments[:, 0]
        spans = segments[:, 1] - segments[:, 0]
        counts = (np.linalg.norm(spans, axis=1) / (2 * width)).astype(np.int64) + 1
        rows = np.repeat(np.arange(len(counts)), counts)
        along = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows] + 0.5) / counts[rows]
        points = starts[rows] + along[:, None] * spans[rows]
        trail = self._motion.paths(points, leaves[rows], 1.2 * duration, width)
        return refined_along(forest, trail, level, 1.3 * width)

    def _segments(self) -> tuple[Floats, Integers]:
        """Return the lines of the mixed cells and the edges from full to empty ones, with the cells."""
        cells = self.cells
        own = self.halo.own
        mixed = own.start + np.flatnonzero(self.lines[own].any(axis=1))
        chords = plic.chords(cells.shapes[mixed], self.lines[mixed]) + cells.centres[mixed, None]
        full = own.start + np.flatnonzero(self.fractions[own] == 1)
        row, edge = np.nonzero(
            (self.fractions[cells.behind[full]] == 0) & (cells.behind[full] >= 0)
        )
        starts = cells.shapes[full[row], edge] + cells.centres[full[row]]
        edges = np.stack([starts, starts + cells.edges[full[row], edge]], axis=1)
        return np.concatenate([chords, edges]), np.concatenate([mixed, full[row]])

    @cached_property
    def _motion(self) -> CellMotion:
        return CellMotion(self.grid, self.halo, self.cells, self.medium, self._stretching)

    def _placed(self, points: Floats, cells: Integers) -> Floats:
        return points if self._stretching is None else self._stretching.placed(points, cells)

    def _means(self, expression: Expr) -> Floats:
        means = Function(self.grid.space(0))
        Projection(expression, means, MEAN_QUADRATURE)()
        return self.grid.by_leaf(means.dat.data_ro)

    def _move(self, step: float, time: float, count: int) -> bool:
        """Take a sub-step, unless it turns out too long."""
        cells = self.cells
        motion = self._motion
        own = self.halo.own
        outflow = step * motion.fluxes
        inflow = np.zeros(len(outflow))
        entries = np.flatnonzero(motion.is_open)
        at_entries = position_variables(self._placed(motion.inlets(entries), entries), time)
        inflow[entries] = np.clip(self.data.inflow.at(at_entries) + 0 * at_entries["x"], 0, 1).mean(
            axis=1
        )
        if self.medium.erosion is not None:
            deposit = self.fractions if self._deposit is None else self._deposit
            inflow = np.where(motion.is_buried, deposit, inflow)
        remap = Remap(cells, outflow, inflow, motion.is_open, motion.ratios)
        if cells.shapes.shape[1] == 4:
            frozen = (self.fractions > 0.5).astype(float)
            for axis in (count % 2, 1 - count % 2):
                self._fit(remap.sweep(axis, self.fractions, self.lines, frozen)[own])
            return True
        stirred = own.start + np.flatnonzero(remap.is_stirred(self.fractions)[own])
        departures = motion.departures(stirred, step)
        moved, lost = remap.unsplit(stirred, departures, self.fractions, self.lines)
        if largest(self.grid.mesh, np.append(abs(moved - 0.5) - 0.5, lost)) > LOSS_ALLOWED:
            return False
        fractions = self.fractions.copy()
        fractions[stirred] = moved
        self._fit(fractions[own])
        return True

    def _fit(self, fractions: Floats) -> None:
        """Take the fractions of this rank's own cells."""
        halo = self.halo
        whole = fractions.round()
        fractions = np.where(abs(fractions - whole) <= plic.PURE, whole + 0.0, fractions)
        self.fractions = halo.extended(fractions)
        lines = reconstruct(self.cells, self.fractions, self.lines)
        self.lines = halo.extended(lines[halo.own])

    def _publish(self) -> None:
        layout = self.halo.layout
        owned = self.halo.own
        points = self.grid.polynomials(self.value.function_space()).points
        values = plic.bounded_slopes(
            self.fractions[owned], self.lines[owned], self.cells.centres[owned], layout.points,
            layout.cells[owned], corner_weights(layout.reference_corners, points).argmax(axis=1),
        )  # fmt: skip
        self.grid.write(self.value, values[:, :, None])
