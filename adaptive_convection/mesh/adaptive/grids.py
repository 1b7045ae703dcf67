"""The grids of an `AdaptiveMesh`: the user's own mesh, and those that are built from it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from firedrake import Function, Mesh, MeshGeometry, VectorFunctionSpace
from firedrake.petsc import PETSc
from mpi4py import MPI

from estimators.fem import owned_cells
from estimators.forms import remember_boundary
from estimators.marking import remember

from ...runtime.arrays import Floats, Integers
from ...runtime.errors import InputError
from ..communication import Links
from ..forest.cells import MAX_LEVEL
from ..forest.forest import Forest
from ..grid import EVERY, Grid
from ..plex import build_plex
from .marks import history
from .origin import MeshHeritage
from .placement import keeps_orientation


class InheritingGrid(Grid):
    """A grid with the subdomain ids, the overlap and the name of the user's mesh."""

    def __init__(self, origin: MeshHeritage, forest: Forest | None, comm: MPI.Comm) -> None:
        self.origin = origin
        super().__init__(origin.domain, forest, comm)
        self.mesh = self._in_shape()
        remember_boundary(self.mesh, origin.placement.boundary)
        self._coordinates = self.mesh.coordinates.dat.data_ro.copy()
        remember(self.mesh, history(self.forest, self.by_cell(self.forest.levels), self._sorter()))

    def with_forest(self, forest: Forest) -> InheritingGrid:
        return InheritingGrid(self.origin, forest, self.comm)

    def place(self, weights: Floats, chosen: np.ndarray | slice = EVERY) -> Floats:
        roots = self.layout.keys[chosen] >> MAX_LEVEL
        return self.origin.placement(roots, super().place(weights, chosen))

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

    def _in_shape(self) -> MeshGeometry:
        """Return the mesh with its true coordinates. A periodic one needs them cell by cell."""
        origin = self.origin
        placement = origin.placement
        is_periodic = placement.roots.is_periodic
        if not (is_periodic or placement.cells or placement.boundary or placement.degree > 1):
            return self._straight
        corners = self.layout.points[self.layout.cells]
        is_folded = ~keeps_orientation(corners, self.locate(self.layout.reference_corners))
        if self.ranks.any(is_folded):
            raise InputError("a cell folds over on the curved boundary; start from a finer mesh")
        family = "DG" if is_periodic else "CG"
        space = VectorFunctionSpace(self._straight, family, placement.degree, variant="equispaced")
        coordinates = Function(space)
        self.write(coordinates, self.locate(self.polynomials(space).points))
        return Mesh(coordinates, name=origin.name, tolerance=origin.tolerance)

    def _sorter(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return `by_leaf` in a form that does not hold the mesh."""
        return partial(np.take, indices=np.argsort(self.leaves))

    def _distributed(self) -> tuple[MeshGeometry, Integers]:
        origin = self.origin
        plex = build_plex(self.layout, self.comm, origin.facet_ids)
        labels = origin.cell_labels[self.forest.keys >> MAX_LEVEL]
        plex.createLabel("Cell Sets")
        for value in sorted(set().union(*origin.cell_ids)):
            carries = np.array([value in ids for ids in origin.cell_ids])
            cells = np.flatnonzero(carries[labels]).astype(PETSc.IntType)
            points = PETSc.IS().createGeneral(cells, comm=PETSc.COMM_SELF)
            plex.getLabel("Cell Sets").setStratumIS(value, points)
        return self._meshed(plex, origin.overlap, name=origin.name, tolerance=origin.tolerance)


class GivenGrid(InheritingGrid):
    """The user's own mesh, on which a rank may own any leaves and not only a run of them.

    Those are its `layout`, while its `forest` is an equal run. This grid can be the source of a
    transfer, but not its target.
    """

    def __init__(self, mesh: MeshGeometry, origin: MeshHeritage, roots: Integers) -> None:
        self.mesh = mesh
        counts = mesh.comm.allgather(owned_cells(mesh))
        self._roots_by_rank = np.split(roots, np.cumsum(counts)[:-1])
        super().__init__(origin, None, mesh.comm)

    @property
    def forest(self) -> Forest:
        return self._forest

    def links(self, numbers: Integers) -> Links:
        table = np.empty((len(self), 2), dtype=np.int64)
        for rank, roots in enumerate(self._roots_by_rank):
            table[roots, 0], table[np.sort(roots), 1] = rank, np.arange(len(roots))
        return Links(self.comm, len(self.leaves), *table[numbers].T)

    def by_leaf(self, values: np.ndarray) -> np.ndarray:
        return self._to_forest.deliver(values)

    def by_cell(self, rows: np.ndarray) -> np.ndarray:
        return self._to_forest.fetch(rows)

    def _sorter(self) -> Callable[[np.ndarray], np.ndarray]:
        return self._to_forest.deliver

    def _in_shape(self) -> MeshGeometry:
        return self._straight

    def _straight_points(self) -> Floats:
        return self.layout.points

    def _distributed(self) -> tuple[MeshGeometry, Integers]:
        roots, self._forest = self._roots_by_rank[self.comm.rank], super().forest
        owners, self.layout = self.owners(roots), self.domain.roots.take(np.sort(roots))
        self._to_forest = Links(self.comm, len(self._forest), owners, roots - self.offsets[owners])
        return self.mesh, np.argsort(np.argsort(roots))
