"""Finds jumps of a coefficient inside cells, where no facet term accounts for them."""

import numpy as np
import ufl
import ufl.classes as nodes
from FIAT import ufc_cell
from firedrake import MeshGeometry
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal
from ufl.domain import extract_domains

from ..fem.geometry import largest
from ..fem.internals import Floor, owned_cells
from ..fem.pointwise import Pointwise
from ..fem.sides import inset, reference_centre

HALVINGS = 44
SMALLEST_JUMP = 1e-5  # of the coefficient's size; a square root rises by less in the last interval


class InnerJumps:
    """Tells whether an expression jumps between the centre of any cell and one of its corners.

    Bisection finds where a condition changes. Many conditions, such as that of a maximum, leave the
    expression continuous there, so its values on either side decide.
    """

    def __init__(self, expression: Expr, mesh: MeshGeometry) -> None:
        self._mesh, self._values = mesh, None
        switches = [
            node if isinstance(node, Floor) else ufl.conditional(node.ufl_operands[0], 1.0, 0.0)
            for node in unique_pre_traversal(expression)
            if isinstance(node, nodes.Conditional | Floor) and extract_domains(node.ufl_operands[0])
        ]
        if switches:
            # Irrational weights give each combination of the conditions its own number.
            state = sum(switch * np.log(i + 2.5) for i, switch in enumerate(switches))
            shape = expression.ufl_shape
            parts = [expression[index] for index in np.ndindex(shape)] if shape else [expression]
            self._values = Pointwise(mesh, [state, *parts])

    def __call__(self) -> bool:
        mesh, evaluate = self._mesh, self._values
        if evaluate is None:
            return False
        evaluate.update()
        centre = np.full(mesh.topological_dimension, reference_centre(mesh))
        corners = np.array(ufc_cell(mesh.ufl_cell()).get_vertices())
        corners += inset(mesh) * (centre - corners)
        values = evaluate(np.arange(owned_cells(mesh)), np.vstack([corners, centre]))
        size = largest(mesh, np.nan_to_num(abs(values[1:])))
        cells, which = np.nonzero(values[0, :, :-1] != values[0, :, -1:])
        ends = np.stack([np.broadcast_to(centre, corners[which].shape), corners[which]], axis=1)
        gaps = np.zeros(0)
        if len(cells):
            for _ in range(HALVINGS):
                middle = ends.mean(axis=1)
                has_changed = evaluate(cells, middle[:, None])[0, :, 0] != values[0, cells, -1]
                ends[np.arange(len(cells)), has_changed.astype(int)] = middle
            gaps = np.nan_to_num(abs(np.diff(evaluate(cells, ends)[1:])))
        return largest(mesh, gaps) > SMALLEST_JUMP * size
