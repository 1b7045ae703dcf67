"""How much a linearised problem can amplify a residual, and how much it does amplify the one at hand."""

from collections.abc import Callable
from typing import NamedTuple

import ufl
from firedrake import Cofunction, Function, TestFunction, TrialFunction, assemble, derivative
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..spectra import extreme_eigenvalue, shell
from .enrichment import Enrichment
from .fields import entries
from .problems import Conditions, Regularisation, ResidualForm, conditions_in, no_conditions
from .systems import LinearSystem

InnerProduct = Callable[[Expr, Expr], ufl.Form]


class Amplification(NamedTuple):
    """What one degree more shows of a solution w_h of F(w; v) = 0, with A = F′(w_h).

    Attributes:
        constant: The largest ‖A⁻¹r‖/‖r‖ over all residuals r.
        residual: The dual norm of F(w_h).
        correction: ‖A⁻¹F(w_h)‖, which is at most the product of the first two.
        contraction: The next such correction with the same A, over this one. Where that is well below
            1/2, the problem is nearly linear over the distance to its solution (Kantorovich 1948).
    """

    constant: float
    residual: float
    correction: float
    contraction: float


def amplification(
    residual: ResidualForm,
    solution: Function,
    error_product: InnerProduct,
    test_product: InnerProduct,
    conditions: Conditions = no_conditions,
    regularisation: Regularisation | None = None,
    floating: int | None = None,
) -> Amplification:
    """Errors are measured by `error_product`, and residuals in the dual norm of `test_product`.

    The first may leave out some fields, but the second must be definite. `floating` is the index of a
    field that is free by a constant, such as a pressure. No residual has a part along that constant.
    """
    richer = Enrichment(solution.function_space())
    space = richer.space
    trial = TrialFunction(space)
    test = TestFunction(space)
    held = conditions_in(conditions, space)
    state = richer.lift(richer.conforming(solution))
    for condition in held:
        condition.apply(state)
    form = residual(state, test)
    system = LinearSystem(derivative(form, state), held, regularisation=regularisation)
    metric = LinearSystem(test_product(trial, test), held)
    errors = assemble(error_product(trial, test), mat_type="aij").petscmat

    def norm(error: Function) -> float:
        return abs(assemble(error_product(error, error))) ** 0.5

    def amplify(vector: PETSc.Vec, result: PETSc.Vec) -> None:
        """Apply N A⁻ᵀ E A⁻¹ N, whose largest eigenvalue in the metric N is the constant's square."""
        load = Cofunction(space.dual())
        with load.dat.vec_wo as values:
            metric.matrix.mult(vector, values)
        with system.solve(load).dat.vec_ro as error, load.dat.vec_wo as values:
            errors.mult(error, values)
        with system.solve_transposed(load).dat.vec_ro as dual:
            metric.matrix.mult(dual, result)

    operator = shell(metric.matrix.createVecRight(), amplify)
    idle = Function(space)
    if floating is not None:
        idle.subfunctions[floating].assign(1.0)
    with idle.dat.vec_ro as values:
        deflated = None if floating is None else values.copy()
    constant = extreme_eigenvalue(operator, metric.matrix, False, deflated) ** 0.5
    moments = assemble(form)
    dual_square = state.comm.allreduce(entries(moments) @ entries(metric.solve(moments)))
    first = system.solve(moments)
    state -= first
    second = system.solve(assemble(form))
    return Amplification(constant, dual_square**0.5, norm(first), norm(second) / norm(first))
