"""One mesh of a domain, distributed over the ranks."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import (
    COMM_WORLD,
    DistributedMeshOverlapType,
    Function,
    FunctionSpace,
    Mesh,
    MeshGeometry,
    TestFunction,
    VectorFunctionSpace,
    dx,
)
from firedrake.petsc import PETSc
from mpi4py import MPI

from estimators.fem import Space, bound_assembly, cell_nodes

from ..runtime.arrays import Floats, Integers
from ..runtime.errors import RunError
from ..runtime.internals import fiat_element, mesh_of, plex_cells
from .communication import Links, ranks_of
from .domain import Domain
from .forest.cells import MAX_LEVEL
from .forest.forest import Forest
from .forest.roots import Layout
from .lattices import corner_weights
from .leaf_lattices import LeafLattices
from .plex import build_plex, plex_points
from .polynomials import CellPolynomials, tabulate

# Cubic cells keep the wall's normal accurate enough for free slip with quadratic velocities.
CURVED_DEGREE = 3
EVERY = slice(None)
FACET_OVERLAP = (DistributedMeshOverlapType.FACET, 1)


class Grid:
    """A Firedrake mesh that knows which leaf of the layout each of its cells is.

    Each rank owns one run of leaves, which are its `layout`. Leaves follow a space-filling curve,
    so equal runs are compact and balanced to within one cell. `len` counts those of all ranks, and
    a leaf's number counts through all ranks too, so that it tells the owner.
    """

    def __init__(
        self, domain: Domain, layout: Layout | None = None, comm: MPI.Comm = COMM_WORLD
    ) -> None:
        self.domain, self.comm = domain, comm
        self.layout = (domain.roots if layout is None else layout).spread(ranks_of(comm))
        self.ranks, self.offsets = self.layout.ranks, self.layout.offsets
        self.start = int(self.offsets[comm.rank])  # the number of this rank's first leaf
        # For each cell that this rank owns, in Firedrake's order, its row in the layout.
        self._straight, self.leaves = self._distributed()
        self._known_lattices: dict[object, LeafLattices] = {}
        self._spaces: dict[tuple[int, int | None], Space] = {}
        self._rise: Floats | None = None  # how far a free surface has lifted each leaf's corners
        is_plain = domain.curve is None and not (domain.seams or domain.moves)
        self.mesh = self._straight if is_plain else self._placed()

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def forest(self) -> Forest:
        if not isinstance(self.layout, Forest):
            raise TypeError("only meshes of triangles or tetrahedra have a forest")
        return self.layout

    def with_forest(self, forest: Forest) -> Grid:
        return Grid(self.domain, forest, self.comm)

    def space(self, degree: int, components: int | None = None) -> Space:
        """Return the discontinuous space of a degree, scalar unless `components` is given."""
        key = degree, components
        if key not in self._spaces:
            if components is None:
                self._spaces[key] = FunctionSpace(self.mesh, "DG", degree)
            else:
                self._spaces[key] = VectorFunctionSpace(self.mesh, "DG", degree, dim=components)
        return self._spaces[key]

    def owners(self, numbers: Integers) -> Integers:
        return np.searchsorted(self.offsets, numbers, side="right") - 1

    def links(self, numbers: Integers) -> Links:
        """Link to some leaves' rows in what `read` returns on their owners."""
        owners = self.owners(numbers)
        return Links(self.comm, len(self.leaves), owners, numbers - self.offsets[owners])

    def numbers_at(self, keys: Integers) -> Integers:
        """Return the number of the leaf that holds each key."""
        return self.forest.look_up(keys, self.start + np.arange(len(self.forest)))[0]

    def by_leaf(self, values: np.ndarray) -> np.ndarray:
        """Take values from Firedrake's order of the owned cells into that of the forest."""
        rows = np.empty_like(values)
        rows[self.leaves] = values
        return rows

    def by_cell(self, rows: np.ndarray) -> np.ndarray:
        """Undo `by_leaf`."""
        return rows.take(self.leaves, axis=0)

    def read(self, function: Function) -> Floats:
        """Return a DG or CG function on this rank's leaves, as (leaf, lattice point, component).

        The lattice is tied to each leaf's own vertex order, so it means the same on any ranks.
        """
        dat = function.dat
        data = _rows(function, dat.data_ro if _is_broken(function) else dat.data_ro_with_halos)
        return self._lattices(function).read(data)

    def write(self, function: Function, values: Floats) -> None:
        """Undo `read`."""
        dat = function.dat
        data = _rows(function, dat.data_wo if _is_broken(function) else dat.data_wo_with_halos)
        self._lattices(function).write(data, values)

    def locate(self, reference: Floats, chosen: np.ndarray | slice = EVERY) -> Floats:
        """Return where reference points lie in this rank's leaves, as (leaf, point, axis)."""
        return self.place(corner_weights(self.layout.reference_corners, reference), chosen)

    def place(self, weights: Floats, chosen: np.ndarray | slice = EVERY) -> Floats:
        """Likewise for points that are given by the weights of a leaf's corners."""
        domain, corners = self.domain, self.layout.points[self.layout.cells[chosen]]
        if domain.concentric:
            points = domain.place(weights @ corners)
            if self._rise is None:
                return points
            return points + weights @ self._rise[chosen] * domain.ups(points)
        corners = domain.place(corners)
        if self._rise is not None:
            corners = corners + self._rise[chosen] * domain.ups(corners)
        return weights @ corners

    def note_rise(self, rise: Function) -> None:
        """Take note that the mesh's vertices now lie this far above their first places."""
        polynomials = self.polynomials(rise.function_space())
        self._rise = polynomials.evaluate(self.layout.reference_corners) @ self.read(rise)
        vars(self).pop("volumes", None)

    def in_region(self, name: str) -> Function:
        """Return 1 in the cells of one of the domain's regions, and 0 elsewhere."""
        function = Function(self.space(0), name=name)
        function.dat.data_wo[:] = self.domain.regions[name][self.roots]
        return function

    @property
    def roots(self) -> Integers:
        """The coarsest cell that each owned cell comes from."""
        return self.layout.keys[self.leaves] >> MAX_LEVEL

    @cached_property
    def volumes(self) -> Floats:
        """Of this rank's leaves."""
        if self.domain.curve is None and self._rise is None:
            return self.layout.volumes
        return self.by_leaf(self._measure_cells().dat.data_ro)

    @cached_property
    def _measure_cells(self) -> Callable[[], Function]:
        return bound_assembly(TestFunction(self.space(0)) * dx(degree=6))[1]

    def project(self, function: Function, formula: Callable[[Floats], Floats]) -> None:
        """Project a NumPy function of points onto a scalar DG function, in each reference cell."""
        polynomials = self.polynomials(function.function_space())
        points, weights = polynomials.quadrature(2 * polynomials.degree + 2)
        moments = formula(self.locate(points)) * weights @ polynomials.evaluate(points)
        self.write(function, np.linalg.solve(polynomials.mass, moments.T).T[:, :, None])

    def polynomials(self, space: Space) -> CellPolynomials:
        return CellPolynomials.of(space, self.layout.reference_corners)

    @cached_property
    def orientations(self) -> list[tuple[tuple[int, ...], Integers]]:
        """Group the owned cells by which of the leaf's vertices each of Firedrake's is."""
        coordinates = self._straight.coordinates
        element = fiat_element(coordinates.function_space())
        at_vertices = tabulate(element, np.array(element.get_reference_element().get_vertices()))
        theirs = at_vertices @ coordinates.dat.data_ro_with_halos[cell_nodes(coordinates)]
        ours = self._straight_points()[self.layout.cells[self.leaves]]
        order = np.square(theirs[:, :, None] - ours[:, None]).sum(axis=3).argmin(axis=2)
        code = order @ order.shape[1] ** np.arange(order.shape[1])
        groups = [np.flatnonzero(code == value) for value in np.unique(code)]
        return [(tuple(order[cells[0]].tolist()), cells) for cells in groups]

    def _straight_points(self) -> Floats:
        """Return where the straight mesh has each vertex of the layout."""
        return plex_points(self.layout)

    def _distributed(self) -> tuple[MeshGeometry, Integers]:
        """Return the straight mesh, and the leaf of each cell that this rank owns."""
        return self._meshed(build_plex(self.layout, self.comm))

    def _meshed(
        self, plex: PETSc.DMPlex, overlap: tuple = FACET_OVERLAP, **options: Any
    ) -> tuple[MeshGeometry, Integers]:
        mesh = mesh_of(plex, self.comm, overlap, **options)
        return mesh, plex_cells(mesh).astype(np.int64)

    def _lattices(self, function: Function) -> LeafLattices:
        space = function.function_space()
        if (key := function.ufl_element()) not in self._known_lattices:
            self._known_lattices[key] = LeafLattices(
                self.polynomials(space),
                cell_nodes(space).astype(np.int64),
                space.block_size,
                self.orientations,
                self.leaves,
            )
        return self._known_lattices[key]

    def _placed(self) -> Mesh:
        """Return the mesh with coordinates of its own. A periodic one needs them cell by cell."""
        if self.domain.seams:
            space = VectorFunctionSpace(self._straight, "DG", 1, variant="equispaced")
            coordinates = Function(space)
            self.write(coordinates, self.locate(self.polynomials(space).points))
            return Mesh(coordinates)
        if self.domain.curve and not self.domain.concentric and isinstance(self.layout, Forest):
            self._refuse_folds()
        degree = CURVED_DEGREE if self.domain.concentric else 1
        coordinates = Function(VectorFunctionSpace(self._straight, "CG", degree))
        coordinates.interpolate(self._straight.coordinates)
        coordinates.dat.data[:] = self.domain.place(coordinates.dat.data_ro)
        return Mesh(coordinates)

    def _refuse_folds(self) -> None:
        """A map may mirror all cells. If it turns over only some, they overlap their neighbours."""
        straight = self.forest.points[self.forest.cells]
        placed = self.domain.place(straight)
        before, after = (np.linalg.det(np.diff(each, axis=1)) for each in (straight, placed))
        kinds = before * after >= 0, before * after <= 0
        counts = [self.comm.allreduce(int(kind.sum())) for kind in kinds]
        if min(counts):
            middles = placed[kinds[int(np.argmin(counts))]].mean(axis=1)[:1].round(6).tolist()
            raise RunError(
                f"the shape's map folds the cell near {min(self.comm.allreduce(middles))} over its "
                "neighbours; start from a finer mesh, with edges along any kink of the map"
            )


def _is_broken(function: Function) -> bool:
    """Tell whether cells share no nodes, so that the owned cells need nothing of the halo."""
    return function.ufl_element().sobolev_space == ufl.L2


def _rows(function: Function, data: Floats) -> Floats:
    return data.reshape(-1, function.function_space().block_size)
