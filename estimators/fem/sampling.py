"""Values of expressions on a lattice in every cell, for cell-wise maxima and minima."""

import numpy as np
import ufl
from firedrake import Function, MeshGeometry, VectorFunctionSpace
from ufl.core.expr import Expr

from .geometry import Floats
from .internals import cell_nodes
from .loops import bound_interpolation

LATTICE_DEGREE = 3


class Sampler:
    """Evaluates named scalar expressions with one kernel.

    The lattice holds the vertices and has the cell's symmetry, so the extremes depend neither on
    how a cell's vertices are numbered nor on the number of ranks.
    """

    def __init__(
        self, mesh: MeshGeometry, degree: int = LATTICE_DEGREE, **expressions: Expr
    ) -> None:
        self._names = list(expressions)
        space = VectorFunctionSpace(mesh, "DG", degree, dim=len(expressions), variant="equispaced")
        self._values = Function(space)
        values = list(expressions.values())
        if all(isinstance(value, ufl.classes.Zero) for value in values):
            self._interpolator = None
        else:
            self._interpolator = bound_interpolation(ufl.as_vector(values), self._values)

    def __call__(self) -> dict[str, Floats]:
        """Return, for each name, an array with a row for each cell that this rank owns."""
        if self._interpolator is not None:
            self._interpolator()
        shape = (-1, cell_nodes(self._values).shape[1], len(self._names))
        # With the cells contiguous, NumPy reduces over a cell's points many times faster.
        table = np.ascontiguousarray(self._values.dat.data_ro.reshape(shape).T)
        return {name: table[i].T for i, name in enumerate(self._names)}
