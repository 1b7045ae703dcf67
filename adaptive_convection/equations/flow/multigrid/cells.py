"""The data of the kernels in `cells.c`, and the calls to them."""

from functools import cache
from typing import Any

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, TestFunction
from ufl.core.expr import Expr

from estimators.fem import Simplices, Space, basis, cell_nodes, cell_rule, element_of, node_count

from ....mesh.communication import Links
from ....runtime.arrays import Floats, Integers
from ....runtime.internals import global_rows
from ....runtime.native import Native
from ....solvers.assembly import BoundVector

LANES = 8  # cells at a time: one vector of AVX-512, or two of AVX2


class Unknowns:
    """Those of a space that this rank's cells touch: first the `owned` ones, then the ghosts."""

    def __init__(self, space: Space) -> None:
        comm = space.mesh().comm
        width = space.block_size
        nodes = cell_nodes(space)
        owned = int(node_count(space))
        is_ghost = nodes >= node_count(space)
        ghosts, places = np.unique(nodes[is_ghost], return_inverse=True)
        self.space, self.nodes = space, nodes.astype(np.intc)  # of each cell
        self.nodes[is_ghost] = owned + places
        self.owned = width * owned
        self.size = width * (owned + len(ghosts))
        self._links = None
        if comm.size > 1:
            rows = global_rows(space).reshape(-1, width)[ghosts].ravel()
            starts = np.append(0, np.cumsum(comm.allgather(self.owned)))
            owners = np.searchsorted(starts, rows, side="right") - 1
            self._links = Links(comm, self.owned, owners, rows - starts[owners])

    def spread(self, values: Floats) -> Floats:
        """Fill in the ghosts."""
        if self._links is not None:
            values[self.owned :] = self._links.fetch(values[: self.owned])
        return values

    def collect(self, values: Floats) -> Floats:
        """Add the ghosts to their owners, and return the owned part."""
        if self._links is not None:
            self._links.add(values[self.owned :], values[: self.owned])
        return values[: self.owned]


class CellOperator:
    """The cells' terms of the Stokes equations, without boundary conditions.

    Arguments have room for the ghosts. A result holds the owned unknowns, until the next call.
    A curved cell counts as the straight one with the same vertices.
    """

    def __init__(
        self, velocities: Space, pressures: Space, viscosity: Expr, is_compressible: bool
    ) -> None:
        mesh = velocities.mesh()
        degree = velocities.ufl_element().degree()
        self.velocity = Unknowns(velocities)
        self.pressure = Unknowns(pressures)
        products = FunctionSpace(mesh, "DG", 2 * degree - 2)
        self._moments = BoundVector(
            viscosity * TestFunction(products) * ufl.dx(degree=2 * degree + 2)
        )
        shapes = basis(element_of(pressures), _points(element_of(products)))
        first, second = np.tril_indices(shapes.shape[1])
        self._products = shapes[:, first] * shapes[:, second]
        self._places = cell_nodes(products)
        constants = _constants(element_of(velocities), element_of(pressures))
        self._library = Native(__file__, BULK=is_compressible / 3, **constants)
        self._mass = constants["MASS"]
        self.relax = self._library.relax

        cells = Simplices(mesh)
        dimension = mesh.topological_dimension
        geometry = np.vstack([cells.inverses.reshape(dimension**2, -1), cells.scales]).T
        self._shapes = _batched(geometry[: cells.owned])
        self._nodes = _batched(dimension * self.velocity.nodes)
        self._pressures = _batched(self.pressure.nodes)
        self._forces = np.empty(self.velocity.size)
        self._outflows = np.empty(self.pressure.size)
        self.volumes = cells.scales[: cells.owned] / (2 if dimension == 2 else 6)
        self.viscosity = Function(FunctionSpace(mesh, "DG", 0))  # its mean in each cell

    def update(self) -> None:
        """Follow the viscosity."""
        moments = self._moments()[self._places]
        self._weights = _batched(moments @ self._products)
        self.viscosity.dat.data_wo[:] = moments.sum(axis=1) / self.volumes
        self._run("diagonal", self._cleared(self._forces))
        self.diagonal = self.velocity.collect(self._forces).copy()

    def viscous(self, velocity: Floats) -> Floats:
        self._run("viscous", self.velocity.spread(velocity), self._cleared(self._forces))
        return self.velocity.collect(self._forces)

    def stokes(self, velocity: Floats, pressure: Floats) -> tuple[Floats, Floats]:
        self._run(
            "stokes", self.velocity.spread(velocity), self._cleared(self._forces),
            self._pressures, self.pressure.spread(pressure), self._cleared(self._outflows),
        )  # fmt: skip
        return self.velocity.collect(self._forces), self.pressure.collect(self._outflows)

    def extremes(self) -> tuple[Floats, Floats]:
        """Return about the least and the largest viscosity that each cell's polynomials feel."""
        count = len(self.volumes)
        size = len(self._mass)
        pairs = np.zeros((size, size), dtype=np.int64)
        pairs[np.tril_indices(size)] = np.arange(size * (size + 1) // 2)
        weights = _unbatched(self._weights)[:count, np.maximum(pairs, pairs.T)]
        whitening = np.linalg.inv(np.linalg.cholesky(self._mass / self._mass.sum()))
        values = np.linalg.eigvalsh(whitening @ np.nan_to_num(weights) @ whitening.T)
        return values[:, 0] / self.volumes, values[:, -1] / self.volumes

    def matrices(self, cells: Integers) -> Floats:
        """Return the matrices of some cells, with the velocity's unknowns before the pressure's."""
        shapes, weights = (_batched(_unbatched(a)[cells]) for a in (self._shapes, self._weights))
        width = self.velocity.space.block_size
        count = self._nodes.shape[1]
        size = width * count + len(self._mass)
        places = size * np.arange(LANES * len(shapes), dtype=np.intc)[:, None]
        nodes = _batched(places + np.arange(0, width * count, width, dtype=np.intc))
        pressures = _batched(places + np.arange(width * count, size, dtype=np.intc))
        columns = np.zeros((size, len(places), size))
        for unit, column in zip(np.eye(size), columns, strict=True):
            units = np.tile(unit, len(places))
            arrays = shapes, weights, nodes, units, column, pressures, units, column
            self._library.stokes(len(shapes), *arrays)
        return columns.transpose(1, 2, 0)[: len(cells)]

    def _run(self, name: str, *arrays: np.ndarray) -> None:
        arrays = self._shapes, self._weights, self._nodes, *arrays
        getattr(self._library, name)(len(self._shapes), *arrays)

    @staticmethod
    def _cleared(values: Floats) -> Floats:
        values.fill(0.0)
        return values


def _batched(rows: np.ndarray) -> np.ndarray:
    """Return (batch, column, lane). The last batch is filled up with zeros, which add nothing."""
    padded = np.pad(rows, ((0, -len(rows) % LANES), (0, 0)))
    return padded.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1).copy()


def _unbatched(batches: np.ndarray) -> np.ndarray:
    return batches.transpose(0, 2, 1).reshape(-1, batches.shape[1])


def _points(element: Any) -> Floats:
    return np.array([next(iter(node.get_point_dict())) for node in element.dual_basis()])


def linear_at_nodes(linear: Space, velocities: Space) -> Floats:
    """Return the linear basis at the velocity's nodes, as (node, vertex)."""
    return basis(element_of(linear), _points(element_of(velocities))).round(14)


@cache
def _constants(velocity: Any, pressure: Any) -> dict[str, Any]:
    slopes = basis(velocity, _points(pressure), 1).transpose(1, 0, 2)
    slopes = np.where(abs(slopes - slopes.round()) < 1e-12, slopes.round(), slopes)
    points, weights = cell_rule(pressure.get_reference_element(), 2 * pressure.degree())
    mass = basis(pressure, points).T * weights @ basis(pressure, points)
    return dict(zip("QDN", slopes.shape, strict=True), W=LANES, SLOPES=slopes, MASS=mass)
