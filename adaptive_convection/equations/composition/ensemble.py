"""The compositions of one model, which move and are limited together."""

from collections.abc import Iterable

import numpy as np

from ...fields.clock import RUNGE_KUTTA, Clock
from ...fields.limiter import limit
from .base import CarriedField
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

    def advance(self, clock: Clock) -> None:
        """Take the step that brought the clock to its present time."""
        for field in self._others:
            field.advance(clock)
        if self._galerkin:
            self._take_substeps(clock)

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

    def _take_substeps(self, clock: Clock) -> None:
        fields = self._galerkin
        medium = fields[0].medium
        has_changing_inflow = any("t" in field.data.inflow.variables for field in fields)
        count = max(field.begin_step(clock) for field in fields)
        start = clock.time - clock.step
        step = clock.step / count
        for substep in range(count):
            earlier = [field.value.dat.data_ro.copy() for field in fields]
            for kept, moment in RUNGE_KUTTA:
                time = start + (substep + moment) * step
                medium.flow.predict(time, clock.order)
                if has_changing_inflow:
                    medium.symbols.set_time(time)
                for field, before in zip(fields, earlier, strict=True):
                    slope = field.slope(time - start - clock.step / 2)
                    advanced = field.value.dat.data_ro + step * slope
                    field.value.dat.data_wo[:] = kept * before + (1 - kept) * advanced
                self.limit()
        for field in fields:
            field.check_finite()
