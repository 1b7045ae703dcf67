"""Forms bound once to their tensors, and functions as plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC, Function
from firedrake.petsc import PETSc

from estimators.fem import Space, bound_assembly

from ..runtime.arrays import Floats, Mask


def entries(function: Any) -> Floats:
    """Return a copy of this rank's entries, in the order of the matrix rows."""
    return np.concatenate([part.data_ro.ravel() for part in function.dat])


def set_entries(function: Function, values: Floats) -> None:
    start = 0
    for part in function.dat:
        data = part.data_wo
        data[:] = values[start : start + data.size].reshape(data.shape)
        start += data.size


def free_rows(space: Space, conditions: Sequence[DirichletBC]) -> Mask:
    """Tell which of this rank's rows no boundary condition fixes."""
    ones = Function(space)
    for part in ones.dat:
        part.data_wo[:] = 1.0
    for condition in conditions:
        condition.zero(ones)
    return entries(ones) != 0


class BoundVector:
    """Calling it assembles a linear form, with zeros at the nodes of `bcs`."""

    def __init__(self, form: ufl.Form, bcs: Sequence[DirichletBC] = ()) -> None:
        self._assemble = bound_assembly(form)[1]
        self._fixed = np.empty(0, np.int64)
        if bcs:
            self._fixed = np.flatnonzero(~free_rows(form.arguments()[0].function_space(), bcs))

    def __call__(self) -> Floats:
        values = entries(self._assemble())
        values[self._fixed] = 0.0
        return values


class BoundMatrix:
    """Calling it assembles a bilinear form into `matrix`."""

    def __init__(self, form: ufl.Form, bcs: Sequence[DirichletBC] = (), **options: Any) -> None:
        tensor, self._assemble = bound_assembly(form, bcs=tuple(bcs), mat_type="aij", **options)
        self.matrix: PETSc.Mat = tensor.petscmat

    def __call__(self) -> PETSc.Mat:
        self._assemble()
        return self.matrix
