"""The budgets of the compositions and of a domain whose surface moves."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import ufl

from estimators import CellIntegrals
from estimators.estimate import Integral
from estimators.fem import divergence
from estimators.scheme import positive_part

from ..equations.composition.base import CarriedField
from ..fields.evolving import Arrays, Evolving
from ..fields.medium import Medium
from ..fields.scalar import Field
from ..mesh.transfer import Transfer
from ..runtime.arrays import Floats

DOMAIN = "the domain"


class Amounts(Evolving):
    """Each amount is held against its start, its sources, and the flow through the sides.

    That flow is summed by the trapezoidal rule, whatever the method that moves the field.
    """

    def __init__(
        self, compositions: Mapping[str, CarriedField], temperature: Field, medium: Medium
    ) -> None:
        self.grid = temperature.grid
        self._fields = {f"the composition '{n}'": compositions[n] for n in sorted(compositions)}
        self._temperature = temperature
        self._medium = medium
        self._names = [*self._fields, DOMAIN] if self.grid.domain.moves else [*self._fields]
        self._expected = np.zeros(len(self._names))
        self._sizes = np.zeros(len(self._names))
        self._passed = np.zeros(len(self._names))
        self._rates = np.zeros((2, len(self._names)))  # of what comes in, and of what leaves

    def imbalances(self) -> dict[str, float]:
        """Return each amount's excess, as a share of its size and of what has passed the sides."""
        scales = self._sizes + self._passed
        shares = self.excesses() / np.where(scales > 0, scales, 1.0)
        return dict(zip(self._names, shares.tolist(), strict=True))

    def excesses(self) -> Floats:
        return self._present() - self._expected

    def begin(self, excesses: Floats | float = 0.0) -> None:
        """Call when a field has been set anew, once the flow is known. Earlier `excesses` stay."""
        self._expected = self._present() - excesses
        self._note_sizes()
        self.restart()

    def restart(self) -> None:
        """Call when the data have jumped, once the flow is known."""
        self._rates = self._flows()

    def add_step(self, step: float, made: Mapping[str, float]) -> None:
        """`made` has the amount that the source of each composition has added."""
        rates = self._flows()
        entered, left = step * (rates + self._rates) / 2
        self._expected = self._expected + entered - left
        for index, field in enumerate(self._fields.values()):
            self._expected[index] += made.get(field.value.name(), 0.0)
        self._passed = self._passed + np.maximum(entered, left)
        self._rates = rates
        self._note_sizes()

    def receive(self, old: Self, transfer: Transfer) -> None:
        self.load(old.save())

    def save(self) -> Arrays:
        rows = np.vstack([self._expected, self._sizes, self._passed, self._rates])
        return {"rows": rows.tolist()}

    def load(self, arrays: Arrays) -> None:
        """For a checkpoint without these budgets, they begin here."""
        if not arrays:
            self.begin()
            return
        rows = np.array(arrays["rows"])
        self._expected, self._sizes, self._passed = rows[:3]
        self._rates = rows[3:]

    def _present(self) -> Floats:
        amounts = [field.content(field.value) for field in self._fields.values()]
        if self.grid.domain.moves:
            amounts.append(self._temperature.mass)
        return np.array(amounts)

    def _note_sizes(self) -> None:
        sizes = []
        for field in self._fields.values():
            values = field.value.dat.data_ro.reshape(field.cell_weights.shape)
            sizes.append(self.grid.ranks.sum(abs(np.vecdot(values, field.cell_weights)).sum()))
        if self.grid.domain.moves:
            sizes.append(self._temperature.mass)
        self._sizes = np.maximum(self._sizes, sizes)

    def _flows(self) -> Floats:
        if not (self._names and (self._medium.open_sides or self._medium.erosion)):
            return np.zeros((2, len(self._names)))
        cells = np.array(list(self._integrals().values()))
        sums = np.array([np.maximum(cells, 0).sum(axis=1), np.maximum(-cells, 0).sum(axis=1)])
        return self.grid.comm.allreduce(sums)

    @cached_property
    def _integrals(self) -> CellIntegrals:
        medium = self._medium
        terms: dict[str, list[Integral]] = {name: [] for name in self._names}
        for sides, leaving, is_eroded in medium.crossings(is_latest=True):
            for name, field in self._fields.items():
                value = field.deposit if is_eroded else medium.symbols(field.data.inflow)
                gain = positive_part(-leaving) * value - positive_part(leaving) * field.value
                terms[name].append((gain, ufl.ds(sides)))
            if self.grid.domain.moves:
                terms[DOMAIN].append((-leaving, ufl.ds(sides)))
        if medium.is_flow_given:  # which may spread out, and then takes its values along
            flux = (1 if medium.density is None else medium.density) * medium.flow.velocity
            for name, field in self._fields.items():
                terms[name].append((field.value * divergence(flux), ufl.dx))
        return CellIntegrals(self.grid.mesh, terms, 6)
