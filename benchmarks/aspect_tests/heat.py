"""The heating of a replica and the heat flow through its sides, which test its thermal properties."""

import numpy as np

from adaptive_convection.formulas.coefficients import Coefficient
from adaptive_convection.runtime.arrays import Floats

from .averaging import averaged
from .blocks import lobatto, shapes
from .replica import Replica
from .rule import NOISE, idle_speed


def sources(replica: Replica) -> Floats:
    """Return the heat that a unit of volume releases, by the terms of our energy equation."""
    problem = replica.problem
    physics = problem.physics
    sample = replica.sample
    state = replica.state(sample)
    heat = replica.material("heating", sample)
    if physics.has_shear_heating:
        heat += 4 * replica.material("viscosity", sample) * replica.strain_rate(sample) ** 2
    upward = (sample.values(2, replica.velocity) * problem.domain.ups(sample.points)).sum(axis=-1)
    if physics.has_adiabatic_heating:
        density = physics.reference_density or problem.system.plain_density or 0.0
        weight = problem.at(density, sample.points, state) * replica.material("gravity", sample)
        heat -= replica.material("expansivity", sample) * weight * state["T"] * upward
    for transition in problem.system.transitions:
        share = problem.at(transition.fraction, sample.points, state)
        entropy = problem.at(transition.entropy, sample.points, state)
        heat -= entropy * 2 * share * (1 - share) / transition.width * state["T"] * upward
    return heat


def total_heating(replica: Replica) -> list[float]:
    return [replica.sample.integral(sources(replica))]


def conducting_sides(replica: Replica) -> list[str]:
    """Return the sides with a given temperature, if all are at rest or slip freely.

    On any others, ASPECT's flux has its artificial conductivity in it.
    """
    problem = replica.problem
    labels = problem.domain.sides
    held = problem.system.boundaries.temperatures
    sides = [side for side in replica.mesh.sides if labels.get(side) in held]
    kinds = [problem.tables.get("velocity", {}).get("boundary", {}).get(side) for side in sides]
    return sides if all(kind in ("no-slip", "free-slip") for kind in kinds) else []


def fluxes(replica: Replica) -> list[float]:
    """Return the residual of the steady energy equation at each side's nodes."""
    problem = replica.problem
    sample = replica.sample
    slope = sample.gradients(2, replica.fields["T"])
    capacity = problem.heat_capacity(sample.points, replica.state(sample))
    capacity = averaged(capacity, "heat capacity", replica.scheme, sample)
    carried = capacity * (slope * sample.values(2, replica.velocity)).sum(axis=-1)
    conducted = sample.weights * replica.material("conductivity", sample, is_averaged=True)
    local = (sample.weights * (sources(replica) - carried)) @ shapes(2, sample.reference)
    local -= np.einsum("cq,cqa,cqna->cn", conducted, slope, sample.basis_gradients(2))
    residual = np.bincount(replica.numbers.ravel(), local.ravel())
    for side, label in problem.domain.sides.items():
        if flux := problem.system.boundaries.fluxes.get(label):
            residual += _side_load(replica, side, flux)
    areas = np.array([_side_load(replica, side, 1.0) for side in conducting_sides(replica)])
    areas[areas < 1e-9 * areas.max()] = 0
    return list(areas / areas.sum(axis=0).clip(1e-300) @ residual)


def idle_flux(replica: Replica, area: float) -> float:
    """Return the heat flow below which there is only the error of rounding."""
    problem = replica.problem
    sample = replica.sample
    temperature = replica.fields["T"]
    conducted = (
        NOISE
        * replica.material("conductivity", sample).max()
        * abs(temperature).max()
        / problem.height
    )
    capacity = problem.heat_capacity(sample.points, replica.state(sample)).max()
    return float(area * (conducted + capacity * np.ptp(temperature) * idle_speed(replica)))


def _side_load(replica: Replica, side: str, flux: Coefficient | float) -> Floats:
    sample = replica.mesh.sample(lobatto(3), side=side)
    local = sample.weights * replica.problem.at(flux, sample.points) @ shapes(2, sample.reference)
    return np.bincount(
        replica.numbers[sample.cells].ravel(), local.ravel(), replica.numbers.max() + 1
    )
