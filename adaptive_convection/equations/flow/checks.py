"""Data for which the Stokes equations have no solution."""

import warnings
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import Sampler, magnitude, smallest

from ...mesh.grid import Grid
from ...runtime.arrays import Floats
from ...runtime.errors import InputError, SolverError
from .problem import StokesProblem

TORQUE = 0.01  # the share of the unsigned torque that quadrature may leave of a balanced one
ROUND_OFF = 1e-10
NOTICED, REFUSED = 1e-3, 2e-2  # shares of the flow along and across the edges of the regions


class Checks:
    """Each method raises, on all ranks, if the present data fail it."""

    def __init__(self, grid: Grid, problem: StokesProblem, viscosity: Expr) -> None:
        self._mesh = grid.mesh
        self._problem = problem
        self._viscosity = viscosity

    @cached_property
    def _viscosity_samples(self) -> Sampler:
        return Sampler(self._mesh, 1, viscosity=self._viscosity)

    def fluidities(self) -> Floats:
        """Return the mean of 1/η over the corners of each cell, of which one may be at rest."""
        with np.errstate(divide="ignore"):
            return (1 / self._viscosity_samples()["viscosity"]).mean(axis=1)

    def viscosity(self) -> None:
        # The mean of the corners, since a viscosity such as y may rightly vanish at a wall.
        least = smallest(self._mesh, self._viscosity_samples()["viscosity"].mean(axis=1))
        if not least > 0:
            value = "NaN" if np.isinf(least) else f"{least:.3g}"
            raise SolverError(f"the viscosity of the Stokes equations is not positive ({value})")

    @cached_property
    def _loads(self) -> CellIntegrals | None:
        """Nothing holds the fluid against the forces' work on a free motion."""
        problem = self._problem
        mesh = self._mesh
        pulls = {
            side: pull for side, pull in problem.tractions.items() if side not in problem.surface
        }
        if not problem.free_motions or (problem.whole_force is None and not pulls):
            return None
        motions = ufl.as_matrix([list(motion.ufl(mesh)) for motion in problem.free_motions])
        at_rest = ufl.zero(mesh.geometric_dimension)
        forces = [
            (problem.force, ufl.dx),
            *((pull(at_rest), ufl.ds(s)) for s, pull in pulls.items()),
        ]
        whole = problem.force if problem.whole_force is None else problem.whole_force
        terms = {"allowed": [(ROUND_OFF * magnitude(motions) * magnitude(whole), ufl.dx)]}
        for force, measure in forces:
            terms["allowed"].append((TORQUE * magnitude(motions * force), measure))
            terms["allowed"].append((ROUND_OFF * magnitude(motions) * magnitude(force), measure))
            for index, work in enumerate(motions * force):
                terms.setdefault(str(index), []).append((work, measure))
        return CellIntegrals(mesh, terms, 8)

    def torque(self, time: float) -> None:
        if self._loads is None:
            return
        allowed, *parts = (self._mesh.comm.allreduce(v.sum()) for v in self._loads().values())
        if (net := np.linalg.norm(parts)) > allowed:
            shift = np.linalg.norm(self._problem.free_motions[0].shift)
            load = f"force of {net / shift:.3g}" if shift else f"torque of {net:.3g}"
            raise (SolverError if time else InputError)(
                f"the forces have a net {load}, which free-slip walls cannot hold, so there is no "
                "solution; balance it, or make a wall 'no-slip'"
            )

    def balance(self, outflow: float, exchange: float) -> None:
        """Judge what the given velocities draw out of a fluid that has no outlet."""
        if abs(outflow) > NOTICED * exchange:
            deed = "take fluid from" if outflow > 0 else "push fluid into"
            finding = (
                f"velocity.region: the given velocities {deed} the rest of the domain, which has "
                "no open side"
            )
            if abs(outflow) > REFUSED * exchange:
                raise InputError(f"{finding}; the net flow is {abs(outflow):.3g}")
            warnings.warn(f"{finding}, so the small rest is spread over it", stacklevel=1)
