"""ASPECT's statistics of the first step, each with the same measurement of a replica."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from adaptive_convection.runtime.arrays import Floats

from . import heat
from .blocks import Sample, gauss, lobatto
from .recorded import Numbers, Recorded
from .replica import Replica
from .rule import SAME_FIELD, SAME_FLOW, Kind, Measure, Quantity, idle_speed, pressure_scale, spread


def statistics(recorded: Recorded, replica: Replica) -> Iterator[Quantity]:
    """`replica` is any one of this test, and only gives the scales."""
    problem = replica.problem
    time_unit = replica.scheme.time_unit
    if found := recorded.numbers(r"\w+ temperature \(K", "Temperature min/avg/max"):
        yield _quantity("T min/mean/max", "initial", found, _temperatures, spread(found.values))
    if found := recorded.numbers(r"(M\w+ value|Global mass) for comp", "Compositions min/max/mass"):
        ranges = abs(found.values.reshape(-1, 3)[:, :2]).max(axis=1, keepdims=True).clip(1e-9)
        scale = (ranges * [1, 1, replica.sample.integral(1.0)]).ravel()
        yield _quantity("compositions min/max/mass", "initial", found, _compositions, scale)
    if found := recorded.numbers(r"(RMS|Max.) velocity \([^)]*\)$", "RMS, max velocity", 3):
        idle = idle_speed(replica) * time_unit
        yield _quantity("velocity rms/max", "flow", found, speeds, found.values, idle)
    if found := recorded.numbers("Global volume of fluid", "Global volume of fluid"):
        yield _quantity("volumes of fluid", "initial", found, _volumes, found.values)
    if problem.system.prescribed:
        return
    found = recorded.numbers(r"Pressure at (top|bottom)", "Pressure at top/bottom")
    if found and not has_no_datum(replica):
        scale = pressure_scale(found.values, replica)
        yield _quantity("p at top/bottom", "flow", found, _side_pressures, scale)
    if found := recorded.numbers(r"\w+ pressure \(Pa", "Pressure min/avg/max"):
        if has_no_datum(replica):
            found = Numbers(found.values - found.values[1], found.rounding + found.rounding[1])
        yield _quantity(
            "p min/mean/max", "flow", found, _pressures, pressure_scale(found.values, replica)
        )
    if found := recorded.numbers(r"Average (density|viscosity) \(", "Average density / Average"):
        for index, name in enumerate(("density", "viscosity")):
            if name == "viscosity" or problem.states(name):
                one = Numbers(found.values[[index]], found.rounding[[index]])
                yield _quantity(f"mean {name}", "material", one, partial(_mean, name), one.values)
    if problem.states("density") and (found := recorded.numbers("Outward mass", "Mass fluxes")):
        size = abs(replica.material("density", replica.sample)).max() * _largest_side(replica)
        speed = idle_speed(replica) + SAME_FLOW * abs(replica.velocity).max()
        scale = abs(found.values).max()
        yield _quantity("mass fluxes", "flow", found, _mass_fluxes, scale, size * speed * time_unit)
    yield from _heat(recorded, replica)


def first_step(recorded: Recorded, replica: Replica) -> Iterator[Quantity]:
    """On ASPECT's own mesh, the length of its first step tells the largest speed."""
    scheme = replica.scheme
    found = recorded.first_step
    if found is None or scheme.adaptations or found.values[0] > 0.999 * scheme.longest_step:
        return
    rate = scheme.number("CFL number", 1) / 2 / found.values
    idle = idle_speed(replica) * scheme.time_unit / _widths(replica).min()
    crossing = Numbers(rate, rate * found.rounding / found.values)
    yield _quantity("first step", "flow", crossing, _crossing_rate, rate, idle)


def speeds(replica: Replica) -> list[float]:
    sample = replica.mesh.sample(lobatto(4))
    speed = np.linalg.norm(sample.values(2, replica.velocity), axis=-1) * replica.scheme.time_unit
    return [np.sqrt(sample.mean(speed**2)), speed.max()]


def has_no_datum(replica: Replica) -> bool:
    """Tell whether ASPECT leaves the pressure's constant to chance."""
    return replica.scheme.normalisation == "no" and not replica.problem.system.boundaries.has_outlet


def reported_pressure(replica: Replica) -> Floats:
    """Return the pressure with ASPECT's datum, or else with a mean of zero."""
    scheme = replica.scheme
    if scheme.normalisation == "surface":
        top = replica.mesh.sample(gauss(2), side="top")
        return (
            replica.pressure - top.mean(top.values(1, replica.pressure)) + scheme.surface_pressure
        )
    if scheme.normalisation == "volume" or has_no_datum(replica):
        return replica.pressure - replica.sample.mean(replica.sample.values(1, replica.pressure))
    return replica.pressure


def _heat(recorded: Recorded, replica: Replica) -> Iterator[Quantity]:
    problem = replica.problem
    if not problem.states("conductivity"):
        return
    if found := recorded.printed("Heating rate (average/total)"):
        total = Numbers(found.values[1:], found.rounding[1:])
        gross = replica.sample.integral(abs(heat.sources(replica)))
        idle = heat.idle_flux(replica, _largest_side(replica))
        yield _quantity("heating", "material", total, heat.total_heating, gross, idle, SAME_FLOW)
    found = recorded.numbers("Outward heat flux", "Heat fluxes through boundary parts")
    if found and (sides := heat.conducting_sides(replica)):
        indices = [list(replica.mesh.sides).index(side) for side in sides]
        found = Numbers(found.values[indices], found.rounding[indices])
        idle = heat.idle_flux(replica, _largest_side(replica))
        scale = abs(found.values).max()
        yield _quantity("heat fluxes", "material", found, heat.fluxes, scale, idle, SAME_FLOW)


def _quantity(
    name: str,
    kind: Kind,
    found: Numbers,
    measure: Measure,
    scale: Floats | float,
    idle: float = 0.0,
    share: float | None = None,
) -> Quantity:
    share = share or (SAME_FLOW if kind == "flow" else SAME_FIELD)
    size = np.abs(scale)
    allowance = found.rounding + share * size + idle
    return Quantity(name, kind, found.values, size, allowance, measure)


def _temperatures(replica: Replica) -> list[float]:
    field = replica.fields["T"]
    return [field.min(), replica.sample.mean(replica.sample.values(2, field)), field.max()]


def _compositions(replica: Replica) -> Floats:
    sample = replica.sample
    fields = [replica.fields[name] for name in replica.problem.compositions]
    return np.ravel([[f.min(), f.max(), sample.integral(sample.values(2, f))] for f in fields])


def _volumes(replica: Replica) -> list[float]:
    """ASPECT finds these from samples in each cell, and not from nodes."""
    problem = replica.problem
    sample = replica.mesh.sample(gauss(8))
    fields = [problem.system.initial[name] for name in problem.compositions]
    return [sample.integral(problem.at(field, sample.points)) for field in fields]


def _widths(replica: Replica) -> Floats:
    """Return the least distance between two vertices of each cell."""
    corners = replica.mesh.nodes(1)
    first, second = np.triu_indices(corners.shape[1], 1)
    return np.linalg.norm(corners[:, first] - corners[:, second], axis=-1).min(axis=1)


def _crossing_rate(replica: Replica) -> list[float]:
    speed = np.linalg.norm(replica.velocity, axis=-1).max(axis=1) * replica.scheme.time_unit
    return [(speed / _widths(replica)).max()]


def _side_pressures(replica: Replica) -> list[float]:
    sides = [replica.mesh.sample(gauss(2), side=side) for side in ("top", "bottom")]
    return [side.mean(side.values(1, reported_pressure(replica))) for side in sides]


def _pressures(replica: Replica) -> list[float]:
    pressure = reported_pressure(replica)
    return [pressure.min(), replica.sample.mean(replica.sample.values(1, pressure)), pressure.max()]


def _mean(name: str, replica: Replica) -> list[float]:
    return [replica.sample.mean(replica.material(name, replica.sample))]


def _sides(replica: Replica) -> list[Sample]:
    return [replica.mesh.sample(gauss(3), side=side) for side in replica.mesh.sides]


def _largest_side(replica: Replica) -> float:
    return max(side.integral(1.0) for side in _sides(replica))


def _mass_fluxes(replica: Replica) -> list[float]:
    fluxes = []
    for side in _sides(replica):
        outward = (side.values(2, replica.velocity) * side.normals).sum(axis=-1)
        fluxes.append(side.integral(outward * replica.material("density", side)))
    return [flux * replica.scheme.time_unit for flux in fluxes]
