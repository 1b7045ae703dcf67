"""The norm of T_ref − T_h, for a reference solution on another mesh (Cox 2017, §5.9)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.estimate import Integral
from estimators.fem import facet_diameter, larger_side
from estimators.problem import degree_of

from ..mesh.grid import Grid
from ..mesh.lattices import corner_weights
from ..mesh.transfer import Transfer
from ..runtime.arrays import Floats
from ..simulation.run_state import RunState

ON_FACET = 1e-10  # a barycentric coordinate below this is zero but for round-off


class Distance(NamedTuple):
    local: Floats  # the squared norm by leaf, with the jumps and the h_F of the measured mesh
    l2: float
    gradient: float  # the part that all the norms share
    on_union: float  # the whole norm, with the jumps and the h_F of the union of both meshes


@dataclass(frozen=True)
class MeshNorm:
    """The estimator's norm on one mesh, with the mean of each weight over each leaf."""

    grid: Grid
    gradient: Floats  # ψε
    reaction: Floats  # ψL
    jump: Floats  # σψε
    dirichlet: tuple[int, ...]  # the labels of the sides whose values count as jumps

    @classmethod
    def of(cls, state: RunState) -> "MeshNorm":
        grid, (gradient, reaction, penalty) = state.solution.grid, state.diagnostics.norm.weights()
        gradient, reaction = grid.by_leaf(gradient), grid.by_leaf(reaction)
        sides = tuple(state.model.system.boundaries.temperatures)
        return cls(grid, gradient, reaction, penalty * gradient, sides)

    def distance(self, own: Function, grid: Grid, other: Function) -> Distance:
        """Measure `own` − `other`, where `other` lives on `grid`.

        On the union of both meshes the difference is a polynomial in each cell, so the integrals
        are exact.
        """
        forest = self.grid.forest
        union = self.grid.with_forest(forest.union(grid.forest))
        to_union = Transfer(self.grid, union)
        error = to_union(own) - Transfer(grid, union)(other)
        terms = {
            "gradient": [(ufl.dot(ufl.grad(error), ufl.grad(error)), ufl.dx)],
            "square": [(error**2, ufl.dx)],
            "own": self._jumps(error, self._inverse_diameter(to_union)),
            "union": self._jumps(error, 1 / facet_diameter(union.mesh)),
        }
        parents, total = self.grid.links(self.grid.numbers_at(union.forest.keys)), forest.ranks.sum
        cells = {
            name: parents.add(union.by_leaf(values))
            for name, values in CellIntegrals(union.mesh, terms, 2 * degree_of(own))().items()
        }
        inside = self.gradient * cells["gradient"] + self.reaction * cells["square"]
        return Distance(
            inside + self.jump * cells["own"],
            total(cells["square"].sum()) ** 0.5,
            total(self.gradient @ cells["gradient"]) ** 0.5,
            total((inside + self.jump * cells["union"]).sum()) ** 0.5,
        )

    def _jumps(self, error: Expr, weight: Expr) -> list[Integral]:
        walls = [(weight * error**2, ufl.ds(self.dirichlet))] if self.dirichlet else []
        return [(larger_side(weight) * ufl.jump(error) ** 2, ufl.dS), *walls]

    def _inverse_diameter(self, to_union: Transfer) -> Expr:
        """Return 1/h_F on the pieces of this mesh's facets, and zero on the union's others."""
        grid, forest = self.grid, self.grid.forest
        corners = grid.domain.place(forest.points[forest.cells])
        facets = corners[:, forest.reference_facets]  # each is opposite the corner of its number
        diameters = np.linalg.norm(facets[:, :, None] - facets[:, :, :, None], axis=4).max((2, 3))
        count = forest.dimension + 1
        inverses, barycentric = (Function(grid.space(degree, count)) for degree in (0, 1))
        grid.write(inverses, 1 / diameters[:, None])
        lattice = grid.polynomials(barycentric.function_space()).points
        shares = corner_weights(forest.reference_corners, lattice)
        grid.write(barycentric, np.tile(shares, (len(corners), 1, 1)))
        inverses, barycentric = to_union(inverses), to_union(barycentric)
        return sum(
            ufl.conditional(barycentric[i] < ON_FACET, inverses[i], 0.0) for i in range(count)
        )
