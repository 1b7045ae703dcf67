"""Sources of compositions, and formulas of a user's equations, that the mesh does not resolve."""

from collections.abc import Iterator
from contextlib import suppress

import ufl
from firedrake import Function, FunctionSpace, assemble
from ufl.core.expr import Expr

from estimators.fem import one_sided
from estimators.resolution import FeatureSearch

from ..formulas.coefficients import Coefficient
from ..model.discrete_model import DiscreteModel

DEGREE = 14  # of the rule that looks between the nodes
MISSED = 0.1  # the share of a source that the nodes may miss


def unresolved_sources(solution: DiscreteModel) -> Iterator[str]:
    """Yield the key of each formula of the position whose total, as the solver takes it, is wrong now."""
    mesh = solution.mesh
    fine = ufl.dx(domain=mesh, degree=DEGREE)
    for name, field in solution.compositions.items():
        if (rate := _of_position(solution, field.data.source)) is not None:
            nodal = Function(FunctionSpace(mesh, "DG", field.degree, variant="equispaced"))
            nodal.interpolate(one_sided(rate, mesh))
            if _is_wrong(solution, rate, assemble(nodal * fine)):
                yield f"composition.fields.{name}.source"
    for key, declaration in solution.model.equation.items():
        degree = 2 * max(unknown.degree for unknown in declaration.unknowns.values()) + 2
        for name, formula in declaration.formulas.items():
            rate = _of_position(solution, formula)
            if rate is not None and _is_wrong(solution, rate, assemble(rate * fine(degree=degree))):
                yield f"equation.{key}.{name}"


def _of_position(solution: DiscreteModel, formula: Coefficient | None) -> Expr | None:
    if formula is None or not formula.variables & {"x", "y", "z", "r"}:
        return None
    return solution.symbols(formula, **solution.variables())


def _is_wrong(solution: DiscreteModel, rate: Expr, taken: float) -> bool:
    """A search adds what lies between the points of even the fine rule."""
    grid = solution.grid
    fine = ufl.dx(domain=grid.mesh, degree=DEGREE)
    hidden = 0.0
    with suppress(NotImplementedError):
        if missed := FeatureSearch(rate, grid.mesh, DEGREE)():
            hidden = grid.comm.allreduce(missed.mean @ grid.by_cell(grid.volumes))
    total = assemble(rate * fine) + hidden
    return abs(total - taken) > MISSED * max(assemble(abs(rate) * fine), abs(total))
