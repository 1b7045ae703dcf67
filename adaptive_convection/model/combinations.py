"""Settings that are each valid but cannot go together, and why."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..mesh.domains.shapes import Box
from ..mesh.forest.forest import Forest
from ..mesh.forest.sorting import row_classes
from ..runtime.errors import InputError
from ..runtime.keys import meanings

if TYPE_CHECKING:
    from .model import Model

MAX_STEPS = 10**9

# Whether the model has the fault, and the message.
Findings = Iterator[tuple[object, str]]


def check_combinations(model: Model) -> None:
    for rules in (_time, _physics, _velocity, _transport, _estimator):
        for broken, message in rules(model):
            if broken:
                raise InputError(message)


def uses_tracers(model: Model) -> bool:
    composition = model.composition
    return "tracers" in (model.temperature.method, composition.fields and composition.method)


def _time(model: Model) -> Findings:
    time, boundaries = model.time, model.system.boundaries
    yield not time.steady and time.end is None, "time: give time.end, or time.steady = true"
    yield time.steady and time.end, "time: give time.end or time.steady = true, not both"
    for key in ("step", "max_step"):
        step = getattr(time, key)
        yield (
            step and time.end and time.end / step > MAX_STEPS,
            f"time.{key}: the run would take more than {MAX_STEPS:,} steps",
        )
    if time.steady:
        yield (
            model.temperature.method != "none"
            and not (boundaries.temperatures or boundaries.exchanges_heat)
            and model.physics.reaction.number == 0,
            "temperature.boundary: a steady state needs a temperature on at least one side",
        )
        yield (
            model.composition.fields,
            "composition: a field without diffusion has no unique steady state; give time.end",
        )
        yield model.temperature.method == "tracers", "temperature.method: tracers need time.end"


def _physics(model: Model) -> Findings:
    physics = model.physics
    anelastic = physics.approximation != "boussinesq"
    yield physics.density and physics.rayleigh, "physics: give rayleigh or density, not both"
    yield (
        physics.gravity != 1 and not physics.density,
        "physics.gravity multiplies physics.density, which is not given",
    )
    yield (
        physics.dissipation_number and not anelastic,
        "physics.dissipation_number needs physics.approximation = 'ala' or 'tala'",
    )
    yield (
        anelastic and (physics.rayleigh <= 0 or model.velocity.prescribed),
        "physics.approximation: anelastic flow needs Stokes flow and a positive physics.rayleigh",
    )
    yield (
        physics.reference_density and "t" in physics.reference_density.variables,
        "physics.reference_density cannot depend on time",
    )


def _velocity(model: Model) -> Findings:
    velocity, domain, boundaries = model.velocity, model.system.domain, model.system.boundaries
    vectors = {
        f"velocity.boundary.{side}": wall.velocity for side, wall in velocity.boundary.items()
    }
    vectors |= {
        "velocity.prescribed": velocity.prescribed,
        "velocity.exact": velocity.exact,
    }
    vectors |= {"physics.force": model.physics.force}
    for key, vector in vectors.items():
        yield (
            vector is not None and len(vector) != domain.dimension,
            f"{key} needs {domain.dimension} components, not {len(vector or ())}",
        )
    if velocity.prescribed:
        yield velocity.boundary, "velocity: give boundary or prescribed, not both"
        return

    method = f"velocity.method: '{velocity.method}'"
    if velocity.method == "taylor-hood":
        yield velocity.degree == 1, "velocity.degree: Taylor-Hood needs 2 or more"
        return
    yield boundaries.natural_sides, f"{method} has no open sides or tractions; use 'taylor-hood'"
    yield not isinstance(domain.roots, Forest), f"{method} needs triangles or tetrahedra"
    yield domain.concentric, f"{method} needs straight cells; set domain.curved = false"
    yield model.solver.stokes == "iterative", f"{method} has a direct solver only"
    if velocity.method == "hdg":
        yield (
            any(
                wall.is_sliding and side not in domain.normal_axes
                for side, wall in boundaries.walls.items()
            ),
            f"{method} offers free slip only on walls that are normal to an axis",
        )
        return
    yield domain.dimension != 2, f"{method} works in 2D only; in 3D a flow has no stream function"
    yield model.flow_degree > 3, "velocity.degree: at most 3 with a stream function, whose own is 4"
    yield _has_holes(model), f"{method} needs a domain without holes"
    yield (
        model.physics.approximation != "boussinesq" or model.physics.reference_density,
        f"{method} is for incompressible flow; use 'hdg' or 'taylor-hood'",
    )
    yield (
        "p" in model.physics.viscosity.variables,
        f"{method} has no pressure, which physics.viscosity uses",
    )


def _transport(model: Model) -> Findings:
    composition, domain = model.composition, model.system.domain
    method = composition.method if composition.fields else ""
    yield (
        not composition.fields and meanings(composition),
        "composition: there is no field; add a table such as [composition.fields.C]",
    )
    yield (
        model.temperature.method == "tracers" and model.system.boundaries.exchanges_heat,
        "temperature.method: 'tracers' cannot have a heat flux that depends on the temperature",
    )
    if uses_tracers(model):
        yield not isinstance(domain.roots, Forest), "tracers need triangles or tetrahedra"
        yield domain.concentric, "tracers need straight cells; set domain.curved = false"
    if method == "vof":
        vof = "composition.method: 'vof'"
        yield domain.dimension != 2, f"{vof} works in 2D only; in 3D use 'dg' or 'tracers'"
        yield domain.curve, f"{vof} needs a box or a Gmsh mesh, whose cells are straight"
        yield (
            not isinstance(domain.roots, Forest)
            and (not isinstance(model.domain, Box) or any(model.domain.grading or ())),
            f"{vof} on quadrilaterals needs an evenly divided box",
        )
        yield (
            model.physics.approximation != "boussinesq" or model.physics.reference_density,
            f"{vof} conserves volume, so it needs incompressible flow",
        )
        for name, field in composition.fields.items():
            yield (
                field.initial.region is None,
                f"composition.fields.{name}.initial: 'vof' needs a region, such as \"y < 0.2\"",
            )


def _estimator(model: Model) -> Findings:
    estimator = model.estimator
    if estimator.bound:
        yield model.time.steady, "estimator.bound is for transient runs"
        yield (
            model.time.scheme != "backward-euler",
            f"estimator.bound holds for time.scheme = 'backward-euler' only, not '{model.time.scheme}'",
        )
        yield model.temperature.method != "dg", "estimator.bound needs temperature.method = 'dg'"
        yield (
            model.adapt.tolerance and model.time.step is None and model.adapt.every < 2,
            "adapt.every: step control needs 2 or more, to tell errors in time from those of a new mesh",
        )
    yield (
        (estimator.goal == "functional") != bool(estimator.functional),
        "estimator: goal = 'functional' and the key functional go together",
    )


def _has_holes(model: Model) -> bool:
    """By Euler's formula, a triangulated disc has V − E + F = 1."""
    roots = model.system.domain.roots
    edges = row_classes(np.sort(roots.cells[:, roots.reference_facets].reshape(-1, 2), axis=1))
    return len(roots.points) - (edges.max() + 1) + len(roots) != 1
