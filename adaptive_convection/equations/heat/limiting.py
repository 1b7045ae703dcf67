"""Holding a DG temperature within its bounds, or noting how far it leaves them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Self

import numpy as np
from firedrake import Function

from estimators import ConvectionDiffusion
from estimators.fem import largest

from ...fields.evolving import Arrays
from ...fields.limiter import bounded_means, limit, shrink
from ...fields.scalar import Field
from ...mesh.lattices import lattice
from ...mesh.transfer import Transfer
from ...physics.system import System
from ...runtime.arrays import Floats
from .bounds import Bounds
from .settings import Temperature

# The share of its range by which the default lets the temperature stray. The errors of a resolved
# field are smaller, so the limiter leaves it alone.
SLACK = 0.003
BETWEEN = 0.25  # of a cell's variation: how far it may pass its values on the coarse lattice
ROUND_OFF = 1e-7  # of the temperature, as a range


class Limiter(Bounds):
    """The field's `value` is limited, and is what coefficients, the flow and the output see.

    `unlimited` is the scheme's own solution. By default the next step starts from that one, since a
    limiter that acts in every step would smear each front that is barely resolved. `excursion` is
    the farthest that `value` has been outside its range, as a share of that.
    """

    def __init__(
        self,
        field: Field,
        problem: ConvectionDiffusion,
        system: System,
        settings: Temperature | None,
        offset: Function | None,
    ) -> None:
        """Without `settings` it only watches. The problem's coefficients add `offset` to the field."""
        super().__init__(field, problem, system)
        self._is_on = settings is not None
        self._is_strict = settings is not None and bool(settings.limiter)
        self._given = None if settings is None else settings.bounds
        self._offset = offset
        self._is_apart = settings is not None and settings.is_solved
        self.excursion = 0.0
        self.unlimited = Function(field.value.function_space()) if self._is_apart else field.value

    def begin(self, time: float) -> None:
        """Call once the field has been set anew."""
        self.admit_means()
        self._widen(self._system.side_temperatures(time, self._known_sides))
        self._limit_anew()

    @contextmanager
    def lifted(self, inertia: float = 0.0) -> Iterator[None]:
        """Put the field from which a step starts into `value`, and limit what the step leaves.

        `inertia` is the weight of the new field in the step's time derivative.
        """
        value = self._field.value.dat
        if self._offset is not None:
            self._offset.dat.data_wo[:] = value.data_ro - self.unlimited.dat.data_ro
            value.data_wo[:] = self.unlimited.dat.data_ro
        try:
            yield
        finally:
            if self._offset is not None:
                self._offset.dat.data_wo[:] = 0.0
        self._limit()
        if self._is_strict:
            self._field.rate.dat.data[:] += inertia * (value.data_ro - self.unlimited.dat.data_ro)
        self._note()

    def follow_step(self, time: float, step: float) -> None:
        super().follow_step(time, step)
        self._take_as_unlimited()

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        self.excursion = old.excursion
        field = self._field
        if self._offset is not None:
            transfer(old.unlimited, self.unlimited)
            deficit = field.content(field.value) - field.content(self.unlimited)
            field.value.dat.data_wo[:] = self.unlimited.dat.data_ro + deficit / field.mass
        self._limit_anew()

    def save(self) -> Arrays:
        arrays = super().save() | {"excursion": self.excursion}
        if self._is_apart:
            arrays["unlimited"] = self.grid.read(self.unlimited)
        return arrays

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self.excursion = arrays.get("excursion", 0.0)
        if self._is_apart and "unlimited" in arrays:
            self.grid.write(self.unlimited, arrays["unlimited"])
        else:
            self._take_as_unlimited()

    @property
    def _bounds(self) -> Floats:
        return self.range if self._given is None else np.array(self._given)

    @property
    def _width(self) -> float:
        low, high = self._bounds
        return max(high - low, ROUND_OFF * max(abs(low), abs(high)))

    def _limit_anew(self) -> None:
        self._take_as_unlimited()
        self._limit()
        if self._is_strict:
            self._take_as_unlimited()
        self._note()

    def _take_as_unlimited(self) -> None:
        if self._is_apart:
            self.unlimited.dat.data_wo[:] = self._field.value.dat.data_ro

    def _note(self) -> None:
        low, high = self._bounds
        extremes = np.concatenate(self._field.cell_extremes())
        beyond = largest(self.grid.mesh, abs(extremes - (low + high) / 2))
        if self._width > 0:
            self.excursion = max(self.excursion, (beyond - (high - low) / 2) / self._width)

    def _limit(self) -> None:
        if not self._is_on:
            return
        slack = 0.0 if self._is_strict else SLACK * self._width
        bounds = self._bounds + np.array([-slack, slack])
        sampling = self._field.sampling
        weights = self._field.cell_weights
        values = self._field.value.dat.data.reshape(weights.shape)
        if self._is_strict:
            limit(values, sampling, weights, bounds, self.grid.comm)
            return
        masses = self._field.cell_masses
        means = np.vecdot(values, weights) / masses
        if self.grid.ranks.any((means < bounds[0]) | (means > bounds[1])):
            bounded = bounded_means(means, masses, bounds[0], bounds[1], self.grid.comm, 0.0)
            values += (bounded - means)[:, None]
            means = bounded
        near = np.flatnonzero(_reach(*self._field.cell_extremes(), bounds, BETWEEN))
        deviations = values[near] - means[near, None]
        shrink(deviations, means[near], self._fine_sampling, bounds)
        values[near] = means[near, None] + deviations

    @cached_property
    def _fine_sampling(self) -> Floats:
        degree = self._field.degree
        count = 1 if degree == 1 else 18 * degree // self.grid.domain.dimension
        points = lattice(self.grid.layout.reference_corners, count)
        return self.grid.polynomials(self._field.value.function_space()).basis(points).T


def _reach(lows: Floats, highs: Floats, bounds: Floats, margin: float) -> np.ndarray:
    """Tell which cells would pass a bound, if their samples varied by that share more."""
    extra = margin * (highs - lows)
    return (lows - extra < bounds[0]) | (highs + extra > bounds[1])
