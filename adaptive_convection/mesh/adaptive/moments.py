"""Move H(div) and H(curl) functions by their moments over edges, faces and cells."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from firedrake import Function

from estimators.fem import Indices, cell_nodes

from ...runtime.arrays import Floats
from ...runtime.internals import fiat_element
from ..grid import Grid
from ..lattices import corner_weights
from ..transfer import Transfer
from .traces import Traces

Order = tuple[int, ...]  # which of the leaf's vertices each of Firedrake's is

_traces = cache(Traces)
_KNOWN: dict[tuple[Any, Order], tuple[Floats, Floats]] = {}


def move_moments(transfer: Transfer, old: Function, new: Function) -> None:
    """Set `new` to the interpolant of `old`, which equals it wherever no cells were merged."""
    dimension, blocks = transfer.source.forest.dimension, old.function_space().block_size
    traces = _traces(dimension, old.ufl_element().embedded_superdegree)
    points = len(traces.points)

    data = old.dat.data_ro_with_halos.reshape(-1, blocks)
    rows = np.empty((len(transfer.source.leaves), points, blocks, dimension))
    for leaves, nodes, piola, (basis, _) in _groups(transfer.source, old, traces):
        rows[leaves] = np.einsum("pna,cnb,cka->cpbk", basis, data[nodes], piola, optimize=True)

    rows = rows.reshape(-1, points, blocks * dimension)
    rows = transfer.carry(rows, traces.to_child, traces.to_parent)
    rows = rows.reshape(-1, points, blocks, dimension)

    data = new.dat.data_wo_with_halos.reshape(-1, blocks)
    for leaves, nodes, piola, (_, dual) in _groups(transfer.target, new, traces):
        pullback = np.linalg.inv(piola)
        data[nodes] = np.einsum("npa,cpbk,cak->cnb", dual, rows[leaves], pullback, optimize=True)


def _groups(
    grid: Grid, function: Function, traces: Traces
) -> Iterator[tuple[Indices, Indices, Floats, tuple[Floats, Floats]]]:
    """For each orientation of cells: their rows, nodes and Piola maps, and the element's tables."""
    element, forest = function.ufl_element(), grid.layout
    rows, nodes = grid.leaves, cell_nodes(function)
    for order, cells in grid.orientations:
        corners = forest.points[forest.cells[grid.leaves[cells]][:, order]]
        edges = corners[:, 1:] - corners[:, :1]  # the transpose of the Jacobian
        if element.mapping() == "covariant Piola":
            piola = np.linalg.inv(edges)
        else:
            piola = edges.transpose(0, 2, 1) / np.linalg.det(edges)[:, None, None]
        if (element, order) not in _KNOWN:
            _KNOWN[element, order] = _tables(fiat_element(function.function_space()), traces, order)
        yield rows[cells], nodes[cells], piola, _KNOWN[element, order]


def _tables(element: Any, traces: Traces, order: Order) -> tuple[Floats, Floats]:
    """Return the basis as (point, unknown, axis), and the moments as (unknown, point, axis)."""
    corners, dimension = traces.corners, len(order) - 1
    theirs = corner_weights(corners, traces.points)[:, order] @ corners
    basis = element.tabulate(0, theirs)[(0,) * dimension].transpose(2, 0, 1)

    dual, functionals = np.zeros_like(basis).transpose(1, 0, 2), element.dual_basis()
    for size, parts in element.get_reference_element().get_topology().items():
        for index, vertices in parts.items():
            part = tuple(sorted(order[vertex] for vertex in vertices))
            for unknown in element.entity_dofs()[size][index]:
                rule = functionals[unknown].get_point_dict()
                ours = corner_weights(corners, np.array(list(rule))) @ corners[list(order)]
                for values, terms in zip(traces.evaluate(part, ours), rule.values(), strict=True):
                    for weight, (axis,) in terms:
                        dual[unknown, :, axis] += weight * values
    return basis, dual
