"""Whether a run has the accuracy that was asked for, and what it would take to get it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..adapt.plan import Plan, first_cells
from ..runtime.errors import InputError, listed, suggestion

FIRST_CELLS = 250  # times 2 to the dimension
AIMS = 0.5, 0.3  # the shares of the accuracy that the next attempt means to leave to space and time
MOST_GROWTH = 6.0
LEAST_GROWTH = 1.5
MOST_SHORTENING = 4.0
SHORTEST = 1 / 64


@dataclass(frozen=True)
class Effort:
    """The most cells of one attempt at a run in time, and the share of the usual steps that it takes."""

    cells: int
    step_share: float = 1.0


def first_effort(plan: Plan) -> Effort:
    model = plan.model
    adapt = plan.adapt
    domain = plan.model.system.domain
    if not model.estimator.accuracy or model.time.steady:
        return Effort(adapt.max_cells)
    least = 2 * first_cells(model.adapt, domain)
    return Effort(min(max(FIRST_CELLS * 2**domain.dimension, least), adapt.max_cells))


def excesses(
    plan: Plan, row: Mapping[str, float], parts: Mapping[str, list[float]]
) -> dict[str, list[float]]:
    """Return the space and time parts of each wanted bar, over what is allowed. NaN means no bar."""
    found = {}
    for name, share in (plan.model.estimator.accuracy or {}).items():
        if f"{name}_bar" not in row:
            known = [column.removesuffix("_best") for column in row if column.endswith("_best")]
            raise InputError(
                f"estimator.accuracy.{name}: no such column; {suggestion(name, known)}"
            )
        allowed = share * abs(row[f"{name}_best"]) or 1e-300
        found[name] = [part / allowed for part in parts.get(name, [math.nan] * 2)]
    return found


def missed(found: Mapping[str, list[float]]) -> list[str]:
    return [name for name, parts in found.items() if not sum(parts) <= 1]


def next_effort(plan: Plan, effort: Effort, found: Mapping[str, list[float]]) -> Effort | None:
    """Return the effort of another attempt, or None if none is needed or none can succeed."""
    model = plan.model
    adapt = plan.adapt
    if model.time.steady or not missed(found):
        return None
    can_grow = not adapt.is_fixed and effort.cells < adapt.max_cells
    if any(math.isnan(sum(parts)) for parts in found.values()):
        return (
            Effort(min(4 * effort.cells, adapt.max_cells), effort.step_share / 2)
            if can_grow
            else None
        )
    space, time = (max(parts[which] for parts in found.values()) for which in (0, 1))
    cells = effort.cells
    aim = max(AIMS[1], 0.8 * (1 - space))
    if space > AIMS[0] and can_grow:
        order = 1.5 if model.composition.fields else model.temperature.degree + 1
        growth = (space / AIMS[0]) ** (model.system.domain.dimension / order)
        cells = min(round(cells * min(max(growth, LEAST_GROWTH), MOST_GROWTH)), adapt.max_cells)
    elif space >= 1:
        return None
    else:
        aim = 0.8 * (1 - space)
    shortening = max(time / aim, 1.0) ** (1 / (2 if model.time.scheme == "bdf2" else 1))
    share = max(effort.step_share / min(shortening, MOST_SHORTENING), SHORTEST)
    return Effort(cells, share) if cells > effort.cells or share < effort.step_share else None


def verdict(plan: Plan, found: Mapping[str, list[float]], is_confirmed: bool) -> dict[str, Any]:
    """Return what the summary says."""
    if not found:
        return {}
    if not (names := missed(found)):
        remark = "the bars are narrow enough, but no third level on another mesh confirms them"
        return {"accuracy_met": is_confirmed, "accuracy_remark": remark * (not is_confirmed)}
    limit = (
        "the mesh is fixed" if plan.adapt.is_fixed else f"adapt.max_cells = {plan.adapt.max_cells}"
    )
    if plan.model.time.steady and not plan.adapt.is_fixed:
        limit += f" and adapt.max_cycles = {plan.adapt.max_cycles}"
    lacking = [name for name in names if math.isnan(sum(found[name]))]
    states = [f"for {listed(lacking)} there is no bar"] * bool(lacking)
    if wide := [name for name in names if name not in lacking]:
        worst = max(sum(found[name]) for name in wide)
        states.append(f"for {listed(wide)} the bar is up to {worst:.2g} times too wide")
    remark = f"{', '.join(states)}, and the budget allows no more: {limit}"
    return {"accuracy_met": False, "accuracy_remark": remark}
