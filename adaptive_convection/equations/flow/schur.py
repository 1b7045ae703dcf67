"""The scalable Stokes solver: a block-triangular preconditioner for flexible GMRES.

Multigrid stands in for the viscous block, and the pressure mass matrix weighted by 1/μ for the
Schur complement (Grinevich and Olshanskii 2009).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC, TestFunction, TrialFunction, VectorFunctionSpace
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from estimators.fem import Space, node_count

from ...solvers import multigrid
from ...solvers.assembly import BoundMatrix, free_rows
from ...solvers.linear import orthonormal
from ...solvers.presets import Preset
from .modes import rigid_motions

# Unlike Gauss–Seidel, this keeps its speed once the matrix outgrows the processor's cache.
SMOOTHER = {"ksp_type": "chebyshev", "ksp_max_it": 2, "pc_type": "jacobi"}
OPTIONS = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 100,
    "ksp_max_it": 1000,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "fieldsplit_velocity_ksp_type": "preonly",
    **multigrid.options(
        "fieldsplit_velocity_",
        SMOOTHER,
        {
            "pc_gamg_aggressive_coarsening": 0,
            "pc_gamg_threshold": 0.01,
            **{f"mg_levels_{name}": value for name, value in SMOOTHER.items()},
            "mg_coarse_pc_type": "redundant",
            "mg_coarse_redundant_pc_factor_shift_type": "nonzero",
        },
    ),
    "fieldsplit_pressure_ksp_type": "preonly",
    "fieldsplit_pressure_pc_type": "bjacobi",
    "fieldsplit_pressure_sub_pc_type": "ilu",
}


def schur_preset(
    space: Space,
    viscosity: Expr,
    conditions: Sequence[DirichletBC],
    overrides: Mapping[str, Any],
) -> Preset:
    velocities, pressures = (part.collapse() for part in space)
    linear = VectorFunctionSpace(space.mesh()[0], "CG", 1)
    degree = 2 * pressures.ufl_element().degree() + 2
    mass = BoundMatrix(
        -TrialFunction(pressures) * TestFunction(pressures) / viscosity * ufl.dx(degree=degree)
    )
    count = node_count(velocities) * velocities.block_size
    is_free = free_rows(space, conditions)[:count]

    def configure(pc: PETSc.PC, scale: PETSc.Vec) -> None:
        if pc.getType() != "fieldsplit":
            return
        start, stop = scale.getOwnershipRange()
        rows = np.arange(start, stop, dtype=PETSc.IntType)
        split = [PETSc.IS().createGeneral(part, comm=pc.comm) for part in np.split(rows, [count])]
        split[0].setBlockSize(velocities.block_size)
        pc.setFieldSplitIS(("velocity", split[0]), ("pressure", split[1]))
        schur = mass()
        pressure_scale = schur.createVecLeft()
        pressure_scale.array_w[:] = scale.array_r[count:]
        schur.diagonalScale(pressure_scale, pressure_scale)
        pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, schur)
        pc.setUp()

        viscous = pc.getFieldSplitSubKSP()[0].getPC()
        multigrid.set_coarse_space(viscous, linear, velocities, is_free / scale.array_r[:count])
        if viscous.getType() == "mg":
            viscous.setUp()
            coarse = viscous.getMGCoarseSolve().getOperators()[1]
            motions = orthonormal(rigid_motions(linear), coarse.createVecLeft())
            coarse.setNearNullSpace(PETSc.NullSpace().create(vectors=motions, comm=pc.comm))

    return Preset(OPTIONS, overrides, configure, tolerance=1e-9)
