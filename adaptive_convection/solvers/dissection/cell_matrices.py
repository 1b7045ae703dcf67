"""A matrix kept as the sum of its cells' matrices, so that it needs no sparsity pattern."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from firedrake import DirichletBC
from firedrake.petsc import PETSc

from estimators.fem import Borrowed, FastPath, Space

from ...runtime.arrays import Floats, Mask
from ...runtime.internals import cell_matrix_loops, cell_rows
from ...runtime.native import Native
from ..assembly import free_rows

CELL_MATRICES = FastPath(frozenset({"cell, everywhere", "exterior_facet, by label"}))


class CellMatrices:
    """Calling it assembles a bilinear form without integrals over interior facets.

    `unknowns` numbers each cell's unknowns on this rank: first those that the rank owns, then the
    ghosts. Those that `bcs` fix all get the number `size`, and an entry in `diagonal` instead.
    """

    def __init__(
        self,
        space: Space,
        form: ufl.Form | None,
        bcs: Sequence[DirichletBC] = (),
        begin: Callable[[Floats], None] = lambda values: values.fill(0.0),
    ) -> None:
        """The form is added to the matrices that `begin` writes."""
        self._begin = begin
        mesh = space.sub(0).mesh()
        self.is_fixed: Mask = ~free_rows(space, bcs)
        self.owned, self.comm = len(self.is_fixed), mesh.comm

        numbers = cell_rows(space)
        start = mesh.comm.scan(self.owned) - self.owned
        self.unknowns = numbers - start
        is_ghost = (self.unknowns < 0) | (self.unknowns >= self.owned)
        ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
        self.unknowns[is_ghost] = self.owned + places
        self.size = self.owned + len(ghosts)
        self._vector = PETSc.Vec().createGhost(
            ghosts.astype(PETSc.IntType), (self.owned, space.dim()), comm=mesh.comm
        )
        self.unknowns[self.spread(self.is_fixed)[self.unknowns] > 0] = self.size

        self._values, self._loops = cell_matrix_loops(mesh, form, numbers.shape[1])
        self.diagonal, self._native = np.zeros(self.owned), Native(__file__, N=numbers.shape[1])
        self.matrix = PETSc.Mat().createPython(
            [self._vector.getSizes()] * 2, Borrowed(self), self.comm
        )
        self.matrix.assemble()

    def __call__(self) -> None:
        self._begin(self.values)
        for loop in self._loops:
            loop()
        self.diagonal[:] = self.is_fixed

    @property
    def values(self) -> Floats:
        """The matrices of the cells that this rank owns, as (cell, test, trial)."""
        return self._values.data

    def spread(self, owned: np.ndarray) -> Floats:
        """Return values by the numbers in `unknowns`, given the owned ones; fixed unknowns get 0."""
        self._vector.array_w[:] = owned
        self._vector.ghostUpdate()
        with self._vector.localForm() as local:
            return np.append(local.array_r, 0.0)

    def collect(self, values: Floats, mode: int = PETSc.InsertMode.ADD_VALUES) -> Floats:
        """Combine the ranks' values, which go by the numbers in `unknowns`, at their owners."""
        with self._vector.localForm() as local:
            local.array_w[:] = values[: self.size]
        self._vector.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)
        return self._vector.array_r.copy()

    def row_maxima(self) -> Floats:
        maxima = self._run("row_maxima", np.zeros(self.size + 1))
        return np.maximum(self.collect(maxima, PETSc.InsertMode.MAX_VALUES), self.diagonal)

    # What PETSc calls.

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        products = self._run("multiply", self.spread(vector.array_r), np.zeros(self.size + 1))
        result.array_w[:] = self.collect(products) + self.diagonal * vector.array_r

    def getDiagonal(self, _: PETSc.Mat, result: PETSc.Vec) -> None:
        own = np.einsum("cii->ci", self.values).ravel()
        sums = np.bincount(self.unknowns.ravel(), own, self.size)
        result.array_w[:] = self.collect(sums) + self.diagonal

    def diagonalScale(self, _: PETSc.Mat, left: PETSc.Vec, right: PETSc.Vec) -> None:
        self._run("scale", self.spread(left.array_r), self.spread(right.array_r))
        self.diagonal *= left.array_r * right.array_r

    def _run(self, name: str, *arrays: Floats) -> Floats:
        getattr(self._native, name)(len(self.unknowns), self.values, self.unknowns, *arrays)
        return arrays[-1]


def integral_kinds(form: ufl.Form) -> set[str]:
    """Name the kinds of integral in a form."""
    return {
        f"{each.integral_type()}, {'everywhere' if each.subdomain_id() == 'everywhere' else 'by label'}"
        for each in form.integrals()
    }
