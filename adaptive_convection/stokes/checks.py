"""Data for which the Stokes equations have no solution."""

from functools import cached_property
from itertools import combinations

import numpy as np
import ufl
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import Sampler, magnitude, smallest

from ..mesh.grid import Grid
from ..physics.stokes_problem import StokesProblem
from ..runtime.errors import InputError, SolverError

TORQUE = 0.01  # the share of the unsigned torque that quadrature may leave of a balanced one
ROUND_OFF = 1e-10


class Checks:
    """Each method raises, on all ranks, if the present data fail it."""

    def __init__(self, grid: Grid, problem: StokesProblem, viscosity: Expr) -> None:
        self._mesh, self._problem, self._viscosity = grid.mesh, problem, viscosity
        self._is_round = grid.domain.is_round

    @cached_property
    def _viscosity_samples(self) -> Sampler:
        return Sampler(self._mesh, 1, viscosity=self._viscosity)

    def viscosity(self) -> None:
        # The mean of the corners, since a viscosity such as y may rightly vanish at a wall.
        least = smallest(self._mesh, self._viscosity_samples()["viscosity"].mean(axis=1))
        if not least > 0:
            value = "NaN" if np.isinf(least) else f"{least:.3g}"
            raise SolverError(f"the viscosity of the Stokes equations is not positive ({value})")

    @cached_property
    def _torques(self) -> CellIntegrals | None:
        """A shell between free-slip walls can turn, so nothing holds it against a torque."""
        problem, position = self._problem, ufl.SpatialCoordinate(self._mesh)
        if problem.whole_force is None or not (problem.can_turn and self._is_round):
            return None
        moments = [
            position[i] * problem.force[j] - position[j] * problem.force[i]
            for i, j in combinations(range(len(position)), 2)
        ]
        allowed = TORQUE * magnitude(ufl.as_vector(moments))
        allowed += ROUND_OFF * magnitude(position) * magnitude(problem.whole_force)
        terms = {str(i): [(part, ufl.dx)] for i, part in enumerate([allowed, *moments])}
        return CellIntegrals(self._mesh, terms, 8)

    def torque(self, time: float) -> None:
        if self._torques is not None:
            allowed, *parts = (self._mesh.comm.allreduce(v.sum()) for v in self._torques().values())
            if (net := np.linalg.norm(parts)) > allowed:
                raise (SolverError if time else InputError)(
                    f"the forces have a net torque of {net:.3g}, which free-slip walls cannot hold, so "
                    "there is no solution; balance it, or make a wall 'no-slip'"
                )
