"""Keys that are each valid but cannot go together, and why."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..mesh.forest.forest import Forest
from ..mesh.forest.roots import row_classes
from ..runtime.errors import InputError

if TYPE_CHECKING:
    from ..cases.setup import Setup

MAX_STEPS = 10**9

# Whether the case has the fault, and the message.
Rules = Iterator[tuple[object, str]]


def check_combinations(setup: Setup) -> None:
    for rules in (_time, _adaptation, _physics, _velocity, _transport, _estimator):
        for broken, message in rules(setup):
            if broken:
                raise InputError(message)


def _time(setup: Setup) -> Rules:
    case, time = setup.case, setup.case.time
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
            case.temperature.method != "none"
            and not setup.temperatures
            and case.physics.reaction.expression.number == 0,
            "temperature.boundary: a steady state needs a temperature on at least one side",
        )
        yield (
            case.composition.fields,
            "composition: a field without diffusion has no unique steady state; give time.end",
        )
        yield case.temperature.method == "tracers", "temperature.method: tracers need time.end"


def _adaptation(setup: Setup) -> Rules:
    adapt, roots = setup.adapt, setup.domain.roots
    if not isinstance(roots, Forest):
        yield (
            adapt.indicator != "none" or adapt.min_level,
            "adapt: quadrilaterals and hexahedra do not adapt; use adapt.indicator = 'none' and "
            "no min_level, or simplices",
        )
    yield adapt.min_level > adapt.max_level, "adapt.min_level is above adapt.max_level"
    start = len(roots) << adapt.min_level
    yield (
        start > adapt.max_cells and (adapt.indicator != "none" or adapt.min_level),
        f"adapt.max_cells is {adapt.max_cells}, but the run would start from {start} cells",
    )


def _physics(setup: Setup) -> Rules:
    physics = setup.case.physics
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
        anelastic and (physics.rayleigh <= 0 or setup.case.velocity.prescribed),
        "physics.approximation: anelastic flow needs Stokes flow and a positive physics.rayleigh",
    )
    yield (
        physics.reference_density and "t" in physics.reference_density.expression.variables,
        "physics.reference_density cannot depend on time",
    )


def _velocity(setup: Setup) -> Rules:
    case, velocity, domain = setup.case, setup.case.velocity, setup.domain
    vectors = {f"velocity.boundary.{side}": wall for side, wall in velocity.boundary.items()}
    vectors |= {
        "velocity.prescribed": velocity.prescribed or "",
        "velocity.exact": velocity.exact or "",
    }
    vectors |= {"physics.force": case.physics.force or ""}
    yield velocity.prescribed == [], f"velocity.prescribed needs {domain.dimension} components"
    for key, vector in vectors.items():
        yield (
            isinstance(vector, list) and len(vector) != domain.dimension,
            f"{key} needs {domain.dimension} components, not {len(vector)}",
        )
    if velocity.prescribed:
        yield velocity.boundary, "velocity: give boundary or prescribed, not both"
        return

    method = f"velocity.method: '{velocity.method}'"
    if velocity.method == "taylor-hood":
        yield velocity.degree < 2, "velocity.degree: Taylor-Hood needs 2 or more"
        return
    yield not isinstance(domain.roots, Forest), f"{method} needs triangles or tetrahedra"
    yield domain.concentric, f"{method} needs straight cells; set domain.curved = false"
    yield case.solver.stokes == "iterative", f"{method} has a direct solver only"
    if velocity.method == "hdg":
        yield (
            any(
                wall == "free-slip" and side not in domain.normal_axes
                for side, wall in setup.walls.items()
            ),
            f"{method} offers free slip only on walls that are normal to an axis",
        )
        return
    yield domain.dimension != 2, f"{method} works in 2D only; in 3D a flow has no stream function"
    yield velocity.degree > 3, "velocity.degree: at most 3 with a stream function, whose own is 4"
    yield _has_holes(setup), f"{method} needs a domain without holes"
    yield (
        case.physics.approximation != "boussinesq" or case.physics.reference_density,
        f"{method} is for incompressible flow; use 'hdg' or 'taylor-hood'",
    )
    yield (
        "p" in case.physics.viscosity.expression.variables,
        f"{method} has no pressure, which physics.viscosity uses",
    )


def _transport(setup: Setup) -> Rules:
    case, composition, domain = setup.case, setup.case.composition, setup.domain
    method = composition.method if composition.fields else ""
    yield (
        not composition.fields and composition.model_dump() != type(composition)().model_dump(),
        "composition: there is no field; add a table such as [composition.fields.C]",
    )
    if "tracers" in (method, case.temperature.method):
        yield not isinstance(domain.roots, Forest), "tracers need triangles or tetrahedra"
        yield domain.concentric, "tracers need straight cells; set domain.curved = false"
        yield (
            domain.curve and setup.adapt.indicator != "none",
            "tracers in an annulus or shell need adapt.indicator = 'none'",
        )
    if method == "vof":
        vof = "composition.method: 'vof'"
        yield domain.dimension != 2, f"{vof} works in 2D only; in 3D use 'dg' or 'tracers'"
        yield domain.curve, f"{vof} needs a box or a Gmsh mesh, whose cells are straight"
        yield (
            not isinstance(domain.roots, Forest)
            and (case.domain.shape != "box" or any(case.domain.grading or ())),
            f"{vof} on quadrilaterals needs an evenly divided box",
        )
        yield (
            case.physics.approximation != "boussinesq" or case.physics.reference_density,
            f"{vof} conserves volume, so it needs incompressible flow",
        )
        for name, field in composition.fields.items():
            yield (
                not field.initial.expression.is_condition
                or field.initial.expression.variables - {*"xyrt"},
                f"composition.fields.{name}.initial: 'vof' needs a region, such as \"y < 0.2\"",
            )


def _estimator(setup: Setup) -> Rules:
    case, estimator, indicator = setup.case, setup.case.estimator, setup.adapt.indicator
    if estimator.bound:
        yield case.time.steady, "estimator.bound is for transient runs"
        yield (
            case.time.scheme != "backward-euler",
            f"estimator.bound holds for time.scheme = 'backward-euler' only, not '{case.time.scheme}'",
        )
        yield case.temperature.method != "dg", "estimator.bound needs temperature.method = 'dg'"
        yield (
            setup.adapt.tolerance and case.time.step is None and setup.adapt.every < 2,
            "adapt.every: step control needs 2 or more, to tell errors in time from those of a new mesh",
        )
    yield (
        (estimator.goal == "functional") != bool(estimator.functional),
        "estimator: goal = 'functional' and the key functional go together",
    )
    name = f"adapt.indicator: '{indicator}'"
    if indicator in ("equilibrated", "goal"):
        yield not case.time.steady, f"{name} is for steady runs"
        yield case.temperature.method != "dg", f"{name} needs temperature.method = 'dg'"
    if indicator == "equilibrated":
        yield setup.domain.concentric, f"{name} needs straight cells"
    if indicator == "coupled":
        yield case.velocity.prescribed, f"{name} needs Stokes flow, not velocity.prescribed"
    if indicator == "goal":
        yield (
            case.velocity.method != "taylor-hood" and not case.velocity.prescribed,
            f"{name} needs velocity.method = 'taylor-hood'",
        )
        side = estimator.goal.removeprefix("nusselt-")
        yield (
            side != estimator.goal and setup.label(side) not in setup.temperatures,
            f"estimator.goal: '{estimator.goal}' needs a temperature on the side '{side}'",
        )
        yield (
            estimator.goal == "vrms" and case.velocity.prescribed,
            "estimator.goal: the 'vrms' of a prescribed flow has no error",
        )


def _has_holes(setup: Setup) -> bool:
    """By Euler's formula, a triangulated disc has V − E + F = 1."""
    roots = setup.domain.roots
    edges = row_classes(np.sort(roots.cells[:, roots.reference_facets].reshape(-1, 2), axis=1))
    return len(roots.points) - (edges.max() + 1) + len(roots) != 1
