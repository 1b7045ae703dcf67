"""Try each coefficient at points of the domain, so that a bad one is refused before any solve."""

import re
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from ..formulas.coefficients import Coefficient, position_variables
from ..formulas.coverage import check_coverage, check_directions, check_gaps
from ..formulas.gridded import has_gaps
from ..formulas.names import coefficients_in, offered
from ..formulas.vocabulary import POSITION, STATE, VISCOSITY, components
from ..mesh.domain import Domain
from ..mesh.forest.roots import boundary_facets
from ..mesh.surface import side_surface
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted, suggestion
from .system import System
from .weight import initial_lift

MOST_POINTS = 5000
GAP_POINTS = 200_000  # at which data with gaps are tried
POSITIVE = [
    f"physics.{key}"
    for key in ("viscosity", "reference_density", "diffusivity", "conductivity", "heat_capacity")
]
NOT_NEGATIVE = (".yielding.damper", "surface.diffusivity")
ON_BOUNDARY = (".boundary.", ".flux.", ".inflow", ".traction.", "surface.", "velocity.region.")
# The keys that may use every variable.
SOURCES = re.compile(r"physics\.heating$|composition\..*\.source$|equation\..*\.formulas\.")
# The keys that may use compositions and phases.
OF_MATERIAL = re.compile(rf"physics\.(?!reaction|reference_density)|adapt\.|{SOURCES.pattern}")
LEVEL = 1e-6  # the cosine below which a side counts as vertical


def check_names(
    parts: Mapping[str, Any], dimension: int, places: Set[str], materials: Set[str]
) -> None:
    """`places` are the names that any formula may use, and `materials` those that some may."""
    for key, coefficient in reversed(list(coefficients_in(parts))):  # a rheology before its result
        if dimension == 2 and (absent := coefficient.variables & {"z", "uz"}):
            raise InputError(
                f"{key}: a 2D domain has no '{min(absent)}'; y is the second coordinate"
            )
        known = [*POSITION, *STATE, *places, *(materials if OF_MATERIAL.match(key) else ())]
        if SOURCES.match(key):
            known += [VISCOSITY, "stress", "plastic_rate"]
            known += [f"stress_{pair}" for pair in components(dimension)]
        if name := min(coefficient.variables - {*known}, default=""):
            if name in materials:
                raise InputError(f"{key}: '{name}' is not allowed here, but only in the physics")
            raise InputError(
                f"{key}: '{name}' is no variable and no composition; "
                + suggestion(name, offered(known))
            )


def check_coefficients(system: System, parts: Mapping[str, Any]) -> None:
    """`parts` has all of a model's settings."""
    coefficients = dict(coefficients_in(parts))
    # Data come first, since they refuse to be tried at a gap until it is known not to count.
    for key, coefficient in coefficients.items():
        if coefficient.lookups:
            check_data(system, key, coefficient, parts["time"].end, sides_of(system, key))
    variables = position_variables(points_in(system.domain, system.domain.roots.cells))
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
        "temperature.inflow": system.boundaries.inflows,
        "surface.topography": dict.fromkeys(system.boundaries.free_surfaces, system.topography),
        "surface.diffusivity": dict.fromkeys(
            system.boundaries.free_surfaces, parts["surface"].diffusivity
        ),
        "velocity.boundary": system.boundaries.walls,
    }
    for key, conditions in sides.items():
        for label, condition in conditions.items():
            variables = position_variables(points_in(system.domain, facets[labels == label]))
            for _, coefficient in coefficients_in(condition):
                _check(key, coefficient, variables)


def check_data(
    system: System, key: str, coefficient: Coefficient, end: float | None, sides: list[int]
) -> None:
    """Try a coefficient's data at the start and at the end, on some sides or else in the domain."""
    roots, (facets, labels) = system.domain.roots, boundary_facets(system.domain.roots)
    entities = facets[np.isin(labels, sides)] if sides else roots.cells
    vertices = system.domain.place(roots.points[np.unique(entities)])
    points = np.vstack([points_in(system.domain, entities), vertices])
    last = 0.0 if key.endswith((".initial", ".topography")) else end or 0.0
    if any(has_gaps(lookup.samples) for lookup in coefficient.lookups):
        inside = _scattered(system.domain, roots.cells, vertices, last)
        needed = _scattered(system.domain, entities, vertices, last) if sides else inside
        check_gaps(key, coefficient, needed, inside)
    for time in {0.0, last}:
        check_coverage(key, coefficient, position_variables(points, time))
    check_directions(key, coefficient, system.domain, points_in(system.domain, roots.cells))


def _scattered(
    domain: Domain, entities: np.ndarray, vertices: Floats, end: float
) -> dict[str, Any]:
    """Return the variables at many places and times, which are the same on every rank."""
    random = np.random.default_rng(0)
    corners = domain.roots.points[random.choice(entities, GAP_POINTS)]
    weights = random.dirichlet(np.ones(entities.shape[1]), GAP_POINTS)
    points = np.vstack([domain.place(np.einsum("pc,pcd->pd", weights, corners)), vertices])
    return position_variables(points, 0.0) | {"t": end * random.random(len(points))}


def sides_of(system: System, key: str) -> list[int]:
    """Return the sides on which a key holds, or none if it holds inside."""
    if key.startswith("surface."):
        return list(system.boundaries.free_surfaces)
    match = re.fullmatch(r"\w+\.(boundary|flux|inflow|traction)\.(.+?)(\[\d\])*", key)
    label = system.domain.label(match[2]) if match else None
    if label is not None:
        return [label]
    return list(system.domain.sides.values()) if match or key.endswith(".inflow") else []


def check_walls(system: System) -> None:
    """Refuse conditions under which the flow has no solution, or many."""
    system.wall_flow.fluxes(0.0)
    known = ["u", "normal", *"xyz"[: system.domain.dimension], "r", "t", *system.initial]
    for side, wall in system.boundaries.walls.items():
        if name := min({*wall.arguments} - {*known}, default=""):
            raise InputError(
                f"velocity.boundary: the traction on the side '{system.domain.name_of(side)}' asks "
                f"for the unknown '{name}'; {suggestion(name, known)}"
            )
    _ = system.free_motions, system.lithostatic_pressures  # each refuses what it must
    if system.boundaries.free_surfaces:
        _check_surfaces(system)


def upright_sides(domain: Domain) -> list[int]:
    """Return the sides along which vertices can slide up and down."""
    samples = {side: side_surface(domain, side).samples() for side in domain.sides.values()}
    return [s for s, (at, n) in samples.items() if abs(np.vecdot(n, domain.ups(at))).max() < LEVEL]


def _check_surfaces(system: System) -> None:
    domain, surfaces = system.domain, system.boundaries.free_surfaces
    if domain.repeats_upwards:
        raise InputError(
            "velocity.boundary: a free surface cannot lie in a domain that repeats upwards"
        )
    (facets, labels), sliding = boundary_facets(domain.roots), [*surfaces, *upright_sides(domain)]
    for side in surfaces:
        points, normals = side_surface(domain, side).samples()
        start = f"velocity.boundary: the free surface '{domain.name_of(side)}'"
        if np.vecdot(normals, domain.ups(points)).min() < 0.05:
            raise InputError(f"{start} must face upwards everywhere")
        for other in {*domain.sides.values()} - {*sliding}:
            if np.isin(facets[labels == side], facets[labels == other]).any():
                raise InputError(
                    f"{start} meets the side '{domain.name_of(other)}', which is not upright"
                )
        inside = points - 1e-6 * np.ptp(domain.vertical_range()) * normals
        if not np.median(initial_lift(system, inside)) < 0:
            raise InputError(
                f"{start} has no weight to hold it down; give the whole physics.density, and not only "
                "the buoyancy"
            )


def points_in(domain: Domain, entities: np.ndarray) -> Floats:
    """One point inside each cell or facet, off every line of symmetry."""
    entities = entities[:: 1 + len(entities) // MOST_POINTS]
    weights = np.sqrt(np.arange(entities.shape[1]) + 2)
    return domain.place(weights / weights.sum() @ domain.roots.points[entities])


def _check(key: str, coefficient: Coefficient, variables: dict[str, Any]) -> None:
    if not coefficient.can_sample(variables.keys()):
        return  # it depends on the solution
    with np.errstate(all="ignore"):
        values = np.broadcast_to(coefficient.at(variables), variables["x"].shape)
    demand = "finite"
    wrong = ~np.isfinite(values)
    if key in POSITIVE or key.endswith((".shear_modulus", ".peierls.stress")):
        demand = "positive"
        wrong |= values <= 0
    elif key.endswith(NOT_NEGATIVE):
        demand = "zero or more"
        wrong |= values < 0
    if wrong.any():
        where = ", ".join(f"{variables[axis][wrong][0]:.3g}" for axis in "xyz" if axis in variables)
        raise InputError(
            f"{key}: must be {demand}, but "
            f"{quoted(coefficient.source)} is {values[wrong][0]:.3g} at ({where}) at the start"
        )
