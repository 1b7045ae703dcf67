"""A user's own steady problem, and its solution on one mesh."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any

import ufl
from firedrake import (
    ConvergenceError,
    Function,
    MeshGeometry,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    TestFunction,
    TrialFunction,
    derivative,
)
from ufl.core.expr import Expr

from estimators import Goal
from estimators.fem import Space, as_expression
from estimators.forms import (
    Conditions,
    Enrichment,
    Functional,
    Regularisation,
    ResidualForm,
    Richer,
    checked_form,
    conditions_in,
    degree_of_field,
    factorisation,
    mesh_of,
    no_conditions,
)

from ..mesh.adaptive import AdaptiveMesh
from ..runtime.errors import InputError, RunError

NEWTON = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_rtol": 1e-10,
    "snes_max_it": 100,
}


@dataclass(frozen=True, eq=False)
class Problem:
    """A steady problem F(w; v) = 0 of your own, for `compare` and `survey`.

    Each function is called on many meshes, so it must take the mesh from its argument, as in
    `SpatialCoordinate(w)`. For a mixed space, values and errors are tuples with one entry per field.

    Args:
        residual: `residual(w, v)` returns the form F. It may be nonlinear in w.
        space: `space(mesh)` returns the function space, which may be mixed.
        mesh: The coarsest mesh, of triangles or tetrahedra, or an `AdaptiveMesh`.
        conditions: `conditions(space)` returns the strong boundary conditions.
        goal: `goal(w)` returns the form of a quantity of interest.
        initial: `initial(mesh)` returns the guess for the first mesh. By default, it is zero.
        boundary: The true boundary, as for `AdaptiveMesh`. The cells get the degree of the elements.
        richer: `richer(mesh)` returns the space for the adjoint, as for `estimators.Goal`.
        regularisation: `regularisation(trial, test)` is added to each matrix, to fix what F leaves
            free, such as the mean pressure.
        solver_parameters: PETSc options, in place of Newton's method with a direct solver.
        exact: `exact(mesh)` returns the exact solution. Without it, a finer solution stands in.
        exact_goal: The exact value of the goal. Without it, a finer solution gives that.
        norm: `norm(e)` returns the form of the squared norm in which errors are measured. By default,
            it is that of `estimators.Hierarchical`.
        name: How reports name the problem.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> problem = ac.Problem(
        ...     lambda w, v: (fd.dot(fd.grad(w), fd.grad(v)) - v) * fd.dx,
        ...     lambda mesh: fd.FunctionSpace(mesh, "CG", 1),
        ...     fd.UnitSquareMesh(2, 2),
        ...     conditions=lambda space: [fd.DirichletBC(space, 0, "on_boundary")],
        ...     name="membrane",
        ... )
    """

    residual: ResidualForm
    space: Callable[[MeshGeometry], Space]
    mesh: MeshGeometry | AdaptiveMesh
    _: KW_ONLY
    conditions: Conditions = no_conditions
    goal: Functional | None = None
    initial: Callable[[MeshGeometry], Any] | None = None
    boundary: Any = None
    richer: Richer | None = None
    regularisation: Regularisation | None = None
    solver_parameters: Mapping[str, Any] | None = None
    exact: Callable[[MeshGeometry], Any] | None = None
    exact_goal: float | None = None
    norm: Callable[[Any], ufl.Form] | None = None
    name: str = "problem"

    def __post_init__(self) -> None:
        for name in ("residual", "space", "conditions"):
            _require_function(name, getattr(self, name))
        for name in ("goal", "initial", "richer", "regularisation", "exact", "norm"):
            if getattr(self, name) is not None:
                _require_function(name, getattr(self, name))
        if not isinstance(self.mesh, MeshGeometry | AdaptiveMesh):
            raise InputError(f"mesh must be a Firedrake mesh, not {type(self.mesh).__name__}")
        if isinstance(self.mesh, AdaptiveMesh) and self.boundary is not None:
            raise InputError("give `boundary` to the AdaptiveMesh, or pass a plain mesh")
        if self.goal is None and self.exact_goal is not None:
            raise InputError("exact_goal needs a goal")
        if not (isinstance(self.name, str) and self.name.strip(". ") and "/" not in self.name):
            raise InputError("name must be a text that can name a folder")


def first_mesh(problem: Problem) -> AdaptiveMesh:
    if isinstance(problem.mesh, AdaptiveMesh):
        return problem.mesh
    if problem.boundary is None:
        return AdaptiveMesh(problem.mesh)
    degrees = [degree_of_field(field) for field in space_on(problem, problem.mesh)]
    own = degree_of_field(problem.mesh.coordinates.function_space())
    return AdaptiveMesh(problem.mesh, problem.boundary, max(own, *degrees))


def space_on(problem: Problem, mesh: MeshGeometry) -> Space:
    space = problem.space(mesh)
    if not isinstance(space, Space):
        raise InputError(f"`space` must return a function space, not {type(space).__name__}")
    if any(field.mesh() is not mesh for field in space):
        raise InputError("`space` must build its function space on the mesh that it is given")
    return space


def by_field(values: Any, space: Space, name: str) -> list[Expr]:
    """Return what a user's function gave for a solution, as UFL for each field."""
    fields = list(space)
    parts = [values] if len(fields) == 1 else values
    if not (isinstance(parts, list | tuple) and len(parts) == len(fields)):
        raise InputError(
            f"`{name}` must return a tuple with an entry for each of {len(fields)} fields"
        )
    expressions = [as_expression(part) for part in parts]
    for expression, field in zip(expressions, fields, strict=True):
        if expression.ufl_shape != field.value_shape:
            raise InputError(
                f"`{name}` gives the shape {expression.ufl_shape} for a field of the shape "
                f"{field.value_shape}"
            )
    return expressions


def goal_estimator(problem: Problem) -> Goal:
    if problem.goal is None:
        raise InputError("the indicator 'goal' needs a goal")
    return Goal(
        problem.residual,
        problem.goal,
        problem.conditions,
        problem.regularisation,
        richer=problem.richer,
    )


def require_richer(problem: Problem, space: Space) -> None:
    """Refuse, before any solve, a problem that cannot be stated in a richer space."""
    with refusing():
        conditions_in(problem.conditions, Enrichment(space, problem.richer).space)


def solve(problem: Problem, state: Function) -> int:
    """Turn a guess into the discrete solution. Return the number of Newton's steps."""
    space = state.function_space()
    mesh = mesh_of(state)
    test = TestFunction(space)
    with refusing():
        residual = checked_form(problem.residual(state, test), mesh, "residual", 1)
        conditions = conditions_in(problem.conditions, space)
    jacobian = derivative(residual, state)
    if problem.regularisation is not None:
        jacobian += problem.regularisation(TrialFunction(space), test)
    given = dict(problem.solver_parameters or {})
    linear = {} if "pc_type" in given else factorisation(space)
    solver = NonlinearVariationalSolver(
        NonlinearVariationalProblem(residual, state, conditions, jacobian),
        solver_parameters=NEWTON | linear | given,
    )
    try:
        solver.solve()
    except ConvergenceError as error:
        reason = " ".join(str(error).split())
        raise RunError(
            f"the problem was not solved with {space.dim()} unknowns: {reason}. If it is nonlinear, "
            "give a better `initial`; if it leaves a constant free, give a `regularisation`"
        ) from None
    return solver.snes.getIterationNumber()


@contextmanager
def refusing() -> Iterator[None]:
    """Turn the library's refusals into errors of input."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def _require_function(name: str, value: Any) -> None:
    if isinstance(value, ufl.Form | Space | Expr) or not callable(value):
        raise InputError(
            f"{name} must be a function, since it is needed on each new mesh; it is a "
            f"{type(value).__name__}"
        )
