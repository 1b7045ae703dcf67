"""The loop of solving, estimating and refining, for any problem."""

from dataclasses import replace

from firedrake import Function, FunctionSpace, TestFunction

from estimators import Estimate, Marking, Marks
from estimators.forms import checked_form, is_real, require_slope
from estimators.marking import FULL

from ..mesh.adaptive.functions import moved_field
from ..runtime.errors import InputError
from .indicators import GOAL, UNIFORM, ProblemIndicator
from .problem import Problem, by_field, first_mesh, refusing, require_richer, solve, space_on

DEEPEST = 36  # bisections; beyond them, round-off distorts the cells
TRAPPED = 0.5  # the share of the indicator in cells at the deepest level, from which a run gives up


class Refinement:
    """A problem on ever finer meshes. Making one checks it, and solves nothing.

    Attributes:
        adaptive: The present `AdaptiveMesh`.
        solution: The function on it, which is a guess until `solve` is called.
        obstacle: Why `refine` last returned False.
    """

    def __init__(
        self, problem: Problem, indicator: ProblemIndicator, marking: Marking, max_cells: int
    ) -> None:
        self._problem = problem
        self._indicator = indicator
        self._marking = marking
        self._max_cells = min(max_cells, marking.max_cells or max_cells)
        self.adaptive = first_mesh(problem)
        self.obstacle = ""
        mesh = self.adaptive.mesh
        self.solution = Function(space_on(problem, mesh), name="solution")
        if self.cells > self._max_cells:
            raise InputError(f"max_cells is {self._max_cells}, but the mesh has {self.cells} cells")
        self._check()
        if indicator.is_our(GOAL) or indicator.is_our("hierarchical"):
            require_richer(problem, self.solution.function_space())
        if problem.initial is not None:
            guesses = by_field(problem.initial(mesh), self.solution.function_space(), "initial")
            for field, guess in zip(self.solution.subfunctions, guesses, strict=True):
                _set(field, guess)

    @property
    def cells(self) -> int:
        return FunctionSpace(self.adaptive.mesh, "DG", 0).dim()

    def solve(self) -> int:
        """Solve on the present mesh, and return the number of Newton's steps."""
        return solve(self._problem, self.solution)

    def refine(self, estimate: Estimate) -> bool:
        """Move to a finer mesh with the solution as the guess, unless a limit is in the way."""
        before = self.cells
        marks = self._marks(estimate)
        if marks is None:
            return False
        finer = self.adaptive.adapt(marks)
        after = FunctionSpace(finer.mesh, "DG", 0).dim()
        if not before < after <= self._max_cells:
            self.obstacle = f"the marking allows no finer mesh within {self._max_cells} cells"
            return False
        guess = Function(space_on(self._problem, finer.mesh), name="solution")
        for new, old in zip(guess.subfunctions, self.solution.subfunctions, strict=True):
            _set(new, moved_field(finer.transfer, old))
        self.adaptive = finer
        self.solution = guess
        self._check()  # only a second mesh shows what belongs to the first
        return True

    def _marks(self, estimate: Estimate) -> Marks | None:
        marking = self._marking
        deepest = DEEPEST if marking.max_level is None else marking.max_level
        squares = estimate.cells.dat.data_ro
        levels = self.adaptive.levels
        total = self.adaptive.mesh.comm.allreduce
        is_uniform = self._indicator.is_our(UNIFORM) or not total(squares.sum())
        if self.cells >= FULL * self._max_cells:
            self.obstacle = f"the mesh has reached the limit of {self._max_cells} cells"
            return None
        if is_uniform:
            return Marks(levels.assign(1), None)
        if total(squares[levels.dat.data_ro >= deepest].sum()) > TRAPPED * total(squares.sum()):
            self.obstacle = f"most of the error lies in cells that were bisected {deepest} times"
            return None
        # This strategy would fill any budget at once.
        step = 2 * self.cells if marking.strategy == "equidistribute" else self._max_cells
        limited = replace(marking, max_cells=min(step, self._max_cells), max_level=deepest)
        return limited.mark(estimate.cells)

    def _check(self) -> None:
        problem = self._problem
        space = self.solution.function_space()
        mesh = self.adaptive.mesh
        with refusing():
            checked_form(problem.residual(self.solution, TestFunction(space)), mesh, "residual", 1)
            if problem.goal is not None:
                form = checked_form(problem.goal(self.solution), mesh, "goal", 0)
                require_slope(form, self.solution, "goal")


def _set(field: Function, value: object) -> None:
    if isinstance(value, Function) and value.ufl_element() == field.ufl_element():
        field.dat.data_wo[:] = value.dat.data_ro
    elif is_real(field.function_space()):
        field.assign(value)
    else:
        field.project(value)
