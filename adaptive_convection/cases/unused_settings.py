"""Warn of the keys that cannot take effect: the model's own, and those that only a case has."""

import warnings
from itertools import chain
from typing import Literal

from ..mesh.domains.geometry import GEOMETRIES
from ..mesh.domains.shapes import Shape
from ..runtime.errors import listed
from ..runtime.keys import leaves, within
from ..simulation.unused_settings import FRACTIONS, Findings, findings
from .case import Case
from .constants import users
from .schema import CaseFile
from .trim import TRIM_FIELDS

Purpose = Literal["run", "comparison", "simulation"]


def warn_of_idle_keys(case: Case, purpose: Purpose = "run") -> None:
    """Warn once for each reason, naming the keys that the user gave."""
    by_reason: dict[str, list[str]] = {}
    if (
        case.model.time.steady
        and case.model.temperature.is_solved
        and case.model.composition.fields
    ):
        warnings.warn("in a steady run the compositions keep their initial fields", stacklevel=1)
    if case.model.given.time.steady and case.model.equation:
        warnings.warn("in a steady run your own equations keep their initial fields", stacklevel=1)
    for key, reason in idle_keys(case, purpose).items():
        if key not in case.origin.excused:
            by_reason.setdefault(reason, []).append(key)
    for reason, keys in by_reason.items():
        verb = "has" if len(keys) == 1 else "have"
        warnings.warn(f"{listed(keys)} {verb} no effect: {reason}", stacklevel=1)


def idle_keys(case: Case, purpose: Purpose = "run") -> dict[str, str]:
    """Return the given keys that cannot take effect, each with the first reason that applies."""
    own = {"run": _single_run, "comparison": _comparison, "simulation": _simulation}[purpose]
    given = case.given
    idle = dict[str, str]()
    for applies, places, reason in chain(
        findings(case.plan, purpose != "comparison"), own(case), _rest(case)
    ):
        if applies:
            idle |= {key: idle.get(key, reason) for key in within(given, *places.split())}
    if case.source is None:
        return idle
    for key in within(case.origin.overridden, "constants"):
        keys = users(case, key.removeprefix("constants."))
        if key in given and idle.keys() >= set(keys):
            idle[key] = f"it is used only in {listed(keys)}" if keys else "no formula uses it"
    known = [*leaves(case.source.content), *CaseFile.model_fields, "domain.shape", "domain.curved"]
    known += [f"domain.{key}" for kind in GEOMETRIES.kinds.values() for key in kind.model_fields]  # type: ignore[attr-defined]
    for key in case.origin.missed:
        if not within(known, key):
            idle[key] = "the case has no such key to restore"
    return idle


def _single_run(case: Case) -> Findings:
    """A file may hold keys for either command, so only those set for this call count."""
    keys = within(case.origin.overridden, "compare")
    yield True, " ".join(keys), "only the command compare reads [compare]"
    yield not case.output.paraview, "output.every", "output.paraview is false"
    yield case.model.time.steady, "output.interval", "a steady run has no time"


def _simulation(case: Case) -> Findings:
    """To switch a file off is harmless, where none is written anyway."""
    keys = [key for key in within(case.origin.overridden, "output") if case.given.get(key)]
    yield True, " ".join(keys), "a Simulation writes no files unless you add callbacks that do"
    yield (
        not case.model.time.steady,
        "estimator.accuracy",
        "a Simulation goes through time only once, with all its cells; `run` repeats it as needed",
    )
    yield from _single_run(case)


def _comparison(case: Case) -> Findings:
    overridden = case.origin.overridden
    keys = within(overridden, "output", "time.wall_limit")
    yield True, " ".join(keys), "compare writes only its report, and cannot be resumed"
    yield True, "estimator.sensitivities estimator.uncertainties", "compare takes no derivatives"
    yield "adapt.indicator" in overridden, "adapt.indicator", "compare takes --indicators"
    yield (
        case.compare.strategies and "adapt.strategy" in overridden,
        "adapt.strategy",
        "compare.strategies is given",
    )
    yield (
        {*(case.compare.strategies or (case.plan.adapt.strategy,))} == {"equidistribute"},
        FRACTIONS,
        "the strategy 'equidistribute' uses no fractions",
    )


def _rest(case: Case) -> Findings:
    model = case.model
    is_shape = isinstance(model.domain, Shape)
    yield (
        is_shape and not model.system.domain.is_round,
        "domain.curved",
        "only an annulus or shell has curved cells" + " by choice" * model.system.domain.concentric,
    )
    yield model.time.steady, "compare.budgets", "a steady comparison measures every cycle"
    yield (
        model.temperature.exact,
        "compare.reference_cells compare.reference_indicator",
        "temperature.exact is given, so there is no reference run",
    )
    is_used = case.source is None or any(users(case, name) for name in TRIM_FIELDS)
    for name in case.source.content.data if case.source else ():
        yield not users(case, name), f"data.{name}", f"no formula calls {name}"
    yield not is_used, "trim", f"no formula uses {listed(TRIM_FIELDS, 'or')}"
