"""A Firedrake mesh that refines, coarsens and rebalances, and takes its functions along."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from numbers import Integral
from typing import Any

from firedrake import Function, MeshGeometry

from estimators import Marks, Union

from ...runtime.errors import InputError
from ...runtime.memory import MeshCollector
from .functions import FunctionTransfer
from .grids import GivenGrid, InheritingGrid
from .marks import marked_forest
from .origin import read_origin
from .placement import checked_boundary


class AdaptiveMesh:
    """A Firedrake mesh together with the history of its refinement, so that it can coarsen again.

    The mesh that you give is the coarsest one. Each adapted mesh keeps its boundary ids, the ids
    of its interior facets and those of its cells. Make every call on all ranks of the mesh.

    Args:
        mesh: A conforming mesh of triangles in 2D or tetrahedra in 3D, with any partition. It may
            be periodic, and its cells may be curved.
        boundary: A function that takes an array with a row for each point near the boundary, and
            returns the nearest points on the true one. Or a dictionary of such functions, by the
            ids of the curved sides. New vertices are then placed on the true boundary.
        degree: The degree of the meshes' coordinates, which by default is that of `mesh`. With this
            or `boundary`, even the first `mesh` is a new one.

    Raises:
        InputError: If the mesh has other cells, is extruded or a manifold, or if a cell would fold.

    Example:
        >>> import firedrake as fd
        >>> from adaptive_convection import AdaptiveMesh
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> AdaptiveMesh(mesh).mesh is mesh
        True
    """

    def __init__(
        self,
        mesh: MeshGeometry,
        boundary: Callable[[Any], Any] | Mapping[Any, Callable[[Any], Any]] | None = None,
        degree: int | None = None,
    ) -> None:
        if not (degree is None or (isinstance(degree, Integral) and degree > 0)):
            raise InputError(f"degree must be a whole number above 0, not {degree!r}")
        origin, roots = read_origin(mesh, checked_boundary(boundary), degree)
        self._grid: InheritingGrid
        if boundary is None and degree is None:
            self._grid = GivenGrid(mesh, origin, roots)
        else:
            self._grid = InheritingGrid(origin, None, mesh.comm)
        # This holds the previous grid alone, so that all earlier meshes can be freed.
        self._from_previous: FunctionTransfer | None = None
        self._collector = MeshCollector()

    @property
    def mesh(self) -> MeshGeometry:
        """The Firedrake mesh, on which to build spaces, forms and marks.

        Example:
            >>> import firedrake as fd
            >>> from adaptive_convection import AdaptiveMesh
            >>> adaptive = AdaptiveMesh(fd.UnitSquareMesh(2, 2))
            >>> fd.FunctionSpace(adaptive.mesh, "CG", 1).dim()
            9
        """
        return self._grid.mesh

    @property
    def levels(self) -> Function:
        """A DG0 function that counts the bisections between each cell and the coarsest mesh.

        Example:
            >>> import firedrake as fd
            >>> from adaptive_convection import AdaptiveMesh
            >>> levels = AdaptiveMesh(fd.UnitSquareMesh(2, 2)).levels
            >>> float(levels.dat.data_ro.max())
            0.0
        """
        levels = Function(self._grid.space(0), name="level")
        levels.dat.data_wo[:] = self._grid.layout.levels[self._grid.leaves]
        return levels

    def adapt(self, marks: Marks) -> AdaptiveMesh:
        """Return a new `AdaptiveMesh` that follows the marks, with equally many cells on each rank.

        More cells may be bisected than were marked, and fewer merged, to keep the mesh conforming.
        If no cell changes and the ranks are balanced already, the result has the same `mesh`.

        Args:
            marks: Two DG0 functions on `mesh`, either of which may be None. A value n in `refine`
                bisects a cell n times, and a value n in `coarsen` undoes up to n bisections.
                Where both are set, refinement wins.

        Raises:
            InputError: If the marks live on another mesh, or hold anything but 0, 1, 2, ...

        Example:
            >>> import firedrake as fd
            >>> from adaptive_convection import AdaptiveMesh
            >>> from estimators import Marks
            >>> coarse = AdaptiveMesh(fd.UnitSquareMesh(2, 2))
            >>> twice = fd.Function(fd.FunctionSpace(coarse.mesh, "DG", 0)).assign(2)
            >>> fine = coarse.adapt(Marks(refine=twice, coarsen=None))
            >>> back = fine.adapt(Marks(refine=None, coarsen=fine.levels))
            >>> [fd.FunctionSpace(each.mesh, "DG", 0).dim() for each in (coarse, fine, back)]
            [8, 32, 8]
        """
        old = self._grid
        old.require_unmoved()
        forest = marked_forest(old, marks)
        new = copy(self)
        if not (forest.same_mesh(old.forest) and old.is_balanced()):
            new._grid = old.with_forest(forest)
            self._collector.note(new.mesh, forest.total)
        new._from_previous = FunctionTransfer(old, new._grid)
        return new

    def transfer(self, function: Function) -> Function:
        """Return a function of the previous mesh on this one, with the same element and name.

        It is unchanged wherever no cells were merged. On merged cells, a DG function is projected
        in L², which keeps its integral. A CG function is interpolated, which keeps its values at
        the remaining vertices. An H(div) function keeps its flux through each facet, and an
        H(curl) function its integral along each edge.

        Args:
            function: A function on the mesh whose `adapt` returned this one. Its space may be DG,
                CG, RT, BDM, N1curl, N2curl or Real, or a vector, tensor or mixed space of those.

        Raises:
            InputError: If the function lives on another mesh, or has another element.

        Example:
            >>> import firedrake as fd
            >>> from adaptive_convection import AdaptiveMesh
            >>> from estimators import Marks
            >>> old = AdaptiveMesh(fd.UnitSquareMesh(2, 2))
            >>> x, y = fd.SpatialCoordinate(old.mesh)
            >>> heat = fd.Function(fd.FunctionSpace(old.mesh, "DG", 2), name="heat")
            >>> heat = heat.interpolate(x * y)
            >>> once = fd.Function(fd.FunctionSpace(old.mesh, "DG", 0)).assign(1)
            >>> moved = old.adapt(Marks(refine=once, coarsen=None)).transfer(heat)
            >>> moved.name(), round(float(fd.assemble(moved * fd.dx)), 12)
            ('heat', 0.25)
        """
        if self._from_previous is None:
            raise InputError(
                "this AdaptiveMesh has no previous mesh; "
                "after new = old.adapt(marks), call new.transfer and not old.transfer"
            )
        return self._from_previous(function)

    def union(self, old: AdaptiveMesh) -> Union:
        """Return the coarsest mesh that refines both `old` and this one, for `SpaceTimeBound`.

        Its `from_old` and `from_new` take functions of the two meshes onto it without any loss.

        Args:
            old: The mesh of the previous time step. Any number of calls of `adapt` may lie between
                the two, but both must come from one call of `AdaptiveMesh(mesh)`.

        Raises:
            InputError: If the two do not come from the same `AdaptiveMesh`.

        Example:
            >>> import firedrake as fd
            >>> from adaptive_convection import AdaptiveMesh
            >>> from estimators import Marks
            >>> old = AdaptiveMesh(fd.UnitSquareMesh(2, 2))
            >>> once = fd.Function(fd.FunctionSpace(old.mesh, "DG", 0)).assign(1)
            >>> new = old.adapt(Marks(refine=once, coarsen=None))
            >>> union = new.union(old)  # for bound.add_step(..., union=union)
            >>> union.from_old(once).function_space().dim()
            16
        """
        if not isinstance(old, AdaptiveMesh):
            raise TypeError(f"union needs the old AdaptiveMesh, not {type(old).__name__}")
        grids = self._grid, old._grid
        if grids[0].origin is not grids[1].origin:
            raise InputError("the two meshes do not come from the same call of AdaptiveMesh(mesh)")
        grid = common_refinement(*grids)
        return Union(
            grid.mesh, FunctionTransfer(old._grid, grid), FunctionTransfer(self._grid, grid)
        )


def grid_of(adaptive: AdaptiveMesh) -> InheritingGrid:
    return adaptive._grid


def common_refinement(new: InheritingGrid, old: InheritingGrid) -> InheritingGrid:
    if new is old:
        return new
    forest = old.forest.union(new.forest)
    for grid in (new, old):
        if grid.forest.same_mesh(forest) and not isinstance(grid, GivenGrid):
            return grid
    return new.with_forest(forest)
