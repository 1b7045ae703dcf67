"""Static condensation, as a PETSc preconditioner that solves exactly.

The unknowns inside each cell are eliminated, and only those on the facets are factorised. The
inverses of the cells' blocks are kept, so a further solve assembles nothing.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc

from estimators.fem import Borrowed, Space, cell_nodes, node_count, owned_cells

from .mumps import factorise
from .presets import Preset, direct


def condensed(
    space: Space, inner_fields: Sequence[int], overrides: Mapping[str, Any], symmetric: bool
) -> Preset:
    """Eliminate the discontinuous fields of a mixed space. The rest takes `condensed_` options."""
    sizes = [node_count(part) * part.block_size for part in space]
    starts, cells = np.cumsum([0, *sizes]), owned_cells(space.sub(0).mesh())
    widths = [cell_nodes(part).shape[1] * part.block_size for part in space]
    inner = np.hstack(
        [starts[i] + np.arange(sizes[i]).reshape(cells, widths[i]) for i in inner_fields]
    )

    condensation = Condensation(inner)

    def configure(pc: PETSc.PC, _: PETSc.Vec) -> None:
        if pc.getType() == "python":
            pc.setPythonContext(Borrowed(condensation))

    facets = {**direct({}, symmetric).options, "ksp_type": "preonly"}
    options = {"ksp_type": "fgmres", "ksp_max_it": 30, "pc_type": "python"}
    options |= {f"condensed_{name}": value for name, value in facets.items()}
    return Preset(options, overrides, configure, tolerance=1e-12, is_direct=True)


class Condensation:
    def __init__(self, inner: np.ndarray) -> None:
        """`inner` has a row for each cell, with the local numbers of its own unknowns."""
        self._inner = inner

    def setUp(self, pc: PETSc.PC) -> None:
        matrix, inner = _without_zeros(pc.getOperators()[1]), self._inner
        start, stop = matrix.getOwnershipRange()
        self._outer = np.setdiff1d(np.arange(stop - start), inner)
        cell, facet = (
            PETSc.IS().createGeneral((start + rows.ravel()).astype(PETSc.IntType), comm=pc.comm)
            for rows in (inner, self._outer)
        )
        self._inverse = _block_inverse(matrix.createSubMatrix(cell, cell), inner.shape[1])
        self._coupling = matrix.createSubMatrix(facet, cell)
        self._lift = self._inverse.matMult(matrix.createSubMatrix(cell, facet))
        schur = matrix.createSubMatrix(facet, facet)
        schur.axpy(-1.0, self._coupling.matMult(self._lift))
        self._ksp = PETSc.KSP().create(pc.comm)
        self._ksp.setOptionsPrefix(f"{pc.getOptionsPrefix()}condensed_")
        self._ksp.setOperators(schur)
        self._ksp.setFromOptions()
        factorise(self._ksp.getPC())
        self._vectors = *self._inverse.createVecs(), *schur.createVecs()

    def apply(self, _: PETSc.PC, right: PETSc.Vec, result: PETSc.Vec) -> None:
        cell, local, facet, reduced = self._vectors
        cell.array_w[:] = right.array_r[self._inner.ravel()]
        self._inverse.mult(cell, local)
        self._coupling.mult(local, reduced)
        reduced.array[:] = right.array_r[self._outer] - reduced.array_r
        self._ksp.solve(reduced, facet)
        self._lift.mult(facet, cell)
        result.array_w[self._inner.ravel()] = local.array_r - cell.array_r
        result.array_w[self._outer] = facet.array_r


def _without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """Facet integrals reserve room for couplings between cells, which hybrid forms do not have."""
    starts, columns, values = matrix.getValuesCSR()
    kept = np.flatnonzero(values)
    csr = np.searchsorted(kept, starts).astype(PETSc.IntType), columns[kept], values[kept]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def _block_inverse(matrix: PETSc.Mat, size: int) -> PETSc.Mat:
    starts, columns, values = matrix.getValuesCSR()
    first, count = matrix.getOwnershipRange()[0], len(starts) - 1
    rows = np.repeat(np.arange(count), np.diff(starts))
    blocks = np.zeros((count // size, size, size))
    inside = (columns - first) // size == rows // size
    blocks.reshape(count, size)[rows[inside], (columns[inside] - first) % size] = values[inside]
    cells = np.arange(len(blocks) + 1)
    inverse = scipy.sparse.bsr_array(
        (np.linalg.inv(blocks), cells[:-1], cells), shape=(count, count)
    ).tocsr()
    csr = (
        inverse.indptr.astype(PETSc.IntType),
        (inverse.indices + first).astype(PETSc.IntType),
        inverse.data,
    )
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)
