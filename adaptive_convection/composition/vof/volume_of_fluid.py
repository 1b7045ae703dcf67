"""Composition as the share of each cell behind a straight interface (Robey 2019).

The work is proportional to the length of the interface, and small beside a Stokes solve. So every
rank does all of it from the gathered velocity, and the result needs no halo.
"""

import math
from functools import cached_property
from typing import Self

import numpy as np
from firedrake import Function
from scipy.spatial import KDTree
from ufl.core.expr import Expr

from estimators.estimate import cell_function
from estimators.fem import Projection

from ...fields.clock import Clock
from ...fields.evolving import Arrays
from ...fields.medium import Medium
from ...mesh.forest.forest import Forest
from ...mesh.polynomials import corner_weights
from ...mesh.transfer import Transfer
from ...physics.coefficients import Coefficient, position_variables
from ...runtime.arrays import Floats
from ...runtime.errors import InputError, SolverError
from ...tracers.settings import Tracers
from ..base import CarriedField
from ..settings import Composition, CompositionField
from . import plic, remap
from .motion import Motion
from .polygons import Polygons
from .reconstruction import reconstruct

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
        self.cells = Polygons(self.grid.layout)
        self.fractions, self.lines = np.zeros(len(self.grid)), np.zeros((len(self.grid), 3))

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        """A region is cut out of each cell exactly. Anything else gives the cells' means."""
        time = float(self.medium.symbols.time)
        if source is not None and (region := source.region) is not None:
            self.set_fractions(
                self.cells.fractions_inside(
                    lambda at: region.evaluate(position_variables(at, time))
                )
            )
            return
        self.set_fractions(self._means(initial).clip(0, 1))

    def check_start(self, initial: Expr) -> None:
        if not abs(self._means(initial) - 0.5).max() <= 0.5 + 1e-6:
            raise InputError(f"with 'vof', the new {self.value.name()} must lie between 0 and 1")

    def set_fractions(self, fractions: Floats) -> None:
        self._fit(fractions)
        self._publish()

    def advance(self, clock: Clock) -> None:
        time, left = clock.time - clock.step, clock.step
        self._motion.look_at(time + left / 2, clock.order)
        crossings = left * self._motion.crossing_rate / COURANT[self.cells.shapes.shape[1]]
        pieces = max(1, math.ceil(crossings - 1e-9))
        done, is_first = 0, True
        while done < pieces:
            if pieces > MOST_SUBSTEPS:
                raise SolverError(f"the interface of {self.value.name()} needs too many sub-steps")
            step = left / pieces
            if not (is_first and pieces == 1):
                self._motion.look_at(time + (done + 0.5) * step, clock.order)
            is_first = False
            if self._move(step, time + (done + 0.5) * step, clock.index * pieces + done):
                done += 1
            else:
                done, pieces = 2 * done, 2 * pieces
        self._publish()

    def receive(self, old: Self, transfer: Transfer) -> None:
        """Cut each old line with the new cells, which is conservative and exact for lines."""
        before, after = old.grid.forest, self.grid.forest
        keys = np.union1d(before.keys, after.keys)
        source, target = before.containing(keys), after.containing(keys)
        shares = old.fractions[source]
        cut = np.flatnonzero(
            (after.levels[target] > before.levels[source]) & old.lines[source].any(axis=1)
        )
        shift = self.cells.centres[target[cut]] - old.cells.centres[source[cut]]
        shares[cut] = plic.shares(
            self.cells.shapes[target[cut]] + shift[:, None], old.lines[source[cut]]
        )
        weights = np.exp2(np.minimum(after.levels[target] - before.levels[source], 0))
        self.set_fractions(np.bincount(target, shares * weights))

    def save(self) -> Arrays:
        return {"fractions": self.fractions, "lines": self.lines}

    def load(self, arrays: Arrays) -> None:
        self.fractions, self.lines = arrays["fractions"].copy(), arrays["lines"].copy()
        self._publish()

    def samples(self) -> Floats:
        return self.fractions

    def pictures(self, name: str) -> dict[str, Function]:
        fractions = cell_function(self.grid.mesh, self.fractions[self.grid.leaves], name)
        return {name: self.value, f"{name}_fraction": fractions}

    def interface(self) -> Floats:
        """Return the lines of the mixed cells, and the edges between a full and an empty cell."""
        cells, mixed = self.cells, np.flatnonzero(self.lines.any(axis=1))
        chords = plic.chords(cells.shapes[mixed], self.lines[mixed]) + cells.centres[mixed, None]
        full = np.flatnonzero(self.fractions == 1)
        row, edge = np.nonzero(
            (self.fractions[cells.behind[full]] == 0) & (cells.behind[full] >= 0)
        )
        starts = cells.shapes[full[row], edge] + cells.centres[full[row]]
        return np.concatenate(
            [chords, np.stack([starts, starts + cells.edges[full[row], edge]], axis=1)]
        )

    def roughness(self) -> None:
        return None

    def band(self, forest: Forest, level: int, duration: float) -> Forest:
        """The band follows the path ahead of the interface, so it is wide only where that is fast."""
        segments = self.interface()
        if len(segments) == 0:
            return forest
        width = (2 * self.grid.domain.roots.volumes.min() / 2**level) ** 0.5
        count = int(np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).max() / (2 * width)) + 1
        along = (np.arange(count)[:, None, None] + 0.5) / count
        points = (segments[:, 0] + along * (segments[:, 1] - segments[:, 0])).reshape(-1, 2)
        if count > 1:
            points = points[np.unique(np.floor(points / width), axis=0, return_index=True)[1]]
        tree = KDTree(self._motion.paths(points, 1.2 * duration, width))
        undecided = np.ones(len(forest), dtype=bool)
        while (candidates := np.flatnonzero(undecided & (forest.levels < level))).size:
            corners = forest.points[forest.cells[candidates]]
            centres = corners.mean(axis=1)
            reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) + 1.3 * width
            marked = np.zeros(len(forest), dtype=bool)
            marked[candidates] = tree.query(centres, distance_upper_bound=reach.max())[0] < reach
            finer = forest.refined(marked)
            undecided, forest = marked[forest.containing(finer.keys)], finer
        return forest

    @cached_property
    def _motion(self) -> Motion:
        return Motion(self.grid, self.cells, self.medium)

    def _means(self, expression: Expr) -> Floats:
        means = Function(self.grid.space(0))
        Projection(expression, means, MEAN_QUADRATURE)()
        return self.grid.gather_cells(means.dat.data_ro)

    def _move(self, step: float, time: float, count: int) -> bool:
        """Take a sub-step, unless it turns out too long."""
        cells, motion = self.cells, self._motion
        outflow = step * motion.fluxes
        inflow, entries = np.zeros(len(outflow)), np.flatnonzero(motion.is_open)
        at_entries = position_variables(cells.centres[entries], time)
        inflow[entries] = np.clip(self.data.inflow.at(at_entries), 0, 1)
        if cells.shapes.shape[1] == 4:
            frozen = (self.fractions > 0.5).astype(float)
            for axis in (count % 2, 1 - count % 2):
                self._fit(
                    remap.sweep(
                        axis,
                        self.fractions,
                        self.lines,
                        frozen,
                        outflow,
                        inflow,
                        cells.shapes,
                        cells.behind,
                    )
                )
            return True
        stirred = np.flatnonzero(
            remap.is_stirred(self.fractions, inflow, motion.is_open, *cells.patches)
        )
        moved, lost = remap.remap(
            stirred, motion.departures(stirred, step), self.fractions, self.lines, outflow, inflow,
            cells.shapes, cells.centres, motion.is_open, *cells.patches,
        )  # fmt: skip
        if not max(lost, abs(moved - 0.5).max(initial=0) - 0.5) <= LOSS_ALLOWED:
            return False
        fractions = self.fractions.copy()
        fractions[stirred] = moved
        self._fit(fractions)
        return True

    def _fit(self, fractions: Floats) -> None:
        whole, cells = fractions.round(), self.cells
        self.fractions = np.where(abs(fractions - whole) <= plic.PURE, whole + 0.0, fractions)
        reconstruct(self.fractions, self.lines, cells.shapes, cells.centres, *cells.patches)

    def _publish(self) -> None:
        layout, owned = self.grid.layout, self.grid.owned
        points = self.grid.polynomials(self.value.function_space()).points
        values = plic.bounded_slopes(
            self.fractions[owned], self.lines[owned], self.cells.centres[owned], layout.points,
            layout.cells[owned], corner_weights(layout.reference_corners, points).argmax(axis=1),
        )  # fmt: skip
        self.grid.write(self.value, values[:, :, None])
