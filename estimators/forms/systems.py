"""Linear systems in a richer space, each accepted only on its true residual."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Cofunction,
    ConvergenceError,
    DirichletBC,
    Function,
    LinearSolver,
    TrialFunction,
    adjoint,
    assemble,
)
from firedrake.petsc import PETSc

from ..fem.internals import Space
from .fields import sizes
from .problems import Regularisation
from .reals import EXTRA_MEMORY, WholeFactors, factors_of, is_real, monolithic

FACTORISED = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": EXTRA_MEMORY,
}
FACTORISED_WITH_REALS = {
    "ksp_type": "preonly",
    "pc_type": "python",
    "pc_python_type": f"{WholeFactors.__module__}.{WholeFactors.__name__}",
}
TOLERANCE = 1e-9  # on each field's ‖b − Ax‖ over ‖|b| + |A||x|‖, which has no units
MOST_REFINEMENTS = 6

Solve = Callable[[Function, Cofunction], None]


def factorisation(space: Space) -> dict[str, Any]:
    """Return the options of a direct solver for any space, with the kind of matrix that it takes."""
    if any(map(is_real, space)):
        return FACTORISED_WITH_REALS | {"mat_type": "nest", "sub_mat_type": "aij"}
    return FACTORISED | {"mat_type": "aij"}


class LinearSystem:
    """The matrix of a bilinear form, with zero where `conditions` give the values."""

    def __init__(
        self,
        form: ufl.Form,
        conditions: Sequence[DirichletBC],
        parameters: Mapping[str, Any] = FACTORISED,
        regularisation: Regularisation | None = None,
    ) -> None:
        self._test = form.arguments()[0]
        self._space = self._test.function_space()
        self._regularisation = regularisation
        if regularisation is not None:
            form += regularisation(TrialFunction(self._space), self._test)
        self._form = form
        self._parameters = dict(parameters)
        self._conditions = [condition.reconstruct(g=0) for condition in conditions]
        self._assembled = self._assemble(form)
        self.matrix = monolithic(self._assembled.petscmat)
        rows, columns, values = self.matrix.getValuesCSR()
        self._sizes = PETSc.Mat().createAIJ(
            self.matrix.getSizes(), csr=(rows, columns, abs(values)), comm=self.matrix.comm
        )

    def solve(self, load: Cofunction) -> Function:
        return self._refined(load, self._solve, PETSc.Mat.mult)

    def solve_unique(self, load: Cofunction) -> Function:
        """Leave out what only the regularisation fixes, which can come out huge and swamp the rest."""
        result = self.solve(load)
        if self._regularisation is not None:
            result -= self.solve(assemble(self._regularisation(result, self._test)))
        return result

    def solve_transposed(self, load: Cofunction) -> Function:
        return self._refined(load, self._solve_transposed, PETSc.Mat.multTranspose)

    @cached_property
    def _factors(self) -> PETSc.PC:
        return factors_of(self.matrix)

    @cached_property
    def _solve(self) -> Solve:
        if self._parameters == FACTORISED:
            return partial(_substitute, self._factors.apply)
        return LinearSolver(self._assembled, solver_parameters=self._parameters).solve

    @cached_property
    def _solve_transposed(self) -> Solve:
        if self._parameters == FACTORISED:
            return partial(_substitute, self._factors.applyTranspose)
        matrix = self._assemble(adjoint(self._form))  # not every preconditioner can be transposed
        return LinearSolver(matrix, solver_parameters=self._parameters).solve

    def _assemble(self, form: ufl.Form) -> Any:
        kind = factorisation(self._space)["mat_type"]
        return assemble(form, bcs=self._conditions, mat_type=kind, sub_mat_type="aij")

    def _refined(self, load: Cofunction, solve: Solve, multiply: Callable[..., None]) -> Function:
        """Solve for the residual again and again, until it is small in every field."""
        load, result, step = load.copy(deepcopy=True), Function(self._space), Function(self._space)
        for condition in self._conditions:
            condition.zero(load)
        residual, scale = load.copy(deepcopy=True), load.copy(deepcopy=True)
        for _ in range(MOST_REFINEMENTS):
            try:
                solve(step.zero(), residual)
            except ConvergenceError as error:
                raise ValueError(f"the adjoint problem was not solved: {error}") from None
            result += step
            with (
                load.dat.vec_ro as b,
                result.dat.vec_ro as x,
                residual.dat.vec_wo as r,
                scale.dat.vec_wo as s,
            ):
                multiply(self.matrix, x, r)
                r.aypx(-1.0, b)
                multiply(self._sizes, abs(x), s)
                s.axpy(1.0, abs(b))
            left = sizes(residual)
            scales = sizes(scale)
            if (left <= TOLERANCE * scales).all():
                return result
        worst = np.max(left / np.where(scales > 0, scales, 1.0))
        raise ValueError(
            f"the adjoint problem was not solved: its relative residual is {worst:.1e}, above "
            f"{TOLERANCE:g}. The solver is too weak for it, or the problem is singular"
        )


def _substitute(apply: Callable[..., None], result: Function, load: Cofunction) -> None:
    with load.dat.vec_ro as right, result.dat.vec_wo as unknowns:
        apply(right, unknowns)
