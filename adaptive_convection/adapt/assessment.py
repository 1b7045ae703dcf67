"""What a model's indicator finds on one mesh, and how far that can be trusted."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

import estimators
from estimators import Estimate, GoalEstimate
from estimators.checks import Fault, HiddenTransport
from estimators.estimate import as_estimate
from estimators.fem import Floats
from estimators.goal import TOO_COARSE

from ..equations.features import Feature
from ..fields.scalar import Field
from ..model.diagnosis import explained
from ..model.discrete_model import DiscreteModel
from ..runtime.errors import RunError
from ..runtime.timing import phase
from .goal import cautious_goal, goal_columns
from .guarantees import for_the_model
from .indicators import flow_estimator
from .plan import Plan


class Assessment:
    """Evaluates the indicator once for each state of the fields.

    If it finds no error while another field is solved for, that field's estimate is reported in its
    place. The mesh does not follow such a stand-in.
    """

    def __init__(self, solution: DiscreteModel, plan: Plan) -> None:
        self._solution = solution
        self._plan = plan
        self._model = plan.model
        self._indicator = plan.indicator
        self.name = plan.indicator.name
        self._latest: Estimate | None = None
        self._is_felt = False  # whether the indicator's own estimate is more than noise
        self._is_stand_in = False
        self._unresolved: Estimate | None = None  # one that found data too fine for the mesh

    @property
    def is_current(self) -> bool:
        return self._latest is not None

    @property
    def warning(self) -> str:
        """Whether the latest estimate has found data that are finer than the mesh, in words."""
        return Fault.UNRESOLVED if self._unresolved else ""

    def forget(self) -> None:
        """Call when the fields have changed."""
        self._latest = None

    @phase("estimating")
    def estimate(self) -> Estimate:
        if self._latest is None:
            try:
                self.remember(as_estimate(self._evaluate(), self._solution.mesh))
            except ValueError as error:
                raise RunError(
                    explained(f"the indicator '{self.name}' failed: {error}", self._solution)
                ) from None
        assert self._latest is not None
        return self._latest

    def remember(self, estimate: Estimate) -> None:
        """Take this step's estimate from someone who has computed it already."""
        if not np.isfinite(estimate.total):
            raise RunError(explained(f"the indicator '{self.name}' is not finite", self._solution))
        self._is_felt = estimate.total > self._indicator.noise(self._solution)
        self._unresolved = self._find_unresolved(estimate)
        stand_in = None if self._is_felt or isinstance(estimate, GoalEstimate) else self._stand_in()
        self._is_stand_in = stand_in is not None
        self._latest = stand_in or for_the_model(estimate, self._model)

    def statistics(self) -> dict[str, float]:
        """Return the columns that this indicator adds to the statistics."""
        estimate = self.estimate()
        return goal_columns(estimate) if isinstance(estimate, GoalEstimate) else {}

    def cautious_total(self) -> float:
        """Return what to hold against a tolerance."""
        estimate = self.estimate()
        return cautious_goal(estimate) if isinstance(estimate, GoalEstimate) else estimate.total

    def is_within(self, tolerance: float) -> bool:
        """Tell whether the estimate is that small or mere noise, on a mesh that resolves the data."""
        if not self._seems_within(tolerance):  # which estimates, and so must come first
            return False
        return self._unresolved is None and not (self._is_rough_guide and self._is_felt)

    def squares(self) -> tuple[Floats, float]:
        """Return the values by which this rank's cells are marked, and the estimate behind them."""
        estimate = self.estimate()
        tolerance = self._plan.adapt.tolerance or 0.0
        if self._unresolved and self._seems_within(tolerance):
            # The marking must not take the tolerance for met either.
            estimate = self._unresolved
            total = max(estimate.total, 2 * tolerance)
            return estimate.cells.dat.data_ro * (total / estimate.total) ** 2, total
        if self._is_rough_guide and self._is_felt and self._seems_within(tolerance):
            factor = (2 * tolerance / estimate.total) ** 2
            return factor * estimate.cells.dat.data_ro, estimate.total
        if not self._is_felt:
            return 0 * estimate.cells.dat.data_ro, 0.0
        factor = (self.cautious_total() / estimate.total) ** 2
        return factor * estimate.cells.dat.data_ro, estimate.total

    def verdict(self) -> dict[str, Any]:
        """Return what the summary says of the present estimate."""
        estimate = self.estimate()
        tolerance = self._plan.adapt.tolerance
        remarks = [estimate.remark] * bool(estimate.remark)
        if self._unresolved:
            remarks += [Fault.UNRESOLVED] * (Fault.UNRESOLVED not in estimate.remark)
        verdict: dict[str, Any] = {
            "estimate_is_bound": estimate.is_bound,
            "estimate_guarantee": estimate.guarantee,
            "estimate_remark": "; ".join(remarks),
        }
        if tolerance and self._model.time.steady:
            is_resolved = self._unresolved is None and not self._is_rough_guide
            verdict["tolerance_met"] = self.cautious_total() <= tolerance and is_resolved
        if isinstance(estimate, GoalEstimate):
            verdict["goal"] = self._model.estimator.goal
        return verdict

    def warn_if_unresolved(self) -> None:
        self.estimate()
        if self._unresolved:
            advice = "the result may be far off; refine the mesh, or let it adapt further"
            warnings.warn(f"{Fault.UNRESOLVED}, so {advice}", stacklevel=1)

    @cached_property
    def _evaluate(self) -> Callable[[], Any]:
        return self._indicator.prepare(self._solution)

    @cached_property
    def _flow_estimate(self) -> Callable[[], Estimate]:
        return flow_estimator(self._solution)

    @property
    def _is_rough_guide(self) -> bool:
        """Whether the estimate of a goal has found the mesh too coarse for its bar to be trusted."""
        return self.estimate().remark == TOO_COARSE

    def _seems_within(self, tolerance: float) -> bool:
        total = self.cautious_total()
        return total <= tolerance or not (self._is_felt or self._is_stand_in)

    def _find_unresolved(self, estimate: Estimate) -> Estimate | None:
        """Return an estimate that has found data finer than the mesh, if there are any."""
        solution = self._solution
        model = self._model
        if not self._indicator.searches_data and model.temperature.is_solved and model.time.steady:
            degree = 2 * model.temperature.degree + 6
            if HiddenTransport(solution.problem, solution.temperature, degree)():
                estimate = estimators.Residual(solution.problem, solution.fitting).estimate(
                    solution.temperature
                )
        return estimate if Fault.UNRESOLVED in estimate.remark else None

    def _stand_in(self) -> Estimate | None:
        """Return the estimate of the flow, or else of the compositions, if either has an error."""
        solution = self._solution
        plan = self._plan
        is_thermal = not self._indicator.sees_flow
        is_unseen = is_thermal and plan.flow_matters and Feature.DRIVEN in self._model.features
        if is_unseen and (flow := self._flow_estimate()).total > 0:
            warnings.warn(
                f"adapt.indicator: '{self.name}' sees no error here, since it does not look at the "
                "flow. The estimate shown is the flow's; choose 'coupled' to adapt the mesh to it",
                stacklevel=1,
            )
            return flow
        is_chosen = plan.is_named and plan.adapt.is_marked
        if is_thermal and is_chosen and not self._model.temperature.is_solved:
            warnings.warn(
                f"adapt.indicator: '{self.name}' has no effect, since it looks at the temperature "
                "and temperature.method is 'none'",
                stacklevel=1,
            )
        if not solution.carried:
            return None
        # The jumps of every kind of composition, also of one that does not mark cells by them.
        jumps = {name: Field.roughness(part) for name, part in solution.carried.items()}
        kind = "compositions" if solution.compositions else "fields of your equations"
        remark = f"the jumps of the {kind} between cells, since no other field has an error"
        return Estimate.from_terms(solution.grid.mesh, jumps, remark=remark)  # type: ignore[arg-type]
