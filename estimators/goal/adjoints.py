"""The linear systems of a dual-weighted estimate, each accepted only on its true residual."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Cofunction,
    ConvergenceError,
    DirichletBC,
    Function,
    LinearSolver,
    adjoint,
    assemble,
)
from firedrake.petsc import PETSc

FACTORISED = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}
TOLERANCE = 1e-9  # on each field's ‖b − Ax‖ over ‖|b| + |A||x|‖, which has no units
MOST_REFINEMENTS = 6

Solve = Callable[[Function, Cofunction], None]


class AdjointSystem:
    """The matrix of a bilinear form, with zero where `conditions` give the values."""

    def __init__(
        self, form: ufl.Form, conditions: Sequence[DirichletBC], parameters: Mapping[str, Any]
    ) -> None:
        self._form, self._parameters = form, parameters
        self._space = form.arguments()[0].function_space()
        self._conditions = [condition.reconstruct(g=0) for condition in conditions]
        self._matrix, self._solver = self._prepare(form)
        rows, columns, values = self._matrix.getValuesCSR()
        self._sizes = PETSc.Mat().createAIJ(
            self._matrix.getSizes(), csr=(rows, columns, abs(values)), comm=self._matrix.comm
        )

    def solve(self, load: Cofunction) -> Function:
        return self._refined(load, self._solver.solve, PETSc.Mat.mult)

    def solve_transposed(self, load: Cofunction) -> Function:
        """Call after `solve`, whose factors serve again."""
        if self._parameters != FACTORISED:  # not every preconditioner can be transposed
            solve = self._prepare(adjoint(self._form))[1].solve
            return self._refined(load, solve, PETSc.Mat.multTranspose)
        return self._refined(load, self._substitute_transposed, PETSc.Mat.multTranspose)

    def _prepare(self, form: ufl.Form) -> tuple[PETSc.Mat, LinearSolver]:
        matrix = assemble(form, bcs=self._conditions, mat_type="aij")
        return matrix.petscmat, LinearSolver(matrix, solver_parameters=dict(self._parameters))

    def _substitute_transposed(self, result: Function, load: Cofunction) -> None:
        with load.dat.vec_ro as right, result.dat.vec_wo as unknowns:
            self._solver.snes.getKSP().solveTranspose(right, unknowns)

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
                multiply(self._matrix, x, r)
                r.aypx(-1.0, b)
                multiply(self._sizes, abs(x), s)
                s.axpy(1.0, abs(b))
            left, sizes = (np.array([part.norm for part in f.dat]) for f in (residual, scale))
            if (left <= TOLERANCE * sizes).all():
                return result
        worst = np.max(left / np.where(sizes > 0, sizes, 1.0))
        raise ValueError(
            f"the adjoint problem was not solved: its relative residual is {worst:.1e}, above "
            f"{TOLERANCE:g}. The solver is too weak for it, or the problem is singular"
        )
