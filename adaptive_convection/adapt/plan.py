"""How a model will adapt: its indicator, and every default that follows from other settings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from ..diagnostics.column_names import check_names
from ..diagnostics.measures import BuiltIn, measures_of
from ..diagnostics.observer import Observer
from ..equations.composition.settings import Composition
from ..equations.features import Feature
from ..mesh.domain import Domain
from ..mesh.forest.forest import Forest
from ..model.claims import why_flow_matters
from ..model.model import Model
from ..model.settings import DEEPEST, EVERY, MAX_CELLS, QUANTITIES, Adaptation, Estimation, Time
from ..model.variations import Constant, Variation, constant_of
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import fingerprints
from .indicators import INDICATORS, NONE, POLICIES, UNIFORM, Indicator, read_indicator
from .levels import is_of_position, refined_to
from .smoothness import smooth_results

MOST_COUNTED = 1_000_000  # cells


@dataclass(frozen=True)
class Rules:
    """An `Adaptation` with every default filled in, and the indicator or the policy by name."""

    indicator: str
    strategy: str
    every: int
    max_cells: int
    tolerance: float | None
    look_ahead: bool
    refine_fraction: float
    coarsen_fraction: float
    rank_all: bool
    min_level: int
    max_level: int
    initial_cycles: int
    max_cycles: int
    weights: dict[str, float]

    @property
    def is_fixed(self) -> bool:
        return self.indicator == NONE

    @property
    def is_uniform(self) -> bool:
        return self.indicator == UNIFORM

    @property
    def is_marked(self) -> bool:
        """Whether the mesh follows an indicator."""
        return self.indicator not in POLICIES


class Plan:
    """A resolved model with its measures and the rules for its mesh.

    `indicator` estimates the error, also under a policy that keeps the mesh from following it.
    `constants` are those of a case file, which the model itself no longer knows by name.
    """

    def __init__(self, given: Model, constants: Mapping[str, Constant] | None = None) -> None:
        self._constants = constants or {}
        self.model = model = given.resolved.for_one_run()
        self.flow_matters = why_flow_matters(model)
        usual = "coupled" if self.flow_matters else "residual"
        self.is_named = model.adapt.indicator is not None
        domain = model.system.domain
        default = usual if isinstance(domain.roots, Forest) else NONE
        chosen = read_indicator(model.adapt.indicator if self.is_named else default)
        indicator = read_indicator(usual) if isinstance(chosen, str) else chosen
        assert isinstance(indicator, Indicator)
        self.indicator = indicator
        self.measures = measures_of(model)

        values = adaptation_defaults(
            model.adapt, model.time, model.composition, model.estimator, domain
        )
        values |= {"tolerance": None} | model.adapt.values()
        limits = {"min_level": 0, "max_level": DEEPEST}
        values |= {key: limits[key] for key in model.adapt.formulas}
        values["indicator"] = chosen if isinstance(chosen, str) else chosen.name
        self.adapt = Rules(**values)
        for fault in self._faults():
            raise InputError(fault)
        check_names(model, self.measures, has_goal=indicator.name == "goal")
        Observer(model)  # refuses a rate that uses an unknown column
        # What each key means now, before a user's object can change; a checkpoint keeps this.
        own: dict[str, Any] = (
            {} if type(indicator) in INDICATORS.kinds.values() else {"indicator": indicator}
        )
        own |= given.adapt.formulas
        self.fingerprints = fingerprints(
            given.tables() | {"adapt": asdict(self.adapt) | own, "measure": {}}
        )
        self.fingerprints["velocity.degree"] = model.flow_degree

    @cached_property
    def variations(self) -> dict[str, Variation]:
        """The model with each constant of `estimator.sensitivities` a little changed."""
        variations = {}
        for name in self.model.estimator.constants:
            constant = self._constants.get(name) or constant_of(self.model.given, name)
            variations[name] = Variation.of(name, constant, self.model)
        return variations

    @cached_property
    def smooth_results(self) -> list[str]:
        """The columns that get sensitivities."""
        return smooth_results(self.model, self.measures, self.variations) if self.variations else []

    @property
    def choice(self) -> str:
        """Which estimator was chosen and why, or "" if the model names one."""
        if self.is_named and self.adapt.is_marked:
            return ""
        if self.flow_matters:
            reason = f"which also sees the flow's error, because {self.flow_matters}"
        elif self.model.velocity.prescribed:
            reason = "which sees the temperature's error, because the flow is prescribed"
        else:
            reason = (
                "which sees the temperature's error, because the flow is smoother than that field"
            )
        subject = "The indicator" if self.adapt.is_marked else "The estimator"
        return f"{subject} is '{self.indicator.name}', {reason}."

    def _faults(self) -> Iterator[str]:
        model = self.model
        adapt = self.adapt
        domain = self.model.system.domain
        refines = not adapt.is_fixed or model.adapt.min_level
        if refines and not isinstance(domain.roots, Forest):
            yield (
                "adapt: quadrilaterals and hexahedra do not adapt; use adapt.indicator = 'none' and "
                "no min_level, or simplices"
            )
        if adapt.min_level > adapt.max_level:
            yield "adapt.min_level is above adapt.max_level"
        if refines and (start := first_cells(model.adapt, domain)) > adapt.max_cells:
            yield f"adapt.max_cells is {adapt.max_cells}, but the run would start from {start} cells"
        yield from self._faults_of_formulas()
        if model.features >= {Feature.TRACERS, Feature.STRAIGHTENED} and not adapt.is_fixed:
            yield "tracers in straight cells along a curved boundary need adapt.indicator = 'none'"
        if (name := model.estimator.goal) not in QUANTITIES:
            goal = self.measures[name]
            doubt = "only a built-in kind of measure can be one"
            if isinstance(goal, BuiltIn):
                doubt = goal.request.objection_as_goal(goal.kind)
            if doubt:
                yield f"estimator.goal: '{name}' cannot be the goal, since {doubt}"
        for reason in self.indicator.refusals(model):
            yield f"adapt.indicator: '{self.indicator.name}' {reason}"

    def _faults_of_formulas(self) -> Iterator[str]:
        model = self.model
        for key, rule in model.adapt.formulas.items():
            if not rule.can_sample(rule.variables):
                yield f"adapt.{key} must be a formula, or a function of plain arithmetic"
            is_fixed = key == "min_level" and is_of_position(rule) and "t" not in rule.variables
            if not (self.adapt.is_marked or is_fixed):
                yield f"adapt.{key}: this formula needs an indicator that the mesh follows"
            if key == "max_level" and Feature.VOLUME_OF_FLUID in model.features:
                yield "adapt.max_level must be a number here, since 'vof' holds its interface at it"
        known = ["temperature", "velocity", *sorted(model.system.carried)]
        known += [name for name in ("surface", "stress") if name in model.equations]
        for name in self.adapt.weights.keys() - {*known}:
            yield f"adapt.weights: there is no field {quoted(name)}; {suggestion(name, known)}"


def first_cells(adapt: Adaptation, domain: Domain) -> int:
    """Return how many cells `min_level` asks for at the start. Far too many are not all counted."""
    rule = adapt.formulas.get("min_level")
    if rule is None or not (is_of_position(rule) and isinstance(domain.roots, Forest)):
        return len(domain.roots) << adapt.least_level
    return refined_to(domain.roots, domain, rule, 0.0, adapt.max_cells or MOST_COUNTED).total


def adaptation_defaults(
    given: Adaptation, time: Time, composition: Composition, estimator: Estimation, domain: Domain
) -> dict[str, Any]:
    """Return what each derived setting would be, were it alone left out."""
    steady = time.steady
    roots = len(domain.roots)
    usual = {2: 64_000, 3: 16_000}[domain.dimension] if estimator.accuracy else 4000
    defaults: dict[str, Any] = {
        "every": EVERY,
        "strategy": "dorfler" if steady else "equidistribute",
        "max_cells": min(max(usual, 4 * first_cells(given, domain)), MAX_CELLS),
    }
    strategy = given.strategy or defaults["strategy"]
    max_cells = given.max_cells or defaults["max_cells"]
    halvings = 1 if composition.fields and composition.method == "vof" else 3
    depth = max(round(math.log2(max_cells / roots)), 0) + halvings * domain.dimension
    return defaults | {
        "refine_fraction": 0.5 if strategy == "dorfler" else 0.3,
        "coarsen_fraction": 0.0 if steady else 0.3 if strategy == "cell-fraction" else 0.05,
        "max_level": DEEPEST if steady else min(max(depth, given.least_level), DEEPEST),
    }
