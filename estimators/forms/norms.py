"""The norm that a form suggests for each of its fields."""

from collections.abc import Sequence

import numpy as np
import ufl
import ufl.classes as nodes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..fem.internals import Space
from .fields import degree_of_field


def differentiated_fields(form: ufl.Form) -> list[bool]:
    """Tell for each field whether a residual takes the derivative of its test function."""
    (test,) = form.arguments()
    fields = list(test.function_space())
    owners = np.repeat(range(len(fields)), [field.value_size for field in fields])
    found = np.zeros(len(fields), dtype=bool)
    for integral in expand_derivatives(form).integrals():
        for node in unique_pre_traversal(integral.integrand()):
            if not any(_is_gradient(operand, test) for operand in node.ufl_operands):
                continue
            if len(fields) > 1 and isinstance(node, nodes.Grad | nodes.Restricted):
                continue  # the node above this one chooses the component
            index = node.ufl_operands[1][0] if isinstance(node, nodes.Indexed) else None
            if len(fields) > 1 and isinstance(index, nodes.FixedIndex):
                found[owners[int(index)]] = True
            else:
                found[:] = True
    return found.tolist()


def natural_squares(
    errors: Sequence[Expr], space: Space, differentiated: Sequence[bool]
) -> list[Expr]:
    """Return the integrand of each field's squared norm, without any coefficient of the equation.

    That is |∇e|² where the equation differentiates the test function, |e|² + |curl e|² in H(curl),
    and else |e|². So a flux and a pressure are measured in L².
    """
    squares = []
    for error, field, has_slope in zip(errors, space, differentiated, strict=True):
        kind = field.ufl_element().sobolev_space
        if kind == ufl.HCurl:
            parts = [error, ufl.curl(error)]
        elif has_slope and kind != ufl.HDiv and degree_of_field(field):
            parts = [ufl.grad(error)]
        else:
            parts = [error]
        squares.append(sum(ufl.inner(part, part) for part in parts))
    return squares


def _is_gradient(node: Expr, test: Expr) -> bool:
    is_derived = False
    while isinstance(node, nodes.Grad | nodes.Restricted):
        is_derived = is_derived or isinstance(node, nodes.Grad)
        (node,) = node.ufl_operands
    return is_derived and node == test
