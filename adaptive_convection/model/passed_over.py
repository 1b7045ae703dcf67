"""Narrow features of the data, as functions of the fields or the flow, that a step has jumped across.

The nodes of an uneven field sample such a feature, and it then shows in the step's error. In a nearly
even field they all miss it together.
"""

from functools import cached_property

import numpy as np

from estimators.fem import Sampler

from ..equations.scalars.course import scalars_in
from ..fields.scalar import Field
from ..formulas.coefficients import Coefficient, position_variables
from ..formulas.vocabulary import OF_FLOW
from ..runtime.arrays import Floats
from .discrete_model import DiscreteModel

EVEN = 0.1  # the least change of a mean in a step, over the standard deviation, that counts
ROUND_OFF = 1e-10  # likewise over the mean itself
SAMPLES = 1000  # between the means before and after the step
PLACES = 12
PROMINENT = 0.1  # the share of a datum's size by which a peak stands out
ABRUPT = 0.02  # the share of its change that a switch makes from one sample to the next
PINNED = 1e-6  # the share of the run within which a switch is located


class PassedOver:
    """The check of each step for such features.

    A peak matters in any datum. So does a switch in a composition's source, which a step samples
    only in its inside.
    """

    def __init__(self, solution: DiscreteModel) -> None:
        self._solution = solution
        model = solution.model
        data = dict(model.driving_data)
        for transition in model.system.transitions:
            data[f"the phase change {len(data)}"] = transition.mixing
        fields: dict[str, Field] = {"T": solution.energy, **solution.carried}
        uses = {key: {*each.variables, *scalars_in(each)} for key, each in data.items()}
        uses["physics.viscosity"] -= OF_FLOW.keys()  # each flow is solved with its own viscosity
        moving = {*fields, *model.scalar, *OF_FLOW}
        self._uses = {key: names for key, names in uses.items() if names & moving}
        self._data = {key: data[key] for key in self._uses}
        used = {name for names in self._uses.values() for name in names}
        self._fields = {name: field for name, field in fields.items() if name in used}
        self._sources = {f"composition.fields.{name}.source" for name in solution.compositions}
        self._of_flow = sorted(used & OF_FLOW.keys())
        self._deviations: dict[str, float] = {}  # of those, at the latest look
        self._before: dict[str, float] = {}

    def expect(self) -> None:
        """Call before a step."""
        self._before = self._means()

    def __call__(self) -> bool:
        """Tell whether the step since `expect` has passed over a feature."""
        after = self._means()
        moved = {name for name, mean in after.items() if self._has_moved_evenly(name, mean)}
        if not moved:
            return False
        solution = self._solution
        roots = solution.grid.domain.roots
        cells = roots.cells[:: 1 + len(roots) // PLACES]
        points = solution.grid.domain.place(roots.points[cells].mean(axis=1))
        known = position_variables(points[:, None], solution.time)
        for name, mean in after.items():
            known[name] = np.linspace(self._before[name] if name in moved else mean, mean, SAMPLES)
        if solution.scalars is not None:
            courses = solution.scalars.equation.courses
            known |= {course.key: known[name] for name, course in courses.items()}
            known = solution.scalars.observed | known
        is_long = solution.clock.step > PINNED * (solution.model.time.end or 0.0)
        for key, datum in self._data.items():
            if self._uses[key] & moved and datum.can_sample(known.keys()):
                values = _sampled(datum, known)
                if _has_peak(values) or (is_long and key in self._sources and _has_switch(values)):
                    return True
        return False

    def _means(self) -> dict[str, float]:
        means = {name: each.content(each.value) / each.mass for name, each in self._fields.items()}
        means |= self._means_of_flow() if self._of_flow else {}
        scalars = self._solution.scalars
        return means if scalars is None else means | scalars.statistics()

    def _means_of_flow(self) -> dict[str, float]:
        grid = self._solution.grid
        volumes = grid.by_cell(grid.volumes)
        shares = volumes / grid.comm.allreduce(volumes.sum())
        means = {}
        for name, values in self._flow_samples().items():
            means[name] = grid.comm.allreduce(shares @ values.mean(axis=1))
            squares = np.square(values - means[name]).mean(axis=1)
            self._deviations[name] = grid.comm.allreduce(shares @ squares) ** 0.5
        return means

    @cached_property
    def _flow_samples(self) -> Sampler:
        variables = self._solution.variables()
        return Sampler(self._solution.mesh, 1, **{name: variables[name] for name in self._of_flow})

    def _has_moved_evenly(self, name: str, mean: float) -> bool:
        field = self._fields.get(name)
        deviation = self._deviations.get(name, 0.0)
        if field is not None:
            deviation = field.size(field.value.dat.data_ro - mean)
        return abs(mean - self._before[name]) > max(EVEN * deviation, ROUND_OFF * abs(mean))


def _sampled(coefficient: Coefficient, known: dict[str, Floats]) -> Floats:
    """Return a row of values for each place."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.atleast_2d(coefficient.at(known) + np.zeros(SAMPLES)))


def _has_peak(values: Floats) -> bool:
    """Tell whether a row goes well beyond its values at the two ends."""
    ends = values[:, [0, -1]]
    beyond = np.maximum(
        values.max(axis=1) - ends.max(axis=1), ends.min(axis=1) - values.min(axis=1)
    )
    return bool((beyond > PROMINENT * abs(values).max(axis=1)).any())


def _has_switch(values: Floats) -> bool:
    least = np.maximum(ABRUPT * np.ptp(values, axis=1), PINNED * abs(values).max(axis=1))
    return bool((abs(np.diff(values)).max(axis=1) > least).any())
