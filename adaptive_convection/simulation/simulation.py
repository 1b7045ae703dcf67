"""A run in progress: the model on the present mesh, and the tools that go with that mesh."""

import warnings
from dataclasses import asdict
from typing import Any

import numpy as np
from mpi4py import MPI

import estimators
from estimators.fem import Survey

from ..adapt.estimation import Indicator
from ..adapt.space_time_bound import RunningBound
from ..adapt.strategies import next_forest, starting_forest
from ..cases.setup import Setup
from ..diagnostics.true_errors import Diagnostics
from ..fields.clock import Clock
from ..fields.evolving import Arrays
from ..fields.scalar import INITIAL_QUADRATURE
from ..mesh.forest.forest import Forest
from ..mesh.forest.roots import Layout
from ..mesh.grid import Grid
from ..model.discretisation import Model, Progress
from ..model.time_step import StepControl
from ..runtime.errors import InputError
from ..runtime.memory import Sweeper
from ..runtime.timing import phase


class State:
    model: Model

    def __init__(self, setup: Setup, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        self.setup, self.comm = setup, comm
        case = setup.case
        self.progress = Progress(Clock(order=2 if case.time.scheme == "bdf2" else 1), setup.alpha)
        self.bound: RunningBound | None = None
        self._sweeper = Sweeper()

    @property
    def clock(self) -> Clock:
        return self.progress.clock

    def build(self, layout: Layout | None = None) -> Model:
        """Make a model with empty fields, on the starting mesh by default."""
        setup, case = self.setup, self.setup.case
        is_first, layout = layout is None, setup.domain.roots if layout is None else layout
        if is_first and isinstance(layout, Forest):
            layout = starting_forest(layout, setup.adapt, case.time.steady)
        if len(layout) < self.comm.size:
            raise InputError(
                f"domain.cells: {len(layout)} cells are too few for {self.comm.size} ranks"
            )
        with phase("remeshing"):
            self._use(Model(setup, Grid(setup.domain, layout, self.comm), self.progress))
        return self.model

    def start(self, layout: Layout | None = None) -> None:
        """Set up the initial condition, and solve if the case is steady."""
        case = self.setup.case
        self.build(layout).start()
        if case.time.steady:
            self.model.solve_steady(is_close=False)
        if case.estimator.max_weight_ratio:
            self._choose_alpha(case.estimator.max_weight_ratio)

    @phase("estimating")
    def begin_bound(self) -> None:
        if self.setup.case.estimator.bound:
            self._use_bound(RunningBound(self.model))

    def advance(self) -> None:
        with phase("step control"):
            step = self.steps.next_step()
        self.model.advance(step)
        temporal_error = None
        if self.bound is not None:
            with phase("estimating"):
                temporal_error = self.bound.add_step(self.model)
            if self.bound.bound.spatial and self.indicator.name == "residual":
                self.indicator.remember(self.bound.bound.spatial)
        with phase("step control"):
            self.steps.review(temporal_error)

    def solve_next_cycle(self) -> None:
        self.clock.index += 1
        self.model.solve_steady(is_close=True)

    @phase("estimating")
    def estimate(self) -> estimators.Estimate:
        return self.indicator.estimate()

    def is_accurate(self) -> bool:
        adapt = self.setup.adapt
        if adapt.indicator == "uniform" and adapt.tolerance is None:
            return False
        self.estimate()
        return self.indicator.is_within(adapt.tolerance or 0.0)

    @phase("marking")
    def next_forest(self) -> Forest | None:
        """Return the mesh that the indicators ask for, or None if it is the present one."""
        adapt, grid = self.setup.adapt, self.model.grid
        if adapt.indicator == "none":
            return None
        case, squares = self.setup.case, grid.gather_cells(self._squares())
        is_flow_alone = case.temperature.method == "none" and not case.composition.fields
        degree = (case.velocity if is_flow_alone else case.temperature).degree
        if self._looks_ahead() and squares.any():
            from ..adapt.look_ahead import anticipated  # Numba is slow to start

            gain = 2 * degree / grid.domain.dimension
            squares = anticipated(
                grid, self.model.flow, squares, gain, self.steps.unclipped_step(), adapt.every
            )
        forest = next_forest(
            grid.forest,
            squares,
            adapt,
            degree,
            case.time.steady,
            self._required_mesh(),
        )
        return None if forest.same_mesh(grid.forest) else forest

    @phase("remeshing")
    def move_to(self, forest: Forest) -> None:
        self.clock.mesh_index = self.clock.index
        self._use(self.model.moved_to(self.model.grid.with_forest(forest)))

    def save(self) -> tuple[dict[str, Any], Arrays]:
        layout, arrays = self.model.grid.layout, self.model.save()
        if isinstance(layout, Forest):
            arrays["keys"] = layout.keys
        return asdict(self.progress), arrays | (self.bound.save() if self.bound else {})

    def load(self, numbers: dict[str, Any], arrays: Arrays) -> None:
        self.progress = Progress(Clock(**numbers["clock"]), numbers["alpha"], numbers["numbers"])
        roots = self.setup.domain.roots
        layout = roots.with_keys(arrays["keys"]) if isinstance(roots, Forest) else roots
        self._use(Model(self.setup, Grid(self.setup.domain, layout, self.comm), self.progress))
        self.model.load(arrays)
        if self.setup.case.estimator.bound:
            self._use_bound(RunningBound(self.model).load(arrays))

    def _use(self, model: Model) -> None:
        self.model, self.indicator = model, Indicator(model, self.bound)
        self.steps, self.diagnostics = StepControl(model), Diagnostics(model)
        self._sweeper.note(model.grid)

    def _use_bound(self, bound: RunningBound) -> None:
        self.bound, self.indicator = bound, Indicator(self.model, bound)

    def _choose_alpha(self, limit: float) -> None:
        model = self.model
        best = estimators.best_fitting(model.problem, model.grid.mesh, limit, model.fitting)
        self.progress.alpha, model.fitting = best.alpha, best

    def _looks_ahead(self) -> bool:
        """A tolerance applies to the present estimate, and the other strategies are as published."""
        adapt = self.setup.adapt
        applies = adapt.strategy == "equidistribute" and adapt.tolerance is None
        is_moving = not self.setup.case.time.steady and adapt.indicator != "uniform"
        return adapt.look_ahead and applies and is_moving

    def _squares(self) -> np.ndarray:
        """The indicator, joined on equal terms by each composition's measure of roughness."""
        self.estimate()
        squares, estimate = self.indicator.squares()
        parts = [composition.roughness() for composition in self.model.compositions.values()]
        for roughness in [*parts, self._missed_start()]:
            if roughness is not None and (total := self.comm.allreduce(roughness.sum())) > 0:
                squares = squares + roughness * (estimate**2 or 1.0) / total
        return squares

    def _missed_start(self) -> np.ndarray | None:
        """Return what the first mesh has missed of the initial temperature, if that is most of it."""
        model, case = self.model, self.setup.case
        if self.clock.index or case.time.steady:
            return None
        initial, degree = model.symbols(case.temperature.initial), 2 * case.temperature.degree
        missed = Survey(initial, model.grid.mesh, degree + INITIAL_QUADRATURE)()
        if missed is None:
            return None
        field, values = model.energy, model.temperature.dat.data_ro
        spread = np.square(values - field.content(model.temperature) / field.mass)
        excess = missed.square.sum() - abs(field.cell_weights.ravel()) @ spread
        return missed.square if self.comm.allreduce(excess) > 0 else None

    def _required_mesh(self) -> Forest | None:
        """Return the band that tracked interfaces need until the next adaptation."""
        fields = [field for field in self.model.compositions.values() if field.tracks_interface]
        if not fields:
            return None
        adapt = self.setup.adapt
        duration = self.steps.longest_step() * adapt.every
        for level in range(adapt.max_level, -1, -1):
            forest = starting_forest(self.setup.domain.roots, adapt, steady=True)  # type: ignore[arg-type]
            for field in fields:
                forest = field.band(forest, level, duration)
            if len(forest) <= adapt.max_cells:
                break
        if level < adapt.max_level:
            warnings.warn(f"adapt.max_cells holds the interface at level {level}", stacklevel=1)
        return forest
