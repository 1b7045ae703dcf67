"""The kind of numbers that PETSc must be built for."""

import numpy as np
from firedrake.petsc import PETSc


def require_real_doubles() -> None:
    """Refuse any other build, since the forms, kernels and tolerances all assume this one."""
    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        precision = {16: "half", 32: "single", 64: "double"}.get(np.finfo(scalar).bits, "quadruple")
        raise ImportError(
            f"this PETSc is built for {'complex' if scalar.kind == 'c' else 'real'} numbers in "
            f"{precision} precision; use a Firedrake whose PETSc was configured with "
            "--with-scalar-type=real and --with-precision=double",
            name="petsc4py",
        )
