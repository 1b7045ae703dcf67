"""The rule by which a recorded quantity agrees with ours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from adaptive_convection.runtime.arrays import Floats

from .replica import Replica

Kind = Literal["initial", "material", "flow", "solver"]
Measure = Callable[[Replica], Floats | list[float]]

# What two codes may differ by on the same mesh, as a share of the quantity's scale.
SAME_FIELD = 1e-4
SAME_FLOW = 1e-3  # ASPECT solves iteratively, and so this holds for all that follows from the flow
# What our solver may differ by, beyond the error of the meshes.
SAME_SOLVER = 1e-2
# The error of a mesh is taken as this many times the change that refinement brings.
SAFETY = 3
# A velocity counts as none below this share of force × depth² / viscosity.
NOISE = 1e-9


@dataclass
class Quantity:
    """Some numbers of ASPECT's, and how to get them from a replica."""

    name: str
    kind: Kind
    values: Floats
    scale: Floats | float
    allowance: Floats | float  # on ASPECT's own mesh
    of: Measure


@dataclass
class Check:
    """The difference and what the rule allows, as shares of the scale, where they compare worst."""

    name: str
    kind: Kind
    difference: float
    allowed: float
    slack: float | None  # the part of `allowed` that is for the error of meshes, if they differ

    @property
    def agrees(self) -> bool:
        return self.difference <= self.allowed


def on_same_mesh(quantity: Quantity, replica: Replica) -> Check:
    difference = abs(quantity.of(replica) - quantity.values)
    return worst(quantity.name, quantity.kind, difference, quantity.allowance, quantity.scale)


def on_other_meshes(quantity: Quantity, replicas: list[Replica]) -> Check:
    """Compare with the last replica, which is the finest. The first is no finer than ASPECT's."""
    results = np.array([quantity.of(replica) for replica in replicas])
    scale = np.maximum(quantity.scale, 1e-100)
    change = np.nanmax(abs(results - results[-1]) / scale, initial=0) * scale
    difference = abs(results[-1] - quantity.values)
    return worst(quantity.name, quantity.kind, difference, quantity.allowance, scale, change)


def worst(
    name: str,
    kind: Kind,
    difference: Floats | float,
    allowance: Floats | float,
    scale: Floats | float,
    change: Floats | float | None = None,
) -> Check:
    """`change` is what refinement does to the quantity. A result that is no number differs."""
    unit = np.maximum(scale, allowance).clip(1e-100)
    slack = 0.0 if change is None else SAFETY * change
    shares = np.broadcast_arrays(difference / unit, (allowance + slack) / unit, slack / unit)
    differences, limits, slacks = map(np.ravel, shares)
    index = np.argmax(differences / limits.clip(1e-100))
    mesh_share = None if change is None else float(slacks[index])
    return Check(name, kind, float(differences[index]), float(limits[index]), mesh_share)


def spread(temperatures: Floats) -> float:
    """Return the scale of a temperature, which may be uniform."""
    return float(max(np.ptp(temperatures), 1e-3 * abs(temperatures).max()))


def pressure_scale(pressures: Floats, replica: Replica) -> float:
    """Return the range of the pressure, or a typical viscous stress if that is larger."""
    viscosity = np.median(replica.material("viscosity", replica.sample))
    stress = viscosity * abs(replica.velocity).max() / replica.problem.height
    return float(max(np.ptp(pressures), stress))


def idle_speed(replica: Replica) -> float:
    """Return the speed below which a flow is only the error of rounding and of the iteration."""
    if replica.problem.system.prescribed:
        return 0.0
    viscosity = np.exp(np.log(replica.material("viscosity", replica.sample)).mean())
    return float(NOISE * abs(replica.force()).max() * replica.problem.height**2 / viscosity)
