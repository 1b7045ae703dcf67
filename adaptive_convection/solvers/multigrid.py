"""Multigrid that first coarsens to linear continuous elements, and then algebraically.

Aggregation does poorly on high-order and discontinuous elements, and well on linear ones.
"""

from collections.abc import Mapping
from typing import Any

from firedrake import TrialFunction, assemble, interpolate
from firedrake.petsc import PETSc

from estimators.fem import Space

from ..runtime.arrays import Floats


def options(prefix: str, smoother: Mapping[str, Any], coarse: Mapping[str, Any]) -> dict[str, Any]:
    chosen = {"pc_type": "mg", "pc_mg_levels": 2, "pc_mg_galerkin": "pmat", "pc_use_amat": False}
    chosen |= {f"mg_levels_{name}": value for name, value in smoother.items()}
    algebraic = {"ksp_type": "preonly", "pc_type": "gamg", "pc_gamg_coarse_eq_limit": 500, **coarse}
    chosen |= {f"mg_coarse_{name}": value for name, value in algebraic.items()}
    return {prefix + name: value for name, value in chosen.items()}


def set_coarse_space(pc: PETSc.PC, coarse: Space, fine: Space, rows: Floats) -> None:
    """Interpolate from `coarse`, multiplying by `rows`, unless the user chose another method."""
    if pc.getType() != "mg":
        return
    prolongation = assemble(interpolate(TrialFunction(coarse), fine), mat_type="aij").petscmat
    factor = prolongation.createVecLeft()
    factor.array_w[:] = rows
    prolongation.diagonalScale(L=factor)
    pc.setMGInterpolation(1, prolongation)
