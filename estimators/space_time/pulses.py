"""Finds a pulse of the data that lies between the times at which a step samples them."""

from collections.abc import Callable, Sequence

import numpy as np
from firedrake import Constant, MeshGeometry
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..fem.geometry import Floats, largest
from ..fem.internals import owned_cells
from ..fem.sides import reference_centre
from ..resolution.intervals import Ranges

MOST_SPANS = 200  # that are looked at in one step
SHORTEST = 1e-9  # of the step
ROUND_OFF = 1e-8  # of the data's size


class PulseSearch:
    """Halves the spans of time in which interval arithmetic allows a value far from the sampled ones.

    It sees how the data depend on each `Constant` that `set_time` changes, and takes those to be
    monotone within a step. A `Function` can only be sampled.
    """

    def __init__(self, data: Sequence[Expr], mesh: MeshGeometry) -> None:
        self._mesh = mesh
        parts = [part for each in data for part in (each if each.ufl_shape else [each])]
        terminals = (terminal for part in parts for terminal in traverse_unique_terminals(part))
        self._constants = list({id(t): t for t in terminals if isinstance(t, Constant)}.values())
        self._ranges = Ranges(mesh, parts)
        self._cells = np.arange(owned_cells(mesh))
        self._centre = np.full((1, mesh.topological_dimension), reference_centre(mesh))

    def finds_pulse(self, set_time: Callable[[float], None], times: Sequence[float]) -> bool:
        """Tell whether the data go further beyond their values at some rising times than those differ."""
        start = times[0]
        end = times[-1]
        rows = []
        for time in times:
            set_time(time)
            self._ranges.update()
            rows.append(self._values())
        samples = np.array(rows)
        slack = np.array([largest(self._mesh, row) for row in np.ptp(samples, axis=0)])
        slack += ROUND_OFF * np.array(
            [largest(self._mesh, row) for row in abs(samples).max(axis=0)]
        )
        low = samples.min(axis=0) - slack[:, None]
        high = samples.max(axis=0) + slack[:, None]

        def constants_at(time: float) -> list[Floats]:
            set_time(time)
            return [constant.values().copy() for constant in self._constants]

        spans = [(start, constants_at(start), end, constants_at(end))]
        for _ in range(MOST_SPANS):
            if not spans:
                break
            first, before, last, after = spans.pop(0)
            if last - first < SHORTEST * (end - start) or not self._may_leave(
                low, high, before, after
            ):
                continue
            middle = (first + last) / 2
            between = constants_at(middle)
            values = self._values()
            if self._anywhere((values < low) | (values > high)):
                return True
            spans += [(first, before, middle, between), (middle, between, last, after)]
        return False

    def _may_leave(
        self, low: Floats, high: Floats, before: list[Floats], after: list[Floats]
    ) -> bool:
        ends = zip(self._constants, before, after, strict=True)
        spans = {constant: (a, b) for constant, a, b in ends if (a != b).any()}
        if not spans:
            return False
        ranges = self._ranges.over(self._cells, self._centre, spans)
        is_beyond = [
            each.may_hide_feature & ((each.low < least) | (each.high > most))
            for each, least, most in zip(ranges, low, high, strict=True)
        ]
        return self._anywhere(np.array(is_beyond))

    def _values(self) -> Floats:
        return self._ranges(self._cells, self._centre)[..., 0]

    def _anywhere(self, mask: Floats) -> bool:
        return bool(self._mesh.comm.allreduce(int(mask.any())))
