"""UFL operators that also accept plain numbers and constants, which belong to no mesh."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import ufl
from firedrake import Constant, MeshGeometry
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal
from ufl.domain import extract_domains

from .internals import Floor

Scalar: TypeAlias = Expr | float
Vector: TypeAlias = Expr | Sequence[Scalar]


class Parameter(Constant):
    """A `Constant` whose value cannot change a form's signature.

    UFL sorts operands by their `repr`. Firedrake's shows the value, so the same form built again
    with other values can come out in another order, and be compiled again.
    """

    def __repr__(self) -> str:
        return f"Parameter({self.count():012d})"

    def __float__(self) -> float:
        """UFL's own way there is a hundred times longer."""
        return super().__float__() if self.ufl_shape else float(self.values()[0])


class Fixed(Parameter):
    """A number that is never assigned another value, so code may rely on what it is now."""


def as_expression(value: Any) -> Expr:
    """Return UFL for the value. Numbers become constants, so that new ones need no new kernel."""
    if isinstance(value, list | tuple | np.ndarray):
        return ufl.as_vector([as_expression(component) for component in value])
    if isinstance(value, ufl.classes.Zero):
        return Fixed(np.zeros(value.ufl_shape))
    return value if isinstance(value, Expr) else Fixed(float(value))


def gradient(scalar: Expr, mesh: MeshGeometry) -> Expr:
    return ufl.grad(scalar) if extract_domains(scalar) else ufl.zero(mesh.geometric_dimension)


def divergence(vector: Expr) -> Expr:
    if not extract_domains(vector):
        return ufl.zero()
    # Firedrake cannot interpolate constants that drop out later, as those of a condition would.
    has_steps = any(map(_is_step, unique_pre_traversal(vector)))
    return expand_derivatives(ufl.div(vector)) if has_steps else ufl.div(vector)


def _is_step(node: Expr) -> bool:
    if isinstance(node, Floor):
        return True
    is_choice = isinstance(node, ufl.classes.Conditional)
    return is_choice and not any(extract_domains(branch) for branch in node.ufl_operands[1:])


def magnitude(vector: Expr) -> Expr:
    return ufl.as_ufl(ufl.sqrt(ufl.inner(vector, vector)))


def larger_side(value: Expr) -> Expr:
    """Return the larger of the two values at an interior facet."""
    return ufl.max_value(value("+"), value("-")) if extract_domains(value) else value
