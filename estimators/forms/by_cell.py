"""Ways to share a number out among the cells."""

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, MeshGeometry, TestFunction, assemble

from ..fem.geometry import Floats
from ..fem.internals import Space, cell_nodes, collected, node_count, owned_cells
from .reals import is_real


def integrals_by_cell(form: ufl.Form, mesh: MeshGeometry) -> Floats:
    """Return each owned cell's part of a form without arguments. Two cells share a facet's part."""
    test = TestFunction(FunctionSpace(mesh, "DG", 0))
    parts = []
    for integral in form.integrals():
        is_shared = integral.integral_type().startswith("interior_facet")
        share = ufl.avg(test) if is_shared else test
        parts.append(integral.reconstruct(integral.integrand() * share))
    return assemble(ufl.Form(parts)).dat.data_ro.copy()


def entries_by_cell(space: Space, values: list[Floats]) -> Floats:
    """Turn a number for each coefficient of each field into an array (field, cell)."""
    return np.array([_to_cells(field, row) for field, row in zip(space, values, strict=True)])


def equal_shares(space: Space, values: Floats) -> Floats:
    """Share a value at each owned node of one field equally among the cells that hold the node.

    Return an array (cell, node of the cell).
    """
    work = _scalar_function(space)
    nodes = cell_nodes(work)
    work.dat.data_wo[:] = values / summed_at_owners(space, np.ones(nodes.shape))
    return work.dat.data_ro_with_halos[nodes]


def summed_at_owners(space: Space, values: Floats) -> Floats:
    """Add an array (cell, node of the cell) up at each owned node of one field."""
    work = _scalar_function(space)
    sums = np.bincount(cell_nodes(work).ravel(), values.ravel(), node_count(work, halo=True))
    return collected(work, sums)


def _scalar_function(space: Space) -> Function:
    element = space.ufl_element()
    scalar = element.sub_elements[0] if space.shape else element
    return Function(FunctionSpace(space.mesh(), scalar))


def _to_cells(space: Space, values: Floats) -> Floats:
    mesh = space.mesh()
    if is_real(space):
        cells = owned_cells(mesh)
        return np.full(cells, mesh.comm.allreduce(values.sum()) / mesh.comm.allreduce(cells))
    return equal_shares(space, values.reshape(-1, space.block_size).sum(axis=1)).sum(axis=1)
