"""The gradient-recovery indicator of Zienkiewicz and Zhu (1987)."""

from collections.abc import Callable

import ufl
from firedrake import Function, Projector, VectorFunctionSpace
from ufl.core.expr import Expr

from .estimate import CellIntegrals, Estimate
from .estimator import Estimator
from .problem import degree_of

__all__ = ["Recovery"]


REMARK = "gradient recovery is a heuristic; it misses what the mesh does not resolve at all"


class Recovery(Estimator):
    """ζ_K² = ∫_K ε|G − ∇T|², where G is the L² projection of ∇T onto continuous elements.

    Args:
        problem: The equation that was solved.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(x)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> estimators.Recovery(problem).estimate(heat).total < 1e-10
        True
    """

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        mesh, degree = temperature.function_space().mesh(), degree_of(temperature)
        recovered = Function(VectorFunctionSpace(mesh, "CG", degree))
        options = {"ksp_type": "cg", "ksp_rtol": 1e-13, "pc_type": "jacobi"}
        projector = Projector(ufl.grad(temperature), recovered, solver_parameters=options)
        difference = recovered - ufl.grad(temperature)
        integrand = ufl.inner(self.problem.diffusivity * difference, difference)
        integrals = CellIntegrals(mesh, {"recovered_gradient": [(integrand, ufl.dx)]}, 2 * degree)

        def evaluate() -> Estimate:
            projector.project()
            return Estimate.from_terms(mesh, integrals(), remark=REMARK)

        return evaluate
