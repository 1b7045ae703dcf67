"""What a user gives for a problem F(w; v) = 0, and the checks of it."""

from collections.abc import Callable, Sequence
from typing import Any

import ufl
from firedrake import DirichletBC, Function, MeshGeometry, derivative
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..fem.internals import Space, meshes_in

ResidualForm = Callable[[Function, Expr], ufl.Form]
Functional = Callable[[Function], ufl.Form]
Conditions = Callable[[Space], Sequence[DirichletBC]]
Regularisation = Callable[[Expr, Expr], ufl.Form]


def no_conditions(space: Space) -> Sequence[DirichletBC]:
    return ()


def conditions_in(conditions: Conditions, space: Space) -> list[DirichletBC]:
    """Return the strong conditions for a space, whether the function gives one, several or None."""
    given: Any = conditions(space)
    found = [given] if isinstance(given, DirichletBC) else list(given or ())
    for condition in found:
        if not isinstance(condition, DirichletBC):
            raise ValueError(
                f"`conditions` must return DirichletBCs, not {type(condition).__name__}"
            )
        root = condition.function_space()
        while root.parent is not None:
            root = root.parent
        if root != space:
            raise ValueError("`conditions` must build its conditions on the space that it is given")
    return found


def checked_form(form: Any, mesh: MeshGeometry, name: str, arguments: int) -> ufl.Form:
    """Refuse what is no form of that many arguments on this mesh alone."""
    if not isinstance(form, ufl.Form):
        raise ValueError(
            f"`{name}` must return a form, such as an integrand times dx, not {type(form).__name__}"
        )
    if any(each is not mesh for each in meshes_in(form)):
        raise ValueError(
            f"`{name}` uses something from another mesh. It is called on several meshes, so take "
            "coordinates, normals and data from its first argument w, as in SpatialCoordinate(w)"
        )
    if len(form.arguments()) != arguments:
        wanted = "be linear in the test function" if arguments else "have no test function"
        raise ValueError(f"`{name}` must {wanted}, and have no trial function")
    return form


def require_slope(functional: ufl.Form, state: Function, name: str) -> None:
    if state not in functional.coefficients():
        raise ValueError(f"`{name}` does not depend on the solution that it is given")
    if expand_derivatives(derivative(functional, state)).empty():
        raise ValueError(
            f"`{name}` changes only by jumps, so it has no adjoint; smooth it with tanh"
        )
