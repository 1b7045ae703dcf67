"""Settings of several tables that cannot go together. Each equation has its own such rules too."""

from itertools import chain

from ..equations.equation import Findings
from ..equations.features import Feature
from ..physics.angle_jumps import check_seams
from ..physics.checks import check_coefficients, check_walls
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import fingerprints
from .claims import ERROR_BARS, SPACE_TIME_BOUND, why_no_degree_helps, why_no_forms
from .resolved import ResolvedModel
from .settings import QUANTITIES
from .variations import KEY, jumps_with_solution

MAX_STEPS = 10**9


def check_model(model: ResolvedModel) -> None:
    """Refuse a model whose settings cannot go together, or whose data fail at some points."""
    findings = [rules(model) for rules in (_time, _physics, _heating, _missing)]
    findings += [equation.faults(model.features) for equation in model.equations.values()]
    findings += [_estimator(model), _error_bars(model), _sensitivities(model)]
    for is_broken, message in chain(*findings):
        if is_broken:
            raise InputError(message)
    tables: dict[str, object] = model.tables() | {"measure": {}, "scalar": {}}
    check_coefficients(model.system, tables)
    check_seams(model.system, tables)
    check_walls(model.system)


def why_steps_are_stated(model: ResolvedModel) -> str:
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


def _time(model: ResolvedModel) -> Findings:
    time = model.time
    boundaries = model.system.boundaries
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


def _physics(model: ResolvedModel) -> Findings:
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
    yield (
        physics.is_elastic
        and model.solver.stokes == "iterative"
        and not model.solver.stokes_options,
        "solver.stokes = 'iterative' does not converge for an elastic model; leave it out",
    )
    yield (
        physics.pressure_datum == "volume"
        and (physics.is_anelastic or model.velocity.region or model.system.boundaries.has_outlet),
        "physics.pressure_datum = 'volume' is for incompressible flow without an open side, a free "
        "surface or a velocity.region",
    )


def _heating(model: ResolvedModel) -> Findings:
    physics = model.given.physics
    has_shear = physics.has_shear_heating
    has_adiabatic = physics.has_adiabatic_heating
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


def _estimator(model: ResolvedModel) -> Findings:
    estimator = model.estimator
    goals = [*QUANTITIES, *model.measure]
    yield (
        estimator.goal not in goals,
        f"estimator.goal: unknown choice {quoted(estimator.goal)}; "
        + suggestion(estimator.goal, map(str, goals)),
    )
    if estimator.bound:
        yield model.time.steady, "estimator.bound is for transient runs"
        yield model.temperature.method != "dg", "estimator.bound needs temperature.method = 'dg'"
        for reason in SPACE_TIME_BOUND.objections(model.features, "does not hold with {}"):
            yield True, f"estimator.bound {reason}"
        yield (
            model.adapt.tolerance and model.time.step is None and model.adapt.every == 1,
            "adapt.every: step control needs 2 or more, to tell errors in time from those of a new mesh",
        )
    yield (
        (estimator.goal == "functional") != bool(estimator.functional),
        "estimator: goal = 'functional' and the key functional go together",
    )


def _error_bars(model: ResolvedModel) -> Findings:
    estimator = model.estimator
    if not estimator.has_bars:
        return
    key = "estimator.accuracy" if estimator.accuracy else "estimator.error_bars"
    for reason in ERROR_BARS.objections(model.features, "cannot judge {}"):
        yield True, f"{key} {reason}"
    reason = why_no_degree_helps(model)
    yield (
        reason and Feature.BLOCKS in model.features,
        f"{key} needs triangles or tetrahedra here: it must refine the mesh, since {reason}",
    )
    # The run itself finds out that it has no free surface.
    known = [*model.barred_columns, "topography_min", "topography_max"]
    for name in estimator.accuracy or ():
        yield (
            name not in known and not any(f"{name}_".startswith(f"{m}_") for m in model.measure),
            f"{key}.{name}: no such column; {suggestion(name, [*known, *map(str, model.measure)])}",
        )


def _sensitivities(model: ResolvedModel) -> Findings:
    if not model.estimator.constants:
        return
    key = KEY if model.estimator.sensitivities else "estimator.uncertainties"
    for reason in why_no_forms(model):
        yield True, f"{key} {reason}"
    for rough in jumps_with_solution(model):
        yield True, f"{key}: {rough} jumps at a value of the solution; smooth the jump with tanh"


def _missing(model: ResolvedModel) -> Findings:
    """Yield the settings of an equation that the model does not have."""
    yield (
        not (model.velocity.prescribed or model.system.domain.moves)
        and model.surface.topography.number != 0,
        "surface.topography needs a side whose velocity.boundary is 'free-surface'",
    )
    yield (
        not model.composition.fields and fingerprints(model.composition),
        "composition: there is no field; add a table such as [composition.fields.C]",
    )
    for key in model.sources_with_pressure:
        yield not model.velocity.has_pressure, f"{key} uses p, but this flow has no pressure"
