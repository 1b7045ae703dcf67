"""Between the coefficients of a function and its values on the lattice of each leaf."""

from collections.abc import Sequence

import numpy as np

from ..runtime.arrays import Floats, Integers
from .polynomials import CellPolynomials, by_component


class LeafLattices:
    """For one space on one mesh.

    Firedrake orders the vertices of a cell in its own way. A lattice has the symmetry of its cell, so
    one matrix serves all cells, and only the order of its results differs between them.
    """

    def __init__(
        self,
        polynomials: CellPolynomials,
        nodes: Integers,
        components: int,
        orientations: Sequence[tuple[tuple[int, ...], Integers]],
        leaves: Integers,
    ) -> None:
        """`orientations` and `leaves` are those of the `Grid`."""
        count, size = nodes.shape
        places = np.empty((count, size), np.intp)
        for order, cells in orientations:
            places[leaves[cells]] = size * cells[:, None] + polynomials.lattice_order(order)
        self._shape = count, size, components
        self._nodes = nodes
        self._places = places
        self._to_lattice = by_component(polynomials.plain_lattice, components)
        self._from_lattice = np.linalg.inv(self._to_lattice)

    def read(self, data: Floats) -> Floats:
        """Return (leaf, lattice point, component) for coefficients given as (node, component)."""
        rows = data.take(self._nodes, axis=0).reshape(-1, len(self._to_lattice))
        values = (rows @ self._to_lattice).reshape(-1, self._shape[2])
        return values.take(self._places, axis=0)

    def write(self, data: Floats, values: Floats) -> None:
        """Undo `read`, into `data`."""
        count, size, components = self._shape
        rows = np.empty((count * size, components))
        for component in range(components):  # NumPy scatters short rows slowly
            rows[:, component][self._places] = values[..., component]
        rows = (rows.reshape(count, size * components) @ self._from_lattice).reshape(self._shape)
        for component in range(components):
            data[:, component][self._nodes] = rows[..., component]
