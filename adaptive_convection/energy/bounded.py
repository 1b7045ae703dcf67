"""A DG temperature that a limiter keeps within bounds."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from ufl.core.expr import Expr

from estimators.fem import Sampler, largest, smallest

from ..fields.evolving import Arrays
from ..fields.limiter import limit
from ..mesh.transfer import Transfer
from ..physics.coefficients import Coefficient
from ..runtime.arrays import Floats
from .galerkin import GalerkinEnergy


class BoundedEnergy(GalerkinEnergy):
    """Unless the `bounds` are given, they are the range of the initial field and of `on_sides`."""

    def __init__(
        self, *arguments: Any, bounds: list[float] | None, on_sides: Callable[[], Floats]
    ) -> None:
        super().__init__(*arguments)
        self._given, self._on_sides, self._seen = bounds, on_sides, np.array([np.inf, -np.inf])

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        values, mesh = Sampler(self.grid.mesh, 6, value=initial)()["value"], self.grid.mesh
        self._seen = np.array([smallest(mesh, values), largest(mesh, values)])
        super().start(initial, source)
        self._limit()

    def receive(self, old: Self, transfer: Transfer) -> None:
        self._seen = old._seen
        super().receive(old, transfer)
        self._limit()

    def save(self) -> Arrays:
        return super().save() | {"bounds": self._seen.tolist()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        values, mesh = self.value.dat.data_ro, self.grid.mesh
        present = [
            smallest(mesh, values),
            largest(mesh, values),
        ]  # if the limiter is new to the run
        self._seen = np.array(arrays.get("bounds", present))

    def _solve(self, guess: Floats) -> None:
        super()._solve(guess)
        self._limit()

    def _limit(self) -> None:
        if self._given is None:
            values = np.append(self._seen, self._on_sides())
            self._seen = np.array([values.min(), values.max()])
        bounds = self._seen if self._given is None else np.array(self._given)
        values = self.value.dat.data.reshape(self.cell_weights.shape)
        limit(values, self._sampling, self.cell_weights, bounds, self.grid.comm)
