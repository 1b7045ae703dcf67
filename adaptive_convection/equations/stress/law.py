"""The stress at the end of a step, from the strain rate and the stress that the rock remembers.

The time scheme writes the stress's rate as (τ − τ*)/θ. The rock then acts like a viscous fluid at
the strain rate E = ε̇ + τ*/2Gθ, in series with the viscosity Gθ.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import ufl
from firedrake import MeshGeometry
from ufl.core.expr import Expr

from estimators.fem import one_sided
from estimators.residual import StressLaw

from ...formulas.language import SHARED
from ...formulas.operations import UFL
from ...formulas.variables import FormulaVariables
from ...formulas.vocabulary import axes_of, components
from ...materials.series import Balance, Solid, creep_state

# The pressure is continuous, so it lets the cells along a plate's edge trade volume with their soft
# neighbours. A stiffness against divergence, this many times that against shear, holds them.
BULK = 50.0


@dataclass(frozen=True, eq=False, kw_only=True)
class ElasticLaw(StressLaw):
    """τ = 2μ(ε̇ + `stored_rate`), and a trace that vanishes with the error of ∇·u."""

    stored_rate: Expr

    def stress(self, gradient: Expr) -> Expr:
        return self.response(gradient) + 2 * self.viscosity * self.stored_rate

    def response(self, gradient: Expr) -> Expr:
        dimension = gradient.ufl_shape[0]
        spreading = ufl.tr(gradient) / dimension * ufl.Identity(dimension)
        return 2 * self.viscosity * (ufl.sym(gradient) + BULK * spreading)

    def work(self, gradient: Expr) -> Expr:
        return 4 * self.viscosity * invariant(ufl.sym(gradient) + self.stored_rate) ** 2

    def on_facets(self, mesh: MeshGeometry) -> Self:
        return replace(super().on_facets(mesh), stored_rate=one_sided(self.stored_rate, mesh))


class Viscosities(NamedTuple):
    creep: Expr
    unyielded: Expr  # of the creep and the spring
    effective: Expr  # with the slider too


def viscosities(
    solid: Solid, symbols: FormulaVariables, fluidity: Expr, rate: Expr, pressure: Expr | None
) -> Viscosities:
    """`fluidity` is 1/Gθ, and `rate` the invariant of E."""
    known = {"p": pressure, "strain_rate": rate, SHARED: {}}
    damper = symbols(solid.damper)
    balances = [Balance(1.0, fluidity / 2, rate)]
    if solid.strength is not None:
        strength = symbols(solid.strength, **known)
        balances.append(Balance(2 * damper, 1 + damper * fluidity, strength + 2 * damper * rate))

    def creeping(own_rate: Expr) -> Expr:
        return symbols(solid.creep, **known | {"strain_rate": own_rate})

    if "strain_rate" in solid.creep.variables:
        creep = creep_state(creeping, rate, balances, UFL)[1]
    else:
        creep = creeping(rate)
    unyielded = 1 / (1 / creep + fluidity)
    if solid.strength is None:
        return Viscosities(creep, unyielded, unyielded)
    yielded = (strength / (2 * rate) + damper) / (1 + damper / unyielded)
    return Viscosities(creep, unyielded, UFL["min"](unyielded, yielded))


def as_tensor(vector: Expr, dimension: int, start: int = 0) -> Expr:
    """Return the symmetric tensor whose components a vector lists, from `start` on."""
    rows = [[None] * dimension for _ in range(dimension)]
    for index, name in enumerate(components(dimension), start):
        row, column = axes_of(name)
        rows[row][column] = rows[column][row] = vector[index]
    return ufl.as_matrix(rows)


def listed_components(tensor: Expr) -> list[Expr]:
    return [tensor[axes_of(name)] for name in components(tensor.ufl_shape[0])]


def invariant(tensor: Expr) -> Expr:
    """Return √(τ:τ/2) of the deviator. A tiny addition keeps its derivative finite at zero."""
    deviator = ufl.dev(tensor)
    return ufl.sqrt(ufl.inner(deviator, deviator) / 2 + 1e-60)
