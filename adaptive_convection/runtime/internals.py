"""Every use that the solver makes of Firedrake's internals; check each at a new release of it.

Those that `estimators` needs too are in `estimators.fem.internals`, those that guard the
stored kernels are in `kernel_store`, and those that write kernels are in `codegen`.
"""

import ctypes
import itertools
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from operator import attrgetter
from typing import Any

import numpy as np
import ufl
from FIAT import TensorProductElement
from FIAT.tensor_product import FlattenedDimensions
from firedrake import DEFAULT_MESH_NAME, DirichletBC, Mesh, MeshGeometry, VTKFile, op2
from firedrake.cython.dmcommon import closure_ordering
from firedrake.mesh import MeshTopology, make_mesh_from_mesh_topology
from firedrake.petsc import PETSc
from firedrake.tsfc_interface import compile_form, extract_firedrake_constants
from pyop2 import compilation
from pyop2.compilation import _run as _run_compiler
from tsfc import kernel_args

from estimators.fem import (
    Indices,
    Loop,
    Space,
    cell_nodes,
    exterior_facets,
    node_count,
    owned_cells,
    scalar_element,
)

from .arrays import Mask
from .codegen.hook import write_plain_kernels
from .kernel_store import guard_kernel_store

# These stand here because every mesh of ours needs this module, in a script too.
guard_kernel_store()
write_plain_kernels()

SERIES_HEADER, SERIES_FOOTER = VTKFile._header, VTKFile._footer  # of a ParaView series
# What a kernel may take after its constants.
_GEOMETRY = {
    kernel_args.ExteriorFacetKernelArg: attrgetter("exterior_facets.local_facet_dat"),
    kernel_args.OrientationsCellKernelArg: attrgetter("local_cell_orientation_dat"),
    kernel_args.OrientationsExteriorFacetKernelArg: attrgetter(
        "exterior_facets.local_facet_orientation_dat"
    ),
}


class FixedNodes(DirichletBC):
    """A strong condition on any nodes, those of the halo included."""

    def __init__(self, space: Space, value: Any, nodes: Indices) -> None:
        super().__init__(space, value, "on_boundary")
        self.nodes = nodes.astype(PETSc.IntType)

    def reconstruct(self, g: Any) -> "FixedNodes":
        return FixedNodes(self.function_space(), g, self.nodes)


def watch_compiler(on_compile: Callable[[], None]) -> None:
    """Say whenever Firedrake compiles a kernel."""

    def run(*arguments: Any, **options: Any) -> None:
        on_compile()
        _run_compiler(*arguments, **options)

    compilation._run = run


def c_library(code: str, comm: Any) -> ctypes.CDLL:
    """Compile C as Firedrake does its kernels, and keep the result with theirs."""
    return compilation.load(code, "c", comm=comm)


def forget_kernel_wrappers() -> None:
    """Firedrake keeps a wrapper of each kernel for every mesh that has ever existed."""
    wrappers = getattr(import_module("firedrake.assemble"), "_make_global_kernel", None)
    getattr(wrappers, "cache", {}).clear()


def number_next_frame(series: VTKFile, index: int) -> None:
    """Left to count the frames of a series, Firedrake could use a number again."""
    series.counter = itertools.count(index)


def petsc_comm(mesh: MeshGeometry) -> PETSc.Comm:
    """Return the communicator on which PETSc keeps the mesh's objects."""
    return mesh.topology_dm.comm


def mesh_of(plex: PETSc.DMPlex, comm: Any, overlap: tuple, **options: Any) -> MeshGeometry:
    """Return the mesh of a distributed DMPlex, with the cells in their order.

    Firedrake orders a cell's vertices by numbers that depend on the partition. The quadrature rules
    of a tetrahedron are not symmetric, so the results would too. There we order them by position.
    """
    parameters = {"partition": False, "overlap_type": overlap}
    settings = {"comm": comm, "reorder": False, "distribution_parameters": parameters}
    start, stop = plex.getHeightStratum(0)
    is_tetrahedral = plex.getDimension() == 3 and stop > start and plex.getConeSize(start) == 4
    if not comm.allreduce(int(is_tetrahedral)):
        return Mesh(plex, **settings, **options)
    topology = MeshTopology(plex, name=plex.getName(), **settings)
    plex, order = topology.topology_dm, PETSc.Section().create(PETSc.COMM_SELF)
    order.setChart(*plex.getChart())
    points, first = plex.getCoordinatesLocal().array_r.reshape(-1, 3), plex.getDepthStratum(0)[0]
    for place, vertex in enumerate((first + np.lexsort(points.T)).tolist()):
        order.setOffset(vertex, place)
    counts = np.array([4, 6, 4, 1], dtype=PETSc.IntType)
    topology.cell_closure = closure_ordering(plex, order, topology._cell_numbering, counts)
    options = {"name": DEFAULT_MESH_NAME} | options
    mesh = make_mesh_from_mesh_topology(topology, **options)
    mesh.submesh_parent = None
    return mesh


def plex_cells(mesh: MeshGeometry) -> Indices:
    """Return each owned cell's number in the DMPlex that this rank built the mesh from."""
    topology = mesh.topology
    points = topology.cell_closure[: owned_cells(mesh), -1].astype(np.int64)
    if topology.sfBC is None:
        return points
    _, local, remote = topology.sfBC.getGraph()
    original = np.empty(local.max(initial=-1) + 1, dtype=np.int64)
    original[local] = remote[:, 1]
    return original[points]


def entities_by_id(mesh: MeshGeometry, facets: bool) -> dict[int, Mask]:
    """Return, for each subdomain id that this rank knows, which of the owned cells carry it.

    With `facets`, each cell has a column for the facet opposite each of its vertices instead.
    """
    plex, name = mesh.topology_dm, "Face Sets" if facets else "Cell Sets"
    if not plex.hasLabel(name):
        return {}
    closure = mesh.topology.cell_closure[: owned_cells(mesh)]
    points = closure[:, -mesh.topological_dimension - 2 : -1] if facets else closure[:, -1]
    return {
        value: np.isin(
            points,
            plex.getStratumIS(name, value).indices if plex.getStratumSize(name, value) else [],
        )
        for value in plex.getLabelIdIS(name).indices.tolist()
    }


def overlap_of(mesh: MeshGeometry) -> tuple[Any, int]:
    """Return the kind and the depth of the halo that the mesh was asked to grow."""
    return mesh.topology._distribution_parameters["overlap_type"]


def fiat_element(space: Space) -> Any:
    """Return the scalar element of a space."""
    element = scalar_element(space)
    if element.cell.is_simplex():
        return element.fiat_equivalent
    lines = [factor.fiat_equivalent for factor in element.product.factors]
    return FlattenedDimensions(reduce(TensorProductElement, lines))


def global_rows(space: Space) -> Indices:
    """Return the matrix row of each unknown on this rank, halo included."""
    return space.dof_dset.lgmap.indices


def cell_rows(space: Space) -> Indices:
    """Return the matrix rows of each owned cell's unknowns, in the order of the kernels."""
    columns, start = [], 0
    for part in space:
        nodes = cell_nodes(part).astype(np.int64)
        local = start + nodes[:, :, None] * part.block_size + np.arange(part.block_size)
        columns.append(local.reshape(len(nodes), nodes.shape[1] * part.block_size))
        start += node_count(part, halo=True) * part.block_size
    return global_rows(space)[np.hstack(columns)].astype(np.int64)


def facet_nodes(space: Space, side: int, broken: Space | None = None) -> Indices:
    """Return a row of nodes for each facet that this rank owns on a side.

    They are those of `broken` if that is given, which is the same space without its continuity.
    """
    mesh = space.mesh()
    cells, facets = exterior_facets(mesh, side)
    closures = scalar_element(space).entity_closure_dofs()[mesh.topological_dimension - 1]
    places = np.array([closures[facet] for facet in sorted(closures)])
    is_owned = cells < owned_cells(mesh)
    return cell_nodes(space if broken is None else broken)[
        cells[is_owned, None], places[facets[is_owned]]
    ]


def cell_matrix_loops(
    mesh: MeshGeometry, form: ufl.Form | None, size: int
) -> tuple[Any, list[Callable[[], object]]]:
    """Return room for a square matrix in each cell, and the form's kernels, bound to add into it."""
    values = op2.Dat(mesh.cell_set ** (size, size))
    if form is None:
        return values, []
    constants = extract_firedrake_constants(form)
    loops = []
    for _, kernel in compile_form(form, "form", split=False):
        on_cells = kernel.integral_type == "cell"
        functions = [mesh.coordinates] + [
            form.coefficients()[number].subfunctions[part]
            for number, parts in kernel.coefficient_numbers
            for part in parts
        ]
        arguments = [values(op2.INC, None if on_cells else mesh.exterior_facets.facet_cell_map)]
        arguments += [
            f.dat(op2.READ, f.cell_node_map() if on_cells else f.exterior_facet_node_map())
            for f in functions
        ]
        arguments += [constants[number].dat(op2.READ) for number in kernel.constant_numbers]
        arguments += [
            _GEOMETRY[type(argument)](mesh)(op2.READ)
            for argument in kernel.arguments[len(arguments) :]
        ]
        for side in kernel.subdomain_id:
            entities = mesh.measure_set(kernel.integral_type, side, {})
            loops.append(Loop.of(op2.ParLoop(kernel.kernel, entities, *arguments)))
    return values, loops
