"""PETSc's form of a mesh, built by each rank from its own run of leaves."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..runtime.arrays import Floats
from .forest.cells import SEAMS
from .forest.roots import Layout

# petsc4py builds meshes from the first rank's cells alone, so two calls go straight to PETSc.
_LIBRARY = ctypes.CDLL(PETSc.__file__)


def build_plex(
    layout: Layout, comm: MPI.Comm, ids: Sequence[Sequence[int]] | None = None
) -> PETSc.DMPlex:
    """Return the distributed mesh with its boundary labels, without overlap.

    On each rank the cells keep their order. A facet's id is its label, unless `ids` lists those
    that each label stands for.
    """
    distinct = copies = np.arange(len(layout.points))
    if layout.is_periodic:
        _, distinct, copies = np.unique(layout.names & ~SEAMS, True, True)
    numbers, starts = layout.numbers(distinct[:, None])
    order, numbers = distinct[np.argsort(numbers)], numbers[copies]  # as PETSc has the vertices
    cells = np.ascontiguousarray(numbers[layout.cells], dtype=PETSc.IntType)
    points = np.ascontiguousarray(plex_points(layout).take(order, axis=0), dtype=PETSc.RealType)
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(layout.dimension)
    sizes = len(cells), int(np.diff(starts)[comm.rank]), int(starts[-1]), cells.shape[1]
    _call("DMPlexBuildFromCellListParallel", plex, *sizes, cells, None, None)
    _call("DMPlexBuildCoordinatesFromCellList", plex, layout.dimension, points)
    plex.interpolate()
    if comm.size > 1 and not layout.ranks.any(layout.is_shared):
        # PETSc leaves a star forest without links unset, and then crashes on it.
        plex.getPointSF().setGraph(plex.getChart()[1], None, np.empty((0, 2), PETSc.IntType))

    plex.createLabel("Face Sets")
    label, labels = plex.getLabel("Face Sets"), layout.labels
    cell, facet = np.nonzero(labels)
    corners = np.searchsorted(numbers[order], cells[cell[:, None], layout.reference_facets[facet]])
    for ends, value in zip(
        (corners + len(cells)).astype(PETSc.IntType), labels[cell, facet].tolist(), strict=True
    ):
        for one in [value] if ids is None else ids[value]:
            label.setValue(plex.getFullJoin(ends)[0], one)
    return plex


def plex_points(layout: Layout) -> Floats:
    """Return where the DMPlex has each vertex.

    A periodic one joins vertices that lie apart. Its points only tell the vertices from each other.
    """
    if not layout.is_periodic:
        return layout.points
    shifts = np.array([6, 25, 44][: layout.dimension], dtype=np.uint64)
    return (layout.names[:, None] >> shifts & np.uint64(2**38 - 1)).astype(float)


def _call(name: str, plex: PETSc.DMPlex, *values: int | np.ndarray | None) -> None:
    integer: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
    arguments = [
        integer(value) if isinstance(value, int) else value if value is None else value.ctypes
        for value in values
    ]
    if code := getattr(_LIBRARY, name)(ctypes.c_void_p(plex.handle), *arguments):
        raise PETSc.Error(code)
