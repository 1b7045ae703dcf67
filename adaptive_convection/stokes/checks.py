"""Data for which the Stokes equations have no solution."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import MeshGeometry
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.geometry import smallest
from estimators.sampling import Sampler

from ..errors import InputError, SolverError
from .problem import StokesProblem


class Checks:
    """Each method raises, on all ranks, if the present data fail it."""

    def __init__(self, mesh: MeshGeometry, problem: StokesProblem, viscosity: Expr) -> None:
        self._mesh, self._problem, self._viscosity = mesh, problem, viscosity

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
    def _wall_fluxes(self) -> CellIntegrals | None:
        normal, density = (
            ufl.FacetNormal(self._mesh),
            1 if self._problem.density is None else self._problem.density,
        )
        moving = {side: density * wall for side, wall in self._problem.moving_walls.items()}
        terms = {
            "net": [(ufl.dot(wall, normal), ufl.ds(side)) for side, wall in moving.items()],
            "gross": [
                (ufl.sqrt(ufl.dot(wall, wall)), ufl.ds(side)) for side, wall in moving.items()
            ],
        }
        return CellIntegrals(self._mesh, terms, 8) if moving else None

    def net_flux(self, time: float) -> None:
        if self._wall_fluxes is not None:
            net, gross = (self._mesh.comm.allreduce(v.sum()) for v in self._wall_fluxes().values())
            if abs(net) > 0.01 * gross:
                error = SolverError if time else InputError
                raise error(
                    f"velocity.boundary: as much must flow in as out, but the net outflow is {net:.3g}"
                )
