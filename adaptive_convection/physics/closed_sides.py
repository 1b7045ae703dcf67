"""Curved sides by which nothing leaves, though the discrete flow crosses them a little."""

import numpy as np

from ..mesh.surface import side_surface
from .system import System

PIECES = 1024  # of a side, in each of which the velocity is tried
TIMES = 17
GRAZING = 1e-9  # the share of the speed below which an outflow is round-off


def is_closed_and_curved(system: System, side: int, end: float | None) -> bool:
    """Tell whether a side is a free surface, or is curved and has no flow out of it until `end`."""
    domain = system.domain
    wall = system.boundaries.walls[side]
    if wall.is_free_surface:
        return True
    if side in domain.normal_axes or system.regions:
        return False
    if side not in system.open_sides:
        return True
    velocity = system.prescribed or wall.velocity
    is_spherical = domain.radial and domain.name_of(side) in ("top", "bottom")
    if not (velocity and is_spherical and (domain.concentric or domain.is_round)):
        return False
    if not all(part and part.can_sample({*"xyzrt"}) and not part.follows_run for part in velocity):
        return False

    surface = side_surface(domain, side)
    while len(surface) < PIECES:
        surface = surface.divided()
    ups = domain.ups(surface.samples()[0])
    bottom, top = domain.vertical_range()
    is_top = domain.name_of(side) == "top"
    points = ups * (top if is_top else bottom)
    for time in np.linspace(0, end or 0, TIMES if end else 1):
        flow = np.stack([part.at_points(points, time) for part in velocity if part], axis=-1)
        outflow = (flow * ups).sum(axis=-1) * (1 if is_top else -1)
        if not (outflow <= GRAZING * abs(flow).max()).all():
            return False
    return True
