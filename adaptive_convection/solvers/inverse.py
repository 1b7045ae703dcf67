"""One of PETSc's preconditioners, as a part of one of ours."""

from collections.abc import Mapping
from typing import Any

from firedrake.petsc import PETSc

from ..runtime.arrays import Floats
from .mumps import factorise
from .options import Options
from .presets import Preset


class Inverse:
    """Calling it applies the preconditioner. The result holds until the next call."""

    def __init__(self, name: str, matrix: PETSc.Mat, options: Mapping[str, Any]) -> None:
        self._pc, lender = PETSc.PC().create(matrix.comm), Options(name)
        self._pc.setOptionsPrefix(lender.prefix)
        self._pc.setOperators(matrix)
        self._right, self._solution = matrix.createVecs()
        with lender.lent(Preset(options)):
            self._pc.setFromOptions()
            factorise(self._pc)
            self._pc.setUpOnBlocks()
        self._pc.setReusePreconditioner(True)

    def __call__(self, right: Floats) -> Floats:
        self._right.array_w[:] = right
        self._pc.apply(self._right, self._solution)
        return self._solution.array_r
