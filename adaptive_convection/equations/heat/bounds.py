"""The range that the temperature cannot leave, by the maximum principle."""

from functools import cached_property
from typing import Self

import numpy as np
import ufl
from ufl.core.expr import Expr

from estimators import CellIntegrals, ConvectionDiffusion
from estimators.estimate import Integral
from estimators.fem import Sampler, largest, one_sided, smallest
from estimators.scheme import positive_part

from ...fields.evolving import Arrays, Evolving
from ...fields.scalar import Field
from ...formulas.vocabulary import POSITION
from ...mesh.transfer import Transfer
from ...physics.system import System
from ...runtime.arrays import Floats

MARGIN = 0.25  # of the heating's variation in a cell, for what lies between the points


class Bounds(Evolving):
    """`range` holds the values of the start and of the sides, and what heating has made of them.

    Heating moves a bound only where the temperature has come near to that bound.
    """

    def __init__(self, field: Field, problem: ConvectionDiffusion, system: System) -> None:
        self.grid = field.grid
        self._field = field
        self._problem = problem
        self._system = system
        self.range = np.array([np.inf, -np.inf])
        self._speeds = np.zeros(2)  # at which heating has moved the two bounds apart

    def start(self, initial: Expr) -> None:
        """Call before the field is set, since `initial` may use it."""
        mesh = self.grid.mesh
        values = Sampler(mesh, 6, value=initial)()["value"]
        self.range = np.array([np.inf, -np.inf])
        self._widen(values[np.isfinite(values)])

    def admit_means(self) -> None:
        """Call once the field is set. Its quadrature may have met a peak that `start` has not."""
        weights = self._field.cell_weights
        values = self._field.value.dat.data_ro.reshape(weights.shape)
        self._widen(np.vecdot(values, weights) / weights.sum(axis=1))

    def follow_step(self, time: float, step: float) -> None:
        """Take in the data of the step that has just been solved."""
        coldest, warmest = self._field.cell_extremes()
        low, high = self.range
        cells = self._integrals()
        if self._system.is_heated:
            rates = np.nan_to_num(self._rates()["rate"])
            rates = np.column_stack([rates, cells["heating"] / cells["capacity"]])
            margins = MARGIN * np.ptp(rates, axis=1)
            cooling = np.where(rates.min(axis=1) < 0, rates.min(axis=1) - margins, 0.0)
            warming = np.where(rates.max(axis=1) > 0, rates.max(axis=1) + margins, 0.0)
            self._widen(coldest.clip(low, high) + step * cooling)
            self._widen(warmest.clip(low, high) + step * warming)
            # Heating that is dying away has been stronger within the step than at its end.
            speeds = abs(self.range - [low, high]) / step
            self._speeds = np.maximum(speeds, (speeds + self._speeds) / 2)
            self.range = np.array([low, high]) + step * self._speeds * [-1, 1]
        self._widen(self._system.side_temperatures(time, self._known_sides))
        # Nothing limits the temperature that a given flux brings about.
        self._widen(np.append(warmest[cells["warmed"] > 0], coldest[cells["cooled"] > 0]))

    def receive(self, old: Self, transfer: Transfer) -> None:
        self.range = old.range
        self._speeds = old._speeds

    def save(self) -> Arrays:
        return {"bounds": self.range.tolist(), "speeds": self._speeds.tolist()}

    def load(self, arrays: Arrays) -> None:
        """A checkpoint without a range takes that of its temperature."""
        self.range = np.array(arrays.get("bounds", [np.inf, -np.inf]))
        self._speeds = np.array(arrays.get("speeds", [0.0, 0.0]))
        if "bounds" not in arrays:
            self._widen(self._field.samples())

    def _widen(self, values: Floats) -> None:
        low = min(self.range[0], smallest(self.grid.mesh, values))
        high = max(self.range[1], largest(self.grid.mesh, values))
        self.range = np.array([low, high])

    @cached_property
    def _known_sides(self) -> list[int]:
        """The sides whose temperatures can be evaluated without the mesh."""
        system = self._system
        given = system.boundaries.temperatures | system.boundaries.inflows
        variables = {"t"} if system.domain.moves else {*POSITION}
        return [side for side, value in given.items() if value.can_sample(variables)]

    @cached_property
    def _heating(self) -> Expr:
        return self._problem.source - self._problem.reaction * self._field.value

    @cached_property
    def _rates(self) -> Sampler:
        rate = one_sided(self._heating / self._problem.capacity, self.grid.mesh)
        return Sampler(self.grid.mesh, rate=rate)

    @cached_property
    def _integrals(self) -> CellIntegrals:
        problem = self._problem
        fluxes = [(flux, ufl.ds(sides)) for sides, flux in problem.neumann.items()]
        # Any other side heats where it is warmer than the field, and cools where it is colder.
        for sides, value in (*problem.dirichlet.items(), *problem.inflow.items()):
            if not {*sides} <= {*self._known_sides}:
                fluxes.append((value - self._field.value, ufl.ds(sides)))
        terms: dict[str, list[Integral]] = {
            "warmed": [(positive_part(flux), side) for flux, side in fluxes],
            "cooled": [(positive_part(-flux), side) for flux, side in fluxes],
        }
        if self._system.is_heated:
            terms["heating"] = [(self._heating, ufl.dx)]
            terms["capacity"] = [(problem.capacity, ufl.dx)]
        return CellIntegrals(self.grid.mesh, terms, 2 * self._field.degree + 6)
