"""The time that the flow has taken since it entered, as the potential of the fitting."""

import numpy as np
import ufl
from firedrake import (
    Function,
    FunctionSpace,
    LinearVariationalProblem,
    LinearVariationalSolver,
    MeshGeometry,
    TestFunction,
    TrialFunction,
)
from ufl.core.expr import Expr

from ..fem.calculus import Parameter, magnitude
from ..fem.geometry import domain_extent, largest
from ..fem.sampling import Sampler
from ..fem.sides import one_sided
from ..scheme import positive_part

LONGEST = 10  # crossings of the domain at the greatest speed; the time levels off there
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


class TravelTime:
    """η with u·∇η = 1 − η/t_max and zero at the inflow, scaled so that its largest value is 1.

    It is found in linear elements with streamline diffusion. The bound holds for any η, so its
    error only costs sharpness.
    """

    def __init__(self, velocity: Expr, mesh: MeshGeometry) -> None:
        self._mesh, self._decay = mesh, Parameter(1.0)
        space = FunctionSpace(mesh, "CG", 1)
        self.function = Function(space, name="potential")
        self._speeds = Sampler(mesh, speed=magnitude(one_sided(velocity, mesh)))
        trial, test = TrialFunction(space), TestFunction(space)
        delay = 1 / (2 * magnitude(velocity) / ufl.CellDiameter(mesh) + self._decay)
        upwind, dx = test + delay * ufl.dot(velocity, ufl.grad(test)), ufl.dx(degree=4)
        entering = positive_part(-ufl.dot(one_sided(velocity, mesh), ufl.FacetNormal(mesh)))
        operator = (ufl.dot(velocity, ufl.grad(trial)) + self._decay * trial) * upwind * dx
        operator += entering * trial * test * ufl.ds(degree=4)
        problem = LinearVariationalProblem(operator, upwind * dx, self.function)
        self._solver = LinearVariationalSolver(problem, solver_parameters=DIRECT)

    def solve(self) -> bool:
        """Update `function`. Return True, since ∇·u always counts."""
        speed = largest(self._mesh, self._speeds()["speed"])
        self.function.zero()
        if 0 < speed < np.inf:
            self._decay.assign(speed / (LONGEST * domain_extent(self._mesh).max()))
            self._solver.solve()
            self.function.dat.data[:] /= largest(self._mesh, self.function.dat.data_ro)
        return True
