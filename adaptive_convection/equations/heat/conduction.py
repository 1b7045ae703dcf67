"""Watching a conductivity and a heat capacity that vary."""

import numpy as np
from firedrake import Function

from estimators import ConvectionDiffusion
from estimators.fem import Sampler, one_sided, smallest

from ...mesh.grid import Grid
from ...runtime.errors import SolverError

MARGIN = 2  # the contrast within a cell that the usual penalty can bear


class Conduction:
    """`factor` raises the penalty in cells where the conductivity varies much.

    A facet's flux may then be large where the cell's energy is small (Dong and Georgoulis 2022).
    """

    def __init__(self, grid: Grid) -> None:
        self._mesh = grid.mesh
        self.factor = Function(grid.space(0)).assign(1.0)

    def watch(self, problem: ConvectionDiffusion) -> None:
        data = {"conductivity": problem.diffusivity, "heat capacity": problem.capacity}
        self._samples = Sampler(
            self._mesh, 3, **{n: one_sided(d, self._mesh) for n, d in data.items()}
        )

    def refresh(self) -> None:
        samples = self._samples()
        for name, values in samples.items():
            if not smallest(self._mesh, values) > 0:
                raise SolverError(
                    f"the {name} is not positive for the present fields; bound its formula with max"
                )
        low = samples["conductivity"].min(axis=1)
        high = samples["conductivity"].max(axis=1)
        self.factor.dat.data_wo[:] = np.maximum(high / low / MARGIN, 1.0)
