"""Cell-wise operations on discontinuous fields of one degree, with any number of components."""

from functools import cached_property

import numpy as np
from firedrake import Function

from estimators.fem import LocalMass

from ..mesh.grid import Grid
from ..runtime.arrays import Floats
from .limiter import shrink
from .scalar import Field


class Projector:
    """Arrays have a row for each node that this rank owns, and a column for each component."""

    def __init__(self, grid: Grid, degree: int) -> None:
        self.degree = degree
        self._scalar = Field(grid, Function(grid.space(degree)))

    @property
    def volumes(self) -> Floats:
        return self._scalar.cell_weights.sum(axis=1)

    def solve(self, moments: Floats, components: int) -> Floats:
        """Return the field that has these moments."""
        columns = moments.reshape(-1, components).T
        return np.column_stack([self._mass.solve(column) for column in columns])

    def means(self, values: Floats) -> Floats:
        """Return a row for each cell."""
        weights = self._scalar.cell_weights
        cells = values.reshape(*weights.shape, values.shape[1])
        return np.einsum("cn,cnk->ck", weights, cells) / self.volumes[:, None]

    def not_negative(self, values: Floats) -> Floats:
        """Scale each cell's polynomials towards their means until they are nowhere negative."""
        columns = []
        for column, means in zip(values.T, self.means(values).T, strict=True):
            rest = column.reshape(self._scalar.cell_weights.shape) - means[:, None]
            shrink(rest, means, self._scalar.sampling, np.array([0.0, np.inf]))
            columns.append((rest + np.maximum(means, 0.0)[:, None]).ravel())
        return np.column_stack(columns)

    def follow_mesh(self) -> None:
        self._scalar.follow_mesh()
        vars(self).pop("_mass", None)

    @cached_property
    def _mass(self) -> LocalMass:
        return LocalMass(self._scalar.value.function_space())
