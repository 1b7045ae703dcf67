"""The compositions of one model, which move and are limited together."""

from collections.abc import Iterable

import numpy as np

from ...fields.clock import RUNGE_KUTTA, Clock
from ...fields.limiter import limit
from .base import CarriedField
from .currents import Currents
from .galerkin import GalerkinComposition
from .joint_limiter import limit_jointly
from .partitions import partitions


class Ensemble:
    """DG fields take each Runge–Kutta stage together, so that the limiter can keep their sums.

    An ensemble has no state of its own, and so nothing to save.
    """

    def __init__(self, fields: Iterable[CarriedField]) -> None:
        fields = list(fields)
        self._galerkin = [each for each in fields if isinstance(each, GalerkinComposition)]
        self._others = [each for each in fields if not isinstance(each, GalerkinComposition)]
        limited = [each for each in self._galerkin if each.is_limited]
        # A strain may start out equal to a fraction. The earlier of the two then joins the group.
        self._limited = sorted(limited, key=lambda each: each.data.source is not None)
        self._currents = Currents(self._galerkin[0]) if self._galerkin else None
        for field in self._galerkin:
            assert self._currents is not None
            field.currents = self._currents

    def prepare_move(self) -> None:
        """Call before a step moves the mesh."""
        for mover in filter(None, (*self._others, self._currents)):
            mover.prepare_move()

    def follow_mesh(self) -> None:
        if self._currents is not None:
            self._currents.follow_mesh()

    def advance(self, clock: Clock) -> None:
        """Take the step that brought the clock to its present time."""
        for field in self._others:
            field.advance(clock)
        if self._currents is not None:
            self._take_substeps(clock, self._currents)

    def limit(self) -> None:
        """Call after fields have been started, taken from another mesh, or changed by sources."""
        fields = self._limited
        if not fields:
            return
        comm = fields[0].grid.comm
        sampling = fields[0].sampling
        weights = fields[0].cell_weights
        values = [field.value.dat.data.reshape(weights.shape) for field in fields]
        bounds = np.array([field.bounds + field.leeway * np.array([-1, 1]) for field in fields])
        deficits = np.array([field.take_deficit() for field in fields])

        groups = partitions([each.ravel() for each in values], comm)
        for group in groups:
            stacked = np.array([values[index] for index in group])
            stacked = limit_jointly(
                stacked, sampling, weights, bounds[group], comm, deficits[group]
            )
            for index, limited in zip(group, stacked, strict=True):
                values[index][:] = limited
        for index, own in enumerate(values):
            if not any(index in group for group in groups):
                limit(own, sampling, weights, bounds[index], comm, deficits[index])

    def _take_substeps(self, clock: Clock, currents: Currents) -> None:
        fields = self._galerkin
        medium = fields[0].medium
        has_changing_inflow = any("t" in field.data.inflow.variables for field in fields)
        count = currents.begin_step(clock)
        start = clock.time - clock.step
        step = clock.step / count
        for substep in range(count):
            earlier = [field.value.dat.data_ro.copy() for field in fields]
            for kept, moment in RUNGE_KUTTA:
                time = start + (substep + moment) * step
                currents.go_to(clock, (substep + moment) / count)
                if has_changing_inflow:
                    medium.symbols.set_time(time)
                swept = currents.swept([field.value for field in fields])
                for field, before, own in zip(fields, earlier, swept, strict=True):
                    slope = field.slope(time - start - clock.step / 2, own)
                    advanced = field.value.dat.data_ro + step * slope
                    field.value.dat.data_wo[:] = kept * before + (1 - kept) * advanced
                self.limit()
        for field in fields:
            field.check_finite()
