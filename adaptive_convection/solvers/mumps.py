"""Factorising again when MUMPS has set aside too little memory."""

import warnings

from firedrake.petsc import PETSc

from ..runtime.errors import SolverError

TOO_LITTLE_RESERVED = (-8, -9, -11, -12, -14, -15, -17, -20)  # values of INFOG(1)
OUT_OF_MEMORY = (-5, -7, -13, -19)
RETRIES = 4


def factorise(pc: PETSc.PC) -> None:
    """Set up a preconditioner, whose options must be in the database; it need not be MUMPS."""
    pc.setUp()
    if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
        return
    for _ in range(RETRIES):
        factors = pc.getFactorMatrix()
        if factors.getMumpsInfog(1) not in TOO_LITTLE_RESERVED:
            break
        margin = max(4 * factors.getMumpsIcntl(14), 100)
        warnings.warn(
            f"MUMPS set aside too little memory; trying again with a margin of {margin} %",
            stacklevel=1,
        )
        operators = pc.getOperators()
        pc.reset()  # PETSc keeps the failure with the factors
        pc.setOperators(*operators)
        pc.setFactorSolverType("mumps")
        PETSc.Options(pc.getOptionsPrefix())["mat_mumps_icntl_14"] = margin
        pc.setUp()
    if (code := pc.getFactorMatrix().getMumpsInfog(1)) in TOO_LITTLE_RESERVED + OUT_OF_MEMORY:
        raise SolverError(
            f"MUMPS ran out of memory (its error {code}); use fewer cells, more machines, or "
            "'iterative' for solver.stokes and solver.energy"
        )
