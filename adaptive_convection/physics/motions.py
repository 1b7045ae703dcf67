"""The rigid motions of a domain: those that its sides leave free, and those that change nothing."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..formulas.names import coefficients_in
from ..formulas.vocabulary import VELOCITIES
from ..mesh.domain import Domain
from ..mesh.surface import side_surface
from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from .boundaries import Wall
from .system_data import SystemData


class Motion(NamedTuple):
    """The velocity shift + turn·x, in units that move the domain by about a radian."""

    shift: Floats
    turn: Floats

    def at(self, points: Floats) -> Floats:
        return self.shift + points @ self.turn.T

    def ufl(self, mesh: Any) -> Any:
        import ufl  # checking a case needs no UFL

        from estimators.fem import Parameter

        return Parameter(self.shift) + Parameter(self.turn) * ufl.SpatialCoordinate(mesh)


def free_motions(system: SystemData) -> list[Motion]:
    """Return the motions that cost nothing, and whose mean the solver removes.

    These are a shift along periodic sides, and a turn of a round domain. Any other is refused.
    """
    domain, boundaries = system.domain, system.boundaries
    if system.prescribed or system.regions:
        return []
    if not (
        boundaries.natural_sides
        or domain.seams
        or any(w.free_axes for w in boundaries.walls.values())
    ):
        is_loose = domain.is_round and all(wall.is_sliding for wall in boundaries.walls.values())
        return _turns(domain) * is_loose
    has_only_surfaces = boundaries.natural_sides == boundaries.free_surfaces
    allowed = _unheld(
        system, _turns(domain) if domain.is_round and has_only_surfaces else _shifts(domain)
    )
    size, axes = np.ptp(domain.roots.points, axis=0).max(), np.eye(domain.dimension)
    centre = domain.place(domain.roots.points).mean(axis=0)
    every = [Motion(size * axis, 0 * axes) for axis in axes]
    every += [Motion(-turn @ centre, turn) for _, turn in _turns(domain)]
    if len(_unheld(system, every)) > len(allowed):
        raise InputError(
            "velocity.boundary: these conditions let the fluid move or turn as a whole, so its "
            "velocity is not determined; hold it on some side"
        )
    return allowed


def symmetries(system: SystemData) -> list[Motion]:
    """Return motions that carry each steady state into another."""
    domain, boundaries = system.domain, system.boundaries
    walls = list(boundaries.walls.values())
    data = [system.physics, boundaries.temperatures, boundaries.fluxes, boundaries.inflows, walls]
    uses = {name for _, each in coefficients_in(data) for name in each.variables}
    uses |= {name for wall in walls for name in wall.arguments}
    if system.regions or system.buoyancies or uses & {*VELOCITIES}:
        return []
    if domain.is_round:
        is_steered = system.physics.force or any(
            w.is_moving or w.free_axes or w.pull for w in walls
        )
        return [] if is_steered or uses & {*"xyz"} or not domain.radial else _turns(domain)
    if "r" in uses or domain.radial or domain.may_have_corners:
        return []
    return [motion for motion in _shifts(domain) if "xyz"[abs(motion.shift).argmax()] not in uses]


def _turns(domain: Domain) -> list[Motion]:
    pairs = combinations(np.eye(domain.dimension), 2)
    return [Motion(0 * a, np.outer(b, a) - np.outer(a, b)) for a, b in pairs]


def _shifts(domain: Domain) -> list[Motion]:
    shifts, still = list(domain.seams.values())[::2], np.zeros((domain.dimension,) * 2)
    independent = [s for n, s in enumerate(shifts) if np.linalg.matrix_rank(shifts[: n + 1]) > n]
    return [Motion(shift / (2 * np.pi), still) for shift in independent]


def _unheld(system: SystemData, motions: list[Motion]) -> list[Motion]:
    """Return the combinations of some motions that no side holds."""
    if not motions:
        return []
    domain = system.domain
    rows = [np.zeros((len(motions),) * 2)]
    rows += [np.array([m.turn @ shift for m in motions]).T for shift in domain.seams.values()]
    for side, wall in system.boundaries.walls.items():
        points, normals = side_surface(domain, side).samples()
        rows.append(np.array([_felt(wall, m.at(points), normals).ravel() for m in motions]).T)
    _, sizes, mixtures = np.linalg.svd(np.concatenate(rows), full_matrices=False)
    mixtures = mixtures[sizes <= 1e-7 * np.ptp(domain.roots.points, axis=0).max()]
    if len(mixtures) == len(motions):
        return motions
    shifts, turns = (np.tensordot(mixtures, parts, 1) for parts in zip(*motions, strict=True))
    return [Motion(*pair) for pair in zip(shifts, turns, strict=True)]


def _felt(wall: Wall, velocities: Floats, normals: Floats) -> Floats:
    """A side holds the motions that cross it, and all of them if it is fixed or drags."""
    if "u" in wall.arguments or wall.is_no_slip:
        return velocities
    if wall.velocity:
        return np.delete(velocities, list(wall.free_axes), axis=1)
    return np.vecdot(velocities, normals) * wall.is_sliding
