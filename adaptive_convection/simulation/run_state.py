"""A run at one moment: the solution on the present mesh, and the tools that go with that mesh."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any, Literal

from mpi4py import MPI
from ufl.core.expr import Expr

import estimators

from ..adapt.assessment import Assessment
from ..adapt.next_mesh import Proposal, next_mesh
from ..adapt.plan import Plan
from ..adapt.sensitivities import Sensitivities
from ..adapt.space_time_bound import RunningBound
from ..adapt.strategies import first_forest
from ..diagnostics.observer import Observer
from ..diagnostics.summary import Diagnostics
from ..fields.clock import Clock
from ..fields.evolving import Arrays
from ..formulas.coefficients import Coefficient
from ..mesh.communication import ranks_of
from ..mesh.forest.forest import Forest
from ..mesh.forest.roots import Layout
from ..mesh.grid import Grid
from ..mesh.transfer import Transfer
from ..model.discrete_model import DiscreteModel
from ..model.fitting import starting_alpha
from ..model.time_step import StepControl
from ..runtime.errors import InputError
from ..runtime.memory import MeshCollector
from ..runtime.timing import phase
from . import findings
from .accuracy import Effort, first_effort
from .bars.error_bars import ErrorBars

# How the next cycle of a steady run finds the solution on the present mesh, if that is still owed:
# from the model's initial fields, from the present ones, or from ones that nearly are the solution.
Unsolved = Literal["", "from the start", "from afar", "from nearby"]


class RunState:
    """A run at one moment. A driver adds the way from one moment to the next."""

    solution: DiscreteModel

    def __init__(
        self, plan: Plan, comm: MPI.Comm = MPI.COMM_WORLD, effort: Effort | None = None
    ) -> None:
        self.plan = plan
        self.model = plan.model
        self.comm = comm
        self.effort = effort or first_effort(plan)
        self.clock = Clock(order=2 if self.model.time.scheme == "bdf2" else 1)
        self.alpha = starting_alpha(self.model)
        self.bound: RunningBound | None = None
        self.unsolved: Unsolved = ""
        self.steps = StepControl(self.model, self.clock, share=self.effort.step_share)
        has_bars = self.model.estimator.has_bars
        self.bars = ErrorBars(plan, self.clock.order) if has_bars else None
        self.excesses: dict[str, list[float]] = {}  # of the latest bars, over the accuracy
        self._sensitivities: Sensitivities | None = None
        self._collector = MeshCollector()

    @property
    def attempted(self) -> tuple[int, float]:
        """The number and the time of the latest step, even if it has failed and been undone."""
        return self.steps.failed or (self.clock.index, self.clock.time)

    def build(self, layout: Layout | None = None) -> DiscreteModel:
        """Make a discretisation with empty fields, on the starting mesh by default."""
        domain = self.model.system.domain
        if layout is None:
            layout = domain.roots
            if isinstance(layout, Forest):
                layout = first_forest(self.model, self.plan.adapt, self.comm)
        with phase("remeshing"):
            grid = Grid(domain, layout, self.comm)
            self._use(DiscreteModel(self.model, grid, self.clock, self.alpha, Observer(self.model)))
            self.steps.use(self.solution)
        return self.solution

    def begin(self) -> None:
        """Set up the first mesh and its fields."""
        raise NotImplementedError

    def proceed(self, until: float | None = None) -> bool:
        """Take one step or cycle, adapting when due. Return False if there is none left to take."""
        raise NotImplementedError

    def start(self, layout: Layout | None = None) -> None:
        """Set up the initial fields on one mesh, with whatever follows from them."""
        raise NotImplementedError

    @property
    def is_estimate_due(self) -> bool:
        """Whether the mesh may follow the present estimate, or it is the last."""
        return True

    def heat_imbalance(self) -> float:
        """Return the heat that has appeared without a cause, as a share of the heat in play."""
        raise NotImplementedError

    def figures(self) -> dict[str, Any]:
        """Return what the summary keeps of the checks."""
        return {"warnings": list(self.failed_checks())}

    def failed_checks(self) -> Iterator[str]:
        """Yield a sentence for each check that has failed. All ranks make the call."""
        yield from findings.of_heat(self.model, self.heat_imbalance())
        yield from findings.of_surface(self.solution)
        yield from findings.of_rock(self.solution)

    def unseen_data(self) -> str:
        """Return what the run and its companions may all miss of the data, or ""."""
        return self.assessment.warning or next(findings.of_surface(self.solution), "")

    def step_errors(self) -> dict[str, float]:
        """Return by the column an error in time that the companions may share."""
        return {}

    def choose_alpha(self) -> None:
        """Fit α to the present flow, if the model asks for that."""
        if limit := self.model.estimator.max_weight_ratio:
            solution = self.solution
            best = estimators.best_fitting(solution.problem, solution.mesh, limit, solution.fitting)
            self.use_alpha(best.alpha)

    def use_alpha(self, alpha: float) -> None:
        self.alpha = alpha
        self.solution.use_alpha(alpha)
        self._use(self.solution)

    def set(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        self.solution.set(name, expression, source)
        if self.bars:
            self.bars.companions.set(name, expression, source, self.solution.mesh)
        self._forget_measurements()

    def estimate(self) -> estimators.Estimate:
        return self.assessment.estimate()

    def sensitivities(self) -> Sensitivities:
        if not self.plan.variations:
            raise InputError("there are no sensitivities unless estimator.sensitivities is given")
        if self._sensitivities is None:
            self._sensitivities = Sensitivities(self.solution, self.plan)
        return self._sensitivities

    def proposal(self, searches_start: bool = False) -> Proposal:
        rules = replace(self.plan.adapt, max_cells=self.effort.cells)
        return next_mesh(self.solution, self.assessment, self.steps, rules, searches_start)

    def next_forest(self) -> Forest | None:
        return self.proposal().forest

    @phase("remeshing")
    def move_to(self, forest: Forest) -> None:
        transfer = Transfer(self.solution.grid, self.solution.grid.with_forest(forest))
        self._use(self.solution.moved_to(transfer.target, transfer))
        self.clock.mesh_index = self.clock.index
        self.steps.use(self.solution, transfer)
        if self.bars:
            self.bars.companions.move_to(self.solution.grid)

    def save(self) -> tuple[dict[str, Any], Arrays]:
        """Return the numbers and the arrays, under the names that a checkpoint gives them."""
        layout = self.solution.grid.layout
        arrays = self.solution.save()
        if isinstance(layout, Forest):
            arrays["keys"] = layout.keys
        totals, tracks = self.steps.save()
        arrays |= tracks
        if self.bound is not None:
            arrays = arrays | self.bound.save()
            totals = totals | asdict(self.bound.error)
        numbers = {"clock": asdict(self.clock), "alpha": self.alpha, "unsolved": self.unsolved}
        if self.bars:
            numbers["bars"], own = self.bars.save()
            numbers["effort"], arrays = asdict(self.effort), arrays | own
        return numbers | {"numbers": totals}, arrays

    def load(self, numbers: dict[str, Any], arrays: Arrays) -> None:
        self.clock, self.alpha, totals = (
            Clock(**numbers["clock"]),
            numbers["alpha"],
            numbers["numbers"],
        )
        self.unsolved = numbers.get("unsolved", "")
        if self.model.estimator.accuracy and not self.model.time.steady:
            effort = Effort(**numbers["effort"])
            self.effort = replace(effort, cells=min(effort.cells, self.plan.adapt.max_cells))
        self.steps = StepControl(self.model, self.clock, self.effort.step_share)
        roots = self.model.system.domain.roots
        if isinstance(roots, Forest):
            roots = roots.regrown(arrays["keys"], ranks_of(self.comm))
        self.build(roots).load(arrays)
        self.steps.load(totals, arrays)
        if self.model.estimator.bound:
            self.bound = RunningBound(self.solution).load(arrays, totals)
        if self.bars:
            self.bars.load(numbers["bars"], arrays, self.solution)

    def _use(self, solution: DiscreteModel) -> None:
        self.solution, self.assessment = solution, Assessment(solution, self.plan)
        self.diagnostics = Diagnostics(solution, self.plan.indicator.norm(solution))
        self._sensitivities = None
        self._collector.note(solution.mesh, len(solution.grid))

    def _forget_measurements(self) -> None:
        self._sensitivities = None
        self.assessment.forget()
        self.diagnostics.errors.forget()
