"""Each cell's share of a residual, as the load of a problem in that cell alone."""

from functools import cache
from typing import Any

import numpy as np
import ufl
from firedrake import Cofunction

from ..fem.geometry import Floats
from ..fem.internals import Space, cell_nodes, node_count
from ..fem.simplices import cell_rule, element_of
from .by_cell import equal_shares, summed_at_owners

NEGLIGIBLE = 1e-10  # a singular value below this share of the largest counts as zero


def cell_loads(moments: Cofunction) -> Floats:
    """Share the moments of one field equally among the cells, as (cell, node, component).

    In H(div) and H(curl), the functions without a divergence or a curl meet little stiffness. Their
    moments are small only by cancellation, so they are the ones that must be shared equally.
    """
    space = moments.function_space().dual()
    loads = moments.dat.data_ro_with_halos.reshape(-1, space.block_size)[cell_nodes(space)]
    loads = loads * equal_shares(space, np.ones(node_count(space)))[..., None]
    kind = space.ufl_element().sobolev_space
    if kind in (ufl.HDiv, ufl.HCurl) and len(space.value_shape) == 1 + len(space.shape):
        for nodes, extension in _extensions(element_of(space), kind == ufl.HDiv):
            for component in range(space.block_size):
                _share_again(space, loads[..., component], nodes, extension)
    return loads


def _share_again(space: Space, loads: Floats, nodes: list[int], extension: Floats) -> None:
    """Change the loads at some nodes, so that neighbours agree on the extended functions' loads."""
    extended = np.zeros_like(loads)
    extended[:, nodes] = loads @ extension
    agreed = equal_shares(space, summed_at_owners(space, extended))
    loads[:, nodes] += (agreed - extended)[:, nodes]


@cache
def _extensions(element: Any, is_flux: bool) -> list[tuple[list[int], Floats]]:
    """Extend the facets' functions, and then the edges', with the least divergence or curl."""
    cell = element.get_reference_element()
    dimension = cell.get_spatial_dimension()
    derivatives = _derivatives(element, is_flux)
    entities = [
        (set(cell.get_topology()[rank][index]), nodes)
        for rank, each in element.entity_dofs().items()
        for index, nodes in each.items()
        if nodes
    ]
    found = []
    for size in range(dimension, 1, -1):
        shared = []
        extension = np.eye(element.space_dimension())
        for corners, nodes in (each for each in entities if len(each[0]) == size):
            around = [node for others, more in entities if corners < others for node in more]
            inverse = np.linalg.pinv(derivatives[:, around], NEGLIGIBLE)
            extension[np.ix_(around, nodes)] = -inverse @ derivatives[:, nodes]
            shared += nodes
        found.append((shared, extension[:, shared]))
    return [each for each in found if each[0]]


def _derivatives(element: Any, is_flux: bool) -> Floats:
    """Return the divergence or the curl of each basis function at many points, as a column."""
    cell = element.get_reference_element()
    points, _ = cell_rule(cell, 2 * element.degree())
    table = element.tabulate(1, points)
    axes = np.eye(cell.get_spatial_dimension(), dtype=int)
    slopes = np.array([table[tuple(axis)] for axis in axes])  # (axis, function, component, point)
    slopes = slopes.transpose(0, 2, 3, 1)
    values = np.trace(slopes) if is_flux else slopes - slopes.transpose(1, 0, 2, 3)
    return values.reshape(-1, element.space_dimension())
