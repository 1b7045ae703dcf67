"""The hypotheses of the bounds, each named by the way in which it fails."""

from collections.abc import Iterable
from enum import StrEnum


class Fault(StrEnum):
    """Checkpoints of the space-time bound hold the names."""

    NEGATIVE_REACTION = "c − ½∇·u is negative somewhere"
    NEUMANN_INFLOW = "the flow enters through a Neumann side"
    SPREADING_JUMP = "the normal velocity jumps across a facet, which makes ∇·u infinite there"
    VELOCITY_JUMP = "the velocity jumps inside a cell"
    DIFFUSIVITY_JUMP = "the diffusivity jumps inside a cell"
    DIRICHLET_DATA = "the Dirichlet data jump, or are too rough for the mesh"
    UNANCHORED = "there is neither a Dirichlet side nor a positive reaction"
    NO_POINCARE = "there is no Dirichlet side, which Poincaré's inequality needs"
    NOT_SOLVED = "the field does not solve the discrete equations closely enough"
    UNRESOLVED = "the data have a feature that the mesh does not resolve"
    UNSEARCHED = "the data could not be sampled between the quadrature points"
    CHANGING_MATERIAL = "the diffusivity or the capacity changes in time"
    SKIPPED_PULSE = "a time step has passed over a short feature of the data"
    UNCHECKED_PAST = "the earlier steps come from a checkpoint that holds no checks"
    VISCOSITY_JUMP = "the viscosity jumps inside a cell"
    UNNAMED_SIDE = "a side has no condition, so its residual is not counted"
    NO_PRESSURE = "without a pressure, the discrete equations cannot be checked"
    COMPRESSIBLE = "the theory is for incompressible flow"
    SWITCHED_SIDE = "the condition on a side follows the flow, and may change inside a facet"
    PART_OF_MESH = "the discrete equations are not checked in a part of a mesh"
    NONLINEAR = "the viscosity, the force or a traction depends on the flow"
    UNKNOWN_TERM = "the problem has a term that the theory does not cover"


def not_guaranteed(reasons: Iterable[str]) -> str:
    """Return the remark for an estimate with these faults, which is empty if there are none."""
    joined = "; ".join(reasons)
    return joined and f"not guaranteed: {joined}"
