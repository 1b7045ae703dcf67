"""Stability constants, as extreme eigenvalues from SLEPc."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl
from firedrake import DirichletBC, Function, TestFunction, TrialFunction, assemble
from firedrake.petsc import PETSc
from slepc4py import SLEPc
from ufl import div, dot, dx, grad, inner, jump

from .fem.calculus import Parameter, larger_side
from .fem.internals import Space
from .fitting.fitted import FittedProblem, Fitting
from .problem import ConvectionDiffusion
from .scheme import Scheme

__all__ = [
    "coercivity_constant",
    "extreme_eigenvalue",
    "inf_sup_constant",
    "shell",
    "smallest_penalty",
]


def coercivity_constant(
    problem: ConvectionDiffusion, space: Space, fitting: Fitting | None = None
) -> float:
    """Return the least a_h(v, ψv)/‖v‖²_E over the space, without the artificial reaction.

    If it is positive, the steady problem is stable in the weighted norm as it stands, and the
    steady estimate bounds the error with a constant in inverse proportion to it.

    Args:
        problem: The equation, with a Dirichlet side.
        space: A scalar DG space.
        fitting: The choices of the exponential fitting. By default they are automatic.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> space = fd.FunctionSpace(mesh, "DG", 1)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> 0 < estimators.coercivity_constant(problem, space) < 1
        True
    """
    trial, test, scheme = _scheme(problem, space)
    fitted = FittedProblem(problem, scheme.mesh, fitting)
    weight, degree = fitted.weight, {"degree": 2 * scheme.degree + 4}
    form = scheme.diffusion(trial, weight * test) + scheme.convection(trial, weight * test)
    inside = dot(problem.diffusivity * grad(trial), grad(test)) + fitted.coercivity * trial * test
    norm = weight * inside * dx(**degree)
    norm += larger_side(weight * scheme.stiffness) * jump(trial) * jump(test) * ufl.dS(**degree)
    for side, _ in scheme.dirichlet:
        norm += weight * scheme.stiffness * trial * test * side(side.subdomain_id(), **degree)
    matrix = _matrix(form)
    matrix.axpy(1.0, matrix.transpose(PETSc.Mat()))
    return extreme_eigenvalue(matrix, _matrix(norm), smallest=True) / 2


def smallest_penalty(problem: ConvectionDiffusion, space: Space) -> float:
    """Return the σ below which the interior-penalty diffusion matrix is no longer definite.

    Args:
        problem: The equation, with a Dirichlet side.
        space: A scalar DG space.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> space = fd.FunctionSpace(mesh, "DG", 1)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> 1 < estimators.smallest_penalty(problem, space) < 10  # the default is 10
        True
    """

    def diffusion(penalty: float) -> PETSc.Mat:
        trial, test, scheme = _scheme(replace(problem, penalty=Parameter(penalty)), space)
        return _matrix(scheme.diffusion(trial, test))

    # A(σ) = A(safe) − (safe − σ)P turns singular where 1/(safe − σ) is an eigenvalue of P and A(safe).
    unpenalised, jumps = diffusion(0.0), diffusion(1.0)
    jumps.axpy(-1.0, unpenalised)
    safe = 10.0 * int(np.max(space.ufl_element().degree())) ** 2
    while not _is_definite(stable := diffusion(safe)):
        safe *= 2
        if safe > 1e8:
            raise ValueError("no penalty makes the matrix definite")
    return safe - 1 / extreme_eigenvalue(jumps, stable, smallest=False)


def inf_sup_constant(velocities: Space, pressures: Space) -> float:
    """Return the least sup (∇·v, q)/(‖∇v‖‖q‖) over q of zero mean, with v zero on the boundary.

    Args:
        velocities: A continuous vector space.
        pressures: A scalar space on the same mesh.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> pair = fd.VectorFunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "CG", 1)
        >>> round(estimators.inf_sup_constant(*pair), 2)  # of Taylor–Hood elements
        0.37
    """
    trial, test, wall = (
        TrialFunction(velocities),
        TestFunction(velocities),
        DirichletBC(velocities, 0, "on_boundary"),
    )
    laplacian = _factorised(_matrix(inner(grad(trial), grad(test)) * dx, wall))
    coupling = _matrix(div(trial) * TestFunction(pressures) * dx)
    free = Function(velocities).assign(1.0)
    wall.apply(free)
    with free.dat.vec_ro as mask:
        coupling.diagonalScale(R=mask)
    mass = _matrix(TrialFunction(pressures) * TestFunction(pressures) * dx)
    force, flow = coupling.createVecRight(), coupling.createVecRight()

    def schur(pressure: PETSc.Vec, result: PETSc.Vec) -> None:
        coupling.multTranspose(pressure, force)
        laplacian.solve(force, flow)
        coupling.mult(flow, result)

    constant = mass.createVecRight()
    constant.set(1.0)
    return (
        max(extreme_eigenvalue(shell(constant, schur), mass, smallest=True, deflated=constant), 0.0)
        ** 0.5
    )


def extreme_eigenvalue(
    matrix: PETSc.Mat, metric: PETSc.Mat | None, smallest: bool, deflated: PETSc.Vec | None = None
) -> float:
    """Of a symmetric matrix in a definite metric, or without one of any matrix (the real part)."""
    solver = SLEPc.EPS().create(matrix.comm)
    solver.setOperators(matrix, metric)
    solver.setProblemType(
        SLEPc.EPS.ProblemType.NHEP if metric is None else SLEPc.EPS.ProblemType.GHEP
    )
    solver.setWhichEigenpairs(
        SLEPc.EPS.Which.SMALLEST_REAL if smallest else SLEPc.EPS.Which.LARGEST_REAL
    )
    solver.setDimensions(1, min(30 if metric is None else 80, matrix.size[0] - 1))
    solver.setTolerances(1e-7 if metric is None else 1e-5, 2000)
    if metric is not None:
        _use_cholesky(solver.getST().getKSP())
    if deflated is not None:
        solver.setDeflationSpace([deflated])
    solver.solve()
    if solver.getConverged() < 1:
        raise RuntimeError("the eigenvalue solver did not converge")
    return float(solver.getEigenvalue(0).real)


def shell(template: PETSc.Vec, action: Callable[[PETSc.Vec, PETSc.Vec], None]) -> PETSc.Mat:
    """Return the square matrix that `action(vector, result)` applies."""

    class Context:
        def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
            action(vector, result)

    return PETSc.Mat().createPython([template.getSizes()] * 2, Context(), template.comm)


def _scheme(
    problem: ConvectionDiffusion, space: Space
) -> tuple[ufl.Argument, ufl.Argument, Scheme]:
    trial, degree = TrialFunction(space), int(np.max(space.ufl_element().degree()))
    scheme = Scheme(problem, space.mesh(), degree, problem.penalty_for(trial))
    if not scheme.dirichlet:
        raise ValueError("the problem needs a Dirichlet side")
    return trial, TestFunction(space), scheme


def _matrix(form: ufl.Form, conditions: DirichletBC | None = None) -> PETSc.Mat:
    return assemble(form, bcs=conditions, mat_type="aij").petscmat


def _use_cholesky(solver: PETSc.KSP) -> None:
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")


def _factorised(matrix: PETSc.Mat) -> PETSc.KSP:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    _use_cholesky(solver)
    return solver


def _is_definite(matrix: PETSc.Mat) -> bool:
    solver = _factorised(matrix)
    solver.getPC().setFactorSetUpSolverType()
    factor = solver.getPC().getFactorMatrix()
    factor.setMumpsIcntl(13, 1)  # or the count of negative pivots misses the root
    solver.setUp()
    return factor.getMumpsInfog(12) == 0
