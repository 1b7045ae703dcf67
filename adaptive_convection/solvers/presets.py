"""What a linear solver is told about its method, and the direct methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from firedrake.petsc import PETSc


@dataclass(frozen=True)
class Preset:
    """PETSc options, and what they cannot express."""

    options: Mapping[str, Any]
    overrides: Mapping[str, Any] = field(default_factory=dict)  # the user's
    # Completes the preconditioner, given the scale s of the system diag(s) A diag(s).
    configure: Callable[[PETSc.PC, PETSc.Vec], None] | None = None
    tolerance: float = 1e-10
    is_direct: bool = False
    # A stronger preset, which takes over once the iterations above `affordable` in each solve add
    # up to what it costs to build.
    fallback: Preset | None = None
    affordable: float = 0
    setup_cost: int = 25  # of the preconditioner, in iterations
    warning: str = ""  # to give when this preset takes over


@dataclass(frozen=True)
class IterationLimits:
    """When a nonlinear iteration has succeeded, and when it gives up."""

    tolerance: float = 1e-7
    iterations: int | None = None  # each iteration has its own default
    is_final: bool = False  # no mark and no outer iteration feels what a linear solve leaves
    is_reused: bool = False  # each matrix serves dozens of solves
    follows_mesh: bool = False  # the tolerance may rise with the mesh's error
    may_stall: bool = False  # a flow that comes no closer than that error is accepted


def direct(overrides: Mapping[str, Any], symmetric: bool = False, dimension: int = 2) -> Preset:
    options = {
        "ksp_type": "fgmres",
        "ksp_max_it": 30,
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 100,
    }
    # The minimum-fill ordering is in the plane as sparse as the default, and found 10 times faster.
    if dimension == 2:
        options["mat_mumps_icntl_7"] = 2
    if symmetric:  # definite or, once shifted, quasi-definite: no pivoting is needed
        options |= {
            "mat_mumps_cntl_1": 0.0,
            "mat_mumps_icntl_6": 0,
            "mat_mumps_icntl_8": 0,
            "mat_mumps_icntl_12": 1,
        }
    return Preset(options, overrides, is_direct=True)


def quick_to_apply(preset: Preset, mesh: Any) -> Preset:
    """On one rank in 2D, use PETSc's own LU: slower to build than MUMPS, much faster to apply."""
    if mesh.comm.size > 1 or mesh.topological_dimension > 2:
        return preset
    native = {
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "petsc",
        "pc_factor_mat_ordering_type": "amd",
    }
    return replace(preset, options={**preset.options, **native}, setup_cost=80)
