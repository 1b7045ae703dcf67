"""Kelly's indicator, as deal.II and ASPECT compute it."""

from collections.abc import Callable

import ufl
from firedrake import Function
from ufl.core.expr import Expr

from .estimate import CellIntegrals, Estimate
from .estimator import Estimator
from .fem.geometry import cell_diameters
from .forms.fields import degree_of_field, mesh_of
from .forms.reals import is_real

__all__ = ["Kelly", "kelly_of_fields"]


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
        return kelly_of_fields(temperature)


def kelly_of_fields(solution: Function) -> Callable[[], Estimate]:
    """Return a function that gives the indicator of any function, summed over its components."""
    mesh = mesh_of(solution)
    normal = ufl.FacetNormal(mesh)("+")
    fields = [field for field in solution.subfunctions if not is_real(field.function_space())]
    terms = {}
    for index, field in enumerate(fields):
        kink = ufl.dot(ufl.jump(ufl.grad(field)), normal)
        name = "gradient_jump" if len(fields) == 1 else f"gradient_jump_{index}"
        terms[name] = [(ufl.inner(kink, kink), ufl.dS)]
    degree = max(degree_of_field(field.function_space()) for field in fields)
    halves = CellIntegrals(mesh, terms, 2 * degree)
    factor = 2 * cell_diameters(mesh) / 24

    def evaluate() -> Estimate:
        squares = {name: factor * values for name, values in halves().items()}
        return Estimate.from_terms(mesh, squares, remark=REMARK)

    return evaluate
