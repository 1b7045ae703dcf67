"""What a model weighs at its start, and the pressure that this puts on a lithostatic side."""

from collections.abc import Callable

import numpy as np

from ..mesh.roof import roof_above
from ..mesh.surface import side_surface
from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from .column import LEVELS, Profile, vertical_lines
from .system_data import SystemData


def initial_lift(system: SystemData, points: Floats) -> Floats:
    """Return the upward force at points, as `FlowTerms` has it for the initial fields."""
    physics, domain, at = system.physics, system.domain, system.at_start(points)
    is_scaled = physics.is_anelastic and not physics.has_units
    lift = 0 * points[..., 0]
    if physics.rayleigh:
        depth = domain.vertical_range()[1] - domain.heights(points)
        adiabat = physics.surface_temperature * np.exp(physics.dissipation_number * depth)
        lift += physics.rayleigh * (at(system.initial["T"]) - is_scaled * adiabat)
    for name, rayleigh in system.buoyancies.items():
        lift -= rayleigh * at(system.initial[name]) if rayleigh else 0.0
    if is_scaled:
        lift *= system.density_at(points)
    if physics.density is not None:
        lift -= at(physics.gravity) * at(physics.density)
    for force, up in zip(physics.force or (), np.moveaxis(domain.ups(points), -1, 0), strict=False):
        lift += at(force) * up
    return lift


def lithostatic_pressure(system: SystemData, side: int) -> Callable[[Floats], Floats]:
    """Return the pressure by height, in the most typical of the columns that stand on a side.

    The density and the top are both that column's own. A mixture of two columns would weigh what
    none of them does, even where all weigh the same.
    """
    domain = system.domain
    surface = side_surface(domain, side)
    while len(surface) < LEVELS:
        surface = surface.divided()
    feet, ups = vertical_lines(surface.samples()[0], domain.radial)
    low = domain.vertical_range()[0]
    tops = _tops(system, feet, ups)
    # Up to the median top, the columns are compared level by level. The rest is one more level.
    usual = float(np.median(tops))
    levels = low + (usual - low) * (np.arange(LEVELS) + 0.5) / LEVELS
    heights = np.column_stack([np.tile(levels, (len(tops), 1)), (usual + tops) / 2])
    heights = np.minimum(heights, tops[:, None] - (usual - low) / LEVELS / 2)
    table = initial_lift(system, feet[:, None] + heights[..., None] * ups[:, None])
    table[:, -1] *= (tops - usual) * LEVELS / (usual - low)
    if not np.isfinite(table).all():
        raise InputError(f"the weight above the side '{domain.name_of(side)}' is not finite")
    distances = np.linalg.norm(table - np.median(table, axis=0), axis=1)
    best = np.argmax(distances <= distances.min() + 1e-7 * distances.max())
    high = float(tops[best])

    def line(heights: Floats) -> Floats:
        return feet[best] + heights[:, None] * ups[best]

    if system.physics.approximation == "ala":
        rock = _compressed(system, line, low, high)
    else:
        rock = Profile(lambda heights: initial_lift(system, line(heights)), low, high)
    if (sea := system.sea) is None:
        return rock
    at = system.at_start(line(np.array([high])))
    flooding = max(domain.vertical_range()[1] + at(sea.level).item() - high, 0.0)
    water = sea.density * at(system.physics.gravity).item() * flooding
    return lambda heights: rock(heights) + water


def _tops(system: SystemData, feet: Floats, ups: Floats) -> Floats:
    """Return the height at which each column ends at the start."""
    tops, sides = roof_above(system.domain, feet, ups)
    if system.topography is None:
        return tops
    rises = system.at_start(feet + tops[:, None] * ups)(system.topography)
    return tops + np.where(np.isin(sides, system.boundaries.free_surfaces), rises, 0.0)


def _compressed(
    system: SystemData, line: Callable[[Floats], Floats], low: float, high: float
) -> Callable[[Floats], Floats]:
    """With `ala` the pressure beyond the reference state's weighs too, and so grows by a factor."""
    physics = system.physics

    def reference(heights: Floats) -> Floats:
        gravity = system.at_start(line(heights))(physics.gravity) if physics.has_units else 0.0
        return -gravity * system.density_at(line(heights))

    def rate(heights: Floats) -> Floats:
        if physics.compressibility is not None:
            return system.at_start(line(heights))(physics.compressibility) * reference(heights)
        return -physics.dissipation_number / physics.gruneisen * system.density_at(line(heights))

    exponent, is_implied = (
        Profile(rate, low, high),
        physics.has_units and not physics.compressibility,
    )

    def factor(heights: Floats) -> Floats:
        return system.density_at(line(heights)) if is_implied else np.exp(exponent(heights))

    base = Profile(reference, low, high)
    rest = Profile(lambda h: (initial_lift(system, line(h)) - reference(h)) / factor(h), low, high)
    return lambda heights: base(heights) + factor(heights) * rest(heights)
