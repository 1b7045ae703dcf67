"""Settings that are each valid but cannot go together, and why."""

from __future__ import annotations

from collections.abc import Iterator, Sized
from typing import TYPE_CHECKING

import numpy as np

from ..mesh.domains.shapes import Box
from ..mesh.forest.forest import Forest
from ..mesh.forest.sorting import row_classes
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import fingerprints
from .settings import BARRED, QUANTITIES

if TYPE_CHECKING:
    from .model import Model

MAX_STEPS = 10**9

# Whether the model has the fault, and the message.
Findings = Iterator[tuple[object, str]]


def check_combinations(model: Model) -> None:
    parts = _time, _physics, _heating, _velocity, _transport, _limiter, _methods
    for rules in (*parts, _estimator, _error_bars):
        for broken, message in rules(model):
            if broken:
                raise InputError(message)


def uses_tracers(model: Model) -> bool:
    composition = model.composition
    return "tracers" in (model.temperature.method, composition.fields and composition.method)


def why_no_degree_helps(model: Model) -> str:
    """Return why one degree more would not show a model's error, or "" if it would."""
    velocity, domain = model.velocity, model.system.domain
    highest = 3 if velocity.method == "stream-function" else 4
    reasons = {
        "a composition has sharp edges": model.composition.fields,
        "the temperature is limited": model.temperature.limiter,
        "straight cells stand in for a curved boundary": domain.curve and not domain.concentric,
        "there is no higher degree": model.temperature.degree == 4
        or (model.flow_degree == highest and not velocity.prescribed),
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def why_steps_are_stated(model: Model) -> str:
    """Return what chooses the steps in place of their error, or "" if nothing does."""
    time = model.time
    reasons = {
        "time.step fixes the step": time.step,
        "time.courant and time.max_change choose the steps": time.courant or time.max_change,
        "adapt.tolerance chooses the steps": model.estimator.bound and model.adapt.tolerance,
        "with backward Euler, time.courant and time.max_change choose the steps": time.scheme
        != "bdf2",
        "for a temperature on tracers, time.courant and time.max_change choose the steps": (
            model.temperature.method == "tracers"
        ),
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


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
            and not (boundaries.temperatures or boundaries.inflows or boundaries.exchanges_heat)
            and model.physics.reaction.number == 0
            and "T" not in model.physics.heating.variables,
            "temperature.boundary: a steady state needs a temperature on at least one side",
        )
        yield (
            boundaries.free_surfaces and model.given.time.end != 0,
            "velocity.boundary: a free surface needs time.end, which may be 0",
        )
        yield model.temperature.method == "tracers", "temperature.method: tracers need time.end"


def _physics(model: Model) -> Findings:
    physics = model.given.physics
    yield physics.density and physics.rayleigh, "physics: give rayleigh or density, not both"
    yield (
        physics.gravity != 1 and not physics.density,
        "physics.gravity multiplies physics.density, which is not given",
    )
    yield (
        physics.is_anelastic
        and (model.velocity.prescribed or not (physics.rayleigh > 0 or physics.density)),
        "physics.approximation: anelastic flow needs Stokes flow and a positive physics.rayleigh, or "
        "physics.density",
    )
    yield (
        physics.is_anelastic and physics.density and not physics.reference_density,
        "physics.approximation: anelastic flow with physics.density needs physics.reference_density",
    )
    yield (
        physics.reference_density and "t" in physics.reference_density.variables,
        "physics.reference_density cannot depend on time",
    )


def _heating(model: Model) -> Findings:
    physics = model.given.physics
    has_shear, has_adiabatic = physics.has_shear_heating, physics.has_adiabatic_heating
    yield (
        physics.dissipation_number and physics.density,
        "physics.dissipation_number is for models without physics.density, whose own units set it",
    )
    yield (
        physics.dissipation_number
        and not (has_shear or has_adiabatic or physics.is_anelastic or physics.phases),
        "physics.dissipation_number needs physics.approximation = 'extended-boussinesq', 'ala' or 'tala'",
    )
    yield (
        not (physics.dissipation_number or physics.density or physics.is_anelastic)
        and (has_adiabatic or (has_shear and physics.rayleigh)),
        "physics: shear and adiabatic heating need physics.dissipation_number in a nondimensional "
        "model, and else physics.density",
    )
    yield (
        has_shear and physics.dissipation_number and not physics.rayleigh,
        "physics: with a dissipation_number, shear heating needs physics.rayleigh too",
    )
    yield (
        has_adiabatic
        and physics.density
        and not (physics.expansivity or "T" in physics.density.variables),
        "physics: adiabatic heating needs a density that depends on T, or physics.expansivity",
    )
    yield (
        has_shear and model.velocity.prescribed and "p" in physics.viscosity.variables,
        "physics.viscosity uses p, but a prescribed flow has no pressure",
    )


def _velocity(model: Model) -> Findings:
    velocity, domain, boundaries = model.velocity, model.system.domain, model.system.boundaries
    vectors: dict[str, Sized | None] = {
        f"velocity.boundary.{side}": wall.velocity for side, wall in velocity.boundary.items()
    }
    vectors |= {
        "velocity.prescribed": velocity.prescribed,
        "velocity.exact": velocity.exact,
    }
    vectors |= {"physics.force": model.physics.force}
    vectors |= {f"velocity.traction.{side}": pull for side, pull in velocity.traction.items()}
    vectors |= {
        f"velocity.region.{n}.velocity": each.velocity for n, each in velocity.region.items()
    }
    for key, vector in vectors.items():
        yield (
            vector is not None and len(vector) != domain.dimension,
            f"{key} needs {domain.dimension} components, not {len(vector or ())}",
        )
    yield (
        velocity.exact_pressure and (velocity.prescribed or velocity.method == "stream-function"),
        "velocity.exact_pressure: this flow has no pressure",
    )
    if velocity.prescribed:
        for key in ("boundary", "traction", "region"):
            yield getattr(velocity, key), f"velocity: give {key} or prescribed, not both"
        return

    for name, region in velocity.region.items():
        yield "t" in region.where.variables, f"velocity.region.{name}.where cannot depend on time"
    yield (
        model.surface.topography.number != 0 and not domain.moves,
        "surface.topography needs a side whose velocity.boundary is 'free-surface'",
    )
    method = f"velocity.method: '{velocity.method}'"
    if velocity.method == "taylor-hood":
        yield velocity.degree == 1, "velocity.degree: Taylor-Hood needs 2 or more"
        return
    yield not isinstance(domain.roots, Forest), f"{method} needs triangles or tetrahedra"
    yield domain.concentric, f"{method} needs straight cells; set domain.curved = false"
    yield model.solver.stokes == "iterative", f"{method} has a direct solver only"
    partial = [side for side, wall in boundaries.walls.items() if wall.velocity and wall.free_axes]
    yield (
        {*partial} - domain.normal_axes.keys(),
        f"{method} has free components only on sides that are normal to an axis",
    )
    if velocity.method == "hdg":
        yield (
            boundaries.natural_sides or partial,
            f"{method} has no open sides, free components or tractions; use 'taylor-hood'",
        )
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
        model.physics.is_anelastic or model.physics.reference_density,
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
        not composition.fields and fingerprints(composition),
        "composition: there is no field; add a table such as [composition.fields.C]",
    )
    yield (
        model.temperature.method == "tracers" and model.system.boundaries.exchanges_heat,
        "temperature.method: 'tracers' cannot have a heat flux that depends on the temperature",
    )
    has_pressure = not model.velocity.prescribed and model.velocity.method != "stream-function"
    for name, field in composition.fields.items():
        yield (
            field.source and "p" in field.source.variables and not has_pressure,
            f"composition.fields.{name}.source uses p, but this flow has no pressure",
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
            model.physics.is_anelastic or model.physics.reference_density,
            f"{vof} conserves volume, so it needs incompressible flow",
        )
        for name, field in composition.fields.items():
            yield (
                field.initial.region is None,
                f"composition.fields.{name}.initial: 'vof' needs a region, such as \"y < 0.2\"",
            )


def _limiter(model: Model) -> Findings:
    bounds = model.temperature.bounds
    yield (
        bounds is not None and not (len(bounds) == 2 and bounds[0] < bounds[1]),
        f"temperature.bounds: give the least and then the largest temperature, not {bounds}",
    )
    fluxes = model.system.boundaries.fluxes.values()
    is_heated = model.system.is_heated or any(flux.number != 0 for flux in fluxes)
    yield (
        model.temperature.limiter and not bounds and is_heated,
        "temperature.limiter needs temperature.bounds here, since heat is released or let in, and so "
        "the temperature may rightly leave its first range",
    )


def _methods(model: Model) -> Findings:
    """Taylor–Hood elements with DG fields have every feature, and the other methods lack these."""
    system, physics, fields = model.system, model.physics, model.composition.fields
    methods = {
        "velocity": "" if system.prescribed else model.velocity.method,
        "temperature": model.temperature.method,
        "composition": model.composition.method if fields else "",
    }
    flows, carried = ["stream-function", "hdg"], ["tracers", "vof"]
    is_nonlinear = physics.has_varying_conductivity or "T" in physics.heating.variables
    lacking = {
        "periodic sides": (system.domain.seams, flows + carried),
        "a free surface": (system.domain.moves, [*flows, *carried, "cg"]),
        "velocity.region": (system.regions, flows + carried),
        "temperature.inflow": (system.boundaries.inflows, ["temperature tracers"]),
        "thermal properties that vary": (is_nonlinear, ["temperature tracers"]),
        "latent heat": (system.has_latent_heat, ["temperature tracers"]),
        "temperature.limiter": (
            model.temperature.limiter,
            ["temperature tracers", "temperature cg"],
        ),
        "a source": (
            any(field.source for field in fields.values()),
            [f"composition {name}" for name in (*carried, "cg")],
        ),
    }
    for feature, (is_used, names) in lacking.items():
        for table, method in methods.items():
            best = "taylor-hood" if table == "velocity" else "dg"
            yield (
                is_used and {method, f"{table} {method}"} & {*names},
                f"{table}.method: '{method}' cannot have {feature}; use '{best}'",
            )


def _estimator(model: Model) -> Findings:
    estimator, goals = model.estimator, [*QUANTITIES, *model.measure]
    yield (
        estimator.goal not in goals,
        f"estimator.goal: unknown choice {quoted(estimator.goal)}; "
        + suggestion(estimator.goal, map(str, goals)),
    )
    if estimator.bound:
        yield model.time.steady, "estimator.bound is for transient runs"
        yield model.temperature.method != "dg", "estimator.bound needs temperature.method = 'dg'"
        beyond = {
            "a free surface": model.system.domain.moves,
            "temperature.inflow": model.system.boundaries.inflows,
            "temperature.limiter": model.temperature.limiter,
        }
        for feature, is_used in beyond.items():
            yield is_used, f"estimator.bound does not hold with {feature}"
        yield (
            model.adapt.tolerance and model.time.step is None and model.adapt.every == 1,
            "adapt.every: step control needs 2 or more, to tell errors in time from those of a new mesh",
        )
    yield (
        (estimator.goal == "functional") != bool(estimator.functional),
        "estimator: goal = 'functional' and the key functional go together",
    )


def _error_bars(model: Model) -> Findings:
    estimator, composition = model.estimator, model.composition
    if not estimator.has_bars:
        return
    key = "estimator.accuracy" if estimator.accuracy else "estimator.error_bars"
    yield (
        uses_tracers(model) or (composition.fields and composition.method == "vof"),
        f"{key} cannot judge tracers or 'vof'; use 'dg'",
    )
    yield (
        (reason := why_no_degree_helps(model))
        and not isinstance(model.system.domain.roots, Forest),
        f"{key} needs triangles or tetrahedra here: it must refine the mesh, since {reason}",
    )
    for name in estimator.accuracy or ():
        yield (
            name not in BARRED and not any(f"{name}_".startswith(f"{m}_") for m in model.measure),
            f"{key}.{name}: no such column; {suggestion(name, [*BARRED, *map(str, model.measure)])}",
        )


def _has_holes(model: Model) -> bool:
    """By Euler's formula, a triangulated disc has V − E + F = 1."""
    roots = model.system.domain.roots
    edges = row_classes(np.sort(roots.cells[:, roots.reference_facets].reshape(-1, 2), axis=1))
    return len(roots.points) - (edges.max() + 1) + len(roots) != 1
