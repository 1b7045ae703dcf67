"""Fit a request to a model, or refuse it before anything is solved."""

from collections.abc import Iterator

import numpy as np

from ...formulas.coefficients import Coefficient
from ...formulas.names import coefficients_in, offered, substitute
from ...formulas.vocabulary import CARRIED_STRESS, POSITION, RATES
from ...mesh.domain import Domain
from ...mesh.lattices import corner_weights, lattice
from ...mesh.patchwork import Patchwork
from ...model.resolved import ResolvedModel
from ...physics.angle_jumps import warn_of_seams
from ...physics.checks import check_data
from ...runtime.errors import InputError, quoted, suggestion
from .requests import Request


def fitted(key: str, request: Request, model: ResolvedModel) -> Request:
    """Return the request with such names as depth explained."""
    system, domain = model.system, model.system.domain
    request, known = substitute(request, system.names), measurable(model)
    side = getattr(request, "side", None)
    if side is not None and domain.label(side) is None:
        raise InputError(
            f"{key}.side: there is no side {quoted(side)}; {suggestion(side, domain.sides)}"
        )
    for place, formula in coefficients_in(request, key):
        for name in sorted(formula.variables - {*known}):
            advice = suggestion(name, offered([*known, *system.names]))
            raise InputError(f"{place}: this model has no '{name}'; {advice}")
        if not formula.can_sample({*known}):
            raise InputError(f"{place}: it must be a formula, or a function of plain arithmetic")
        sides = [domain.label(side) or 0] if side else []
        check_data(system, place, formula, model.time.end, sides)
        warn_of_seams(system, place, formula, model.time.end, sides)
    _check_where(key, getattr(request, "where", None))
    for name, places in _places(request):
        _check_places(f"{key}.{name}", places, domain)
    for is_wrong, fault in request.faults(model):
        if is_wrong:
            raise InputError(key + fault)
    return request


def measurable(model: ResolvedModel) -> list[str]:
    """Return the variables that a measure may use."""
    axes, velocity = "xyz"[: model.system.domain.dimension], model.velocity
    names = [name for name in POSITION if name in f"{axes}rt"] + [*model.system.initial]
    names += [f"u{axis}" for axis in axes] + ["strain_rate"]
    names += ["p"] * velocity.has_pressure
    names += CARRIED_STRESS if model.physics.is_elastic else RATES
    return names + ["viscosity"] * model.system.stresses["viscosity"].can_sample({*names})


def tolerance(domain: Domain) -> float:
    """Return how far outside a cell a point may lie, in its widths. Walls only approach a curve."""
    return 0.25 if domain.is_round and not domain.concentric else 0.01 if domain.curve else 1e-6


def _check_where(key: str, where: Coefficient | None) -> None:
    if where is not None and where.region is None and not where.parts:
        raise InputError(
            f'{key}.where must be a comparison, such as "x < 0.5", or a region\'s name'
        )


def _places(request: Request) -> Iterator[tuple[str, list[list[float]]]]:
    for name, value in request.values().items():
        if name in ("at", "line", "start"):
            yield name, [value] if name == "at" else value


def _check_places(key: str, places: list[list[float]], domain: Domain) -> None:
    for place in places:
        if len(place) != domain.dimension:
            raise InputError(
                f"{key}: a point needs {domain.dimension} coordinates, not {len(place)}"
            )
    if domain.moves:  # the point may lie in a mountain
        return
    roots = domain.roots
    weights = corner_weights(roots.reference_corners, lattice(roots.reference_corners, 3))
    nodes = domain.place(weights @ roots.points[roots.cells])
    which, _, _, outside = Patchwork(roots.reference_corners, nodes).find(np.array(places))
    for index in np.setdiff1d(np.arange(len(places)), which[outside <= tolerance(domain)])[:1]:
        point = ", ".join(f"{x:g}" for x in places[index])
        raise InputError(f"{key}: the point ({point}) lies outside the domain")
