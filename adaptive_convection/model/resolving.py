"""From the settings as a user gives them to those that the solver needs, and to their equations."""

import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..equations.scalars.course import Course
from ..equations.scalars.settings import Scalar
from ..formulas.coefficients import Coefficient, Formula, as_coefficient
from ..formulas.language import FUNCTIONS, NUMBERS
from ..formulas.names import coefficients_in, names_of, substitute
from ..formulas.units import UNITS
from ..formulas.vocabulary import DERIVED, POSITION, STATE, VISCOSITY
from ..materials.melting import MELT_FRACTION
from ..materials.phases import Phase, Transition
from ..mesh.domain import Domain
from ..mesh.domains.shapes import Ruled
from ..mesh.forest.forest import Forest
from ..physics.boundaries import Boundaries
from ..physics.checks import check_names
from ..physics.closed_sides import is_closed_and_curved
from ..physics.layers import find_layers
from ..physics.sea import Sea
from ..physics.system import System
from ..runtime.errors import InputError, quoted
from .melting import with_melt

# Compositions may have these names, but scalars and the unknowns of a user's equation may not.
RESERVED = (*DERIVED, VISCOSITY, "temperature", "velocity", "pressure")
# The tables whose jumps the mesh follows, the weightiest first, and the keys that it leaves out.
LAYERED = ("physics", "composition", "equation", "velocity", "temperature")
EXACT = re.compile(r"\.exact(_pressure)?(\[\d\])?$")


def resolve(given: Mapping[str, Any]) -> tuple[dict[str, Any], System]:
    """Return a model's tables without derived names, and with `time.end = 0` as a steady flow."""
    # Measures and rates have names and checks of their own.
    measures = given["measure"]
    scalars = given["scalar"]
    parts, system = _resolved({**given, "measure": {}, "scalar": {}}, scalars)
    if system.physics.melting is not None:
        parts, system = with_melt(parts, system)
    taken = {*system.initial, *system.names}
    meanings = {name: each for name, each in system.stresses.items() if name not in taken}
    parts = {key: substitute(part, meanings) for key, part in parts.items()}
    meanings.pop(VISCOSITY, None)  # a measure follows its jumps, and so explains it later
    system = replace(system, physics=parts["physics"], names={**system.names, **meanings})
    units = {n: Formula(size) for n, size in UNITS.items() if n not in {*scalars, *measures}}
    return parts | {"measure": measures, "scalar": substitute(scalars, units)}, system


def _own_names(given: Mapping[str, Any], scalars: Iterable[str]) -> set[str]:
    """Check the names that a model brings into its formulas, and return those of fields and phases."""
    names = set(given["composition"].fields)
    for name in names:
        check_name("composition.fields", name)
    for name in given["physics"].phases:
        check_name("physics.phases", name, [*names, "depth"])
        names.add(name)
    if melting := given["physics"].melting:
        for name in filter(None, [MELT_FRACTION, melting.depletion]):
            check_name("physics.melting", name, [*names, *RESERVED])
            names.add(name)
    for key, declaration in given["equation"].items():
        check_name("equation", key)
        for name in declaration.unknowns:
            check_name(f"equation.{key}.unknowns", name, [*names, *RESERVED])
            names.add(name)
    for name in scalars:
        check_name("scalar", name, [*names, *RESERVED])
    return names


def _resolved(
    given: Mapping[str, Any], scalars: Mapping[str, Scalar]
) -> tuple[dict[str, Any], System]:
    materials = _own_names(given, scalars)
    phases = given["physics"].phases.keys()
    domain = given["domain"].build(not given["velocity"].prescribed)
    places = {name: Formula(value) for name, value in UNITS.items()} | names_of(domain)
    names = {name: each for name, each in places.items() if name not in materials}
    for name, scalar in scalars.items():
        check_name("scalar", name, domain.regions)
        names[name] = Course(name, scalar.initial)
    check_names(given, domain.dimension, names.keys(), materials)
    parts = {key: substitute(part, names) for key, part in given.items()}
    domain = _layered(domain, parts)
    if parts["time"].end == 0:
        parts["time"] = parts["time"].model_copy(update={"end": None, "steady": True})
        parts["temperature"] = parts["temperature"].model_copy(update={"method": "none"})

    system = _system(domain, parts, names)
    if not phases:
        return parts, system
    physics = parts["physics"]
    for key in ("density", "gravity"):
        if used := as_coefficient(getattr(physics, key) or 0.0).variables & phases:
            raise InputError(
                f"physics.{key} cannot use the phase '{min(used)}'; give it a density_jump"
            )
    found = {
        name: _transition(system, name, each, places["depth"])
        for name, each in physics.phases.items()
    }
    for name, phase in physics.phases.items():
        if used := phase.share.variables & phases:
            raise InputError(f"physics.phases.{name}.share cannot use the phase '{min(used)}'")
    fractions = {name: transition.fraction for name, transition in found.items()}
    density = physics.density
    for transition in found.values():
        if transition.jump.number != 0:
            terms = {"rest": density or 0.0, "jump": transition.jump, "X": transition.fraction}
            density = Formula("rest + jump * X", **terms)
    parts["physics"] = physics.model_copy(update={"density": density})
    parts = {key: substitute(part, fractions) for key, part in parts.items()}
    transitions = tuple(replace(t, entropy=t.entropy.substitute(fractions)) for t in found.values())
    return parts, replace(
        system, physics=parts["physics"], transitions=transitions, names=names | fractions
    )


def _layered(domain: Domain, parts: Mapping[str, Any]) -> Domain:
    """Return the domain with facets where the model's data jump, if its shape and its keys allow."""
    shape = parts["domain"]
    adapt = parts["adapt"]
    if not isinstance(shape, Ruled) or shape.layers not in (True, None):
        return domain
    is_fixed = "lines" in shape.given() or ("cells" in shape.given() and adapt.is_fixed)
    is_faceted = domain.curve is not None and not domain.concentric
    if shape.layers is None and (is_fixed or is_faceted or not isinstance(domain.roots, Forest)):
        return domain
    tables = {name: parts[name] for name in LAYERED}
    if parts["composition"].method == "vof":  # which cuts its regions out of the cells exactly
        del tables["composition"]
    data = [each for key, each in coefficients_in(tables) if not EXACT.search(key)]
    layers = find_layers(domain, shape.axes, data)
    if not layers:
        return domain
    layered = shape.following(layers).build(not parts["velocity"].prescribed)
    is_too_many = len(layered.roots) << adapt.least_level > (adapt.max_cells or np.inf)
    return domain if is_too_many and shape.layers is None else layered


def check_name(place: str, name: str, taken: Iterable[str] = ()) -> None:
    """Refuse a name that cannot stand in a formula."""
    if not (name.isidentifier() and name.isascii()):
        raise InputError(f"{place}: {quoted(name)} must be ASCII letters, digits and _")
    if name in {*POSITION, *STATE, *FUNCTIONS, *NUMBERS, *taken} or keyword.iskeyword(name):
        raise InputError(f"{place}.{name}: that name is already in use in formulas; choose another")


def _system(domain: Domain, parts: Mapping[str, Any], names: Mapping[str, Coefficient]) -> System:
    heat = parts["temperature"]
    flow = parts["velocity"]
    fields = parts["composition"].fields
    unknowns = {n: u for each in parts["equation"].values() for n, u in each.unknowns.items()}
    boundaries = Boundaries(
        domain, heat.boundary, heat.flux, heat.inflow, flow.boundary, flow.traction
    )
    moves = bool(boundaries.free_surfaces)
    system = System(
        replace(domain, moves=moves),
        parts["physics"],
        boundaries,
        {"T": heat.initial} | {name: each.initial for name, each in (fields | unknowns).items()},
        {name: each.rayleigh for name, each in fields.items()},
        flow.prescribed,
        flow.region,
        parts["surface"].topography if moves else None,
        plain_density=parts["physics"].density,
        names=names,
        sea=Sea.of(parts["surface"]) if moves else None,
    )
    # There, the error of the discrete flow would lift a temperature that holds unless the flow leaves.
    for side in list(boundaries.inflows):
        if is_closed_and_curved(system, side, parts["time"].end):
            boundaries.temperatures[side] = boundaries.inflows.pop(side)
    return system


def _transition(system: System, name: str, phase: Phase, depth: Coefficient) -> Transition:
    physics = system.physics
    domain = system.domain
    key = f"physics.phases.{name}"
    if phase.clapeyron and phase.temperature is None:
        raise InputError(f"{key}: a Clapeyron slope needs the temperature at which the depth holds")
    if physics.density is None:
        if phase.density_jump is not None:
            raise InputError(f"{key}.density_jump needs physics.density; else give its rayleigh")
        friction = physics.dissipation_number / physics.rayleigh if physics.rayleigh else 0.0
        return Transition.of(phase, depth, 1.0, Formula(friction))
    if phase.rayleigh:
        raise InputError(f"{key}.rayleigh: with physics.density, give its density_jump instead")
    points = domain.place(domain.roots.points[domain.roots.cells].mean(axis=1))
    rise = domain.vertical_range()[1] - phase.depth - domain.heights(points)
    fields = {} if phase.temperature is None else {"T": phase.temperature}
    at = system.at_start(points + rise[:, None] * domain.ups(points), **fields)
    weight = float(np.median(at(physics.density) * at(physics.gravity))) if phase.clapeyron else 1.0
    if not weight > 0:
        raise InputError(
            f"{key}: a Clapeyron slope needs the whole physics.density, which is positive"
        )
    return Transition.of(phase, depth, weight, as_coefficient(physics.gravity))
