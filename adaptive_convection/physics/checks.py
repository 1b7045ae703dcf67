"""Try each coefficient at points of the domain, so that a bad one is refused before any solve."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ..mesh.domain import Domain
from ..mesh.forest.roots import boundary_facets
from ..mesh.surface import side_surface
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted, suggestion
from .boundaries import HeatFlux, Wall
from .coefficients import POSITION, STATE, Coefficient, position_variables
from .system import System

MOST_POINTS = 5000
POSITIVE = ("physics.viscosity", "physics.reference_density")
ON_BOUNDARY = (".boundary.", ".flux.", ".inflow")


def check_coefficients(system: System, values: Mapping[str, Any]) -> None:
    """`values` has all of a model's settings, by their dotted keys."""
    coefficients = {name: c for key, value in values.items() for name, c in _within(value, key)}
    known = [*POSITION, *STATE, *system.buoyancies]
    for key, coefficient in coefficients.items():
        if system.domain.dimension == 2 and (absent := coefficient.variables & {"z", "uz"}):
            raise InputError(
                f"{key}: a 2D domain has no '{min(absent)}'; y is the second coordinate"
            )
        if name := min(coefficient.variables - {*known}, default=""):
            raise InputError(
                f"{key}: '{name}' is no variable and no composition; {suggestion(name, known)}"
            )

    variables = position_variables(_points_in(system.domain, system.domain.roots.cells))
    for name, coefficient in system.initial.items():
        if coefficient.can_sample(variables.keys()):
            with np.errstate(all="ignore"):
                variables[name] = coefficient.at(variables)
    for key in sorted(coefficients, key=lambda key: not key.endswith(".initial")):
        if not any(part in key for part in ON_BOUNDARY):
            _check(key, coefficients[key], variables)

    facets, labels = boundary_facets(system.domain.roots)
    sides: dict[str, Mapping[int, Any]] = {
        "temperature.boundary": system.boundaries.temperatures,
        "temperature.flux": system.boundaries.fluxes,
        "velocity.boundary": system.boundaries.walls,
    }
    for key, conditions in sides.items():
        for label, condition in conditions.items():
            variables = position_variables(_points_in(system.domain, facets[labels == label]))
            for _, coefficient in _within(condition, ""):
                _check(key, coefficient, variables)


def check_walls(system: System) -> None:
    """Refuse conditions under which the flow has no solution, or many."""
    system.wall_flow.fluxes(0.0)
    if not system.boundaries.natural_sides:
        return
    known = ["u", "normal", *"xyz"[: system.domain.dimension], "r", "t", *system.initial]
    for side, wall in system.boundaries.walls.items():
        if name := min({*wall.arguments} - {*known}, default=""):
            raise InputError(
                f"velocity.boundary: the traction on the side '{system.domain.name_of(side)}' asks "
                f"for the unknown '{name}'; {suggestion(name, known)}"
            )
    if _can_move_rigidly(system):
        raise InputError(
            "velocity.boundary: these conditions let the fluid move or turn as a whole, so its "
            "velocity is not determined; hold it on some side"
        )


def _can_move_rigidly(system: System) -> bool:
    """A side holds the motions that cross it, and all of them if it is fixed or drags."""
    domain, axes = system.domain, np.eye(system.domain.dimension)
    centre, size = domain.roots.points.mean(axis=0), np.ptp(domain.roots.points)
    rows = [np.zeros((1, domain.dimension * (domain.dimension + 1) // 2))]
    for side, wall in system.boundaries.walls.items():
        surface = side_surface(domain, side)
        points = (surface.corners - centre) / size
        motions = [axis + 0 * points for axis in axes]
        motions += [
            (points @ one)[..., None] * other - (points @ other)[..., None] * one
            for one, other in combinations(axes, 2)
        ]
        held = np.stack(motions, axis=-1)  # (facet, corner, axis, motion)
        if wall.is_sliding and "u" not in wall.arguments:
            normals = surface.corners if domain.is_round else surface.areas[:, None] + 0 * points
            normals = normals / np.linalg.norm(normals, axis=2, keepdims=True)
            rows.append(np.einsum("fca,fcam->fcm", normals, held).reshape(-1, len(motions)))
        elif not wall.is_open or "u" in wall.arguments:
            rows.append(held.reshape(-1, len(motions)))
    return np.linalg.matrix_rank(np.concatenate(rows), rtol=1e-8) < rows[0].shape[1]


def _points_in(domain: Domain, entities: np.ndarray) -> Floats:
    """One point inside each cell or facet, off every line of symmetry."""
    entities = entities[:: 1 + len(entities) // MOST_POINTS]
    weights = np.sqrt(np.arange(entities.shape[1]) + 2)
    return domain.place(weights / weights.sum() @ domain.roots.points[entities])


def _check(key: str, coefficient: Coefficient, variables: dict[str, Any]) -> None:
    if not coefficient.can_sample(variables.keys()):
        return  # it depends on the solution
    with np.errstate(all="ignore"):
        values = np.broadcast_to(coefficient.at(variables), variables["x"].shape)
    wrong = ~np.isfinite(values) | ((values <= 0) & (key in POSITIVE))
    if wrong.any():
        where = ", ".join(f"{variables[axis][wrong][0]:.3g}" for axis in "xyz" if axis in variables)
        raise InputError(
            f"{key}: must be {'positive' if key in POSITIVE else 'finite'}, but "
            f"{quoted(coefficient.source)} is {values[wrong][0]:.3g} at ({where}) at the start"
        )


def _within(value: Any, key: str) -> Iterator[tuple[str, Coefficient]]:
    if isinstance(value, Coefficient):
        yield key, value
    elif isinstance(value, HeatFlux):
        yield key, value.flux
    elif isinstance(value, list | Wall):
        for index, part in enumerate(value if isinstance(value, list) else value.velocity or ()):
            yield from _within(part, f"{key}[{index}]")
