"""Coefficients that jump along facets, as each cell sees them.

On the facet x = ½, `conditional(x < 0.5, 1, 10)` is 10 from both sides. Its condition is therefore
asked a little way inside the cell, while its branches stay where they are.
"""

from functools import cache

import ufl
import ufl.classes as nodes
from firedrake import MeshGeometry
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from .internals import Floor, with_operands

SWITCHES = (nodes.LT, nodes.LE, nodes.GT, nodes.GE, Floor)


def inset(mesh: MeshGeometry) -> float:
    """Return the share of a cell within which a jump counts as lying on its facet.

    It covers the digits that mesh files drop, and the gap between a curved facet and its curve.
    """
    return 1e-6 if mesh.coordinates.ufl_element().embedded_subdegree == 1 else 1e-3


def reference_centre(mesh: MeshGeometry) -> float:
    """Return the value of every coordinate at the centre of the reference cell."""
    return 1 / (mesh.topological_dimension + 1) if mesh.ufl_cell().is_simplex else 0.5


def is_field(node: Expr) -> bool:
    """Tell whether a node is a `Function` that varies within cells."""
    return isinstance(node, nodes.Coefficient) and node.ufl_element().embedded_superdegree != 0


def one_sided(expression: Expr, mesh: MeshGeometry) -> Expr:
    """Return an expression that, on a cell's boundary, is the limit from within that cell."""
    if not any(isinstance(node, SWITCHES) for node in unique_pre_traversal(expression)):
        return expression
    centre = ufl.as_vector([reference_centre(mesh)] * mesh.topological_dimension)
    step = inset(mesh) * ufl.dot(ufl.Jacobian(mesh), centre - nodes.CellCoordinate(mesh))

    @cache
    def inside(node: Expr) -> Expr:
        if isinstance(node, nodes.SpatialCoordinate):
            return node + step
        if is_field(node):
            return node + ufl.dot(ufl.grad(node), step)
        if isinstance(node, nodes.Derivative):
            return node
        return with_operands(node, [inside(part) for part in node.ufl_operands])

    @cache
    def sided(node: Expr, is_branch: bool) -> Expr:
        if isinstance(node, SWITCHES):
            return inside(node)
        if _is_sign(node):
            return sided(node.ufl_operands[2], is_branch)
        is_branch = is_branch or isinstance(node, nodes.Conditional)
        parts = [sided(part, is_branch) for part in node.ufl_operands]
        if is_branch and _is_root(node):  # by round-off, a facet may lie just beyond its branch
            parts[0] = ufl.conditional(parts[0] < 0, inside(node.ufl_operands[0]), parts[0])
        return with_operands(node, parts)

    return sided(expression, False)


def _is_sign(node: Expr) -> bool:
    """UFL writes a sign as a comparison, behind a test that makes it zero on the jump itself."""
    if not isinstance(node, nodes.Conditional):
        return False
    test, _, rest = node.ufl_operands
    return (
        isinstance(test, nodes.EQ)
        and isinstance(rest, nodes.Conditional)
        and rest.ufl_operands[0].ufl_operands == test.ufl_operands
    )


def _is_root(node: Expr) -> bool:
    is_power = isinstance(node, nodes.Power) and not isinstance(
        node.ufl_operands[1], nodes.IntValue
    )
    return is_power or isinstance(node, nodes.Sqrt)
