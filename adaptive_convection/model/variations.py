"""The model with each constant a little changed, from which the derivatives by it are taken."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..formulas.coefficients import Formula
from ..formulas.language import Expression
from ..formulas.names import coefficients_in
from ..formulas.switches import conditions_of, state_at
from ..formulas.vocabulary import OF_FLOW
from ..mesh.domain import Domain
from ..mesh.lattices import corner_weights
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import as_given, leaves
from .resolved import ResolvedModel

KEY = "estimator.sensitivities"
STEP = 1e-5  # of a constant, or of 1 if that is zero; it is the first that a difference tries


class Constant(NamedTuple):
    """A number of a model, and a function that returns the `Model` with another in its place."""

    value: float
    model_with: Callable[[float], Any]


@dataclass(frozen=True, eq=False)
class Variation:
    """A model whose constant is larger by `step`. It has the same cells, which may have moved."""

    name: str
    constant: Constant
    base: ResolvedModel
    step: float

    @classmethod
    def of(cls, name: str, constant: Constant, base: ResolvedModel) -> "Variation":
        """The step goes towards zero, so that a value at the end of its range stays inside."""
        variation = cls(name, constant, base, -STEP * constant.value or STEP)
        for reason in variation._objections():
            raise InputError(f"{KEY}: there is no derivative by '{name}', since {reason}")
        return variation

    def scaled(self, factor: float) -> "Variation":
        """Return the variation with a multiple of this step, as far as a float can hold the sum."""
        if factor not in self._multiples:
            value = self.constant.value
            step = (value + factor * self.step) - value
            self._multiples[factor] = replace(self, step=step)
        return self._multiples[factor]

    @cached_property
    def _multiples(self) -> dict[float, "Variation"]:
        return {1.0: self}

    @cached_property
    def model(self) -> ResolvedModel:
        try:
            with warnings.catch_warnings(action="ignore"):  # the model itself has given them
                return self.constant.model_with(self.constant.value + self.step).resolved
        except InputError as error:
            raise InputError(f"{KEY}: '{self.name}' cannot change by a little: {error}") from None

    @cached_property
    def moves_mesh(self) -> bool:
        old, new = (each.system.domain for each in (self.base, self.model))
        is_same = np.array_equal(old.place(old.roots.points), new.place(new.roots.points))
        return not (is_same and self.base.domain.signature() == self.model.domain.signature())

    @cached_property
    def changes_start(self) -> bool:
        """Whether it may change a field that is not solved for."""
        old, new = (dict(fixed_data(each)) for each in (self.base, self.model))
        is_same = all(old[key].describe() == new[key].describe() for key in old.keys() & new.keys())
        return self.moves_mesh or not is_same or old.keys() != new.keys()

    def _objections(self) -> Iterator[str]:
        old, new = (each.system.domain for each in (self.base, self.model))
        if not np.array_equal(old.roots.cells, new.roots.cells):
            yield "it changes the cells of the coarsest mesh"
        later = dict(_acting_data(self.model))
        for key, coefficient in _acting_data(self.base):
            before = conditions_of(coefficient)
            after = conditions_of(later[key]) if key in later else []
            moved = {*map(str, before)} ^ {*map(str, after)}
            if self.moves_mesh:  # a jump that stays where it is then moves through the cells
                moved = {str(each) for each in before + after if each.variables <= {*"xyzr"}}
            for conditions, domain in ((before, old), (after, new)):
                if not all(_is_followed(each, domain) for each in conditions if str(each) in moved):
                    yield f"it moves a jump of {key} through the cells. Smooth the jump with tanh"


def constant_of(model: Any, name: str) -> Constant:
    """Find a dotted key that holds a number, or a name that a `Formula` was given a number for."""
    given = leaves(as_given(model.tables()))
    numbers = {key: _number(value) for key, value in leaves(model.tables()).items()}
    if (value := numbers.get(name)) is not None:
        return Constant(value, lambda new: model.changed({name: new}))
    named = [(key, each.numbers) for key, value in given.items() for each in _formulas(value)]
    values = {each[name] for _, each in named if name in each}
    if len(values) > 1:
        raise InputError(f"{KEY}: the formulas have different values for {quoted(name)}")
    if not values:
        known = [key for key in given if numbers.get(key) is not None]
        advice = suggestion(name, [*(n for _, each in named for n in each), *known])
        raise InputError(f"{KEY}: {quoted(name)} is no constant and no key of a number; {advice}")
    keys = {key for key, each in named if name in each}
    return Constant(
        values.pop(), lambda new: model.changed({k: _replaced(given[k], name, new) for k in keys})
    )


def jumps_with_solution(model: ResolvedModel) -> list[str]:
    """Return the keys whose formulas jump at some value of a field that is solved for."""
    solved = {*(["T"] if model.temperature.is_solved else ())}
    solved.update(() if model.velocity.prescribed else OF_FLOW)
    data = model.driving_data.items()
    return [key for key, each in data if any(c.variables & solved for c in conditions_of(each))]


def fixed_data(model: ResolvedModel) -> Iterator[tuple[str, Any]]:
    """Yield the formulas of the fields that a steady run keeps as they start."""
    tables = {"composition": model.composition}
    for key, each in coefficients_in(tables | {"temperature": model.temperature}):
        is_guess = key.startswith("temperature") and model.temperature.is_solved
        if key.endswith(".initial") and not is_guess:
            yield key, each


def _acting_data(model: ResolvedModel) -> Iterator[tuple[str, Any]]:
    yield from model.driving_data.items()
    yield from fixed_data(model)


def _is_followed(condition: Expression, domain: Domain) -> bool:
    """Tell whether a jump lies on a plane or a sphere that the coarsest cells do not cross."""
    if len(condition.variables) != 1 or not condition.variables <= {*"xyzr"}:
        return False
    corners = domain.roots.reference_corners
    inside = corners + STEP / 1000 * (corners.mean(axis=0) - corners)
    inside = np.linspace(inside, np.roll(inside, 1, axis=0), 9).reshape(-1, corners.shape[1])
    points = corner_weights(corners, inside) @ domain.roots.points[domain.roots.cells]
    return not np.ptp(state_at([condition], domain.place(points)), axis=1).any()


def _number(value: Any) -> float | None:
    number = value if isinstance(value, float) else getattr(value, "number", None)
    return number if isinstance(number, float) else None


def _formulas(value: Any) -> list[Formula]:
    values = value if isinstance(value, list) else [value]
    return [each for each in values if isinstance(each, Formula)]


def _replaced(value: Any, name: str, number: float) -> Any:
    if isinstance(value, list):
        return [_replaced(each, name, number) for each in value]
    return value.with_number(name, number) if isinstance(value, Formula) else value
