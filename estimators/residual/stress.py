"""The stress law, which every Stokes solver, heating, measure and estimator takes from here."""

from dataclasses import dataclass, replace
from typing import Self

import ufl
from firedrake import MeshGeometry
from ufl.core.expr import Expr

from ..fem.sides import one_sided


def strain_rate(gradient: Expr, is_compressible: bool) -> Expr:
    """Return the deviatoric strain rate. The factor stays ⅓ in 2D, as for plane strain."""
    rate = ufl.sym(gradient)
    if not is_compressible:
        return rate
    return rate - ufl.tr(gradient) / 3 * ufl.Identity(gradient.ufl_shape[0])


@dataclass(frozen=True, eq=False)
class StressLaw:
    """The deviatoric stress of a viscous fluid, τ = 2με̇, for a viscosity that is known.

    Another law is a subclass that overrides `stress`, and perhaps `response`. Its name is then among
    its `terms`, so that no bound and no fast path takes it for this one.
    """

    viscosity: Expr
    is_compressible: bool = False

    def stress(self, gradient: Expr) -> Expr:
        """Return τ for a gradient of the velocity."""
        return self.response(gradient)

    def response(self, gradient: Expr) -> Expr:
        """Return the part of τ that is linear in the gradient, as penalties and test functions need."""
        return 2 * self.viscosity * strain_rate(gradient, self.is_compressible)

    def work(self, gradient: Expr) -> Expr:
        """Return τ:τ/2μ, which is the dissipation of a viscous fluid."""
        return ufl.inner(self.stress(gradient), gradient)

    def on_facets(self, mesh: MeshGeometry) -> Self:
        """Return the law as each cell has it on its own side of a facet."""
        return replace(self, viscosity=one_sided(self.viscosity, mesh))

    def terms(self) -> frozenset[str]:
        """Name what this law has beyond a viscosity."""
        return frozenset() if type(self) is StressLaw else frozenset({type(self).__name__})
