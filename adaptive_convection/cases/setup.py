"""A checked case with its domain, and the defaults that depend on other keys."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

from ..mesh.domain import Domain
from ..mesh.forest.forest import Forest
from ..model.combinations import check_combinations
from ..physics.sampling import check_formulas, coldest_temperature
from ..physics.wall_flow import WallFlow
from ..runtime.errors import InputError, quoted, suggestion
from .domains import build_domain
from .schema import MAX_CELLS, Adapt, Case
from .values import Formula

Value = TypeVar("Value")

_STRUCTURAL = (
    *(
        f"{field}.{key}"
        for field in ("temperature", "velocity", "composition")
        for key in ("method", "degree")
    ),
    *("physics.approximation", "time.steady", "time.scheme", "estimator.bound"),
)
_OPTIONAL = ("temperature.exact", "velocity.exact", "velocity.prescribed")


@dataclass(frozen=True)
class Origin:
    """Where the keys of a case came from."""

    overridden: tuple[str, ...] = ()  # set from outside the file
    missed: tuple[str, ...] = ()  # withdrawn from outside the file, which did not have them
    excused: frozenset[str] = frozenset()  # a built-in case's own, or known to have no effect
    has_formulas: bool = True  # the first release saved numbers in their place
    changes: tuple[dict[str, Any], ...] = ()  # made when the run was resumed


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that a run starts from."""

    case: Case
    domain: Domain
    tables: dict[str, Any]  # as the user gave them, without defaults
    path: Path  # of the case file
    name: str
    modules: Path  # where a user's indicator is looked for
    origin: Origin

    @property
    def inputs(self) -> list[Path]:
        """The case file, then the mesh file if there is one."""
        mesh = self.case.domain.file
        return [self.path] + ([self.path.parent / mesh] if mesh else [])

    @property
    def structure(self) -> dict[str, Any]:
        """What the arrays of a checkpoint and the columns of the statistics depend on."""
        case = self.case
        domain = case.domain.model_dump(exclude={"file"})
        return {f"domain.{key}": value for key, value in domain.items()} | {
            "domain.file": [len(self.domain.roots), len(self.domain.roots.points)],
            "the content of domain.file": self._mesh_checksum,
            **{key: attrgetter(key)(case) for key in _STRUCTURAL},
            **{f"whether {key} is given": bool(attrgetter(key)(case)) for key in _OPTIONAL},
            "composition.fields": {
                name: [bool(field.exact), field.entrainment_height is not None]
                for name, field in case.composition.fields.items()
            },
            "temperature.boundary": sides_by_formula(self.temperatures)
            if case.estimator.bound
            else None,
            "temperature.flux": sides_by_formula(self.fluxes) if case.estimator.bound else None,
            "adapt.indicator = 'goal'": self.adapt.indicator == "goal",
        }

    @cached_property
    def _mesh_checksum(self) -> str | None:
        if self.case.domain.file is None:
            return None
        return f"the checksum {zlib.crc32(self.inputs[1].read_bytes()):08x}"

    @cached_property
    def adapt(self) -> "Adaptation":
        indicator = self._default_estimator if isinstance(self.domain.roots, Forest) else "none"
        values = adaptation_defaults(self.case, self.domain)
        values |= {"indicator": indicator, "tolerance": None}
        return Adaptation(**values | self.case.adapt.model_dump(exclude_none=True))

    @property
    def choice(self) -> str:
        """Which estimator was chosen and why, or "" if the case names one."""
        is_named = self.tables.get("adapt", {}).get("indicator") is not None
        if is_named and self.estimator == self.adapt.indicator:
            return ""
        subject = "The indicator" if self.estimator == self.adapt.indicator else "The estimator"
        if self.flow_matters:
            reason = f"which also sees the flow's error, because {self.flow_matters}"
        elif self.case.velocity.prescribed:
            reason = "which sees the temperature's error, because the flow is prescribed"
        else:
            reason = (
                "which sees the temperature's error, because the flow is smoother than that field"
            )
        return f"{subject} is '{self.estimator}', {reason}."

    @property
    def estimator(self) -> str:
        """The name of what estimates the error, also where the mesh does not follow it."""
        indicator = self.adapt.indicator
        return self._default_estimator if indicator in ("uniform", "none") else indicator

    @property
    def _default_estimator(self) -> str:
        return "coupled" if self.flow_matters else "residual"

    @cached_property
    def flow_matters(self) -> str:
        """Why the flow's error may exceed the temperature's, or "" if it cannot.

        A flow of even viscosity, driven by the temperature alone between smooth walls at rest, is
        smoother than that temperature.
        """
        case, physics = self.case, self.case.physics
        if case.velocity.prescribed:
            return ""
        fields = case.composition.fields
        height = "r" if self.radial else "xyz"[self.domain.dimension - 1]
        reasons = {
            "the temperature is not solved for": case.temperature.method == "none",
            "the viscosity varies": physics.viscosity.expression.variables - {"t"},
            "a wall moves": self.open_sides,
            "a force is given": physics.force,
            "the density is not a plain function of the temperature": physics.density
            and not physics.density.expression.is_affine_in("T", {height, "t"}),
            "a composition drives the flow": any(field.rayleigh for field in fields.values()),
            "the domain may have corners that point inwards": case.domain.shape == "gmsh",
            "the velocity has a lower degree than the temperature": case.velocity.degree
            < case.temperature.degree,
        }
        return next((reason for reason, applies in reasons.items() if applies), "")

    @property
    def alpha(self) -> float:
        """α has the units of 1/diffusivity, so by default a model's meshes are the same in any."""
        case = self.case
        default = 1.0 if case.velocity.prescribed else 1 / case.physics.diffusivity
        return default if case.estimator.alpha is None else case.estimator.alpha

    @cached_property
    def coldest(self) -> float:
        return coldest_temperature(self)

    @cached_property
    def wall_flow(self) -> WallFlow:
        return WallFlow(self)

    @property
    def radial(self) -> bool:
        return self.case.domain.vertical == "radial"

    @cached_property
    def temperatures(self) -> dict[int, Formula]:
        """Dirichlet data by boundary label."""
        return self._by_label("temperature.boundary", self.case.temperature.boundary, "flux")

    @cached_property
    def fluxes(self) -> dict[int, Formula]:
        return self._by_label("temperature.flux", self.case.temperature.flux, "boundary")

    @cached_property
    def walls(self) -> dict[int, str | list[Formula]]:
        """The velocity's conditions by boundary label; a list of zeros counts as "no-slip"."""
        given: dict[str, str | list[Formula]] = {
            side: "no-slip"
            if isinstance(wall, list) and all(part.expression.number == 0 for part in wall)
            else wall
            for side, wall in self.case.velocity.boundary.items()
        }
        slip = dict.fromkeys(self.domain.sides.values(), "free-slip")
        return slip | self._by_label("velocity.boundary", given)

    @property
    def open_sides(self) -> tuple[int, ...]:
        """The labels of the sides that the flow may cross."""
        is_given = self.case.velocity.prescribed is not None
        return tuple(
            side for side, wall in self.walls.items() if is_given or isinstance(wall, list)
        )

    def may_cross(self, side: int) -> bool:
        """Tell whether an open side may let flow through, as one that only slides does not."""
        wall, axis = (
            self.case.velocity.prescribed or self.walls[side],
            self.domain.normal_axes.get(side),
        )
        return axis is None or not isinstance(wall, list) or wall[axis].expression.number != 0

    def label(self, side: str) -> int | None:
        """Return the label of a side, whose name may be in any letter case if that is unique."""
        side = self.domain.aliases.get(side, side)
        if side in self.domain.sides:
            return self.domain.sides[side]
        alike = [n for name, n in self.domain.sides.items() if name.casefold() == side.casefold()]
        return alike[0] if len(alike) == 1 else None

    def _by_label(self, key: str, values: Mapping[str, Value], rival: str = "") -> dict[int, Value]:
        named: dict[int, Value] = {}
        others = getattr(self.case.temperature, rival) if rival else {}
        elsewhere = {self.label(side) for side in others if side != "all"}
        for side, value in values.items():
            label = self.label(side)
            if side in others or label in named or (side != "all" and label in elsewhere - {None}):
                raise InputError(f"{key}: the side {quoted(side)} has two conditions")
            if label is not None:
                named[label] = value
            elif side != "all":
                valid = [*self.domain.sides, *self.domain.aliases, "all"]
                raise InputError(f"{key}: unknown side {quoted(side)}; {suggestion(side, valid)}")
        if "all" in values:
            rest = set(self.domain.sides.values()) - elsewhere
            named = dict.fromkeys(rest, values["all"]) | named
        return dict(sorted(named.items()))


@dataclass(frozen=True)
class Adaptation:
    """The section `[adapt]` with every default filled in."""

    indicator: str
    strategy: str
    every: int
    max_cells: int
    tolerance: float | None
    look_ahead: bool
    refine_fraction: float
    coarsen_fraction: float
    min_level: int
    max_level: int
    initial_cycles: int
    max_cycles: int


def set_up(case: Case, tables: dict[str, Any], path: Path, origin: Origin) -> Setup:
    """Build the domain and run every check that needs more than one key."""
    domain = build_domain(case.domain, path.parent, not case.velocity.prescribed)
    setup = Setup(case, domain, tables, path, path.stem, path.parent.resolve(), origin)
    _ = setup.temperatures, setup.fluxes, setup.walls  # these check the names of the sides
    check_combinations(setup)
    check_formulas(setup)
    setup.wall_flow.fluxes(0.0)  # refuses an inflow without an outlet
    case.adapt = Adapt.model_construct(**vars(setup.adapt))  # so that the saved case shows them
    return setup


def sides_by_formula(formulas: Mapping[int, Formula]) -> list[list[int]]:
    """Group the labels of the sides that got their formula from one key."""
    groups: dict[int, list[int]] = {}
    for side, formula in formulas.items():
        groups.setdefault(id(formula), []).append(side)
    return list(groups.values())


def adaptation_defaults(case: Case, domain: Domain) -> dict[str, Any]:
    """Return what each derived key of `[adapt]` would be, were it alone left out."""
    given, steady, roots = case.adapt, case.time.steady, len(domain.roots)
    defaults: dict[str, Any] = {
        "strategy": "dorfler" if steady else "equidistribute",
        "max_cells": min(max(4000, 4 * roots << given.min_level), MAX_CELLS),
    }
    strategy = given.strategy or defaults["strategy"]
    max_cells = given.max_cells or defaults["max_cells"]
    halvings = 1 if case.composition.fields and case.composition.method == "vof" else 3
    depth = max(round(math.log2(max_cells / roots)), 0) + halvings * domain.dimension
    return defaults | {
        "refine_fraction": 0.5 if strategy == "dorfler" else 0.3,
        "coarsen_fraction": 0.0 if steady else 0.3 if strategy == "cell-fraction" else 0.05,
        "max_level": 36 if steady else min(max(depth, given.min_level), 36),
    }
