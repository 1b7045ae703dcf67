"""Kelly's indicator, as deal.II and ASPECT compute it."""

from collections.abc import Callable

import ufl
from firedrake import Function
from ufl.core.expr import Expr

from .estimate import CellIntegrals, Estimate
from .estimator import Estimator
from .fem.geometry import cell_diameters
from .problem import degree_of

__all__ = ["Kelly"]


REMARK = "Kelly's indicator sees neither the flow nor the diffusivity"


class Kelly(Estimator):
    """ζ_K² = (h_K/24) Σ_F ∫_F ⟦∂T/∂n⟧², each interior facet counted in full for both its cells.

    Args:
        problem: The equation that was solved. This indicator uses none of its data.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(abs(x - 0.5))
        >>> problem = estimators.ConvectionDiffusion(velocity=(0, 0), diffusivity=1)
        >>> round(estimators.Kelly(problem).estimate(heat).total, 3)  # of a kink
        0.485
    """

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        mesh = temperature.function_space().mesh()
        kink = ufl.jump(ufl.grad(temperature), ufl.FacetNormal(mesh))
        halves = CellIntegrals(mesh, {"jump": [(kink**2, ufl.dS)]}, 2 * degree_of(temperature))
        factor = 2 * cell_diameters(mesh) / 24
        return lambda: Estimate.from_terms(
            mesh, {"gradient_jump": factor * halves()["jump"]}, remark=REMARK
        )
