"""The grids of an `AdaptiveMesh`: the user's own mesh, and those that are built from it."""

from __future__ import annotations

import numpy as np
from firedrake import MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI

from estimators.fem import owned_cells
from estimators.marking import remember

from ...runtime.arrays import Integers
from ...runtime.errors import InputError
from ..forest.forest import MAX_LEVEL, Forest
from ..grid import Grid
from ..plex import build_plex
from .marks import history
from .origin import Origin, read_origin


class InheritingGrid(Grid):
    """A grid with the subdomain ids, the overlap and the name of the user's mesh."""

    def __init__(self, origin: Origin, forest: Forest | None, comm: MPI.Comm) -> None:
        self.origin = origin
        super().__init__(origin.domain, forest, comm)
        self._coordinates = self.mesh.coordinates.dat.data_ro.copy()
        remember(self.mesh, history(self))

    def with_forest(self, forest: Forest) -> InheritingGrid:
        if len(forest) < self.comm.size:  # PETSc would crash as it grows the halo
            raise InputError(
                f"the next mesh would have {len(forest)} cells, which are too few for "
                f"{self.comm.size} ranks; start from a finer mesh"
            )
        return InheritingGrid(self.origin, forest, self.comm)

    def is_balanced(self) -> bool:
        return bool(np.ptp(self.comm.allgather(len(self.leaves))) <= 1)

    def require_unmoved(self) -> None:
        """The forest has its own copy of the coordinates, and would undo a change in silence."""
        is_unmoved = np.array_equal(self._coordinates, self.mesh.coordinates.dat.data_ro)
        if not self.comm.allreduce(is_unmoved, MPI.LAND):
            raise InputError(
                "the mesh's coordinates have changed since its AdaptiveMesh was made; "
                "move the mesh first, and then call AdaptiveMesh(mesh)"
            )

    def _distributed(self) -> tuple[MeshGeometry, Integers]:
        origin = self.origin
        plex = build_plex(self.layout, self.owned, self.comm, origin.facet_ids)
        labels = origin.cell_labels[self.forest.keys[self.owned] >> MAX_LEVEL]
        plex.createLabel("Cell Sets")
        for value in sorted(set().union(*origin.cell_ids)):
            carries = np.array([value in ids for ids in origin.cell_ids])
            cells = np.flatnonzero(carries[labels]).astype(PETSc.IntType)
            points = PETSc.IS().createGeneral(cells, comm=PETSc.COMM_SELF)
            plex.getLabel("Cell Sets").setStratumIS(value, points)
        return self._meshed(plex, origin.overlap, name=origin.name, tolerance=origin.tolerance)


class GivenGrid(InheritingGrid):
    """The user's own mesh, on which a rank may own any leaves and not only a run of them.

    `read` returns them in increasing order. This grid can be the source of a transfer, but not its
    target.
    """

    def __init__(self, mesh: MeshGeometry) -> None:
        origin, self._roots = read_origin(mesh)
        self.mesh, counts = mesh, mesh.comm.allgather(owned_cells(mesh))
        self._roots_by_rank = np.split(self._roots, np.cumsum(counts)[:-1])
        super().__init__(origin, None, mesh.comm)

    def addresses(self, leaves: Integers) -> Integers:
        table = np.empty((len(self), 2), dtype=np.int64)
        for rank, roots in enumerate(self._roots_by_rank):
            table[roots, 0], table[np.sort(roots), 1] = rank, np.arange(len(roots))
        return table[leaves]

    def gather_cells(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate(self.comm.allgather(values))[np.argsort(self._roots)]

    def _distributed(self) -> tuple[MeshGeometry, Integers]:
        return self.mesh, self._roots_by_rank[self.comm.rank]
