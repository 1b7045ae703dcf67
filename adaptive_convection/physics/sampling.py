"""Try each formula at points of the domain, so that a bad one is refused before any solve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel

from ..cases.values import Formula
from ..mesh.forest.roots import boundary_facets
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted

if TYPE_CHECKING:
    from ..cases.setup import Setup

MOST_POINTS = 5000
POSITIVE = ("physics.viscosity", "physics.reference_density")
ON_BOUNDARY = (".boundary.", ".flux.", ".inflow")


def position_variables(points: Floats, time: float = 0.0) -> dict[str, Any]:
    """Return x, y, (z,) r and t at points, whose last axis holds the coordinates."""
    variables: dict[str, Any] = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))
    return variables | {"r": np.sqrt(sum(axis**2 for axis in variables.values())), "t": time}


def check_formulas(setup: Setup) -> None:
    case, roots = setup.case, setup.domain.roots
    formulas = dict(_formulas(case, ""))
    for key, formula in formulas.items():
        if setup.domain.dimension == 2 and (absent := formula.expression.variables & {"z", "uz"}):
            raise InputError(
                f"{key}: a 2D domain has no '{min(absent)}'; y is the second coordinate"
            )

    variables = position_variables(_points_in(setup, roots.cells))
    initial = {"T": case.temperature.initial}
    initial |= {name: field.initial for name, field in case.composition.fields.items()}
    for name, formula in initial.items():
        if formula.expression.variables <= variables.keys():
            with np.errstate(all="ignore"):
                variables[name] = formula.expression.evaluate(variables)
    for key in sorted(formulas, key=lambda key: not key.endswith(".initial")):
        if not any(part in key for part in ON_BOUNDARY):
            _check(key, formulas[key], variables)

    facets, labels = boundary_facets(roots)
    sides: dict[str, dict[int, Any]] = {
        "temperature.boundary": setup.temperatures,
        "temperature.flux": setup.fluxes,
        "velocity.boundary": setup.walls,
    }
    for key, conditions in sides.items():
        for label, condition in conditions.items():
            variables = position_variables(_points_in(setup, facets[labels == label]))
            for _, formula in _formulas(condition, ""):
                _check(key, formula, variables)


def coldest_temperature(setup: Setup) -> float:
    """Return the least temperature that the sides are given at the start, or else the domain."""
    roots = setup.domain.roots
    facets, labels = boundary_facets(roots)
    parts = [(formula, facets[labels == side]) for side, formula in setup.temperatures.items()]
    found = []
    for formula, entities in parts or [(setup.case.temperature.initial, roots.cells)]:
        variables = position_variables(setup.domain.place(roots.points[entities].mean(axis=1)))
        if formula.expression.variables <= variables.keys():
            with np.errstate(all="ignore"):
                found.append(np.min(formula.expression.evaluate(variables)))
    return float(min(filter(np.isfinite, found), default=0.0))


def _points_in(setup: Setup, entities: np.ndarray) -> Floats:
    """One point inside each cell or facet, off every line of symmetry."""
    entities = entities[:: 1 + len(entities) // MOST_POINTS]
    weights = np.sqrt(np.arange(entities.shape[1]) + 2)
    return setup.domain.place(weights / weights.sum() @ setup.domain.roots.points[entities])


def _check(key: str, formula: Formula, variables: dict[str, Any]) -> None:
    if not formula.expression.variables <= variables.keys():
        return  # it depends on the solution
    with np.errstate(all="ignore"):
        values = np.broadcast_to(formula.expression.evaluate(variables), variables["x"].shape)
    wrong = ~np.isfinite(values) | ((values <= 0) & (key in POSITIVE))
    if wrong.any():
        where = ", ".join(f"{variables[axis][wrong][0]:.3g}" for axis in "xyz" if axis in variables)
        raise InputError(
            f"{key}: must be {'positive' if key in POSITIVE else 'finite'}, but "
            f"{quoted(formula.source)} is {values[wrong][0]:.3g} at ({where}) at the start"
        )


def _formulas(value: Any, key: str) -> Iterator[tuple[str, Formula]]:
    if isinstance(value, Formula):
        yield key, value
    elif isinstance(value, list):
        for index, part in enumerate(value):
            yield from _formulas(part, f"{key}[{index}]")
    elif isinstance(value, BaseModel | dict):
        for name, part in dict(value).items():
            yield from _formulas(part, f"{key}.{name}" if key else name)
