"""What a run has found out about its own steps, budgets and ranges, as warnings."""

from collections.abc import Iterator
from itertools import pairwise

from ..diagnostics.bands import follows_mesh
from ..diagnostics.sources import unresolved_sources
from ..materials.melting import DOUBTFUL
from ..model.amounts import DOMAIN
from ..model.combinations import why_steps_are_stated
from ..model.discrete_model import DiscreteModel
from ..model.resolved import ResolvedModel
from ..model.time_step import StepControl
from ..runtime.errors import listed

STATED_ERROR = 3e-3  # of a field's spread: the least error of stated steps that is worth a warning
UNPLANNED = 3.0  # times the mesh's error: more than default steps are meant to leave
NEGLIGIBLE = 2e-5  # of a field's spread: what they may leave on a mesh that is exact
DRIFT = 0.05  # of a growing disturbance
ON_STEP = 1e-9  # of a step, within which a jump counts as lying on its end
IMBALANCE = 0.01  # of the heat in play
UNSOLVED = 1e-8  # an imbalance that the linear solvers may leave, and that is shown as 0
AMOUNT_IMBALANCE = 0.01
DOMAIN_IMBALANCE = 1e-3
EXCURSION = 0.01  # of the temperature's range
LARGE_STRAIN = 0.05  # τ_II/2G, beyond which Jaumann's rate is in doubt
FINE = 0.01  # of the step that a pulse asks for; such steps come close enough to its peak
ALIASED = 3  # how many times longer than the data ask a stated step may be


def beyond_noise(imbalance: float) -> float:
    return 0.0 if abs(imbalance) < UNSOLVED else imbalance


def of_steps(solution: DiscreteModel, steps: StepControl) -> Iterator[str]:
    reason = why_steps_are_stated(solution.model)
    tolerance = solution.model.time.tolerance
    for name, budget in steps.budgets.items():
        share = budget.worst / (budget.widest or 1.0)
        time = budget.worst_time
        if budget.matters and budget.error > share * budget.spread:  # as in a field that decays
            share = budget.error / budget.spread
            time = solution.clock.time
        if reason and share > STATED_ERROR:
            yield (
                f"the time steps are too long: their error in {name} may have reached {share:.1%} of "
                f"its spread, at t = {time:.3g}; {reason}"
            )
        least = (3 * tolerance if tolerance else NEGLIGIBLE) * budget.spread
        if not reason and budget.error > STATED_ERROR * budget.spread and budget.has_regrown:
            yield (
                f"{name} has grown again from less than the time steps can follow, so it may be "
                "far off; solve for its logarithm"
            )
        elif not reason and budget.outweighs_mesh(UNPLANNED) and budget.error > least:
            yield (
                f"the time steps have left more error in {name} than the mesh has, up to "
                f"{budget.error / budget.spread:.1e} of its spread; a lower time.tolerance reduces it"
            )
    if steps.drift > DRIFT:
        yield (
            "the time steps are too long for a growing disturbance, whose size may be off by "
            f"{min(steps.drift, 1):.0%} or more; {reason or 'lower time.tolerance'}"
        )


def of_iteration(steps: StepControl) -> Iterator[str]:
    if steps.stalled:
        yield (
            f"in {steps.stalled} step(s) the nonlinear flow stopped short of its tolerance, within "
            "the mesh's error. A damper on yielding helps it to converge"
        )


def of_data(solution: DiscreteModel, steps: StepControl) -> Iterator[str]:
    timetable = solution.model.timetable
    if timetable.unsearched:
        yield (
            f"{listed(timetable.unsearched)} could only be sampled in time, so the time steps may "
            "have passed over a short feature"
        )
    yield from of_skipped_data(solution, steps)


def of_skipped_data(solution: DiscreteModel, steps: StepControl) -> Iterator[str]:
    timetable = solution.model.timetable
    if (time := steps.passed_over) is not None:
        yield (
            f"at t = {time:.3g}, a time step passed over a narrow feature of data that depend on the "
            f"fields; {why_steps_are_stated(solution.model)}"
        )
    step = solution.model.time.step
    if step is None:
        return
    jumps = [before for before, _ in timetable.jumps if before < solution.clock.time]
    starts = [first for first, second in pairwise(jumps) if second - first < step / 2]
    starts += [
        time for time in timetable.shorter_than(step / ALIASED) if time < solution.clock.time
    ]
    if starts:
        yield (
            f"time.step passes over a short feature of the data near t = {min(starts):.3g}; leave it "
            "out, and the steps will follow the data"
        )
    elif sudden := [time for time in jumps if _is_felt_at_once(solution, time, step)]:
        yield (
            f"time.step does not end on the jump of the data at t = {min(sudden):.3g}, which may "
            "act far faster than a step; leave it out, and the steps will follow the data"
        )
    else:
        yield from _of_turns(solution, step)


def _of_turns(solution: DiscreteModel, step: float) -> Iterator[str]:
    timetable = solution.model.timetable
    for time in solution.model.lasting_turns:
        is_inside = time < solution.clock.time and _is_between_steps(time, step)
        if is_inside and step > FINE * min(timetable.longest_step(time), solution.clock.time):
            yield (
                f"time.step does not end on the peak of the data at t = {time:.3g}, which melting or "
                "yielding may remember; leave it out, and the steps will follow the data"
            )
            return


def _is_between_steps(time: float, step: float) -> bool:
    return abs(time / step - round(time / step)) > ON_STEP


def _is_felt_at_once(solution: DiscreteModel, jump: float, step: float) -> bool:
    """Shorter steps would miss the response to such a jump just as well, and so not show the error."""
    end = solution.model.time.end
    assert end is not None
    is_inside = _is_between_steps(jump, step) or end - jump < step / 2
    is_last = solution.clock.time >= end - ON_STEP * step and ON_STEP * step < end - jump < step
    return is_inside and (solution.stress is not None or is_last)


def of_heat(model: ResolvedModel, imbalance: float) -> Iterator[str]:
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


def of_amounts(solution: DiscreteModel) -> Iterator[str]:
    for key in unresolved_sources(solution):
        yield (
            f"{key} varies between the nodes at which it acts, so the amount that it makes may be "
            "far off; refine the mesh there"
        )
    for name, imbalance in solution.amounts.imbalances().items():
        if abs(imbalance) > (DOMAIN_IMBALANCE if name == DOMAIN else AMOUNT_IMBALANCE):
            yield (
                f"the volume of {name} has {'grown' if imbalance > 0 else 'shrunk'} by "
                f"{abs(imbalance):.1%} more than its sides and sources account for; refine the mesh, "
                "or take shorter steps"
            )
    for name, imbalance in (solution.scalars.imbalances() if solution.scalars else {}).items():
        if abs(imbalance) > AMOUNT_IMBALANCE:
            yield (
                f"{name} differs from the sum of its rates by {abs(imbalance):.1%} of its change, as "
                "it does where a jump of the rate holds it in place; if not so, take shorter steps"
            )


def of_surface(solution: DiscreteModel) -> Iterator[str]:
    if solution.surface is not None and solution.surface.has_lost_relief:
        yield (
            "surface.topography has a feature between the vertices of the mesh that it was laid on, "
            "so the run has it wrong; refine the mesh there, or raise adapt.max_level"
        )


def of_rock(solution: DiscreteModel) -> Iterator[str]:
    if solution.stress and (strain := solution.stress.largest_strain()) > LARGE_STRAIN:
        yield (
            f"the stress has reached {2 * strain:.2g} times the shear modulus, but the law of "
            "elasticity is one for small strains; give the rock a yield stress or a lower viscosity"
        )
    if follows_mesh(solution):
        yield (
            "the shear bands are only a few cells wide, so their width and all that depends on it "
            "follow the mesh; give yielding a larger damper, or refine until they span more cells"
        )
    if (melt := solution.parts.get("melt")) and (pressure := melt.highest_pressure()) > DOUBTFUL:
        yield (
            f"rock melts at {pressure / 1e9:.2g} GPa, but the law of melting was fitted up to "
            f"{DOUBTFUL / 1e9:.0f} GPa"
        )


def of_range(solution: DiscreteModel) -> Iterator[str]:
    excursion = solution.heat.limiter.excursion
    if excursion > EXCURSION:
        advice = "refine the mesh"
        if not solution.model.limits_temperature:
            advice += ", or use temperature.method = 'dg' with its limiter"
        yield f"the temperature has left the range of its data by {excursion:.0%} of that; {advice}"
