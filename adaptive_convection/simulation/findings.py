"""What a run has found out about its own steps, budgets and ranges, as numbers and as warnings."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ..diagnostics.sources import unresolved_sources
from ..equations.composition.amounts import DOMAIN
from ..model.combinations import why_steps_are_stated
from ..model.step_budget import FINEST
from ..runtime.errors import listed
from .run_state import RunState

STATED_ERROR = 3e-3  # of a field's spread: the least error of stated steps that is worth a warning
UNPLANNED = 3.0  # times the mesh's error: more than default steps are meant to leave
DRIFT = 0.05  # of a growing disturbance
IMBALANCE = 0.01  # of the heat in play
UNSOLVED = 1e-8  # an imbalance that the linear solvers may leave, and that is shown as 0
AMOUNT_IMBALANCE = 0.01
DOMAIN_IMBALANCE = 1e-3
EXCURSION = 0.01  # of the temperature's range
ALIASED = 3  # how many times longer than the data ask a stated step may be


def heat_imbalance(state: RunState) -> float:
    solution = state.solution
    if not state.model.temperature.is_solved:
        return 0.0
    budget = solution.heat_budget
    imbalance = budget.steady_imbalance() if state.model.time.steady else budget.imbalance
    return 0.0 if abs(imbalance) < UNSOLVED else imbalance


def figures(state: RunState) -> dict[str, Any]:
    """Return what the summary keeps."""
    if state.model.time.steady:
        return {"warnings": list(failed_checks(state))}
    budgets = {name: each for name, each in state.steps.budgets.items() if each.spread}
    return {
        "step_errors": {name: each.error / each.spread for name, each in budgets.items()},
        "mesh_errors": {
            name: each.scales.mesh_error / each.spread for name, each in budgets.items()
        },
        "imbalances": state.solution.amounts.imbalances(),
        "temperature_excursion": state.solution.limiter.excursion,
        "warnings": list(failed_checks(state)),
    }


def failed_checks(state: RunState) -> Iterator[str]:
    """Yield a sentence for each check that has failed. All ranks make the call."""
    yield from _of_heat(state)
    if not state.model.time.steady:
        yield from _of_steps(state)
        yield from _of_data(state)
        yield from _of_amounts(state)
        yield from _of_range(state)


def _of_steps(state: RunState) -> Iterator[str]:
    reason = why_steps_are_stated(state.model)
    tolerance = state.model.time.tolerance
    for name, budget in state.steps.budgets.items():
        share = budget.worst / (budget.widest or 1.0)
        time = budget.worst_time
        if budget.matters and budget.error > share * budget.spread:  # as in a field that decays
            share = budget.error / budget.spread
            time = state.clock.time
        if reason and share > STATED_ERROR:
            yield (
                f"the time steps are too long: their error in {name} may have reached {share:.1%} of "
                f"its spread, at t = {time:.3g}; {reason}"
            )
        least = 3 * (tolerance or FINEST) * budget.spread
        if not reason and budget.outweighs_mesh(UNPLANNED) and budget.error > least:
            yield (
                f"the time steps have left more error in {name} than the mesh has, up to "
                f"{budget.error / budget.spread:.1e} of its spread; a lower time.tolerance reduces it"
            )
    if state.steps.drift > DRIFT:
        yield (
            "the time steps are too long for a growing disturbance, whose size may be off by "
            f"{min(state.steps.drift, 1):.0%} or more; {reason or 'lower time.tolerance'}"
        )


def _of_data(state: RunState) -> Iterator[str]:
    timetable = state.model.timetable
    if timetable.unsearched:
        yield (
            f"{listed(timetable.unsearched)} could only be sampled in time, so the time steps may "
            "have passed over a short feature"
        )
    if (time := state.steps.passed_over) is not None:
        yield (
            f"at t = {time:.3g}, a time step passed over a narrow feature of data that depend on the "
            f"fields; {why_steps_are_stated(state.model)}"
        )
    step = state.model.time.step
    if step is None:
        return
    jumps = [before for before, _ in timetable.jumps if before < state.clock.time]
    starts = [first for first, second in pairwise(jumps) if second - first < step / 2]
    starts += [time for time in timetable.shorter_than(step / ALIASED) if time < state.clock.time]
    if starts:
        yield (
            f"time.step passes over a short feature of the data near t = {min(starts):.3g}; leave it "
            "out, and the steps will follow the data"
        )


def _of_heat(state: RunState) -> Iterator[str]:
    model = state.model
    imbalance = heat_imbalance(state)
    if not abs(imbalance) > IMBALANCE:
        return
    advice = "refine the mesh"
    is_solved = not model.velocity.prescribed and model.temperature.method != "tracers"
    if is_solved and not model.is_conservative:
        advice += ", or set temperature.transport = 'conservative'"
    yield (
        f"the heat budget does not close: {abs(imbalance):.1%} of the heat in play has been "
        f"{'gained' if imbalance > 0 else 'lost'} without a cause (see heat_imbalance); {advice}"
    )


def _of_amounts(state: RunState) -> Iterator[str]:
    for name in unresolved_sources(state.solution):
        yield (
            f"composition.fields.{name}.source varies between the nodes at which it acts, so the "
            "amount that it makes may be far off; refine the mesh there"
        )
    for name, imbalance in state.solution.amounts.imbalances().items():
        if abs(imbalance) > (DOMAIN_IMBALANCE if name == DOMAIN else AMOUNT_IMBALANCE):
            yield (
                f"the volume of {name} has {'grown' if imbalance > 0 else 'shrunk'} by "
                f"{abs(imbalance):.1%} more than its sides and sources account for; refine the mesh, "
                "or take shorter steps"
            )


def _of_range(state: RunState) -> Iterator[str]:
    excursion = state.solution.limiter.excursion
    if excursion > EXCURSION:
        advice = "refine the mesh"
        if not state.model.limits_temperature:
            advice += ", or use temperature.method = 'dg' with its limiter"
        yield f"the temperature has left the range of its data by {excursion:.0%} of that; {advice}"
