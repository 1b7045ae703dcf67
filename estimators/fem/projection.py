"""L² projection onto discontinuous polynomials, cell by cell."""

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, TestFunction, TrialFunction, assemble
from ufl.core.expr import Expr

from .geometry import Floats, has_straight_simplices
from .internals import Space, cell_nodes, summed_at_nodes
from .loops import bound_assembly
from .simplices import basis, cell_rule, element_of


class LocalMass:
    """The block-diagonal mass matrix of a scalar DG space, inverted once."""

    def __init__(self, space: Space, density: ufl.core.expr.Expr | float = 1.0) -> None:
        mesh = space.mesh()
        self.degree = 2 * int(np.max(space.ufl_element().degree())) + 4
        self._size = cell_nodes(space).shape[1]
        self._volumes: Floats | None = None
        if has_straight_simplices(mesh) and isinstance(density, float):
            self._inverse = np.linalg.inv(density * reference_mass(space))
            corners = mesh.coordinates.dat.data_ro_with_halos[cell_nodes(mesh.coordinates)]
            corners = corners.reshape(*corners.shape[:2], mesh.geometric_dimension)
            edges = corners[:, 1:] - corners[:, :1]
            self._volumes = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
        else:
            form = density * TrialFunction(space) * TestFunction(space) * ufl.dx(degree=self.degree)
            entries = assemble(form, mat_type="aij").petscmat.getValuesCSR()[2]
            self._inverse = np.linalg.inv(entries.reshape(-1, self._size, self._size))

    def solve(self, moments: Floats) -> Floats:
        """Return the coefficients that have these moments, for the cells that this rank owns."""
        rows = moments.reshape(-1, self._size)
        if self._volumes is not None:
            return (rows @ self._inverse / self._volumes[:, None]).ravel()
        return np.einsum("cij,cj->ci", self._inverse, rows).ravel()


class Projection:
    """Keeps `function` as the projection of an expression; call it to follow the expression."""

    def __init__(
        self, expression: ufl.core.expr.Expr, function: Function, degree: int | None = None
    ) -> None:
        space = function.function_space()
        self.function, self._mass = function, LocalMass(space)
        moments = expression * TestFunction(space) * ufl.dx(degree=degree or self._mass.degree)
        self._moments = bound_assembly(moments)[1]

    def __call__(self) -> Function:
        self.function.dat.data_wo[:] = self._mass.solve(self._moments().dat.data_ro)
        return self.function


def reference_mass(space: Space) -> Floats:
    """Return the mass matrix on the reference cell."""
    element = element_of(space)
    points, weights = cell_rule(element.get_reference_element(), 2 * element.degree())
    shapes = basis(element, points)
    return shapes.T * weights @ shapes


def averaged(function: Function, weight: Expr) -> Function:
    """Return the continuous function with the weighted mean of the values at each node (Oswald 1993)."""
    space = function.function_space()
    nodes = FunctionSpace(space.mesh(), "CG", int(np.max(space.ufl_element().degree())))
    total, count = (summed_at_nodes(value, nodes) for value in (weight * function, weight))
    total.dat.data[:] /= count.dat.data_ro
    return total
