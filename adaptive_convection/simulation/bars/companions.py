"""All companions of a run, which follow it step by step or cycle by cycle."""

from collections.abc import Callable, Mapping
from typing import Any

import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ...adapt.plan import Plan
from ...equations.features import Feature
from ...fields.evolving import Arrays, under
from ...formulas.coefficients import Coefficient
from ...mesh.grid import Grid
from ...model.discrete_model import DiscreteModel
from ...runtime.errors import RunError, listed
from .companion import Companion
from .hidden import cuts_cells
from .levels import MEANS, levels_of

# Further from a companion than this share of its spread, a field's errors are no longer small.
FARTHEST_TEMPERATURE = 0.25
FARTHEST_COMPOSITION = 0.5
RECOVERED = 0.4  # the share of that distance below which the bars come back
CAUSES = {"space": "a finer solution", "time": "halving the steps"}


class Companions:
    """The other solutions of a run.

    Attributes:
        loss: Why they say nothing about the run's error from now on, or "".
        running: Those that go through time with the run. A steady one is solved when it is asked.
    """

    def __init__(self, plan: Plan, order: int) -> None:
        self._model = model = plan.model
        self._is_steady = model.time.steady
        self.levels = levels_of(plan)
        self._all = {name: Companion(model, level, order) for name, level in self.levels.items()}
        self.running: dict[str, Companion] = {}
        self.loss = ""
        if model.features >= {Feature.BLOCKS, Feature.FREE_SURFACE}:
            self.loss = (
                "the free surface lies on quadrilaterals or hexahedra, which cannot be refined"
            )
        self._is_astray = False
        self._constants = self._present_constants()

    def start(self, solution: DiscreteModel) -> None:
        """Begin a run in time."""
        self._constants = self._present_constants()
        is_cut = self.has_cut_cells(solution)
        self.running = {n: each for n, each in self._all.items() if is_cut or n not in MEANS}
        self._each(lambda companion: companion.start(solution.grid))

    def advance(self, step: float, end: float) -> None:
        if changed := self.changed_constants():
            self.loss = f"a Constant in {listed(changed)} was changed, whose error is not known"
        self._each(lambda companion: companion.advance(step, end))

    def move_to(self, grid: Grid) -> None:
        self._each(lambda companion: companion.move_to(grid))

    def follow_new_physics(self) -> None:
        self._each(lambda companion: companion.solution.follow_new_physics())

    def set(self, name: str, expression: Expr, source: Coefficient | None, mesh: Any) -> None:
        """The companions can follow new values only if those do not come from the run's fields."""
        if self._is_steady:
            is_known = name == "temperature" and self._model.temperature.is_solved  # a mere guess
        else:
            is_known = source is not None or _is_of_position(expression)
        if not is_known or (source is not None and source.follows_run):
            self.loss = f"'{name}' was set to values whose error is not known"

        def assign(companion: Companion) -> None:
            solution = companion.solution
            own = solution.symbols(source) if source else _moved(expression, mesh, solution.mesh)
            solution.set(name, own, source)

        self._each(assign)

    def changed_constants(self) -> list[str]:
        """Return the keys in which a `Constant` has changed since the last call."""
        earlier = self._constants
        self._constants = self._present_constants()
        return [key for key, values in self._constants.items() if values != earlier[key]]

    def solved(self, solution: DiscreteModel, needs_third: bool) -> dict[str, Companion]:
        """Solve those of a steady run on its present mesh. Raise a `RunError` if that fails."""
        skipped = {"third"} if not needs_third else set()
        if not self.has_cut_cells(solution):
            skipped.update(MEANS)
        wanted = {name: each for name, each in self._all.items() if name not in skipped}
        for companion in wanted.values():
            companion.solve_near(solution)
        return wanted

    def doubt(self, solution: DiscreteModel, companions: Mapping[str, Companion]) -> str:
        """Return why the run is too far from its companions for small errors to be compared, or ""."""
        farthest = (0.0, "")
        for kind in sorted(CAUSES.keys() & companions.keys()):
            for name, distance in companions[kind].distances(solution).items():
                limit = FARTHEST_TEMPERATURE if name == "the temperature" else FARTHEST_COMPOSITION
                change = f"{CAUSES[kind]} changes {name} by over {limit:.0%} of its spread"
                farthest = max(farthest, (distance / limit, change))
        was_astray = self._is_astray and not self._is_steady
        self._is_astray = bool(farthest[0] > (RECOVERED if was_astray else 1))
        return f"the run is chaotic or far from resolved: {farthest[1]}" * self._is_astray

    def save(self) -> tuple[dict[str, Any], Arrays]:
        numbers: dict[str, Any] = {"loss": self.loss, "is_astray": self._is_astray, "levels": {}}
        arrays: Arrays = {}
        for name, companion in ({} if self.loss else self.running).items():
            numbers[name], own = companion.save()
            numbers["levels"][name] = companion.level.bisections
            arrays |= {f"bars/{name}/{key}": array for key, array in own.items()}
        return numbers, arrays

    def load(self, numbers: dict[str, Any], arrays: Arrays, solution: DiscreteModel) -> None:
        """A companion cannot join a run later, so the run goes on with those that it had."""
        self.loss = numbers["loss"]
        self._is_astray = numbers["is_astray"]
        if self._is_steady or self.loss:
            return
        # The second release had two companions, and halved no cells for a free surface.
        space = self.levels["space"]
        saved = numbers.get(
            "levels", {"space": not space.along_sides and space.bisections, "time": 0}
        )
        names = [name for name, level in self.levels.items() if saved.get(name) == level.bisections]
        lacks_means = self.has_cut_cells(solution) and not saved.keys() & {*MEANS}
        if "space" not in names or lacks_means:
            self.loss = "the checkpoint holds no companion that refines the surface or the jumps"
            return
        self.running = {name: self._all[name] for name in names}
        for name, companion in self.running.items():
            companion.load(numbers[name], under(f"bars/{name}", arrays), solution.grid)

    def _each(self, work: Callable[[Companion], None]) -> None:
        """The run goes on without bars if a companion fails, or with wider ones if a coarser does."""
        for name, companion in list(self.running.items()):
            try:
                if not self.loss:
                    work(companion)
            except RunError as error:
                if companion.level.resolution < 0:
                    del self.running[name]
                else:
                    self.loss = f"the more accurate solution behind them has failed: {error}"

    def has_cut_cells(self, solution: DiscreteModel) -> bool:
        """Tell whether the run needs the companions with means."""
        return cuts_cells(solution, [each for each, _ in self._model.physics.jumping])

    def _present_constants(self) -> dict[str, tuple]:
        """The given model shares its `Constant`s with the run, but not its scalars."""
        data = self._model.given.resolved.driving_data
        return {key: coefficient.settings_now() for key, coefficient in data.items()}


def _is_of_position(expression: Expr) -> bool:
    shapes = extract_type(expression, ufl.classes.GeometricQuantity)
    are_places = all(isinstance(each, ufl.SpatialCoordinate) for each in shapes)
    return are_places and not extract_coefficients(expression)


def _moved(expression: Expr, old: Any, new: Any) -> Expr:
    """Return an expression of the position on another mesh."""
    return ufl.replace(expression, {ufl.SpatialCoordinate(old): ufl.SpatialCoordinate(new)})
