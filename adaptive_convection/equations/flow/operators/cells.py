"""The data of the kernels in `cells.c`, and the calls to them."""

from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, TestFunction
from ufl.core.expr import Expr

from estimators.fem import Simplices, Space, basis, cell_nodes, cell_rule, element_of

from ....runtime.arrays import Floats, Integers
from ....runtime.native import Native
from ....solvers.assembly import BoundVector
from .tables import nodal_slopes, nodes_of
from .unknowns import Unknowns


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
        self._viscosity = viscosity
        self._mesh = mesh
        self._products = FunctionSpace(mesh, "DG", 2 * degree - 2)
        constants = _constants(element_of(velocities), element_of(pressures))
        self._library = Native(__file__, BULK=is_compressible / 3, **constants)
        self._lanes = self._library.lane_count()
        self._mass = constants["MASS"]
        self.relax = self._library.relax
        self._nodes = self._batched(mesh.topological_dimension * self.velocity.nodes)
        self._pressures = self._batched(self.pressure.nodes)
        self._forces = np.empty(self.velocity.size)
        self._outflows = np.empty(self.pressure.size)
        self.viscosity = Function(FunctionSpace(mesh, "DG", 0))  # its mean in each cell

    def follow_mesh(self) -> None:
        vars(self).pop("_shapes", None)

    def update(self, moments: Floats | None = None) -> None:
        """Follow the viscosity. Give its `PointOperator.viscous_moments` if they are known."""
        first, second = np.tril_indices(len(self._mass))
        if moments is None:
            shapes = basis(element_of(self.pressure.space), nodes_of(element_of(self._products)))
            by_node = self._moments()[cell_nodes(self._products)]
            moments = by_node @ (shapes[:, first] * shapes[:, second])
        self._weights = self._batched(moments)
        totals = moments @ np.where(first == second, 1.0, 2.0)
        self.viscosity.dat.data_wo[:] = totals / self.volumes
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

    def pushes(self, pressure: Floats) -> Floats:
        """Return the forces of a pressure alone."""
        arrays = self._cleared(self._forces), self._pressures, self.pressure.spread(pressure)
        self._library.pushes(len(self._shapes), self._shapes, self._nodes, *arrays)
        return self.velocity.collect(self._forces)

    @property
    def volumes(self) -> Floats:
        scales = self._shapes[:, -1].ravel()[: len(self.pressure.nodes)]
        return scales / (2 if self._mesh.topological_dimension == 2 else 6)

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
        shapes, weights = (
            self._batched(_unbatched(a)[cells]) for a in (self._shapes, self._weights)
        )
        width = self.velocity.space.block_size
        count = self._nodes.shape[1]
        size = width * count + len(self._mass)
        places = size * np.arange(self._lanes * len(shapes), dtype=np.intc)[:, None]
        nodes = self._batched(places + np.arange(0, width * count, width, dtype=np.intc))
        pressures = self._batched(places + np.arange(width * count, size, dtype=np.intc))
        columns = np.zeros((size, len(places), size))
        for unit, column in zip(np.eye(size), columns, strict=True):
            units = np.tile(unit, len(places))
            arrays = shapes, weights, nodes, units, column, pressures, units, column
            self._library.stokes(len(shapes), *arrays)
        return columns.transpose(1, 2, 0)[: len(cells)]

    @cached_property
    def _shapes(self) -> Floats:
        cells = Simplices(self._mesh)
        geometry = np.vstack([cells.inverses.reshape(cells.dimension**2, -1), cells.scales]).T
        return self._batched(geometry[: cells.owned])

    @cached_property
    def _moments(self) -> BoundVector:
        degree = 2 * self.velocity.space.ufl_element().degree() + 2
        return BoundVector(self._viscosity * TestFunction(self._products) * ufl.dx(degree=degree))

    def _batched(self, rows: np.ndarray) -> np.ndarray:
        """Return (batch, column, lane). The last batch is filled up with zeros, which add nothing."""
        padded = np.pad(rows, ((0, -len(rows) % self._lanes), (0, 0)))
        return padded.reshape(-1, self._lanes, rows.shape[1]).transpose(0, 2, 1).copy()

    def _run(self, name: str, *arrays: np.ndarray) -> None:
        arrays = self._shapes, self._weights, self._nodes, *arrays
        getattr(self._library, name)(len(self._shapes), *arrays)

    @staticmethod
    def _cleared(values: Floats) -> Floats:
        values.fill(0.0)
        return values


def _unbatched(batches: np.ndarray) -> np.ndarray:
    return batches.transpose(0, 2, 1).reshape(-1, batches.shape[1])


def linear_at_nodes(linear: Space, velocities: Space) -> Floats:
    """Return the linear basis at the velocity's nodes, as (node, vertex)."""
    return basis(element_of(linear), nodes_of(element_of(velocities))).round(14)


@cache
def _constants(velocity: Any, pressure: Any) -> dict[str, Any]:
    slopes = nodal_slopes(velocity, pressure)
    points, weights = cell_rule(pressure.get_reference_element(), 2 * pressure.degree())
    mass = basis(pressure, points).T * weights @ basis(pressure, points)
    return dict(zip("QDN", slopes.shape, strict=True), SLOPES=slopes, MASS=mass)
