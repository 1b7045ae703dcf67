"""Facet fluxes that add up to zero in every cell.

A Taylor–Hood flow is divergence-free only on average over patches of cells, so a field in it
either drifts in amount or leaves its bounds. Adding the flux density ⟦φ⟧/h of a cell-wise constant
potential cancels each cell's net outflow, in any dimension and on any domain.
"""

import numpy as np
import ufl
from firedrake import Function, TestFunction, TrialFunction

from estimators.fem import facet_diameter

from ..mesh.grid import Grid
from ..runtime.arrays import Floats
from ..solvers.assembly import BoundMatrix
from ..solvers.linear import LinearSolver
from ..solvers.presets import Preset, direct, quick_to_apply

LARGEST_DIRECT = {2: 2_000_000, 3: 50_000}  # cells, by dimension


def balance_preset(grid: Grid) -> Preset:
    """Return a solver for a Laplacian with one unknown in each cell."""
    if len(grid) <= LARGEST_DIRECT[grid.domain.dimension]:
        return quick_to_apply(direct({}), grid.mesh)
    return Preset({"ksp_type": "fgmres", "pc_type": "gamg"})


class FluxBalance:
    def __init__(self, grid: Grid, degree: int = 2) -> None:
        """`degree` is that of the rule with which `correction` will be integrated."""
        space = grid.space(0)
        size = ufl.avg(facet_diameter(grid.mesh))
        self.potential = Function(space)
        self.correction = ufl.jump(self.potential) / size  # from the '+' side to the '−' side
        laplacian = ufl.jump(TrialFunction(space)) * ufl.jump(TestFunction(space)) / size
        self._laplacian = BoundMatrix(laplacian * ufl.dS(degree=degree))
        self._solver = LinearSolver(
            "flux balance",
            self._laplacian(),
            balance_preset(grid),
            null_vectors=[np.ones(len(grid.leaves))],
        )

    def follow_mesh(self) -> None:
        self._laplacian()
        self._solver.matrix_changed()

    def cancel(self, outflow: Floats) -> Floats:
        """Set the potential from the net outflow of the cells that this rank owns."""
        self.potential.dat.data_wo[:] = self._solver.solve(-outflow, tolerance=1e-12)
        return self.potential.dat.data_ro
