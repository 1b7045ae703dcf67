"""Linear solvers for the energy equation."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from firedrake import FunctionSpace
from firedrake.petsc import PETSc

from estimators.fem import Space

from ...solvers import multigrid
from ...solvers.presets import Preset, direct, quick_to_apply

LARGEST_DIRECT = {2: 400_000, 3: 25_000}  # unknowns, by dimension
LARGEST_STEADY = {2: 400_000, 3: 100_000}  # where iterating is slower, and each matrix serves often
# A cell's unknowns form a dense block, so ILU(0) is a block factorisation.
BLOCK_ILU = {"pc_type": "bjacobi", "sub_pc_type": "ilu"}
ONE_LEVEL = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_max_it": 150, **BLOCK_ILU}
# In 3D the factors are a fifth of a run's memory, and a short step is as fast without them.
BLOCK_JACOBI = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_max_it": 40,
    "pc_type": "pbjacobi",
}
BLOCK_JACOBI |= {"ksp_gmres_restart": 14}
TWO_LEVELS = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 60,
    "ksp_max_it": 1000,
    **multigrid.options(
        "",
        {"ksp_type": "richardson", "ksp_max_it": 1, **BLOCK_ILU},
        {"mg_levels_ksp_type": "gmres", "mg_levels_pc_type": "sor"},
    ),
}
LAST_RESORT = (
    "an iterative solver failed, so its matrix is factorised instead. A step that is long for a "
    "fast or unresolved flow can cause this; try shorter steps or a finer mesh"
)


def energy_preset(
    space: Space, name: str, overrides: Mapping[str, Any], is_transient: bool, is_short: bool
) -> Preset:
    """Return a preset by name.

    In a time step the mass matrix usually dominates, and block ILU alone is the fastest. So unless
    told to be direct, a step starts with that, and moves on if diffusion makes it slow. In a step that
    `is_short`, diffusion hardly couples the cells.
    """
    mesh = space.mesh()

    def add_coarse_space(pc: PETSc.PC, scale: PETSc.Vec) -> None:
        multigrid.set_coarse_space(pc, FunctionSpace(mesh, "CG", 1), space, 1 / scale.array_r)

    is_small = (
        space.dim()
        <= (LARGEST_DIRECT if is_transient else LARGEST_STEADY)[mesh.topological_dimension]
    )
    factorised = direct(overrides, dimension=mesh.topological_dimension)
    if name == "direct" or (name == "auto" and is_small):
        strong = quick_to_apply(factorised, mesh) if is_transient else factorised
        affordable = 10 if strong.options["pc_factor_mat_solver_type"] == "petsc" else 40
    else:
        # A long step can make the matrix indefinite, and then ILU smooths nothing.
        spare = None if overrides else replace(factorised, warning=LAST_RESORT)
        strong = Preset(
            TWO_LEVELS, overrides, add_coarse_space, fallback=spare, affordable=math.inf
        )
        affordable = 35
    if name == "direct" or overrides or not is_transient:
        return strong
    # Overlapping the ranks' blocks keeps the iterations at their number on one rank.
    options = ONE_LEVEL | {"pc_type": "asm"} if mesh.comm.size > 1 else ONE_LEVEL
    incomplete = Preset(options, fallback=strong, affordable=affordable, setup_cost=4)
    if is_small or not is_short or mesh.topological_dimension == 2:
        return incomplete
    return Preset(BLOCK_JACOBI, fallback=incomplete, affordable=25, setup_cost=2)
